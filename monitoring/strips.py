"""Keep the raw samples around the top events, and typical stretches to show beside them.

What is wanted follows from the windows alone. A file is read for it at the end, and a stream just
before it forgets its samples, so both give the same strips, in memory that does not grow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.quality import read_excerpts
from ..data.recording import Channel
from ..data.views.base import Excerpt, View
from ..data.views.beats import BeatsView
from ..data.views.discords import DiscordsView
from .events import ANOMALY, SENSOR, Event
from .ranking import Ranking
from .rows import ScoredRows
from .tracker import Described, EventTracker

DRAWN_EVENTS = {ANOMALY: 3, SENSOR: 1}  # of each group
CANDIDATES = 32  # stretches from which the most typical is chosen
JUDGED_WINDOWS = 24  # the last so many of a stretch, at most, tell how typical it is
# How long a strip must last to show the waveform. Slower signals need a minute or more.
WAVEFORM_S = dict.fromkeys(("ecg", "ppg", "bp", "scg", "eeg", "eog", "emg"), 8.0) | {"resp": 40.0}
SLOW_S, LONGEST_S = 60.0, 600.0
BEAT_LEAD_S = 0.25  # a window of `view=beats` opens at the R-peak, in the middle of its beat
MOST_SAMPLES = 250_000  # in one strip
MOST_LAG_S = 1800.0  # a stream keeps no more than this for windows that are still to come
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Strip(NamedTuple):
    """One channel's samples around an event, and those of a typical stretch if there is one."""

    name: str
    unit: str
    length_s: float
    event: Excerpt
    typical: Excerpt | None


class EventStrips(NamedTuple):
    """The strips of one event, with its peak window and whether the typical ones are unflagged."""

    strips: list[Strip]
    peak_s: tuple[float, float]
    is_calm: bool
    lead_s: float  # how much earlier than its window the signal lies that was judged


Strips = dict[tuple[str, float], EventStrips]  # by each event's kind and start


class Candidate(NamedTuple):
    """A window at the end of a stretch that may be typical. The least is the best."""

    unrest: float  # the share of the stretch up to its last flag or trouble, plus 1 if flagged
    draw: float  # spreads equals evenly over the recording
    end_s: float
    figures: np.ndarray  # (windows of the stretch, figures)


class StripCollector:
    """Chooses and reads the strips. `strips` is filled by `close`."""

    def __init__(self, view: View, sensors: Sequence[Channel], tracker: EventTracker) -> None:
        self.view, self.sensors, self.tracker = view, sensors, tracker
        self.strips: Strips = {}
        self._places = {name: index for index, name in enumerate(tracker.reasons.sensors)}
        self._rankings = {kind: Ranking(size) for kind, size in DRAWN_EVENTS.items()}
        self._top: dict[tuple[str, float], Described] = {}
        self._candidates: list[Candidate] = []
        self._kept: dict[tuple[int, float], Excerpt] = {}  # by the sensor and the start
        self._lengths_s: list[float] = []
        self._count, self._latest_s = 0, 0.0  # of the windows so far, and the last one's start
        self._unrest_until_s = 0.0
        self._recent: np.ndarray | None = None  # the latest windows' starts and figures
        self._from_s = 0.0  # earlier samples are gone, unless they are in `_kept`

    def add(self, rows: ScoredRows, ended: list[Described]) -> list[Event]:
        """Take note of the next windows and of the events that they ended. Returns the events."""
        if not self._lengths_s:
            window_s = float(rows.end_s[0] - rows.start_s[0])
            self._lengths_s = [_length_s(self.view, item, window_s) for item in self.sensors]
        self._find_candidates(rows)
        self._latest_s = float(rows.start_s[-1])
        return self._rank(ended)

    def release(self, needed_from_s: float) -> float:
        """Read what is wanted of a stream's older samples, and return from when it must keep them.

        `needed_from_s` is the time from which scoring needs them.
        """
        longest_s = max(self._lengths_s, default=LONGEST_S)
        from_s = max(self._latest_s, needed_from_s - MOST_LAG_S) - longest_s
        if from_s > self._from_s + longest_s:
            every, wanted = range(len(self._lengths_s)), []
            for item in self._top.values():
                wanted += [
                    self._around(self._places[name], item.peak_s) for name in item.event.signals
                ]
            for span in self.tracker.open.values():
                peak_s = float(span.peak.start_s), float(span.peak.end_s)
                wanted += [self._around(index, peak_s) for index in every]
            for candidate in self._candidates:
                wanted += [self._before(index, candidate) for index in every]
            self._kept = {key: self._read(*key) for key in wanted if key[1] < from_s}
            self._from_s = from_s
        return min(self._from_s, needed_from_s)

    def close(self, ended: list[Described]) -> list[Event]:
        """Take note of the last events, and read all strips. Returns the events."""
        events = self._rank(ended)
        is_centred = isinstance(self.view, BeatsView) and self.view.segment == "centred"
        lead_s = BEAT_LEAD_S if is_centred else 0.0
        for key, item in self._top.items():
            candidate, strips = self._most_typical(item), []
            for name in item.event.signals:
                index = self._places[name]
                own = self._read(*self._around(index, item.peak_s))
                typical = self._read(*self._before(index, candidate)) if candidate else None
                unit = self.sensors[index].unit
                strips.append(Strip(name, unit, self._lengths_s[index], own, typical))
            is_calm = candidate is not None and candidate.unrest == 0
            self.strips[key] = EventStrips(strips, item.peak_s, is_calm, lead_s)
        return events

    def _rank(self, ended: list[Described]) -> list[Event]:
        for item in ended:
            self._top[item.event.kind, item.event.start_s] = item
            if (dropped := self._rankings[item.event.kind].add(item.event)) is not None:
                del self._top[dropped.kind, dropped.start_s]
        return [item.event for item in ended]

    def _find_candidates(self, rows: ScoredRows) -> None:
        calm = rows.calm & (rows.quality == 0)
        until_s = np.maximum.accumulate(np.where(calm, self._unrest_until_s, rows.end_s))
        unrest = (1 - (rows.end_s - until_s) / max(self._lengths_s)).clip(0) + rows.flagged
        evenly = (self._count + np.arange(len(calm))) * GOLDEN_RATIO % 1
        draw = np.where(rows.flagged, rows.score, evenly)
        self._unrest_until_s, self._count = until_s[-1], self._count + len(calm)
        table = np.column_stack([rows.start_s, rows.figures])
        table = table if self._recent is None else np.concatenate([self._recent, table])
        self._recent = table[-JUDGED_WINDOWS:].copy()
        worst = self._candidates[-1][:2] if len(self._candidates) == CANDIDATES else (3.0, 0.0)
        for row in np.lexsort((draw, unrest, ~rows.reliable))[:CANDIDATES].tolist():
            if not rows.reliable[row] or (unrest[row], draw[row]) > worst:
                break
            end_s, last = float(rows.end_s[row]), len(table) - len(calm) + row
            stretch = table[: last + 1][-JUDGED_WINDOWS:]
            figures = stretch[
                stretch[:, 0] >= min(end_s - max(self._lengths_s), table[last, 0]), 1:
            ]
            self._candidates.append(Candidate(unrest[row], draw[row], end_s, figures))
        self._candidates = sorted(self._candidates, key=lambda item: item[:3])[:CANDIDATES]

    def _most_typical(self, item: Described) -> Candidate | None:
        """Return the calmest candidate, or among equals the nearest to the event's usual value."""
        event, clue = item.event, item.clue
        found = [other for other in self._candidates if other.end_s != item.peak_s[1]]
        found = [other for other in found if other.unrest == found[0].unrest]
        if not found or found[0].unrest >= 2:
            return found[0] if found else None
        reasons = self.tracker.reasons
        usual, spread = reasons.usual_figures(item.figures), reasons.usual.figures()[1]

        def oddness(other: Candidate) -> float:
            return np.nansum(np.abs(other.figures - usual) / spread) / len(other.figures)

        # A stretch should also be ordinary in all that the event does not speak of.
        found = sorted(found, key=oddness)[: math.ceil(len(found) / 4)]
        if clue is None or clue.value is None or math.isnan(event.usual):
            return found[0]
        physical = np.vectorize(clue.quantity.physical, otypes=[float])
        away = [np.abs(physical(got.figures[:, clue.value]) - event.usual) for got in found]
        costs = [got.mean() + got.std() for got in away]  # steady, and near the quoted value
        return found[np.nan_to_num(costs, nan=np.inf).argmin()]

    def _around(self, index: int, window_s: tuple[float, float]) -> tuple[int, float]:
        return index, max((sum(window_s) - self._lengths_s[index]) / 2, 0.0)

    def _before(self, index: int, candidate: Candidate) -> tuple[int, float]:
        return index, max(candidate.end_s - self._lengths_s[index], 0.0)

    def _read(self, index: int, start_s: float) -> Excerpt:
        if (index, start_s) not in self._kept:
            span_s = max(start_s, self._from_s), start_s + self._lengths_s[index]
            (self._kept[index, start_s],) = read_excerpts([self.sensors[index]], *span_s)
        return self._kept[index, start_s]


def _length_s(view: View, sensor: Channel, window_s: float) -> float:
    """Return how long a channel's strips are: a window and its surroundings."""
    if isinstance(view, DiscordsView):  # its windows are a small part of a cycle
        length_s = max(6 * float(np.max(view.period_s or 0.0)), 24 * window_s)
    elif sensor.type in WAVEFORM_S and not view.derives_channels:
        length_s = max(WAVEFORM_S[sensor.type], 1.2 * window_s)
    else:
        least_s = 0.0 if sensor.type == "other" else SLOW_S
        length_s = max(min(3 * window_s, LONGEST_S), 1.2 * window_s, least_s)
    return min(length_s, MOST_SAMPLES / sensor.rate_hz)
