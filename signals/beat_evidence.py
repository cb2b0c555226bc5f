"""Each beat's shape and timing, and the rhythm, measured against the recording's own normal.

Every kind of evidence is scaled so that it reaches `NOTABLE` where a beat stops being normal.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from . import beat_rhythm, beat_timing
from .beat_families import (
    MAIN_WAVE_S,
    P_WAVE_S,
    T_WAVE_S,
    cut_waves,
    detrend,
    normal_families,
    offsets_s,
)
from .beat_finding import CLEAN_CONTRAST, find_beats_in_leads
from .beat_segments import RATE_HZ
from .beat_shapes import Difference, compare_waves, running_quantile

NOTABLE = 4.0
LEAST_BEATS = 3
# What is notable: so many times the usual difference of a wave, or spreads of the interval.
MAIN_RATIO, T_RATIO, P_RATIO, EARLY_SPREADS = 2.8, 4.0, 3.0, 2.9
MOST_P_EVIDENCE = 3.0  # P waves are small, so one alone raises no flag
P_GROUP = 75  # beats to a template of the P wave, so that a run does not become its own
WAVE_FLOOR, P_FLOOR = 0.08, 0.015  # of the size of the main wave
LEAST_SPREAD, MOST_SINUS_SPREAD = 0.02, 0.05
IRREGULAR_SPREAD = {"ecg": 0.09, "ppg": 0.12}
PAUSE_RATIO, PAUSE_S = 1.7, 3.0
UNLIKE, NOISY, NOISY_BEATS = 0.6, 0.5, 9  # the first two are shares of the normal wave
FAINT_CONTRAST = 2.0
DEBUG = {}


@dataclass
class Habits:
    """A person's usual rhythm, from a sample of each stretch that has been judged so far."""

    samples: deque[np.ndarray] = field(default_factory=lambda: deque(maxlen=144))

    def usual(self, times_s: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """Add `measures`, (beats, measures), and return the median of each over time."""
        evenly_s = np.arange(times_s[0], times_s[-1], max(0.5, np.ptp(times_s) / 1500))[::10]
        self.samples.append(measures[np.searchsorted(times_s, evenly_s)])
        known = np.concatenate(self.samples)
        known = known[np.isfinite(known).all(axis=1)]
        return np.median(known, axis=0) if len(known) else np.full(measures.shape[1], np.nan)


class JudgedBeats(NamedTuple):
    """The evidence against each beat. Arrays are (beats,) unless noted."""

    times_s: np.ndarray
    noisy: np.ndarray  # True where no lead can be trusted
    shape_z: np.ndarray
    lead_ratio: np.ndarray  # (beats, leads): how plainly each lead shows the unusual shape
    lead_share: np.ndarray  # (beats, leads, 2): the difference from the normal beat, and its usual
    columns: dict[str, np.ndarray]  # the other evidence, and the values behind it


def judge_beats(
    leads: np.ndarray, type: str, habits: Habits, episode_s: float
) -> JudgedBeats | None:
    """Find and judge the beats of `leads`, (leads, time), from `clean_lead`; None if too few.

    A change of rhythm counts as evidence for its first `episode_s` seconds.
    """
    beats = find_beats_in_leads(leads, type)
    if len(beats.times_s) < LEAST_BEATS:
        return None
    trust = np.minimum(beats.contrast / CLEAN_CONTRAST, 1) ** 2
    family, times_s = normal_families(leads, beats.times_s, trust, type)
    before_s, silence_s = _intervals(leads, times_s)

    main = compare_waves(cut_waves(leads, times_s, MAIN_WAVE_S[type]), family, trust, WAVE_FLOOR)
    shape, shape_z = main, _scaled(main.ratio, MAIN_RATIO)
    # Peaks picked from noise resemble each other a little, but hardly stand out.
    faint = running_quantile(beats.contrast.max(axis=1), family > -2, NOISY_BEATS) < FAINT_CONTRAST
    jitter = np.abs(np.diff(np.log(before_s), prepend=np.nan))
    erratic = running_quantile(jitter, np.isfinite(jitter), 2 * NOISY_BEATS) > 0.12
    noisy = _sustained((_best_lead(main.noise_share) > NOISY) | (faint & erratic))
    unlike = (family < 0) & (_best_lead(main.share) > UNLIKE)
    odd = (shape_z > NOTABLE) | unlike
    if type == "ecg":
        flutter = _flutter(leads, times_s, unlike | noisy)
        shape_z[flutter] = np.maximum(shape_z[flutter], 2 * NOTABLE)
        noisy &= ~flutter
        # The next beat's P wave may lie on this one's T wave.
        clear = silence_s[:, None] - offsets_s(T_WAVE_S, 2) > -P_WAVE_S[0]
        t_waves = cut_waves(leads, times_s, T_WAVE_S, 2)
        t_wave = compare_waves(t_waves, family, trust, WAVE_FLOOR, main.size, clear)
        t_wave_z = _scaled(t_wave.ratio, T_RATIO)
        shape = _where(t_wave_z > shape_z, t_wave, main)
        shape_z = np.hypot(shape_z, t_wave_z)
    before_s[noisy | np.roll(noisy, 1)] = np.nan

    columns, irregular = _timing(leads, times_s, before_s, odd, trust, main, type)
    columns["pause_z"] = _pause(columns, silence_s, odd, irregular)
    columns["next_interval_s"] = silence_s
    columns |= _rhythm(times_s, before_s, columns["irregularity"], irregular, habits, episode_s)
    shares = 100 * np.stack([shape.share, shape.usual_share], axis=2)
    DEBUG.update(locals())
    return JudgedBeats(times_s, noisy, shape_z, shape.lead_ratio, shares, columns)


def _timing(
    leads: np.ndarray,
    times_s: np.ndarray,
    before_s: np.ndarray,
    odd: np.ndarray,
    trust: np.ndarray,
    main: Difference,
    type: str,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the columns for prematurity and the P wave, and where the rhythm is fibrillation-like."""
    intervals, after_odd = np.log(before_s), np.r_[False, odd[:-1]]
    known = np.isfinite(intervals) & ~odd & ~after_odd
    spread = beat_timing.interval_spread(intervals, known)
    has_p = other_p = np.zeros(len(times_s), dtype=bool)
    if type == "ecg":
        p_waves = cut_waves(leads, times_s, P_WAVE_S, 2)
        # An early P wave lies on the T wave before it, which ends where Bazett's formula says.
        qt_s = 0.4 * np.sqrt(running_quantile(before_s, known, beat_timing.NEARBY))
        clear = ~(before_s[:, None] + offsets_s(P_WAVE_S, 2) < qt_s[:, None])
        clear[:, -6:] = True

        def compare(normal: np.ndarray) -> Difference:
            return compare_waves(p_waves, np.where(normal, 0, -1), trust, P_FLOOR, main.size, clear, P_GROUP)

        # Beats that end the longer intervals come from the sinus node, however many others do not.
        late = ~odd & (intervals >= running_quantile(intervals, ~odd & np.isfinite(intervals), 31, 0.6))
        first = compare(late)
        has_p = running_quantile(_best_lead(first.share), late, 15) < P_PRESENT
        other_p = has_p & (first.ratio > OTHER_P_RATIO)
    irregular = (spread > IRREGULAR_SPREAD[type]) & ~has_p
    scale = np.hypot(spread, LEAST_SPREAD)
    scale = np.where(has_p, np.minimum(scale, MOST_SINUS_SPREAD), scale)

    slow = beat_timing.slow_beats(intervals, known, spread)
    least = np.full(len(times_s), -np.inf)
    if slow.sum() >= 4:
        late = np.median(intervals[slow] - np.roll(intervals, 1)[slow])
        if late > SINUS_ARREST or (type == "ecg" and _other_p_wave(p_waves, clear, slow, known)):
            near = np.convolve(slow, np.ones(41))[20:-20] > 0
            least[near] = running_quantile(intervals, slow, 9, 0.25)[near]
            irregular &= ~near
    expected, early = beat_timing.expected_intervals(
        intervals, odd, other_p, np.where(irregular, 1.0, scale), least
    )
    premature = np.nan_to_num(np.minimum(intervals - expected, 0)) / scale
    # The beat after an ectopic one is early only within a run, and not if that one was interpolated.
    in_run = np.roll(odd, -1) & (before_s + np.roll(before_s, 1) > 1.3 * np.exp(expected))
    premature[irregular | (after_odd & ~odd & ~in_run)] = 0
    premature[~early & ~odd] *= 0.7
    columns = {
        "premature_z": premature * NOTABLE / EARLY_SPREADS,
        "interval_s": before_s,
        "usual_interval_s": np.exp(expected),
        "irregularity": 100 * spread,
    }
    if type == "ecg":
        p_wave = compare(~odd & ~early & ~other_p)
        lead = np.arange(len(times_s)), p_wave.lead_ratio.argmax(axis=1)
        evidence = np.minimum(_scaled(p_wave.ratio, P_RATIO), MOST_P_EVIDENCE)
        columns["p_wave_z"] = evidence * ~irregular
        columns["p_wave_difference"] = 100 * p_wave.share[lead]
        columns["usual_p_wave_difference"] = 100 * p_wave.usual_share[lead]
    DEBUG.update(has_p=has_p, spread=spread, least=least, pin=running_quantile(_best_lead(compare(~odd).share), ~odd, 31) if type=="ecg" else spread) if DEBUG.get("on") else 0
    return columns, irregular


OTHER_P_RATIO = 2.0
P_PRESENT, SINUS_ARREST = 0.75, np.log(2.2)


def _other_p_wave(
    p_waves: np.ndarray, clear: np.ndarray, slow: np.ndarray, known: np.ndarray
) -> bool:
    """Return whether the slow beats have a P wave, and the beats just before them another one."""
    fast = np.roll(slow, -1) & known
    if fast.sum() < 4:
        return False
    waves = detrend(np.nan_to_num(p_waves[..., clear[fast].mean(axis=0) > 0.5]))
    sinus, other = np.median(waves[slow], axis=0), np.median(waves[fast], axis=0)
    error = np.median((waves[slow] - sinus).std(axis=2), axis=0) * np.sqrt(3 / slow.sum())
    size, apart = sinus.std(axis=1), (sinus - other).std(axis=1)
    return bool(((apart > np.maximum(0.5 * size, 3 * error)) & (size > 0.5 * other.std(1))).any())


def _pause(
    columns: dict[str, np.ndarray], silence_s: np.ndarray, odd: np.ndarray, irregular: np.ndarray
) -> np.ndarray:
    """The evidence of the silence after each beat, less what an early beat leaves to make up."""
    usual_s = columns["usual_interval_s"]
    owed_s = np.nan_to_num(np.maximum(usual_s - columns["interval_s"], 0))
    ratio = np.where(irregular, 0, (silence_s - owed_s) / usual_s)
    relative = NOTABLE * (ratio - 1.3) / (PAUSE_RATIO - 1.3)
    return np.maximum(relative, pause_evidence(silence_s))


def pause_evidence(silence_s: np.ndarray) -> np.ndarray:
    """Return the evidence of so many seconds without a beat, whatever the usual interval."""
    return NOTABLE * np.maximum(silence_s - PAUSE_S + 0.5, 0) / 0.5


def _rhythm(
    times_s: np.ndarray,
    before_s: np.ndarray,
    irregularity: np.ndarray,
    irregular: np.ndarray,
    habits: Habits,
    episode_s: float,
) -> dict[str, np.ndarray]:
    rate = beat_rhythm.heart_rate(before_s, irregular)
    usual_rate, usual_irregularity, usually_irregular = habits.usual(
        times_s, np.column_stack([rate, irregularity, irregular])
    )
    excess = beat_rhythm.rate_excess(rate, usual_rate)
    rate_z = np.zeros(len(rate))
    for sign in (1, -1):
        new = beat_rhythm.episode_onsets(sign * excess > 0, times_s, episode_s)
        rate_z[new] = sign * NOTABLE * (1.05 + np.abs(excess[new]))
    new = beat_rhythm.episode_onsets(irregular & (usually_irregular < 0.5), times_s, episode_s)
    return {
        "rate_z": rate_z,
        "heart_rate": rate,
        "usual_heart_rate": np.full(len(rate), usual_rate),
        "irregularity_z": new * NOTABLE * (1 + irregularity / 100),
        "usual_irregularity": np.full(len(rate), usual_irregularity),
    }


def _intervals(leads: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the interval before each beat (NaN across a gap), and the silence that follows it."""
    after_s = np.diff(times_s, append=np.inf)
    breaks_s = np.r_[signal_breaks(leads), np.inf]
    silence_s = np.minimum(after_s, breaks_s[np.searchsorted(breaks_s, times_s)] - times_s)
    before_s = np.r_[np.nan, np.where(silence_s < after_s, np.nan, after_s)[:-1]]
    return before_s, np.nan_to_num(silence_s, posinf=0.0)


def signal_breaks(leads: np.ndarray) -> np.ndarray:
    """Return the times at which no lead has a signal, with the two ends of the leads."""
    return np.r_[0, np.flatnonzero(np.isnan(leads).all(axis=0)), leads.shape[1]] / RATE_HZ


def _flutter(leads: np.ndarray, times_s: np.ndarray, unlike: np.ndarray) -> np.ndarray:
    """Mark the waves of ventricular flutter or fibrillation, which would pass for noise."""
    from scipy.ndimage import uniform_filter1d

    flutter = unlike & np.roll(unlike, 1) & np.roll(unlike, -1)
    flutter[flutter] = beat_rhythm.oscillating(leads, times_s[flutter]).any(axis=1)
    return unlike & (uniform_filter1d(flutter * 1.0, 2 * NOISY_BEATS + 1, mode="constant") > 0.2)


def _sustained(mask: np.ndarray) -> np.ndarray:
    from scipy.ndimage import binary_opening

    return binary_opening(mask, np.ones(NOISY_BEATS))


def _scaled(ratio: np.ndarray, notable: float) -> np.ndarray:
    return NOTABLE * np.maximum(ratio - 1, 0) / (notable - 1)


def _best_lead(shares: np.ndarray) -> np.ndarray:
    """Return the least of (beats, leads) among the leads that are present, or 0 with none."""
    return np.nan_to_num(np.fmin.reduce(shares, axis=1))


def _where(mask: np.ndarray, first: Difference, second: Difference) -> Difference:
    return Difference(*(np.where(mask, a.T, b.T).T for a, b in zip(first, second, strict=True)))
