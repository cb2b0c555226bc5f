"""Say why a window was flagged: its channel, its kind, and one sentence with values and units.

The evidence is the detector's largest contribution, or else the channel with the most error. All
of the account is taken from that one piece, so its parts cannot disagree.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.views.beats import LONGEST_S, USUAL_LEADS, BeatsView
from .clues import Clue, measure_clues, named_clues, sensor_of
from .events import Deviation
from .rows import ScoredRows
from .scanner import Scanner
from .usual import Usual

MOST_DEVIATIONS, MOST_DESCRIPTORS, MOST_SIGNALS = 8, 3, 3
LEAST_USUAL_WINDOWS = 3  # for a standard deviation
RIVAL_SHARE = 0.5  # of the strongest evidence; what is weaker goes unmentioned
NOTABLE_SD, NOTABLE_RATIO = 1.5, 1.3  # a level must pass the first, and an amplitude both
UNMEASURED = "missing measure"
ONLY_DESCRIPTION = " (only a description: this detector does not say what raised its score)"


class Reading(NamedTuple):
    """A clue as it reads in one window. The figures are physical, and NaN if not to be quoted."""

    clue: Clue
    finding: str
    value: float = math.nan
    usual: float = math.nan

    def figures(self) -> str:
        """Return text such as "104 against a usual 71 a minute"."""
        words, unit = self.clue.quantity[:2]
        value, usual = _distinct(self.value, self.usual)
        text = value if math.isnan(self.usual) else f"{value} against a usual {usual}"
        text += unit if unit.startswith("%") else f" {unit}".rstrip()
        return text if words in self.finding else f"{words} {text}"


class Reasons:
    """Describes the peak windows of anomalies. `sensors` names the channels that are read."""

    def __init__(self, scanner: Scanner, sensors: Sequence[str]) -> None:
        self.sensors, self.types = sensors, [item.type for item in scanner.channels]
        self.channels, self.names = scanner.measurer.channels, scanner.feature_names
        self._clues, self._measures = named_clues(scanner, self.names), measure_clues(scanner)
        self.measures = [
            measure._replace(quantity=clue.quantity)
            for measure, clue in zip(scanner.measurer.measures, self._measures, strict=True)
        ]
        self.usual = Usual(len(self.measures) + len(scanner.value_names))
        self._read = [sensor_of(scanner, index) for index in range(len(self.channels))]
        self._is_scan = bool(scanner.detector.deployment.facts.get("scan"))
        self._beats = None
        if isinstance(scanner.view, BeatsView):
            self._beats = named_clues(scanner, ("suspicion", "shape_distance", "interval_s"))

    @property
    def usual_is(self) -> str:
        """What the usual values in the sentences are."""
        if any(clue.usual is not None for clue in self._clues):
            return "this recording's own normal around that time"
        if any(not math.isnan(clue.centre) for clue in self._clues):
            whose = "this recording's" if self._is_scan else "the"
            return f"the median of {whose} windows that the detector was fitted to"
        return "the median of this recording's unflagged windows up to the event"

    def usual_figures(self, figures: np.ndarray) -> np.ndarray:
        """Return what a window's figures would be if all were as usual at its time."""
        usual = np.array(self.usual.figures()[0])
        for clue in self._clues:
            if clue.value is not None and clue.usual is not None:
                usual[[clue.value, clue.usual]] = figures[clue.usual]
        return usual

    def describe(self, peak: ScoredRows, previous_s: float) -> tuple[dict[str, Any], Clue | None]:
        """Return the fields of an `Event` that explain its peak window, and the leading clue.

        `previous_s` is the length of the window before the peak.
        """
        figures = peak.figures.tolist()
        centre, spread = self.usual.figures()
        away = [(figures[i] - centre[i]) / spread[i] for i in range(len(self.measures))]
        order = sorted((i for i, sd in enumerate(away) if sd == sd), key=lambda i: -abs(away[i]))
        signed = peak.contributions
        strongest = [i for i in np.argsort(-np.abs(signed))[:8].tolist() if abs(signed[i]) > 0]
        weights, shares_of, note = peak.errors.tolist(), "error", ""
        has_map = sum(weights) > 0
        if strongest:
            evidence = [(self._clues[i], float(signed[i])) for i in strongest]
            readings, weights = self._weigh(evidence, figures)
            shares_of = "deviation"
        elif has_map and self._beats:
            after_s = float(peak.end_s - peak.start_s)
            if math.isclose(previous_s, LONGEST_S, abs_tol=1e-5):  # the view cuts a pause in parts
                after_s += LONGEST_S
            readings, weights = self._beat(figures, after_s, weights)
        else:
            if not has_map:
                weights, shares_of, note = [0.0] * len(weights), "deviation", ONLY_DESCRIPTION
                for index in order:
                    for channel in self._measures[index].channels:
                        weights[channel] = max(weights[channel], away[index] ** 2)
            readings = self._measured(weights, order, away, figures)
        if len(weights) == 1:
            weights, shares_of = [1.0], "error"
        total = sum(weights)
        ranked = self._ranked(weights, order, readings)
        first = readings[0] if readings else None
        shown = self._shown(ranked, readings[1:])
        return {
            "channel": self.channels[ranked[0]] if total else "",
            "shares": {
                name: round(weight / total, 4)
                for name, weight in zip(self.channels, weights, strict=True)
                if total
            },
            "shares_of": shares_of if total else "",
            "deviations": tuple(
                Deviation(*self.measures[i][:2], figures[i], centre[i], away[i])
                for i in order[: MOST_DEVIATIONS * (self.usual.count >= LEAST_USUAL_WINDOWS)]
            ),
            "descriptors": {self.names[i]: float(signed[i]) for i in strongest[:MOST_DESCRIPTORS]},
            "finding": first.finding if first else "unusual signal",
            "reason": f"{_sentence(readings)}{note}.",
            "value": first.value if first else math.nan,
            "usual": first.usual if first else math.nan,
            "unit": first.clue.quantity.unit if first else "",
            "signals": tuple(self.sensors[index] for index in shown),
        }, first.clue if first else None

    def _reading(self, clue: Clue, sign: float, figures: list[float]) -> Reading:
        """Read a clue. A usual value that contradicts the sign of the evidence is never quoted."""
        quantity = clue.quantity
        finding = (quantity.high if sign > 0 else quantity.low) or f"unusual {quantity.words}"
        if clue.value is None:
            return Reading(clue, finding)
        if math.isnan(stored := figures[clue.value]):
            return Reading(clue, UNMEASURED)
        usual = clue.centre if clue.usual is None else figures[clue.usual]
        if math.isnan(usual):
            usual = self.usual.figures()[0][clue.value]
        value, usual = (float(quantity.physical(item)) for item in (stored, usual))
        if (value - usual) * sign <= 0:
            return Reading(clue, finding)
        return Reading(clue, finding, value, usual)

    def _weigh(
        self, evidence: list[tuple[Clue, float]], figures: list[float]
    ) -> tuple[list[Reading], list[float]]:
        """Return the strongest reading and perhaps a second, and each channel's weight."""
        weights = [0.0] * len(self.channels)
        for clue, size in evidence:
            for channel in clue.channels:
                weights[channel] = max(weights[channel], size**2)
        (leader, largest), *others = evidence
        readings = [self._reading(leader, largest, figures)]
        own = {self._read[channel] for channel in leader.channels}
        for clue, size in others:
            if abs(size) < RIVAL_SHARE * abs(largest):
                break
            read = {self._read[channel] for channel in clue.channels}
            # A figure from another lead of the same type would be taken for this lead's.
            type, other = self.types[min(own)], self.types[min(read)]
            if own <= read or other != type or (read <= own and type == "ecg"):
                second = self._reading(clue, size, figures)
                if second.finding != readings[0].finding and not math.isnan(second.usual):
                    return [*readings, second], weights
        return readings, weights

    def _beat(
        self, figures: list[float], after_s: float, errors: list[float]
    ) -> tuple[list[Reading], list[float]]:
        """Split the suspicion of `view=beats` into its terms for shape and for timing."""
        assert self._beats is not None
        suspicion, shape, before_s = (figures[clue.value or 0] for clue in self._beats)
        shape_clue, interval = self._beats[1:]
        usual_s = self.usual.figures()[0][interval.value or 0]
        is_late = after_s / usual_s > (usual_s / before_s) ** 2 and before_s > 0.9 * usual_s
        is_pause = after_s > LONGEST_S - 1e-5
        timing = self._reading(interval, -1, figures)
        if (is_late or is_pause) and not after_s <= usual_s:
            timing = Reading(interval, "pause", after_s, usual_s)
            if is_pause:
                words = interval.quantity._replace(words="interval of at least")
                timing = timing._replace(clue=interval._replace(quantity=words))
        terms = [(self._reading(shape_clue, 1, figures), shape), (timing, suspicion - shape)]
        if is_pause or terms[1][1] > shape:
            terms.reverse()
            errors = [1.0] + [0.0] * (len(errors) - 1)  # beats are timed by the ECG
        (first, largest), (second, size) = terms
        is_rival = size >= RIVAL_SHARE * largest > 0 and not math.isnan(second.usual)
        return [first, second][: 1 + is_rival], errors

    def _measured(
        self, weights: list[float], order: list[int], away: list[float], figures: list[float]
    ) -> list[Reading]:
        """Describe the weightiest channel by its most deviant measure, if any is notable."""
        channel = weights.index(max(weights))
        own = [i for i, clue in enumerate(self._measures) if clue.channels == (channel,)]
        own = own or [i for i, clue in enumerate(self._measures) if not clue.channels]
        for index in (i for i in order if i in own):
            reading = self._reading(self._measures[index], away[index], figures)
            low, high = sorted(reading[2:])
            is_notable = abs(away[index]) >= NOTABLE_SD and high > low
            if is_notable and (
                high >= NOTABLE_RATIO * low or not self.measures[index].is_amplitude
            ):
                return [reading]
        for index in own[:1]:
            clue, usual = self._measures[index], self.usual.figures()[0][index]
            value, usual = (float(clue.quantity.physical(item)) for item in (figures[index], usual))
            is_wave = self.measures[index].is_amplitude
            if not math.isnan(usual):
                words = (
                    f"at an ordinary {'size' if is_wave else 'level'}, with {clue.quantity.words}"
                )
                clue = clue._replace(quantity=clue.quantity._replace(words=words))
            return [
                Reading(clue, "unusual waveform" if is_wave else "unusual course", value, usual)
            ]
        return []

    def _ranked(self, weights: list[float], order: list[int], readings: list[Reading]) -> list[int]:
        """Rank the channels by weight; equals by being quoted, the usual lead, or deviant."""
        deviant = [channel for index in order for channel in self._measures[index].channels]
        return sorted(
            range(len(weights)),
            key=lambda i: (
                -weights[i],
                -sum(i in reading.clue.channels for reading in readings),
                self.channels[i].lower() not in USUAL_LEADS,
                deviant.index(i) if i in deviant else len(deviant),
            ),
        )

    def _shown(self, ranked: list[int], others: list[Reading]) -> list[int]:
        """Return the sensors to draw: the first channel's, the second reading's, and like ones."""
        first = self._read[ranked[0]]
        second = [self._read[item.clue.channels[0]] for item in others]
        alike = [self._read[i] for i in ranked if self.types[self._read[i]] == self.types[first]]
        second = [index for index in second if index not in alike]
        return list(dict.fromkeys([first, *second, *alike]))[:MOST_SIGNALS]


def capitalised(text: str) -> str:
    """Return the text with its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]


def _sentence(readings: list[Reading]) -> str:
    if not readings:
        return "Unusual signal"
    first, *others = readings
    text = capitalised(first.finding)
    if first.finding == UNMEASURED:
        text += f": no {first.clue.quantity.words} could be measured"
    elif not math.isnan(first.value):
        text += f": {first.figures()}"
        if math.isnan(first.usual):
            text += ", with no unflagged window yet to compare"
    return text + "".join(f"; also {item.finding}: {item.figures()}" for item in others)


def _distinct(value: float, usual: float) -> tuple[str, str]:
    """Format two numbers with two significant digits, or as many more as tell them apart."""
    for digits in range(2, 7):
        texts = _rounded(value, digits), _rounded(usual, digits)
        if texts[0] != texts[1]:
            return texts
    return _rounded(value, 2), _rounded(usual, 2)


def _rounded(number: float, digits: int) -> str:
    if not 1e-4 <= abs(number) < 1e7:
        return f"{number:.{digits}g}"
    return f"{number:.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"
