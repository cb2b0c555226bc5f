"""What the axes of a window mean."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """The shape and meaning of every window of a study. A detector is built for one layout.

    Attributes:
        channels: The name of each channel.
        types: Each channel's type, such as `ecg` or `eda`. A `reference` channel is a copy of
            earlier signal that a view adds for comparison.
        units: Each channel's unit, such as `mV`, or "" if it is not known.
        rate_hz: Samples per second within a window.
        length: Samples in a window.
        context: The names of the numbers that the view gives beside each window.
    """

    channels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    length: int
    context: tuple[str, ...] = ()

    @property
    def channel_count(self) -> int:
        """The size of a window's first axis."""
        return len(self.channels)

    @property
    def own(self) -> list[int]:
        """The positions of the channels that are not of type `reference`."""
        return [index for index, type in enumerate(self.types) if type != "reference"]
