"""`view=auto`: choose the view, window, rate and baseline from the channels and their lengths.

The choice reads no sample and no label. docs/auto.md gives the rules and the reasons for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...errors import ConfigError
from ...signals.beats import LOWEST_RATE_HZ
from ..beat_intervals import TACHOGRAM_HZ, comes_from_pulse
from ..recording import Channel, Recording
from ..survey import Survey, survey
from .base import View, require_positive
from .raw import LEAST_REPEATED_S, RawView
from .vitals import HEART_ORDER, VitalsView, accelerometer

# Each type with descriptors of its own: the rate in Hz that they need, and their window in seconds.
RATE_AND_WINDOW = {
    "eeg": (128.0, 10.0),
    "ecg": (250.0, 30.0),
    "ppg": (64.0, 30.0),
    "emg": (1000.0, 5.0),
    "eog": (64.0, 10.0),
    "eda": (16.0, 30.0),
    "resp": (16.0, 30.0),
    "rr": (TACHOGRAM_HZ, 30.0),
    "hr": (1.0, 30.0),
    "spo2": (1.0, 30.0),
}
MEASURE_WORDS = {
    "hr": "heart rate",
    "rmssd": "RMSSD",
    "eda_level": "skin conductance",
    "eda_activity": "its responses",
    "eda_trend": "its trend",
    "movement": "movement",
}
UNKNOWN_SAMPLES = 1000  # in a window of a signal of no such type
PERSONAL_TYPES = ("eeg", "eda", "emg")  # their size varies more between people than within one
CONTINUOUS_S, CONTINUOUS_WINDOW_S = 120.0, 10.0
# A baseline takes at most a third of a subject's time.
VITALS_BASELINE_S, SIGNAL_BASELINE_S, SHORTEST_BASELINE_S = 300.0, 120.0, 60.0
# The usual list of beat intervals is five minutes of one state, which a baseline would hide.
SHORTEST_LIST_BASELINE_S = 150.0


class Choice(NamedTuple):
    """A view that is not bound yet, why it was chosen, and the overrides that give it again."""

    view: View
    reasons: list[str]
    overrides: list[str]


@dataclass(frozen=True, kw_only=True)
class AutoView:
    """Chooses a view for a study. A setting that is given replaces the one that would be chosen.

    Attributes:
        kind: "raw" or "vitals".
        seconds, step_s, rate_hz, channels, baseline_s: As in those views.
    """

    kind: str | None = None
    seconds: float | None = None
    step_s: float | None = None
    rate_hz: float | None = None
    channels: Sequence[str] | str | None = None
    baseline_s: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in (None, "raw", "vitals"):
            raise ConfigError(f"view.kind is {self.kind!r}. Choose raw or vitals.")
        require_positive(seconds=self.seconds, step_s=self.step_s, rate_hz=self.rate_hz)
        require_positive(baseline_s=self.baseline_s or None)

    def choose(self, recordings: Sequence[Recording]) -> Choice:
        """Return the view for a study of which these recordings are a sample."""
        names = [self.channels] if isinstance(self.channels, str) else self.channels
        found = survey(recordings, names, RATE_AND_WINDOW)
        is_vitals = suits_vitals(found.channels) and found.short_stretch_s >= 30
        kind = self.kind or ("vitals" if is_vitals and self.rate_hz is None else "raw")
        plain, reasons = self.vitals(found) if kind == "vitals" else self.raw(found)
        view, reason = self._with_baseline(plain, found)
        given = [f"view.{key}" for key, value in vars(self).items() if value is not None]
        reasons += [reason, *[f"Given, and not chosen: {', '.join(given)}."] * bool(given)]
        usual = type(view)().settings()
        changed = {key: item for key, item in view.settings().items() if item != usual[key]}
        # Always stated, or else the view's YAML file would take it from `data.usual`.
        changed |= {"seconds": view.settings()["seconds"]}
        overrides = [f"view.{key}={_override(item)}" for key, item in changed.items()]
        return Choice(view, reasons, [f"view={kind}", *overrides])

    def vitals(self, found: Survey) -> tuple[VitalsView, list[str]]:
        """Return the vitals view that suits the survey, with no baseline, and the reasons."""
        if self.rate_hz is not None:
            raise ConfigError("view.rate_hz does not apply to vitals. Set view.step_s instead.")
        recording = Recording("The study", tuple(found.channels))
        bound = VitalsView().bind(recording)
        lists = [item for item in bound.select(recording) if item.type == "rr"]
        is_pulse = bound.pulse or any(comes_from_pulse(item, recording) for item in lists)
        measures = [name for name in bound.layout().channels if name != "rmssd" or not is_pulse]
        measures += ["eda_trend"] * ("eda_level" in measures)
        measures += ["movement"] * bool(accelerometer(recording))
        seconds = self.seconds or (60.0 if found.short_stretch_s >= 60 else 30.0)
        view = VitalsView(
            seconds=seconds,
            step_s=self.step_s or VitalsView.step_s,
            steps=5 if found.short_stretch_s >= 2 * seconds else 1,
            measures=measures,
            spectral=bound.pulse or None,
        )
        read = replace(view, pulse=bound.pulse).select(recording)
        if self.channels is not None:
            heart, eda = (
                next((item.name for item in read if item.type in types), None)
                for types in (HEART_ORDER, ("eda",))
            )
            view = replace(view, heart=heart, eda=eda)
        reasons = [
            f"Vitals from {channel_list(read)}, since arousal shows in slow measures and not in "
            f"the waves: {', '.join(MEASURE_WORDS[name] for name in measures)}. "
            f"Each is taken over {seconds:g} s, every "
            f"{view.step_s:g} s, and a window spans {view.shortest_s:g} s."
        ]
        if view.spectral:
            reasons.append(
                "Heart rate comes from the pulse wave's spectrum and RMSSD is left out, since "
                "movement spoils single beats."
            )
        elif is_pulse:
            reasons.append("RMSSD is left out, since movement spoils a pulse's single intervals.")
        if "movement" in measures:
            reasons.append("Movement is context: it can explain a rise, and raises no alarm.")
        return view, reasons

    def raw(self, found: Survey) -> tuple[RawView, list[str]]:
        """Return the raw view that suits the survey, with no baseline, and the reasons."""
        channels = found.channels if self.channels is not None else judged(found.channels)
        types = {channel.type for channel in channels}
        rate_hz = self.rate_hz or max(
            min(item.rate_hz, RATE_AND_WINDOW.get(item.type, [math.inf])[0]) for item in channels
        )
        leading = next((type for type in RATE_AND_WINDOW if type in types), None)
        usual_s = RATE_AND_WINDOW[leading][1] if leading else UNKNOWN_SAMPLES / rate_hz
        why = f"the usual span for {leading.upper()}" if leading else "1,000 samples"
        if found.stretch_s < usual_s:
            usual_s, why = found.stretch_s, "the length of a typical record"
        elif found.stretch_s > CONTINUOUS_S and leading in ("ecg", "ppg"):
            usual_s, why = CONTINUOUS_WINDOW_S, "which places a finding within a long recording"
        seconds = self.seconds or max(math.floor(usual_s * rate_hz + 1e-6), 1) / rate_hz
        view = RawView(
            seconds=seconds,
            step_s=self.step_s,
            least_seconds=max(min(LEAST_REPEATED_S, seconds / 2), seconds / 12),
            rate_hz=rate_hz,
            channels=[channel.name for channel in channels],
        )
        reasons = [
            f"The signals of {channel_list(channels)} at {rate_hz:g} Hz"
            + ("." if self.rate_hz else ", which keeps all that is measured on them."),
            f"Windows of {seconds:g} s{'' if self.seconds else f', {why}'}. A record of at least "
            f"{view.least_seconds:g} s is judged on what there is.",
        ]
        if others := [item for item in found.channels if item.name not in (view.channels or ())]:
            why = "the EEG is what is judged" if leading == "eeg" else "no descriptors suit them"
            reasons.append(f"Left out, since {why}: {channel_list(others)}.")
        return view, reasons

    def _with_baseline(self, view: VitalsView | RawView, found: Survey) -> tuple[View, str]:
        if isinstance(view, VitalsView):
            is_personal, usual_s, window_s = True, VITALS_BASELINE_S, view.shortest_s
        else:
            types = {item.type for item in found.channels if item.name in (view.channels or ())}
            is_personal, window_s = bool(types & {*PERSONAL_TYPES}), view.seconds
            # Short pieces of EEG are excerpts, in no known order.
            are_excerpts = "eeg" in types and found.stretch_s < SHORTEST_BASELINE_S
            usual_s = 0.0 if are_excerpts else SIGNAL_BASELINE_S
        baseline_s = self.baseline_s
        if baseline_s is None:
            baseline_s = min(usual_s, 10.0 * (found.subject_s // 30)) * is_personal
            is_list = {item.type for item in found.channels} - {"hr", "acc"} == {"rr"}
            least_s = SHORTEST_LIST_BASELINE_S if is_list else SHORTEST_BASELINE_S
            baseline_s *= baseline_s >= max(window_s, least_s)
        if baseline_s:
            reason = (
                f"Each subject's first {baseline_s:g} s are their baseline, since levels differ "
                "more between people than within one. That time is not judged."
            )
        elif self.baseline_s is not None:
            reason = "No personal baseline."
        elif is_personal:
            reason = "No personal baseline, since the recordings are too short to spare one."
        else:
            reason = "No personal baseline, so that what lasts a whole recording is found too."
        return replace(view, baseline_s=float(baseline_s)), reason


def judged(channels: Sequence[Channel]) -> list[Channel]:
    """Return the EEG channels, or else those with descriptors of their own, or else all.

    Beside an EEG, the ECG and EOG are recorded to recognise artefacts by. Beside an ECG or PPG, a
    list of its beat intervals adds nothing.
    """
    if any(item.type in LOWEST_RATE_HZ for item in channels):
        channels = [item for item in channels if item.type != "rr"]
    groups = (
        [item for item in channels if item.type in types] for types in (["eeg"], RATE_AND_WINDOW)
    )
    return next(filter(None, groups), list(channels))


def suits_vitals(channels: Sequence[Channel]) -> bool:
    """Tell whether these are a wearable's or a stress study's signals, rather than a clinic's."""
    types = {item.type for item in channels if item.rate_hz >= LOWEST_RATE_HZ.get(item.type, 0)}
    is_worn = not types & {"ecg", "spo2"} and ("hr" in types or {"ppg", "acc"} <= types)
    is_list = "rr" in types and "ecg" not in types
    return "eeg" not in types and ("eda" in types or is_worn or is_list)


def channel_list(channels: Sequence[Channel]) -> str:
    """Return the channels' names for a sentence, shortened if they are many."""
    names = [channel.name for channel in channels]
    return ", ".join(names if len(names) <= 6 else [*names[:3], f"... ({len(names)} channels)"])


def _override(value: object) -> str:
    """Write a value in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_override, value))}]"
    if isinstance(value, str) and not value.isidentifier():
        return '"' + value.replace('"', '\\"') + '"'
    return str(value).lower() if isinstance(value, bool) else str(value)
