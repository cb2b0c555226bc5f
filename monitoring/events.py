"""Merge consecutive anomalous windows, or windows with sensor trouble, into described events."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..data.baseline import Baseline, defines_baseline, measure_robust_baseline
from ..data.quality import NAMES, OK, UNSCORABLE
from ..evaluation.events import TOUCHING_S
from .rows import Measurer, ScoredRows, select_rows

ANOMALY, SENSOR = "anomaly", "sensor"
BASELINE_S, BASELINE_WINDOWS, LEAST_BASELINE_WINDOWS = 300.0, 2000, 3
MOST_DEVIATIONS, MOST_DESCRIPTORS = 8, 3


@dataclass(frozen=True)
class Deviation:
    """One measure of an event's peak window, and its distance in SDs from the personal baseline."""

    measure: str
    unit: str
    value: float
    baseline: float
    deviation_sd: float

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"{self.measure} {self.value:.3g}{unit} against {self.baseline:.3g}{unit} "
            f"({self.deviation_sd:+.1f} SD)"
        )


@dataclass(frozen=True)
class Event:
    """An anomaly or a stretch of sensor trouble, made of windows that overlap or touch.

    The attributes from `peak_s` on describe anomalies. In a sensor event they are NaN or empty.

    Attributes:
        kind: "anomaly" or "sensor".
        start_s, end_s: In seconds from the start of the recording.
        windows: The number of windows in the event.
        flagged_windows: How many of them passed a threshold.
        quality: "ok" for an anomaly. For a sensor event, its worst trouble: "clipping", "flat",
            "gap" or "unscorable".
        channel: The channel with the largest share, or "" if there are no shares. For a sensor
            event, the channels in trouble, separated by commas.
        peak_s: The start in seconds of the peak window, the one furthest past the threshold.
        score: The peak window's score.
        threshold: The threshold that it passed, upper or lower.
        shares: Each channel's share, from 0 to 1, of what `shares_of` names.
        shares_of: "error", or "deviation" if the detector gives no error for each channel.
        deviations: Up to 8 measures of the peak window against the personal baseline, the largest
            first. Each has `measure`, `unit`, `value`, `baseline` and `deviation_sd`. Empty unless
            3 windows of the baseline precede the event.
        descriptors: Up to 3 of the detector's features, with signed contributions at the peak.
    """

    kind: str
    start_s: float
    end_s: float
    windows: int
    flagged_windows: int
    quality: str
    channel: str
    peak_s: float = math.nan
    score: float = math.nan
    threshold: float = math.nan
    shares: dict[str, float] = field(default_factory=dict)
    shares_of: str = ""
    deviations: tuple[Deviation, ...] = ()
    descriptors: dict[str, float] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        """The event's length in seconds."""
        return round(self.end_s - self.start_s, 6)

    @property
    def score_ratio(self) -> float:
        """The score divided by the threshold, or NaN unless the threshold is positive."""
        return self.score / self.threshold if self.threshold > 0 else math.nan

    @property
    def summary(self) -> str:
        """A few sentences that describe the event, as in events.csv."""
        when = f"at {clock(self.start_s)} for {self.duration_s:.1f} s"
        if self.kind == SENSOR:
            what = {"unscorable": "no usable signal", "flat": "flat line"}.get(self.quality)
            text = f"Sensor trouble {when}: {what or self.quality} in {self.channel}."
            if self.flagged_windows:
                text += f" Windows past the threshold: {self.flagged_windows} of {self.windows}."
            return text
        text = f"Anomaly {when}"
        if len(self.shares) == 1:
            text += f" in {self.channel}"
        elif self.channel:
            text += f", most in {self.channel}"
            text += f" ({self.shares[self.channel]:.0%} of the {self.shares_of})"
        text += f". Score {self.score:.3g}, "
        if self.score < self.threshold:
            text += f"below the lower threshold of {self.threshold:.3g}."
        elif self.threshold > 0:
            text += f"{self.score_ratio:.2f} times the threshold."
        else:
            text += f"over a threshold of {self.threshold:.3g}."
        if self.descriptors:
            named = ", ".join(f"{name} ({value:+.1f})" for name, value in self.descriptors.items())
            text += f" Driven by {named}."
        if not self.deviations:
            return f"{text} Too early for a personal baseline."
        own = (self.channel, f"{self.channel} amplitude")
        quoted = sorted(self.deviations, key=lambda item: item.measure not in own)[:2]
        return f"{text} From this person's baseline: {'; '.join(map(str, quoted))}."

    def facts(self) -> dict[str, Any]:
        """Return the event as plain data.

        Returns:
            A dict of every attribute, with `duration_s`, `score_ratio` and `summary`.
        """
        derived = {"duration_s": self.duration_s, "score_ratio": self.score_ratio}
        return asdict(self) | derived | {"summary": self.summary}


def clock(time_s: float) -> str:
    """Format seconds as H:MM:SS.S."""
    minutes, seconds = divmod(round(time_s, 1), 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:04.1f}"


@dataclass
class OpenEvent:
    """Running totals of an event that has not ended. Their size does not grow with its length."""

    start_s: float
    end_s: float
    peak: ScoredRows
    errors: np.ndarray
    trouble: np.ndarray
    windows: int = 0
    flagged_windows: int = 0


class EventTracker:
    """Merges windows into events as they arrive: an incremental `evaluation.events.merge_windows`.

    `sensors` names the channels read, and `thresholds` is (lower, upper). Anomalies are described
    against the first `baseline_s` seconds from the first reliable window; 0 means BASELINE_S.
    """

    def __init__(
        self,
        measurer: Measurer,
        sensors: Sequence[str],
        feature_names: Sequence[str],
        thresholds: tuple[float, float],
        baseline_s: float = 0.0,
    ) -> None:
        self.measurer, self.sensors, self.feature_names = measurer, sensors, feature_names
        self.lower, self.upper = thresholds
        self.baseline_s = baseline_s or BASELINE_S
        self._open: dict[str, OpenEvent] = {}
        self._baseline = np.empty((0, 1 + len(measurer.measures)))  # end_s, then the measures
        self._baseline_from_s = math.inf
        self._measured = (0, Baseline(np.empty(0), np.empty(0)))  # with the number of its windows

    def add(self, rows: ScoredRows) -> list[Event]:
        """Add the next windows, and return the events that have now ended."""
        self._learn_baseline(rows)
        anomalous = rows.flagged & rows.reliable
        members = {ANOMALY: anomalous.tolist(), SENSOR: (rows.quality != OK).tolist()}
        ended = []
        for index, start_s in enumerate(rows.start_s.tolist()):
            for kind, member in members.items():
                span = self._open.get(kind)
                # Windows start ever later, so after a quiet one at the end none can join.
                slack_s = TOUCHING_S if member[index] else -TOUCHING_S
                if span is not None and start_s > span.end_s + slack_s:
                    ended.append(self._event(kind, self._open.pop(kind)))
                if member[index]:
                    self._extend(kind, select_rows(rows, index))
        return ended

    def ongoing(self) -> list[Event]:
        """Return the events that are still open, as they stand so far."""
        return [self._event(kind, span) for kind, span in self._open.items()]

    def close(self) -> list[Event]:
        """End the open events and return them."""
        events, self._open = self.ongoing(), {}
        return events

    def _extend(self, kind: str, row: ScoredRows) -> None:
        if (span := self._open.get(kind)) is None:
            zeros = np.zeros_like(row.errors)
            span = self._open[kind] = OpenEvent(float(row.start_s), 0.0, row, zeros, row.trouble)
        span.end_s = max(span.end_s, float(row.end_s))
        span.windows += 1
        span.flagged_windows += int(row.flagged)
        span.errors = span.errors + row.errors
        span.trouble = np.maximum(span.trouble, row.trouble)
        if self._excess(row) > self._excess(span.peak):
            span.peak = row

    def _excess(self, row: ScoredRows) -> float:
        return max(float(row.score - row.threshold), self.lower - float(row.score))

    def _event(self, kind: str, span: OpenEvent) -> Event:
        common = (kind, span.start_s, span.end_s, span.windows, span.flagged_windows)
        if kind == SENSOR:
            troubled = [name for name, code in zip(self.sensors, span.trouble, strict=True) if code]
            quality = NAMES[span.trouble.max() or UNSCORABLE]
            return Event(*common, quality, ", ".join(troubled or self.sensors))
        peak, channels = span.peak, self.measurer.channels
        deviations = self._deviations(span)
        weights, shares_of = span.errors, "error"
        if not weights.sum() > 0:
            weights, shares_of = np.zeros(len(channels)), "deviation"
            for channel, deviation in deviations:
                if channel:
                    weights[channels.index(channel)] += deviation.deviation_sd**2
        if not weights.sum() > 0:  # with no baseline yet, descriptors that name a channel serve
            for name, size in zip(self.feature_names, peak.contributions, strict=True):
                weights += [name.startswith(f"{channel} ") * size**2 for channel in channels]
        if len(channels) == 1:
            weights, shares_of = np.ones(1), "error"
        shares = {}
        if weights.sum() > 0:
            shares = dict(zip(channels, (weights / weights.sum()).round(4).tolist(), strict=True))
        sizes = np.abs(np.nan_to_num(peak.contributions))
        strongest = [index for index in np.argsort(-sizes)[:MOST_DESCRIPTORS] if sizes[index]]
        return Event(
            *common,
            quality=NAMES[OK],
            channel=max(shares, key=shares.__getitem__, default=""),
            peak_s=float(peak.start_s),
            score=float(peak.score),
            threshold=float(peak.threshold) if peak.score > peak.threshold else self.lower,
            shares=shares,
            shares_of=shares_of if shares else "",
            deviations=tuple(deviation for _, deviation in deviations[:MOST_DEVIATIONS]),
            descriptors={self.feature_names[i]: float(peak.contributions[i]) for i in strongest},
        )

    def _learn_baseline(self, rows: ScoredRows) -> None:
        """Add the first reliable windows to the personal baseline, whatever their scores."""
        reliable = rows.reliable.copy()
        if reliable.any():
            self._baseline_from_s = min(self._baseline_from_s, rows.start_s[reliable][0])
        since_s = rows.start_s - self._baseline_from_s
        reliable &= defines_baseline(since_s, rows.end_s - rows.start_s, self.baseline_s)
        if reliable.any():
            new = np.column_stack([rows.end_s, rows.measures])[reliable]
            self._baseline = np.concatenate([self._baseline, new])[:BASELINE_WINDOWS]

    def _deviations(self, span: OpenEvent) -> list[tuple[str, Deviation]]:
        """Return (channel, deviation) for each measure of the peak window, the largest first.

        Only the part of the baseline that ended before the event is used.
        """
        count = int(np.searchsorted(self._baseline[:, 0], span.start_s + TOUCHING_S))
        if count < LEAST_BASELINE_WINDOWS:
            return []
        if count != self._measured[0]:
            of_channel = [bool(measure.channel) for measure in self.measurer.measures]
            self._measured = count, measure_robust_baseline(self._baseline[:count, 1:], of_channel)
        centre, spread = self._measured[1]
        figures = np.array([span.peak.measures, centre, (span.peak.measures - centre) / spread]).T
        found = [
            (measure.channel, Deviation(measure.name, measure.unit, *row))
            for measure, row in zip(self.measurer.measures, figures.tolist(), strict=True)
        ]
        return sorted(found, key=lambda item: -abs(item[1].deviation_sd))
