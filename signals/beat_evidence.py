"""Each beat's shape and timing, and the rhythm, measured against the recording's own normal.

Every kind of evidence is scaled so that it reaches `NOTABLE` where a beat stops being normal.
docs/heartbeats.md gives the rules.
"""

from typing import NamedTuple

import numpy as np

from . import beat_rhythm, beat_timing
from .beat_families import MAIN_WAVE_S, P_WAVE_S, T_WAVE_S, normal_families
from .beat_finding import CLEAN_CONTRAST, find_beats_in_leads
from .beat_noise import flutter_waves, noisy_beats
from .beat_segments import RATE_HZ
from .beat_shapes import Difference, PWaves, compare_waves
from .beat_waves import best_lead, cut_waves, long_runs, offsets_s, running_quantile

NOTABLE = 4.0
LEAST_BEATS = 3
# What is notable: so many times a wave's usual difference, or so many spreads of the interval.
MAIN_RATIO, T_RATIO, P_RATIO, EARLY_SPREADS = 2.8, 4.0, 3.0, 2.9
MOST_P_EVIDENCE = 3.0  # P waves are small, so one alone raises no flag
UNLIKE = 0.6  # a beat that differs by this share is no normal one, however noisy the signal
LEAST_SPREAD, MOST_SINUS_SPREAD = 0.02, 0.05
IRREGULAR_SPREAD = {"ecg": 0.09, "ppg": 0.12, "rr": 0.15}
MORE_IRREGULAR = 1.5  # times the usual, for a list, where no P wave clears sinus arrhythmia
SINUS_ARREST = 2.2  # intervals; longer than one blocked or missed beat explains
PAUSE_RATIO, PAUSE_S, SHORTEST_USUAL_S = 1.7, 3.0, 0.5


class JudgedBeats(NamedTuple):
    """The evidence against each beat. Arrays are (beats,) unless noted."""

    times_s: np.ndarray
    noisy: np.ndarray  # True where no lead can be trusted
    shape_z: np.ndarray
    shape: Difference | None  # of the wave that gave most of `shape_z`; None without waves
    columns: dict[str, np.ndarray]  # the other evidence, and the values behind it


def judge_beats(
    leads: np.ndarray, type: str, habits: beat_rhythm.Habits, episode_s: float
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

    main = shape = compare_waves(cut_waves(leads, times_s, MAIN_WAVE_S[type]), family, trust)
    shape_z = _scaled(main.ratio, MAIN_RATIO)
    unlike = (family < 0) & (best_lead(main.share) > UNLIKE)
    odd = (shape_z > NOTABLE) | unlike
    noisy = noisy_beats(main.noise_share, beats.contrast, before_s)
    p_waves = None
    if type == "ecg":
        flutter = flutter_waves(leads, times_s, unlike | noisy)
        shape_z[flutter], noisy[flutter] = np.maximum(shape_z[flutter], 2 * NOTABLE), False
        odd |= flutter
        # The next beat's P wave may lie on this one's T wave.
        clear = silence_s[:, None] - offsets_s(T_WAVE_S, 2) > -P_WAVE_S[0]
        t_waves = cut_waves(leads, times_s, T_WAVE_S, 2)
        t_wave = compare_waves(t_waves, family, trust, unit=main.size, clear=clear)
        t_wave_z = _scaled(t_wave.ratio, T_RATIO)
        shape, shape_z = t_wave.where(t_wave_z > shape_z, main), np.hypot(shape_z, t_wave_z)
        p_waves = PWaves(leads, times_s, before_s, family, trust, main.size)
    before_s[noisy | np.roll(noisy, 1)] = np.nan

    timing = _timing(before_s, odd, p_waves, type)
    columns = _with_rhythm(*timing, times_s, silence_s, shape_z, odd, habits, episode_s)
    return JudgedBeats(times_s, noisy, shape_z, shape, columns)


def judge_intervals(
    times_s: np.ndarray, before_s: np.ndarray, habits: beat_rhythm.Habits, episode_s: float
) -> JudgedBeats | None:
    """Judge beats by the interval before each alone, which is NaN after a gap; None if too few."""
    if np.isfinite(before_s).sum() < LEAST_BEATS:
        return None
    odd, shape_z = np.zeros(len(times_s), dtype=bool), np.zeros(len(times_s))
    silence_s = np.nan_to_num(np.r_[before_s[1:], 0])
    timing = _timing(before_s, odd, None, "rr")
    columns = _with_rhythm(*timing, times_s, silence_s, shape_z, odd, habits, episode_s)
    is_more = columns["irregularity"] > MORE_IRREGULAR * columns["usual_irregularity"]
    columns["irregularity_z"] *= is_more
    return JudgedBeats(times_s, np.isnan(before_s), shape_z, None, columns)


def _with_rhythm(
    columns: dict[str, np.ndarray],
    irregular: np.ndarray,
    times_s: np.ndarray,
    silence_s: np.ndarray,
    shape_z: np.ndarray,
    odd: np.ndarray,
    habits: beat_rhythm.Habits,
    episode_s: float,
) -> dict[str, np.ndarray]:
    """Add the columns of pauses, rate and regularity to those of `_timing`."""
    before_s, usual_s = columns["interval_s"], columns["usual_interval_s"]
    owed_s = np.nan_to_num(np.maximum(usual_s - before_s, 0))  # an early beat's compensatory pause
    # The end of a fast run is no pause, however long the run has lasted.
    lateness = np.where(irregular, 0, (silence_s - owed_s) / np.maximum(usual_s, SHORTEST_USUAL_S))
    columns["pause_z"] = np.maximum(_ramp(lateness, 1.3, PAUSE_RATIO), pause_evidence(silence_s))
    columns["next_interval_s"] = silence_s
    columns |= _rhythm(times_s, before_s, columns["irregularity"], irregular, habits, episode_s)
    # The largest evidence names an event: an early beat by its odd shape, a run by its rate.
    premature_z, fast = columns["premature_z"], columns["rate_z"] > 0
    np.maximum(premature_z, -0.9 * shape_z, out=premature_z, where=shape_z > NOTABLE)
    in_run = fast & ~odd & long_runs(premature_z < -NOTABLE, beat_rhythm.EPISODE_BEATS)
    columns["rate_z"][in_run] = np.hypot(columns["rate_z"], premature_z)[in_run]
    premature_z[in_run] = 0
    return columns


def pause_evidence(silence_s: np.ndarray) -> np.ndarray:
    """Return the evidence of so many seconds without a beat, whatever the usual interval."""
    return _ramp(silence_s, PAUSE_S - 0.5, PAUSE_S)


def signal_breaks(leads: np.ndarray) -> np.ndarray:
    """Return the times at which no lead has a signal, with the two ends of the leads."""
    return np.r_[0, np.flatnonzero(np.isnan(leads).all(axis=0)), leads.shape[1]] / RATE_HZ


def _intervals(leads: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the interval before each beat (NaN across a gap), and the silence that follows it."""
    after_s, breaks_s = np.diff(times_s, append=np.inf), signal_breaks(leads)
    next_break = np.minimum(np.searchsorted(breaks_s, times_s), len(breaks_s) - 1)
    silence_s = np.minimum(after_s, breaks_s[next_break] - times_s)
    return np.r_[np.nan, np.where(silence_s < after_s, np.nan, after_s)[:-1]], silence_s


def _timing(
    before_s: np.ndarray, odd: np.ndarray, p_waves: PWaves | None, type: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the columns of prematurity and the P wave, and where the rhythm is irregular."""
    intervals, after_odd = np.log(before_s), np.r_[False, odd[:-1]]
    usable = np.isfinite(intervals) & ~odd
    known = usable & ~after_odd
    spread = beat_timing.interval_spread(intervals, known)
    has_p = other_p = np.zeros(len(odd), dtype=bool)
    if p_waves:
        # Beats that end the longer intervals come from the sinus node, however many others do not.
        late = usable & (intervals >= running_quantile(intervals, usable, 31, 0.6))
        has_p, other_p = p_waves.present_and_other(late)
    irregular = (spread > IRREGULAR_SPREAD[type]) & ~has_p
    scale = np.minimum(np.hypot(spread, LEAST_SPREAD), np.where(has_p, MOST_SINUS_SPREAD, np.inf))

    slow, least = beat_timing.slow_beats(intervals, known, spread), np.full(len(odd), -np.inf)
    if slow.any() and (
        np.median((before_s / np.roll(before_s, 1))[slow]) > SINUS_ARREST
        or (p_waves and p_waves.differ(slow, np.roll(slow, -1) & known))
    ):
        least = beat_timing.slow_intervals(intervals, slow)
        irregular &= np.isinf(least)
    # A list cannot tell fibrillation from deep sinus arrhythmia, so its spread still sets a scale.
    has_shapes = type != "rr"
    margin = np.where(irregular & has_shapes, np.inf, scale)
    expected, early = beat_timing.expected_intervals(
        intervals, odd, other_p, margin, least, has_shapes
    )

    spreads = np.nan_to_num(np.minimum(intervals - expected, 0)) / margin
    # The beat after an ectopic one is early only in a run, and not if that one was interpolated.
    in_run = np.roll(odd, -1) & (before_s + np.roll(before_s, 1) > 1.3 * np.exp(expected))
    spreads[after_odd & ~odd & ~in_run] = 0
    spreads[~early & ~odd] *= 0.7  # the rate seems merely to have risen
    columns = {
        "premature_z": NOTABLE * spreads / EARLY_SPREADS,
        "interval_s": before_s,
        "usual_interval_s": np.exp(expected),
        "irregularity": 100 * spread,
    }
    if p_waves:
        p_wave = p_waves.compare(~odd & ~early & ~other_p)
        lead = np.arange(len(odd)), p_wave.lead_ratio.argmax(axis=1)
        visible = ~irregular & (odd | ~after_odd)  # an ectopic beat's long T wave may cover it
        columns["p_wave_z"] = _scaled(p_wave.ratio, P_RATIO).clip(0, MOST_P_EVIDENCE) * visible
        columns["p_wave_difference"] = 100 * p_wave.share[lead]
        columns["usual_p_wave_difference"] = 100 * p_wave.usual_share[lead]
    return columns, irregular


def _rhythm(
    times_s: np.ndarray,
    before_s: np.ndarray,
    irregularity: np.ndarray,
    irregular: np.ndarray,
    habits: beat_rhythm.Habits,
    episode_s: float,
) -> dict[str, np.ndarray]:
    """Return the columns of rate and irregularity. They stay near NOTABLE, below ectopic beats."""
    rate = beat_rhythm.heart_rate(before_s, irregular)
    usual_rate, usual_irregularity, usually_irregular = habits.usual(
        times_s, np.column_stack([rate, irregularity, irregular])
    )
    excess, rate_z = beat_rhythm.rate_excess(rate, usual_rate), np.zeros(len(rate))
    for sign in (1, -1):
        new = beat_rhythm.episode_onsets(sign * excess > 0, times_s, episode_s)
        rate_z[new] = NOTABLE * (1.05 * sign + excess[new])
    new = beat_rhythm.episode_onsets(irregular & (usually_irregular < 0.5), times_s, episode_s)
    return {
        "rate_z": rate_z,
        "heart_rate": rate,
        "usual_heart_rate": np.full(len(rate), usual_rate),
        "irregularity_z": new * NOTABLE * (1 + irregularity / 100),
        "usual_irregularity": np.full(len(rate), usual_irregularity),
    }


def _scaled(ratio: np.ndarray, notable: float) -> np.ndarray:
    return _ramp(ratio, 1.0, notable)


def _ramp(values: np.ndarray, none: float, notable: float) -> np.ndarray:
    """Return evidence that is 0 up to `none`, and rises through NOTABLE at `notable`."""
    return NOTABLE * np.maximum(values - none, 0) / (notable - none)
