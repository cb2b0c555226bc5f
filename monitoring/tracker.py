"""Merge consecutive anomalous windows, or windows with sensor trouble, into described events."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..data.quality import NAMES, OK, UNSCORABLE
from ..evaluation.events import TOUCHING_S
from .clues import Clue
from .events import ANOMALY, SENSOR, TROUBLE_WORDS, Event
from .reasons import MOST_SIGNALS, Reasons
from .rows import ScoredRows, select_rows


class Described(NamedTuple):
    """An event, with the window and the clue from which its description is taken."""

    event: Event
    peak_s: tuple[float, float]  # the window's start and end
    figures: np.ndarray  # the window's
    clue: Clue | None = None


@dataclass
class OpenEvent:
    """Running totals of an event that has not ended. Their size does not grow with its length."""

    start_s: float
    end_s: float
    peak: ScoredRows
    previous_s: float  # the length of the window before the peak
    size: float  # how far the peak is past the threshold, or how bad its trouble is
    trouble: np.ndarray
    windows: int
    flagged_windows: int

    def extend(self, later: "OpenEvent") -> "OpenEvent":
        """Add the windows that follow, and return this event."""
        self.end_s = max(self.end_s, later.end_s)
        self.windows += later.windows
        self.flagged_windows += later.flagged_windows
        self.trouble = np.maximum(self.trouble, later.trouble)
        if later.size > self.size:
            self.peak, self.previous_s, self.size = later.peak, later.previous_s, later.size
        return self


class EventTracker:
    """Merges windows into events as they arrive: an incremental `evaluation.events.merge_windows`.

    An anomaly is described against the unflagged windows up to the one that ends it, so the result
    does not depend on the parts in which windows come.
    """

    def __init__(self, reasons: Reasons, lower_threshold: float) -> None:
        self.reasons, self.lower = reasons, lower_threshold
        self.open: dict[str, OpenEvent] = {}
        self._last_s = 0.0  # the length of the latest window

    def add(self, rows: ScoredRows) -> list[Described]:
        """Add the next windows, and return the events that have now ended."""
        excess = np.fmax(rows.score - rows.threshold, self.lower - rows.score)
        ended = [
            *self._merge(ANOMALY, rows, rows.flagged & rows.reliable, excess),
            *self._merge(SENSOR, rows, rows.quality != OK, rows.quality),
        ]
        self._last_s = float(rows.end_s[-1] - rows.start_s[-1])
        figures, calm = rows.figures[rows.calm], np.cumsum(rows.calm).tolist()
        events, learnt = [], 0
        for row, kind, span in sorted(ended, key=lambda item: item[0]):
            self.reasons.usual.add(figures[learnt : calm[row]])
            learnt = calm[row]
            events.append(self._describe(kind, span))
        self.reasons.usual.add(figures[learnt:])
        return events

    def ongoing(self) -> list[Described]:
        """Return the events that are still open, as they stand so far."""
        spans = sorted(self.open.items(), key=lambda item: (item[1].start_s, item[0]))
        return [self._describe(kind, span) for kind, span in spans]

    def close(self) -> list[Described]:
        """End the open events and return them."""
        events, self.open = self.ongoing(), {}
        return events

    def _merge(
        self, kind: str, rows: ScoredRows, member: np.ndarray, size: np.ndarray
    ) -> list[tuple[int, str, OpenEvent]]:
        """Merge the members, and return each ended event after the row that ends it."""
        if kind not in self.open and not member.any():
            return []
        carried = self.open.pop(kind, None)
        ends_s = np.append(carried.end_s if carried else -math.inf, rows.end_s)
        reach_s = np.maximum.accumulate(np.where(np.append(True, member), ends_s, -math.inf))
        # Windows start ever later, so after a quiet one at the end none can join.
        beyond = rows.start_s > reach_s[:-1] + np.where(member, TOUCHING_S, -TOUCHING_S)
        inside = np.flatnonzero(member)
        groups, firsts = np.unique(np.cumsum(beyond)[inside], return_index=True)
        spans = {0: carried} if carried else {}
        if len(inside):
            totals = zip(
                groups.tolist(),
                pairwise([*firsts.tolist(), len(inside)]),
                rows.start_s[inside[firsts]].tolist(),
                np.maximum.reduceat(rows.end_s[inside], firsts).tolist(),
                np.maximum.reduceat(rows.trouble[inside], firsts),
                np.add.reduceat(rows.flagged[inside].astype(int), firsts).tolist(),
                strict=True,
            )
            sizes, previous_s = size[inside], np.append(self._last_s, rows.end_s - rows.start_s)
            for group, (first, last), start_s, end_s, trouble, flagged in totals:
                row = int(inside[first + sizes[first:last].argmax()])
                peak = select_rows(rows, row), float(previous_s[row]), size[row]
                span = OpenEvent(start_s, end_s, *peak, trouble, last - first, flagged)
                spans[group] = spans[group].extend(span) if group in spans else span
        closing = np.flatnonzero(beyond).tolist()
        if len(closing) in spans:
            self.open[kind] = spans.pop(len(closing))
        return [(closing[group], kind, span) for group, span in spans.items()]

    def _describe(self, kind: str, span: OpenEvent) -> Described:
        common = (kind, span.start_s, span.end_s, span.windows, span.flagged_windows)
        peak, sensors = span.peak, self.reasons.sensors
        peak_s = float(peak.start_s), float(peak.end_s)
        if kind == SENSOR:
            codes = span.trouble.tolist()
            troubled = [name for name, code in zip(sensors, codes, strict=True) if code] or sensors
            worst = [name for name, code in zip(sensors, codes, strict=True) if code == max(codes)]
            quality = NAMES[max(codes) or UNSCORABLE]
            finding = TROUBLE_WORDS.get(quality, quality)
            event = Event(
                *common,
                quality,
                ", ".join(troubled),
                finding=finding,
                reason=f"Sensor trouble: {finding} in {', '.join(worst)}.",
                signals=tuple(worst[:MOST_SIGNALS]),
            )
            return Described(event, peak_s, peak.figures)
        account, clue = self.reasons.describe(peak, span.previous_s)
        threshold = float(peak.threshold) if peak.score > peak.threshold else self.lower
        event = Event(
            *common,
            NAMES[OK],
            peak_s=peak_s[0],
            score=float(peak.score),
            threshold=threshold,
            **account,
        )
        return Described(event, peak_s, peak.figures, clue)
