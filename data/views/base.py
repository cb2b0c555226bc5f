"""The View contract: fixed blocks of a recording in, windows out.

A view sees one block at a time, with a bounded margin on each side, and keeps whatever else it
needs in `state`. The blocks of a file and of a live stream are the same, and so are the windows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...errors import ConfigError
from ...files import plain
from ...targets import target_name
from ..beat_intervals import tachogram
from ..layout import Layout
from ..quantities import Quantity
from ..recording import Channel, Interval, Recording


class Excerpt(NamedTuple):
    """One channel's samples around a block. `values` is (time,) float64, with NaN in gaps."""

    values: np.ndarray
    first: int  # index of values[0] in the whole channel
    rate_hz: float
    type: str

    @property
    def start_s(self) -> float:
        return self.first / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.rate_hz

    def evenly_sampled(self, rate_hz: float) -> "Excerpt":
        """Return a list of beat intervals as its tachogram at this rate, and a signal as it is."""
        if self.type != "rr":
            return self
        first, last = (math.ceil(time_s * rate_hz) for time_s in (self.start_s, self.end_s))
        values = tachogram(self.values, self.first, np.arange(first, last) / rate_hz)
        return Excerpt(values, first, rate_hz, self.type)


class Block(NamedTuple):
    """A stretch of a recording, from `start_s` to `end_s`, that a view cuts into windows.

    Attributes:
        excerpts: For each channel of `View.select`: `values` of shape (time,), their `start_s`,
            `rate_hz` and `type`. They reach beyond the block by the view's margins, where the
            recording does.
        start_s, end_s: In seconds from the start of the recording.
        origin_s: Where the labelled interval began. Blocks follow each other from there.
        limit_s: Where the interval ends. A stream does not know, and gives infinity.
    """

    excerpts: tuple[Excerpt, ...]
    start_s: float
    end_s: float
    origin_s: float
    limit_s: float = math.inf


class Piece(NamedTuple):
    """The windows that a view cuts from one block, in time order.

    Attributes:
        signals: (windows, channels, time). NaN marks what is missing; gaps are bridged afterwards.
        start_s, end_s: (windows,) in seconds from the start of the recording.
        context: (windows, len(layout.context)), if the layout names any.
    """

    signals: np.ndarray
    start_s: np.ndarray
    end_s: np.ndarray
    context: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class View(ABC):
    """A way of turning recordings into windows of shape (channels, time).

    A subclass is a frozen, keyword-only dataclass. Its fields are plain data, since they key the
    cache and go into checkpoints.

    Attributes:
        baseline_s: Express values relative to each subject's first so many seconds.
        baseline_scale: Also divide by the baseline's standard deviation.
        max_missing_share: A window that lacks more than this share of any channel is unscorable.
        physical_units: False if windows are rescaled, so that events do not quote their size.
        derives_channels: True if the windows' channels are measures, and not a recording's own.
        required_channels: How many of the selected channels a score needs, if not all of them.
        internal_context: Names in `layout.context` that are parts of a score, and so are left
            out when an event is described.
    """

    physical_units: ClassVar[bool] = True
    derives_channels: ClassVar[bool] = False
    required_channels: ClassVar[int | None] = None
    internal_context: ClassVar[tuple[str, ...]] = ()

    baseline_s: float = 0.0
    baseline_scale: bool = False
    max_missing_share: float = 0.25

    def __post_init__(self) -> None:
        require_positive(baseline_s=self.baseline_s or None)
        if not 0 <= self.max_missing_share < 1:
            raise ConfigError("view.max_missing_share must be at least 0 and below 1.")

    def settings(self) -> dict[str, Any]:
        """Return plain data from which the same view can be built again."""
        return {"_target_": target_name(type(self))} | plain(asdict(self))

    @abstractmethod
    def bind(self, recording: Recording) -> Self:
        """Return this view with its open settings (channels, units, rate) from `recording`."""

    @abstractmethod
    def layout(self) -> Layout:
        """Return the shape and meaning of a bound view's windows."""

    @abstractmethod
    def select(self, recording: Recording) -> list[Channel]:
        """Return the channels that a bound view reads, in its units, or raise DataError."""

    @property
    @abstractmethod
    def block_s(self) -> float:
        """The length of a block, in seconds."""

    @property
    @abstractmethod
    def margins_s(self) -> tuple[float, float]:
        """How many seconds the view looks back from a block's start, and ahead of its end."""

    @property
    @abstractmethod
    def shortest_s(self) -> float:
        """The fewest seconds that yield a window."""

    @abstractmethod
    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        """Return the windows that this block completes, or None if there are none.

        `state` is for whatever must last from block to block, and starts empty with each interval.
        Windows that pass the end of the interval or the recording are dropped by the caller.
        """

    def label(
        self, start_s: np.ndarray, end_s: np.ndarray, interval: Interval, events: Sequence[Interval]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and kinds, each (windows,), of all windows of one interval."""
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
        """Take the latest windows as this person's normal, as after a false alarm."""

    def context_quantities(self) -> dict[str, Quantity]:
        """Return how names in `layout.context` are put into words when they explain an event."""
        return {}

    def tally(self, recording: Recording, start_s: np.ndarray, end_s: np.ndarray) -> dict[str, int]:
        """Return counts for the report, such as missed beats. A study adds them up."""
        return {}

    def span(self, origin_s: float, index: int, rate_hz: float) -> slice:
        """Return the samples of one channel that block number `index` needs."""
        back_s, ahead_s = self.margins_s
        first = math.floor((origin_s + index * self.block_s - back_s) * rate_hz)
        last = math.ceil((origin_s + (index + 1) * self.block_s + ahead_s) * rate_hz)
        return slice(max(first, 0), last + 1)


def require_positive(**settings: float | None) -> None:
    """Refuse view settings that are given, but not as a positive number."""
    for key, value in settings.items():
        if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
            raise ConfigError(f"view.{key} must be a positive number, not {value!r}.")
