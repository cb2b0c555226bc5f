"""The overall facts about a scored recording, for the terminal and the report."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .events import ANOMALY, Event
from .rows import Measure, ScoredRows

LISTED_EVENTS = 100  # of each kind, in the report


@dataclass(frozen=True)
class RecordingInfo:
    """The names of the recording and the detector, the thresholds, and the channels.

    `matches` holds the lines of `describe_matches`. `channels` and `measures` name the columns of
    `ScoredRows.errors` and `ScoredRows.measures`.
    """

    recording: str
    detector: str
    threshold: float
    lower_threshold: float
    matches: list[str]
    channels: list[str]
    measures: list[Measure]
    notices: list[str]  # warnings, to which the Scanner adds as it goes
    notes: list[str]  # how the recording was judged


class Summary:
    """Counts of windows and events, and the top events of each kind, in bounded memory."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(("windows", "flagged", "troubled", "anomaly", "sensor"), 0)
        self._heaps: dict[str, list[tuple[float, float, Event]]] = {}

    def add(self, rows: Iterable[ScoredRows], events: Iterable[Event]) -> None:
        """Count these windows and ended events."""
        for part in rows:
            self.counts["windows"] += len(part.score)
            self.counts["flagged"] += int(part.flagged.sum())
            self.counts["troubled"] += int(np.count_nonzero(part.quality))
        for event in events:
            self.counts[event.kind] += 1
            heap = self._heaps.setdefault(event.kind, [])
            size = abs(event.score - event.threshold) if event.kind == ANOMALY else event.duration_s
            keep = heapq.heappush if len(heap) < LISTED_EVENTS else heapq.heappushpop
            keep(heap, (size, -event.start_s, event))

    def sentence(self) -> str:
        """Return the counts as a line of text."""
        return (
            "Windows: {windows:,}, of which flagged: {flagged:,}. Anomalies: {anomaly:,}. "
            "Stretches of sensor trouble: {sensor:,}."
        ).format(**self.counts)

    def notices(self) -> list[str]:
        """Return warnings if over half of the windows are flagged, or show sensor trouble."""
        advice = {
            "flagged": "are flagged. Check the units, and that the detector suits this recording.",
            "troubled": "show sensor trouble, and no anomaly is reported within those.",
        }
        shares = {key: self.counts[key] / max(self.counts["windows"], 1) for key in advice}
        return [
            f"{shares[key]:.0%} of the windows {advice[key]}" for key in advice if shares[key] > 0.5
        ]

    def top_events(self, kind: str) -> list[Event]:
        """Return the anomalies furthest past the threshold, or the longest sensor events, first."""
        return [event for *_, event in sorted(self._heaps.get(kind, []), reverse=True)]
