"""Notice a wrong scale or an inverted ECG in a recording's first minute of signal.

Both are judged against the checkpoint's `signal_profile`. Without one, the scale is judged against
the normalisation, and the polarity against the lead's name. docs/recalibration.md gives the rules.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..data.channel_names import site
from ..data.quality import FLAT
from ..data.recording import Channel
from ..data.signal_profile import LEAD_DIRECTIONS, WAVEFORMS
from ..data.views.base import Excerpt, View
from ..data.views.cutting import Cut
from ..data.views.raw import RawView
from ..models.base import Detector
from ..signals.polarity import direction
from .rows import concatenate, select_rows

SAMPLE_S = 60.0
WRONG_RATIO = 50.0  # people, leads and devices differ by less
UNIT_TOLERANCE = 3.0  # a ratio within this factor of a power of 1,000 is taken for a unit's
VOLTS = ("nV", "µV", "mV", "V")
USUAL_ECG_SD = {"µV": 200.0, "mV": 0.2, "V": 2e-4}
RANGE_IN_SD = 10.0  # roughly, for `minmax` normalisation
TRIED_WINDOWS, CLEAR_GAIN = 16, 0.5  # the second is a share of the first


class SignalCheck:
    """Keeps a sample of the windows and of the ECG under them, and gives each warning once.

    `flagged_share` tells how many of some windows the detector would flag.
    """

    def __init__(
        self,
        detector: Detector,
        view: View,
        sensors: Sequence[Channel],
        flagged_share: Callable[[Cut], float],
    ) -> None:
        self._detector, self._view, self._sensors = detector, view, sensors
        self._flagged_share = flagged_share
        self._is_raw = type(view) is RawView  # its windows are the sensors' own samples
        types = detector.layout.types if self._is_raw else [item.type for item in sensors]
        self._leads = [index for index, type in enumerate(types) if type == "ecg"]
        stored = detector.deployment.signal_profile
        self._stored = dict(enumerate(map(stored.get, detector.layout.channels))) if stored else {}
        self._parts: list[tuple[Cut, list[np.ndarray]]] = []
        self._sample: Cut | None = None
        self._is_done, self._knows_polarity = not (self._is_raw or self._leads), False

    def add(self, cut: Cut, trouble: np.ndarray, excerpts: Sequence[Excerpt]) -> list[str]:
        """Take the next windows and their sensors' `trouble`. Returns the warnings now due."""
        if self._is_done:
            return []
        notices = []
        for row in np.flatnonzero(cut.scorable & (trouble < FLAT).any(axis=1)).tolist():
            if self._parts and cut.start_s[row] < self._parts[-1][0].end_s[0] - 1e-3:
                continue
            span_s = np.array([cut.start_s[row], cut.end_s[row]])
            leads = [_between(excerpts[index], span_s) for index in self._leads]
            self._parts.append((select_rows(cut, np.array([row])), leads))
            if span_s[1] - self._parts[0][0].start_s[0] >= SAMPLE_S:
                notices += self.judge()
                if self._is_done:
                    break
        return notices

    def judge(self) -> list[str]:
        """Return the warnings about the sample so far. One that shows no beats is replaced."""
        if not self._parts:
            return []
        (cuts, leads), self._parts = zip(*self._parts, strict=True), []
        is_first, self._sample = self._sample is None, concatenate(cuts)
        notices = self._wrong_scales(self._sample.signals) if is_first and self._is_raw else []
        found = {
            index: direction(np.concatenate(parts), self._sensors[index].rate_hz)
            for index, parts in zip(self._leads, zip(*leads, strict=True), strict=True)
        }
        self._is_done = not found or not np.isnan(list(found.values())).all()
        agreement = {index: way * self._usual_way(index) for index, way in found.items()}
        inverted = [index for index in found if agreement[index] < 0]
        self._knows_polarity |= bool(self._stored) and 1 in agreement.values()
        # An older checkpoint does not say how its leads pointed, but its scores may show it.
        if inverted and (self._stored or self._gain_by_inverting(inverted) > -CLEAR_GAIN):
            usual = "that in training" if self._stored else "the usual one for such a lead"
            notices.append(self._inverted(inverted, f"the QRS direction is opposite to {usual}"))
        return notices

    def explain_flags(self) -> list[str]:
        """Return a warning if an inverted ECG is the cause of very many flags."""
        if self._knows_polarity or self._gain_by_inverting(self._leads) < CLEAR_GAIN:
            return []
        return [self._inverted(self._leads, "turned over, far fewer windows are flagged")]

    def _usual_way(self, index: int) -> float:
        if stored := self._stored.get(index):
            return stored["direction"]
        return LEAD_DIRECTIONS.get(site(self._sensors[index].name), 0)

    def _gain_by_inverting(self, leads: list[int]) -> float:
        """Return by how much the flagged share of the sample falls if these leads are negated."""
        if not (leads and self._is_raw) or self._sample is None or self._view.baseline_s:
            return 0.0
        sample = select_rows(self._sample, slice(TRIED_WINDOWS))
        signals = sample.signals.copy()
        signals[:, leads] *= -1
        return self._flagged_share(sample) - self._flagged_share(sample._replace(signals=signals))

    def _inverted(self, leads: list[int], sign: str) -> str:
        self._knows_polarity = True
        names = ", ".join(self._sensors[index].name for index in leads)
        text = f"{names} may be inverted: {sign}. Check the polarity, and which lead it is."
        if self._view.derives_channels or self._detector.deployment.facts.get("scan"):
            return f"{text} Beats are found either way up."
        return f"{text} If the electrodes were swapped, multiply the samples by -1."

    def _wrong_scales(self, signals: np.ndarray) -> list[str]:
        """Return a warning for each factor by which channels are far too large or too small."""
        layout, wrong = self._detector.layout, dict[str, list[str]]()
        for index, type in enumerate(layout.types):
            if type not in WAVEFORMS or not (usual := self._usual_size(index)):
                continue
            values = signals[:, index].astype(float)
            if not np.median(np.ptp(values, axis=1)):  # a flat line is sensor trouble
                continue
            ratio = float(np.median(values.std(axis=1))) / usual
            if ratio < 1 and not self._stored:  # a normalisation's scale includes the offsets
                ratio = min(math.sqrt(np.mean(values**2)) / usual, 1)
            if max(ratio, 1 / ratio) >= WRONG_RATIO:
                text = _scale_words(ratio, layout.units[index])
                wrong.setdefault(text, []).append(self._sensors[index].name)
        return [f"The signal of {', '.join(names)} {text}" for text, names in wrong.items()]

    def _usual_size(self, index: int) -> float:
        """Return a channel's SD in training, or 0 if it is unknown or of no account."""
        layout, normaliser = self._detector.layout, self._detector.normaliser
        if self._view.baseline_scale:
            return 0.0
        if stored := self._stored.get(index):
            return stored["size"]
        if (scale := float(normaliser.scale[index])) != 1:  # 1 until it is fitted
            return scale / RANGE_IN_SD if normaliser.method == "minmax" else scale
        return USUAL_ECG_SD.get(layout.units[index], 0.0) * (layout.types[index] == "ecg")


def _between(excerpt: Excerpt, span_s: np.ndarray) -> np.ndarray:
    first, last = (np.rint(span_s * excerpt.rate_hz).astype(int) - excerpt.first).clip(0)
    return excerpt.values[first:last].copy()


def _scale_words(ratio: float, unit: str) -> str:
    """Name the factor, and the mistaken unit that would explain it."""
    steps, cause = round(math.log(ratio, 1000)), ""
    if 1 / UNIT_TOLERANCE < ratio / 1000.0**steps < UNIT_TOLERANCE:
        ratio = 1000.0**steps
        if unit in VOLTS and 0 <= (true := VOLTS.index(unit) - steps) < len(VOLTS):
            cause = f", as if values in {VOLTS[true]} were read as {unit}"
    factor, way = float(f"{max(ratio, 1 / ratio):.1g}"), "large" if ratio > 1 else "small"
    return f"is about {factor:,.0f} times too {way} for this detector{cause}. Check the units."
