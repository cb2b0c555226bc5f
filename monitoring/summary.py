"""The overall facts about a scored recording, for the terminal and the report."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .events import ANOMALY, SENSOR, Event, clock
from .ranking import Group, Ranking, strength
from .rows import Measure, ScoredRows
from .strips import Strips

LISTED_EVENTS = 50  # of each group, in the report


@dataclass(frozen=True)
class RecordingInfo:
    """The names of the recording and the detector, the thresholds, and the channels.

    `matches` holds the lines of `describe_matches`. `channels` and `measures` name the columns of
    `ScoredRows.errors` and `ScoredRows.measures`.
    """

    recording: str
    detector: str
    threshold: float  # the detector's own, before any recalibration
    lower_threshold: float
    matches: list[str]
    channels: list[str]
    measures: list[Measure]
    notices: list[str]  # warnings, to which the Scanner adds as it goes
    notes: list[str]  # how the recording was judged
    usual_is: str  # what the events' usual values are
    strips: Strips  # raw samples around the top events, complete once the recording has ended
    rate_hz: float  # of the recording's fastest channel
    source: Path | None  # the file that was read


class Summary:
    """Counts of windows and events, and the top events of each group, in bounded memory."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(("windows", "flagged", ANOMALY, SENSOR), 0)
        self.thresholds = (math.inf, -math.inf)  # the least and the greatest upper one
        self._highest = (-math.inf, 0.0)  # the score and start of a reliable window
        self._ranking = Ranking(LISTED_EVENTS)

    def add(self, rows: Iterable[ScoredRows], events: Iterable[Event]) -> None:
        """Count these windows and ended events."""
        for part in rows:
            self.counts["windows"] += len(part.score)
            self.counts["flagged"] += int(part.flagged.sum())
            used, (low, high) = part.threshold[np.isfinite(part.threshold)], self.thresholds
            self.thresholds = used.min(initial=low), used.max(initial=high)
            scores = np.where(part.reliable, part.score, -math.inf)
            if scores.max() > self._highest[0]:
                self._highest = scores.max(), part.start_s[scores.argmax()]
        for event in events:
            self.counts[event.kind] += 1
            self._ranking.add(event)

    def sentence(self) -> str:
        """Return the counts as a line of text, and without anomalies where the score is highest."""
        text = (
            "Windows: {windows:,}, of which flagged: {flagged:,}. Anomalies: {anomaly:,}. "
            "Stretches of sensor trouble: {sensor:,}."
        ).format(**self.counts)
        score, start_s = self._highest
        if self.counts[ANOMALY] or not math.isfinite(score):
            return text
        where = " outside sensor trouble" * bool(self.counts[SENSOR])
        highest = f"The highest score{where}, {score:.3g} at {clock(start_s)}"
        return f"{text} {highest}, is under the threshold."

    def groups(self, kind: str) -> list[Group]:
        """Return the groups of anomalies or of sensor trouble, in the order of their top events."""
        found = [group for key, group in self._ranking.groups.items() if key[0] == kind]
        return sorted(found, key=lambda group: strength(group.top()[0]), reverse=True)

    def top_events(self, kind: str) -> list[Event]:
        """Return the anomalies furthest past the threshold, or the longest sensor events, first."""
        events = (event for group in self.groups(kind) for event in group.top())
        return heapq.nlargest(LISTED_EVENTS, events, key=strength)
