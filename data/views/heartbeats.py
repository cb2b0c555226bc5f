"""One window for each heartbeat, with the evidence against it from the recording's own normal.

Windows tile the time: each begins shortly before its beat, and ends where the next one begins. A
long interval goes on in windows without a beat. docs/heartbeats.md gives the method.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import ConfigError, DataError
from ...signals.beat_evidence import (
    NOTABLE,
    JudgedBeats,
    judge_beats,
    judge_intervals,
    pause_evidence,
    signal_breaks,
)
from ...signals.beat_finding import clean_lead
from ...signals.beat_rhythm import EPISODES_APART_S, Habits
from ...signals.beat_segments import RATE_HZ
from ...signals.beat_waves import cut_waves, offsets_s, zero_gaps
from ..beat_intervals import beat_series, comes_from_pulse, tachogram
from ..channels import Wanted, match_channels
from ..layout import Layout
from ..quality import sensor_trouble
from ..quantities import Quantity
from ..recording import Channel, Recording
from .base import Block, Excerpt, Piece, View
from .cutting import TOLERANCE_S

THRESHOLD = NOTABLE  # for the norm of the evidence
LEAST_RATE_HZ = {"ecg": 50.0, "ppg": 15.0, "rr": 0.0}
LEAD_IN_S, LONGEST_S = 0.25, 3.0
WINDOW_S, WINDOW_STEP = (-LEAD_IN_S, 0.38), 2  # around the beat, at every second sample

SHAPE = Quantity(
    "difference from the normal beat",
    "%",
    high="unusual beat shape",
    value="shape_difference",
    usual="usual_shape_difference",
)
QUANTITIES = {
    "premature_z": Quantity(
        "interval", "s", low="premature beat", value="interval_s", usual="usual_interval_s"
    ),
    "p_wave_z": Quantity(
        "difference from the normal P wave",
        "%",
        high="unusual P wave",
        value="p_wave_difference",
        usual="usual_p_wave_difference",
    ),
    "pause_z": Quantity(
        "interval", "s", high="pause", value="next_interval_s", usual="usual_interval_s"
    ),
    "rate_z": Quantity(
        "heart rate",
        "a minute",
        low="slow heart rate",
        high="fast heart rate",
        value="heart_rate",
        usual="usual_heart_rate",
    ),
    "irregularity_z": Quantity(
        "change from one interval to the next",
        "%",
        high="irregular rhythm",
        value="irregularity",
        usual="usual_irregularity",
    ),
}
QUOTED = tuple(
    dict.fromkeys(
        name for item in (SHAPE, *QUANTITIES.values()) for name in (item.value, item.usual)
    )
)


class Judged(NamedTuple):
    """The beats of a block with its margins, from whose start all times count."""

    beats: JudgedBeats | None
    breaks_s: np.ndarray  # the times without a signal, and the two ends
    waves_at: Callable[[np.ndarray], np.ndarray]  # gives (windows, channels, time) around times


@dataclass(frozen=True, kw_only=True)
class HeartbeatsView(View):
    """Judges the shape and timing of each beat, and the rhythm, in all ECG leads or else a PPG.

    A list of beat intervals has no shapes. Its window holds one value, the interval in ms.

    Attributes:
        channels: The channels to read. None takes every ECG lead, or else every PPG, or one list.
        type: `ecg`, `ppg` or `rr`. None takes the type of the channels.
        seconds: The normal beat is learned from so much signal at a time.
        episode_s: A change of rhythm is flagged for this long, and then taken as the new normal.
    """

    physical_units = False
    required_channels = 0  # any lead may be lost while another goes on

    channels: tuple[str, ...] | None = None
    type: str | None = None
    seconds: float = 600.0
    episode_s: float = 60.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.channels is not None:
            names = [self.channels] if isinstance(self.channels, str) else self.channels
            object.__setattr__(self, "channels", tuple(names))
        if self.type not in (None, *LEAST_RATE_HZ):
            raise ConfigError(f"view.type is {self.type!r}. Choose ecg, ppg or rr.")
        if not 10 <= self.seconds <= 3600:
            raise ConfigError(f"view.seconds is {self.seconds}. For heartbeats, give 10 to 3600.")
        if not 0 < self.episode_s <= 3600:
            raise ConfigError(f"view.episode_s is {self.episode_s}. Give above 0, up to 3600.")
        if self.baseline_s:
            raise ConfigError("view.baseline_s does not apply to heartbeats, which find their own.")

    def bind(self, recording: Recording) -> Self:
        found = list(recording.channels)
        if self.channels:
            found = match_channels(recording, [Wanted(name) for name in self.channels])
        type = self.type or next(
            (type for type in LEAST_RATE_HZ if any(item.type == type for item in found)), None
        )
        if not self.channels:
            found = [item for item in found if item.type == type]
            found = [item for item in found if item.rate_hz >= LEAST_RATE_HZ[item.type]] or found
        if not type or not found:
            raise DataError(
                f"{recording.name} has no {self.type or 'ECG or PPG, nor RR,'} to find heartbeats "
                f"in. It has: {', '.join(item.name for item in recording.channels)}."
            )
        if type == "rr":
            found = [min(found, key=lambda item: comes_from_pulse(item, recording))]
        return replace(self, channels=tuple(item.name for item in found), type=type)

    def layout(self) -> Layout:
        names = self.channels or ()
        return Layout(
            channels=names,
            types=(str(self.type),) * len(names),
            units=("",) * len(names),
            rate_hz=RATE_HZ / WINDOW_STEP,
            length=1 if self.type == "rr" else len(offsets_s(WINDOW_S, WINDOW_STEP)),
            context=(*self._evidence(), *QUOTED),
        )

    def select(self, recording: Recording) -> list[Channel]:
        """The leads, in any unit, since each is compared only with itself."""
        type = "rr" if self.type == "rr" else ""  # lists go by many names
        channels = match_channels(recording, [Wanted(name, type) for name in self.channels or ()])
        if any((channel.type == "rr") != (self.type == "rr") for channel in channels):
            raise DataError(f"{recording.name}: choose either waves or beat intervals, not both.")
        least_hz = LEAST_RATE_HZ[str(self.type)]
        for channel in channels:
            if channel.rate_hz < least_hz:
                raise DataError(
                    f"{recording.name}: {channel.name} has {channel.rate_hz:g} Hz, and finding "
                    f"beats needs {least_hz:g} Hz. Check the rate, or choose another channel."
                )
        return channels

    @property
    def internal_context(self) -> tuple[str, ...]:  # type: ignore[override]
        shown = ("heart_rate", "interval_s") if self.type == "rr" else ("heart_rate",)
        return tuple(name for name in self.layout().context if name not in shown)

    def context_quantities(self) -> dict[str, Quantity]:
        return self._evidence() | {
            "heart_rate": Quantity("heart rate", "a minute"),
            "interval_s": Quantity("beat interval", "s"),
        }

    def _evidence(self) -> dict[str, Quantity]:
        leads = () if self.type == "rr" else self.channels or ()
        return {f"{name} shape_z": SHAPE for name in leads} | QUANTITIES

    @property
    def block_s(self) -> float:
        return self.seconds

    @property
    def margins_s(self) -> tuple[float, float]:
        return self.episode_s + EPISODES_APART_S, min(45.0, self.seconds / 2)

    @property
    def shortest_s(self) -> float:
        return LONGEST_S

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        first_s = max(block.start_s - self.margins_s[0], block.origin_s)
        last_s = max(item.end_s for item in block.excerpts)
        last_s = min(last_s, block.end_s + self.margins_s[1], block.limit_s)
        if (last_s - first_s) * RATE_HZ < 2:
            return None
        judge = self._judge_list if self.type == "rr" else self._judge_waves
        beats, breaks_s, waves_at = judge(
            block.excerpts, first_s, last_s, state.setdefault("habits", Habits())
        )
        times_s = np.empty(0) if beats is None else beats.times_s
        from_s = state.get("until_s", block.origin_s) - first_s
        start_s, end_s, beat = _tile(times_s, from_s, block.end_s - first_s, last_s - first_s)
        if not len(beat):
            return None
        state["until_s"] = end_s[-1] + first_s

        has_beat, centres_s = beat >= 0, start_s - WINDOW_S[0]
        centres_s[has_beat] = times_s[beat[has_beat]]
        signals = zero_gaps(waves_at(centres_s))
        context = np.full((len(beat), len(self.layout().context)), np.nan)
        piece = Piece(signals, start_s + first_s, end_s + first_s, context)
        scorable = np.zeros(len(beat), dtype=bool)
        if beats is not None:
            spans_s = piece.start_s[has_beat], piece.end_s[has_beat]
            troubled = sensor_trouble(block.excerpts, *spans_s)
            context[has_beat] = self._table(self._of_beats(beats, beat[has_beat], troubled))
            marks_s = np.sort(np.r_[times_s, breaks_s])
            after = np.searchsorted(marks_s, (start_s + end_s)[~has_beat] / 2)
            silence_s = np.diff(marks_s, prepend=0, append=marks_s[-1])[after]
            context[~has_beat] = self._table(_of_silences(beats, silence_s))
            scorable[has_beat] = ~beats.noisy[beat[has_beat]]
            scorable[~has_beat] = silence_s > (end_s - start_s)[~has_beat] / 2
        signals[~scorable] = np.nan
        return piece

    def _judge_waves(
        self, excerpts: Sequence[Excerpt], first_s: float, last_s: float, habits: Habits
    ) -> Judged:
        count, type = math.floor((last_s - first_s) * RATE_HZ), str(self.type)
        leads = np.stack(
            [
                clean_lead(item.values, item.rate_hz, type, first_s - item.start_s, count)
                for item in excerpts
            ]
        )
        return Judged(
            judge_beats(leads, type, habits, self.episode_s),
            signal_breaks(leads),
            lambda times_s: cut_waves(leads, times_s, WINDOW_S, WINDOW_STEP),
        )

    def _judge_list(
        self, excerpts: Sequence[Excerpt], first_s: float, last_s: float, habits: Habits
    ) -> Judged:
        values, first, *_ = excerpts[0]
        times_s, before_s = beat_series(values, first)
        inside = (times_s >= first_s) & (times_s <= last_s + TOLERANCE_S)
        beats = judge_intervals(times_s[inside] - first_s, before_s[inside], habits, self.episode_s)
        grid_s = np.arange(0, last_s - first_s, LEAD_IN_S)
        gaps_s = grid_s[np.isnan(tachogram(values, first, first_s + grid_s))]
        return Judged(
            beats,
            np.r_[0, gaps_s, last_s - first_s],
            # Just before the beat, since a gap may begin with it.
            lambda times_s: tachogram(values, first, first_s + times_s - TOLERANCE_S)[
                :, None, None
            ],
        )

    def _of_beats(
        self, beats: JudgedBeats, chosen: np.ndarray, troubled: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the columns of some beats. `troubled`, (chosen, leads), marks sensor trouble."""
        columns = {name: values[chosen] for name, values in beats.columns.items()}
        if beats.shape is None:
            return columns
        # The lead that shows a shape best is named for it, unless its sensor is in trouble.
        lead = (beats.shape.lead_ratio[chosen] * np.where(troubled, 1e-6, 1)).argmax(axis=1)
        named = np.array(self.channels)[lead]
        for name in self.channels or ():
            columns[f"{name} shape_z"] = beats.shape_z[chosen] * (named == name)
        columns[SHAPE.value] = 100 * beats.shape.share[chosen, lead]
        columns[SHAPE.usual] = 100 * beats.shape.usual_share[chosen, lead]
        return columns

    def _table(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """Return (windows, context). Evidence that is left out is 0, and a value is NaN."""
        zeros = np.zeros(len(columns["pause_z"]))
        return np.column_stack(
            [
                columns.get(name, zeros if name.endswith("_z") else zeros * np.nan)
                for name in self.layout().context
            ]
        )


def _of_silences(beats: JudgedBeats, silence_s: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns of windows without a beat, which lie in silences of these lengths."""
    return {
        "pause_z": pause_evidence(silence_s),
        "next_interval_s": silence_s,
        "usual_interval_s": np.full(len(silence_s), 60 / beats.columns["usual_heart_rate"][0]),
        "heart_rate": 60 / np.where(silence_s > LONGEST_S, silence_s, np.nan),
    }


def _tile(
    times_s: np.ndarray, from_s: float, until_s: float, last_s: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the start, end and beat (or -1) of the windows that begin from `from_s` to `until_s`.

    The signal ends at `last_s`.
    """
    beat = np.flatnonzero(times_s > from_s)
    start_s = (times_s - np.minimum(LEAD_IN_S, 0.4 * np.diff(times_s, prepend=-np.inf)))[beat]
    if not len(beat) or start_s[0] > from_s + LONGEST_S / 2:
        start_s, beat = np.r_[from_s, start_s], np.r_[-1, beat]
    start_s[0] = from_s
    parts = np.maximum(np.ceil((np.diff(start_s, append=last_s) - 0.5) / LONGEST_S), 1).astype(int)
    part = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    start_s, beat = np.repeat(start_s, parts) + part * LONGEST_S, np.repeat(beat, parts)
    end_s, kept = np.r_[start_s[1:], last_s], start_s < min(until_s, last_s - 1e-6)
    return start_s[kept], end_s[kept], np.where(part, -1, beat)[kept]
