"""What a recording's output and report say about it overall."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .events import ANOMALY, Event
from .rows import Measure, Rows

LISTED_EVENTS = 100  # of each kind, in the report


@dataclass(frozen=True)
class Setting:
    """What was scored, and by what."""

    recording: str
    detector: str
    threshold: float
    lower_threshold: float
    matches: list[str]
    channels: list[str]
    measures: list[Measure]


class Digest:
    """Counts and the most notable events, however long the recording."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(("windows", "flagged", "troubled", "anomaly", "sensor"), 0)
        self._heaps: dict[str, list[tuple[float, float, Event]]] = {}

    def add(self, rows: Iterable[Rows], events: Iterable[Event]) -> None:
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
        return (
            "Windows: {windows:,}, of which flagged: {flagged:,}. Anomalies: {anomaly:,}. "
            "Stretches of sensor trouble: {sensor:,}."
        ).format(**self.counts)

    def notices(self) -> list[str]:
        advice = {
            "flagged": "are flagged. Check the units, and that the detector suits this recording.",
            "troubled": "show sensor trouble, and no anomaly is reported within those.",
        }
        shares = {key: self.counts[key] / max(self.counts["windows"], 1) for key in advice}
        return [
            f"{shares[key]:.0%} of the windows {advice[key]}" for key in advice if shares[key] > 0.5
        ]

    def notable(self, kind: str) -> list[Event]:
        """Anomalies furthest past the threshold first; sensor trouble, the longest first."""
        return [event for *_, event in sorted(self._heaps.get(kind, []), reverse=True)]
