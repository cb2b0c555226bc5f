"""What the axes of a window mean."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """The shape and meaning of every window of a study. A detector is built for one layout."""

    channels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    length: int  # samples in a window
    context: tuple[str, ...] = ()  # names of the numbers that the view gives beside each window

    @property
    def channel_count(self) -> int:
        return len(self.channels)

    @property
    def own(self) -> list[int]:
        """The person's channels, without copies of earlier signal that a view adds as reference."""
        return [index for index, type in enumerate(self.types) if type != "reference"]
