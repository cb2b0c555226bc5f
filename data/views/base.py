"""The View contract: fixed blocks of a recording in, windows out.

A view sees one block at a time, with a bounded margin on each side, and keeps whatever else it
needs in `state`. The blocks of a file and of a live stream are the same, and so are the windows.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import ConfigError
from ...files import plain
from ..layout import Layout
from ..recording import Channel, Interval, Recording


class Excerpt(NamedTuple):
    """One channel's samples around a block: float64, with NaN in gaps."""

    values: np.ndarray
    first: int  # index of values[0] in the whole channel
    rate_hz: float
    type: str

    @property
    def start_s(self) -> float:
        return self.first / self.rate_hz


class Block(NamedTuple):
    """The time from `start_s` to `end_s`. The excerpts add the margins, where those exist."""

    excerpts: tuple[Excerpt, ...]  # in the order of `View.select`
    start_s: float
    end_s: float
    origin_s: float  # where the interval began; blocks follow each other from there
    limit_s: float = math.inf  # where the interval ends; a stream does not know


class Piece(NamedTuple):
    """Windows in time order. NaN marks what is missing; short gaps are bridged afterwards."""

    signals: np.ndarray  # (windows, channels, time)
    start_s: np.ndarray
    end_s: np.ndarray
    context: np.ndarray | None = None  # (windows, len(layout.context))


@dataclass(frozen=True, kw_only=True)
class View(ABC):
    """Settings are dataclass fields of plain data: they key the cache and go into checkpoints."""

    baseline_s: float = 0.0  # express values relative to each subject's first seconds
    baseline_scale: bool = False  # also divide by the baseline's standard deviation
    max_missing_share: float = 0.25  # a window that lacks more of any channel is unscorable

    def __post_init__(self) -> None:
        require_positive(baseline_s=self.baseline_s or None)
        if not 0 <= self.max_missing_share < 1:
            raise ConfigError("view.max_missing_share must be at least 0 and below 1.")

    def settings(self) -> dict[str, Any]:
        """Plain data from which the same view can be built again."""
        return {"_target_": f"{type(self).__module__}.{type(self).__name__}"} | plain(asdict(self))

    @abstractmethod
    def bind(self, recording: Recording) -> Self:
        """This view with every open setting (channels, units, rate) taken from `recording`."""

    @abstractmethod
    def layout(self) -> Layout:
        """The windows of a bound view."""

    @abstractmethod
    def select(self, recording: Recording) -> list[Channel]:
        """The channels that a bound view reads, in its units. Raises DataError if one is absent."""

    @property
    @abstractmethod
    def block_s(self) -> float:
        """The length of a block."""

    @property
    @abstractmethod
    def margins_s(self) -> tuple[float, float]:
        """How far the view looks back from a block's start and ahead of its end."""

    @property
    @abstractmethod
    def shortest_s(self) -> float:
        """The least time that yields a window."""

    @abstractmethod
    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        """The windows that this block completes. `state` starts empty with each interval.

        Windows that pass the end of the interval or the recording are dropped by the caller.
        """

    def label(
        self, start_s: np.ndarray, end_s: np.ndarray, interval: Interval, events: Sequence[Interval]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Labels and kinds for all the windows of one interval."""
        labels = np.full(len(start_s), interval.label)
        kinds = np.full(len(start_s), interval.kind, dtype=object)
        for event in sorted(
            events, key=lambda item: item.label
        ):  # anomalous ones have the last word
            if event.label == 1 or (event.label == 0 and event.start_s < event.end_s):
                touched = (start_s <= max(event.start_s, event.end_s - 1e-9)) & (
                    end_s > event.start_s
                )
                labels[touched], kinds[touched] = event.label, event.kind
        return labels, kinds

    def refresh(self, state: dict[str, Any]) -> None:  # noqa: B027 (most views keep no template)
        """After a false alarm: take the latest windows as this person's normal."""

    def tally(self, recording: Recording, start_s: np.ndarray, end_s: np.ndarray) -> dict[str, int]:
        """Counts for the report, such as missed beats; a study adds them over its recordings."""
        return {}

    def span(self, origin_s: float, index: int, rate_hz: float) -> slice:
        """The samples of one channel that block number `index` needs."""
        back_s, ahead_s = self.margins_s
        first = math.floor((origin_s + index * self.block_s - back_s) * rate_hz)
        last = math.ceil((origin_s + (index + 1) * self.block_s + ahead_s) * rate_hz)
        return slice(max(first, 0), last + 1)


def require_positive(**settings: float | None) -> None:
    """Refuse view settings that are given, but not as a positive number."""
    for key, value in settings.items():
        if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
            raise ConfigError(f"view.{key} must be a positive number, not {value!r}.")
