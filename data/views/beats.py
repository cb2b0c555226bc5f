"""One window for each heartbeat, with its reference beat and stage one's verdict beside it.

A window lasts from one R-peak to the next and belongs to the beat that opens it. A pause is cut
every `LONGEST_S`, so that it is scored too. docs/papers/cascade.md gives the rules in full.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import Any, Self

import numpy as np

from ...errors import ConfigError, DataError
from ...signals.beat_history import REFERENCES, VERDICT, BeatHistory
from ...signals.beat_segments import LENGTH, RATE_HZ, beat_segments, bridge_short_gaps
from ...signals.cascade_qrs import REFRACTORY_S, find_r_peaks, match_beats
from ...signals.distances import Measure
from ..channels import Wanted, match_channels
from ..layout import Layout
from ..quantities import Quantity
from ..recording import UNLABELLED, Channel, Interval, Recording
from .base import Block, Excerpt, Piece, View

LONGEST_S = 3.0
SEGMENTS = ("rr", "centred")
TYPES = ("ecg", "ppg")
LEAST_RATE_HZ, LEAST_PPG_RATE_HZ = 50.0, 5.0
USUAL_LEADS = ("ii", "mlii")
QUANTITIES = {
    "shape_distance": Quantity("distance from the reference beat", high="unusual beat shape"),
    "prematurity": Quantity(
        "expected over actual interval", "", "late beat", "premature beat", math.exp
    ),
    "interval_s": Quantity("interval", "s", "premature beat", "late beat"),
}


@dataclass
class Progress:
    """Where the last block left off."""

    history: BeatHistory
    opened_s: float  # the start of the window that is still open
    opened_by_beat: bool = False
    before_s: float = math.nan  # the length of the window before it
    energies: deque[float] = field(default_factory=lambda: deque(maxlen=32))


@dataclass(frozen=True, kw_only=True)
class BeatsView(View):
    """Cuts an ECG, and a PPG if there is one, into beats that are scaled and padded alike."""

    physical_units = False
    required_channels = 1  # beats go on without a lost PPG
    internal_context = ("suspicion", "rank")

    ecg: str | None = None  # None takes lead II, or else the first ECG
    ppg: str | None = "auto"  # auto uses a PPG if the first recording has one
    segment: str = "rr"
    reference: str = "previous"
    measure: str = "dtw_band"
    band: int = 10
    order: float = 3.0
    tolerance: float = 0.05
    timing: bool = False  # add prematurity to the suspicion
    seconds: float = 4.0  # R-peaks are sought this much at a time

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, choices in (("segment", SEGMENTS), ("reference", REFERENCES)):
            if (value := getattr(self, key)) not in choices:
                raise ConfigError(f"view.{key} is {value!r}. Choose from {choices}.")
        if not 1 <= self.seconds <= 60:
            raise ConfigError(f"view.seconds is {self.seconds}. For beats, give 1 to 60.")
        if self.baseline_s:
            raise ConfigError("view.baseline_s does not apply to beats. Use view.reference.")
        _ = self.distance  # a wrong measure is refused before any file is read

    @cached_property
    def distance(self) -> Measure:
        return Measure(self.measure, self.band, self.order, self.tolerance)

    def bind(self, recording: Recording) -> Self:
        ecg = match_channels(recording, [Wanted(self.ecg)])[0] if self.ecg else self._ecg(recording)
        ppg = self.ppg
        if ppg == "auto":
            ppg = next((item.name for item in recording.channels if item.type == "ppg"), None)
        return replace(self, ecg=ecg.name, ppg=ppg)

    def layout(self) -> Layout:
        names = tuple(name for name in (self.ecg, self.ppg) if name)
        return Layout(
            channels=(*names, *(f"{name} reference" for name in names)),
            types=(*TYPES[: len(names)], *["reference"] * len(names)),
            units=("",) * 2 * len(names),
            rate_hz=RATE_HZ,
            length=LENGTH,
            context=VERDICT,
        )

    def select(self, recording: Recording) -> list[Channel]:
        """The ECG, and the PPG where there is one. Segments are scaled, so any unit will do."""
        ecg = self._ecg(recording)
        if ecg.rate_hz < LEAST_RATE_HZ:
            raise DataError(
                f"{recording.name}: {ecg.name} has {ecg.rate_hz:g} Hz, and finding R-peaks needs "
                f"{LEAST_RATE_HZ:g} Hz. Check the rate, or choose another channel."
            )
        ppg = _best(recording, "ppg", (self.ppg.lower(),)) if self.ppg else None
        return [ecg, ppg] if ppg and ppg.rate_hz > LEAST_PPG_RATE_HZ else [ecg]

    def _ecg(self, recording: Recording) -> Channel:
        # Beats are compared within one recording, so another lead can stand in.
        name = self.ecg or "ecg"
        found = _best(recording, "ecg", (name.lower(), *USUAL_LEADS))
        return found or match_channels(recording, [Wanted(name, "ecg")])[0]

    @property
    def block_s(self) -> float:
        return self.seconds

    @property
    def margins_s(self) -> tuple[float, float]:
        return LONGEST_S + 1.5, 1.5

    @property
    def shortest_s(self) -> float:
        return LONGEST_S

    def context_quantities(self) -> dict[str, Quantity]:
        return QUANTITIES

    def refresh(self, state: dict[str, Any]) -> None:
        if state:
            state["progress"].history.refresh()

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        count, centred = 2 if self.ppg else 1, self.segment == "centred"
        if not state:
            shape = (count, LENGTH)
            history = BeatHistory(shape, self.reference, self.distance, self.timing, centred)
            state["progress"] = Progress(history, block.origin_s)
        progress: Progress = state["progress"]
        samples = [bridge_short_gaps(item.values, item.rate_hz) for item in block.excerpts]
        windows = _close_windows(block.excerpts[0]._replace(values=samples[0]), block, progress)
        if not windows:
            return None
        start_s, end_s, before_s, is_beat = np.array(windows).T.copy()
        segments = np.full((len(windows), count, LENGTH), np.nan)
        for index, excerpt in enumerate(block.excerpts):
            times_s = (start_s - excerpt.start_s, end_s - excerpt.start_s)
            segments[:, index] = beat_segments(
                samples[index], excerpt.rate_hz, TYPES[index], *times_s, centred
            )
        complete = ~np.isnan(segments[:, 0, 0])
        signals = np.full((len(windows), 2 * count, LENGTH), np.nan, np.float32)
        context = np.zeros((len(windows), len(VERDICT)))
        if complete.any():
            signals[complete], context[complete] = progress.history.judge(
                segments[complete],
                before_s[complete],
                (end_s - start_s)[complete],
                is_beat[complete] > 0,
            )
        return Piece(signals, start_s, end_s, context)

    def label(
        self, start_s: np.ndarray, end_s: np.ndarray, interval: Interval, events: Sequence[Interval]
    ) -> tuple[np.ndarray, np.ndarray]:
        """With annotated beats, a window takes its beat's label, and none if it matches none."""
        if not (beats := _annotated_beats(events)):
            return super().label(start_s, end_s, interval, events)
        labels = np.full(len(start_s), UNLABELLED)
        kinds = np.full(len(start_s), "unmatched", dtype=object)
        found, annotated = match_beats(start_s, np.array([beat.start_s for beat in beats]))
        labels[found] = [beats[index].label for index in annotated]
        kinds[found] = [beats[index].kind for index in annotated]
        return labels, kinds

    def tally(self, recording: Recording, start_s: np.ndarray, end_s: np.ndarray) -> dict[str, int]:
        if not (beats := _annotated_beats(recording.events)):
            return {}
        found, annotated = match_beats(start_s, np.array([beat.start_s for beat in beats]))
        missed = np.delete([beat.label for beat in beats], annotated)
        extra = np.append(True, ~np.isclose(end_s - start_s, LONGEST_S))[:-1]  # not in a pause
        extra[found] = False
        for event in recording.events:  # flutter, say, has waves but no annotated beats
            extra &= (start_s < event.start_s) | (start_s >= event.end_s)
        return {
            "annotated beats": len(beats),
            "missed beats": len(missed),
            "missed anomalous beats": int(np.sum(missed == 1)),
            "extra beats": int(extra.sum()),
        }


def _close_windows(
    ecg: Excerpt, block: Block, progress: Progress
) -> list[tuple[float, float, float, bool]]:
    """The windows that end in this block: start, end, the interval before, and if it is a beat."""
    peaks_s, energies = find_r_peaks(ecg.values, ecg.rate_hz, median(progress.energies or [0.0]))
    windows = []

    def close(end_s: float, by_beat: bool) -> None:
        if progress.opened_by_beat or end_s - block.origin_s >= LONGEST_S:
            windows.append((progress.opened_s, end_s, progress.before_s, progress.opened_by_beat))
        progress.before_s = end_s - progress.opened_s if progress.opened_by_beat else math.nan
        progress.opened_s, progress.opened_by_beat = end_s, by_beat

    def close_pauses(until_s: float) -> None:
        while until_s > progress.opened_s + LONGEST_S + REFRACTORY_S:
            close(progress.opened_s + LONGEST_S, by_beat=False)
            # The floor sinks, or a lead that has become weaker would never yield a beat again.
            progress.energies = deque((0.8 * item for item in progress.energies), maxlen=32)

    for peak_s, energy in zip((peaks_s + ecg.start_s).tolist(), energies.tolist(), strict=True):
        # Two blocks may place one peak on either side of their border, so they overlap a little.
        earliest_s = max(block.start_s - 0.1, progress.opened_s + REFRACTORY_S)
        if earliest_s <= peak_s < block.end_s:
            close_pauses(peak_s)
            close(peak_s, by_beat=True)
            progress.energies.append(energy)
    close_pauses(min(block.end_s, ecg.end_s))
    return windows


def _best(recording: Recording, kind: str, names: Sequence[str]) -> Channel | None:
    named = [item for name in names for item in recording.channels if item.name.lower() == name]
    return next(iter(named + [item for item in recording.channels if item.type == kind]), None)


def _annotated_beats(events: Sequence[Interval]) -> list[Interval]:
    marks = (event for event in events if event.start_s == event.end_s)
    return sorted(marks, key=lambda event: event.start_s)
