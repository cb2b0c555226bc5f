"""Sort beats into families of one shape, and decide which families are the person's normal.

The normal family is not simply the largest, since half of all beats may be ectopic. It is common,
on time and narrow. Another family is normal too if it takes over for a while and is conducted
like the first, as after a change of posture.
"""

from typing import NamedTuple

import numpy as np

from .beat_segments import RATE_HZ
from .beat_waves import TINY, cut_waves, detrend, running_share, zero_gaps

# Each wave's span in seconds from the beat. A pulse has one wave.
MAIN_WAVE_S = {"ecg": (-0.09, 0.13), "ppg": (-0.1, 0.25)}
P_WAVE_S, T_WAVE_S = (-0.27, -0.07), (0.1, 0.38)
ALIKE = 0.92  # the correlation within a family
MOST_LAG = 4  # samples by which two beats are shifted to match
EXAMPLES, MOST_FAMILIES = 96, 8
TAKEOVER_BEATS, LASTING_BEATS = 7, 40
WIDER, OTHER_RATE = 1.15, 1.15


class Families(NamedTuple):
    """The normal families. Each array is (beats,)."""

    family: np.ndarray  # from 0, or -1 for a beat of no normal family
    times_s: np.ndarray  # moved to where each beat best matches a normal one


def normal_families(
    leads: np.ndarray, times_s: np.ndarray, trust: np.ndarray, type: str
) -> Families:
    """Find the normal beats among at least two. `trust`, (beats, leads), weighs each lead."""
    first_s, last_s = MAIN_WAVE_S[type]
    waves = cut_waves(leads, times_s, (first_s - MOST_LAG / RATE_HZ, last_s + MOST_LAG / RATE_HZ))
    trust = trust * np.isfinite(waves).all(axis=2)
    waves = zero_gaps(waves)
    scale = (trust * waves.std(axis=2)).sum(axis=0) / (trust.sum(axis=0) + TINY)
    scale[scale == 0] = 1.0
    waves = waves / scale[:, None]
    examples = np.unique(np.linspace(0, len(times_s) - 1, EXAMPLES).astype(int))
    among = _correlations(waves[examples], trust[examples], waves[examples], trust[examples])
    leaders = examples[_leaders(among.max(axis=0) > ALIKE)]
    by_lag = _correlations(waves, trust, waves[leaders], trust[leaders])
    best = by_lag.max(axis=0)
    family = np.where(best.max(axis=1) > ALIKE, best.argmax(axis=1), -1)
    family[leaders] = np.arange(len(leaders))
    aligned_s = (
        times_s + _best_lag(by_lag[:, np.arange(len(family)), best.argmax(axis=1)]) / RATE_HZ
    )
    weights = np.sqrt(trust.mean(axis=0)) / scale
    normal = _choose_normal(leads, weights, aligned_s, family, type)
    nearest = normal[best[:, normal].argmax(axis=1)]
    aligned_s = times_s + _best_lag(by_lag[:, np.arange(len(family)), nearest]) / RATE_HZ
    return Families(np.where(np.isin(family, normal), family, -1), aligned_s)


def _correlations(
    waves: np.ndarray, trust: np.ndarray, others: np.ndarray, others_trust: np.ndarray
) -> np.ndarray:
    """Return (lags, beats, others), over the leads that are trusted in both beats of a pair."""
    length = waves.shape[2] - 2 * MOST_LAG
    fixed = detrend(others[..., MOST_LAG:-MOST_LAG])
    fixed_power = trust @ (others_trust * np.einsum("blt,blt->bl", fixed, fixed)).T
    fixed = (fixed * others_trust[..., None]).reshape(len(others), -1)
    result = []
    for lag in range(2 * MOST_LAG + 1):
        moved = detrend(waves[..., lag : lag + length])
        power = (trust * np.einsum("blt,blt->bl", moved, moved)) @ others_trust.T
        product = (moved * trust[..., None]).reshape(len(waves), -1) @ fixed.T
        result.append(product / np.sqrt(power * fixed_power + TINY))
    return np.stack(result)


def _leaders(alike: np.ndarray) -> list[int]:
    """Pick, again and again, the example that is like most of those not yet covered."""
    free = np.ones(len(alike), dtype=bool)
    leaders: list[int] = []
    while free.any() and len(leaders) < MOST_FAMILIES:
        leaders.append(int(np.where(free, alike[:, free].sum(axis=1), -1).argmax()))
        free &= ~alike[leaders[-1]]
        free[leaders[-1]] = False
    return leaders


def _best_lag(by_lag: np.ndarray) -> np.ndarray:
    """Return the fractional lag in samples at which each column of (lags, beats) peaks."""
    top, beats = by_lag[1:-1].argmax(axis=0) + 1, np.arange(by_lag.shape[1])
    before, at, after = (by_lag[top + step, beats] for step in (-1, 0, 1))
    shift = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-9))
    return top - MOST_LAG + shift.clip(-1, 1)


def _choose_normal(
    leads: np.ndarray, weights: np.ndarray, times_s: np.ndarray, family: np.ndarray, type: str
) -> np.ndarray:
    """Return the numbers of the normal families. `weights`, (leads,), makes leads comparable."""
    members = [np.flatnonzero(family == number) for number in range(family.max() + 1)]
    counts = np.array([len(own) for own in members])

    def typical(span_s: tuple[float, float]) -> list[np.ndarray]:
        waves = (cut_waves(leads, times_s[own[:: len(own) // 24 + 1]], span_s) for own in members)
        return [detrend(np.median(zero_gaps(w), axis=0)) * weights[:, None] for w in waves]

    shapes, p_waves = typical(MAIN_WAVE_S[type]), typical(P_WAVE_S)
    # A wide complex holds slow waves: its size is large against that of its slope.
    widths = np.array([(w.std() + TINY) / (np.diff(w).std() + TINY) for w in shapes])
    intervals = np.log(np.pad(np.diff(times_s), 1, mode="edge"))
    before, after = intervals[:-1], intervals[1:]
    lateness = np.array([np.mean(before[own] - after[own]) for own in members])
    merit = np.log(counts) + 4 * lateness.clip(-0.5, 0.1) - 4 * np.log(widths) * (type == "ecg")
    main = int(np.where(counts >= 0.15 * counts.max(), merit, -np.inf).argmax())

    # A change of posture or conduction holds for a stretch, while ectopic beats mingle with normal.
    on_time = np.flatnonzero(lateness > -0.05)
    settled = np.isin(family, on_time)
    others = family[settled] != main
    settled[settled] = running_share(others, TAKEOVER_BEATS) > 0.75
    cycle = np.logaddexp(before, after)
    usual_cycle = np.interp(np.arange(len(family)), members[main], cycle[members[main]])
    normal = [main]
    for known in normal:  # it grows, so that a slow drift is followed from family to family
        for number in np.setdiff1d(on_time, normal).tolist():
            own = members[number]
            alike = _cosine(shapes[number], shapes[known])
            narrow = widths[number] < WIDER * widths[main] or type == "ppg"
            steady = abs(np.median((cycle - usual_cycle)[own])) < np.log(OTHER_RATE)
            conducted = _shifted_cosine(p_waves[number], p_waves[known]) > 0.8
            lasting = settled[own].sum() > LASTING_BEATS
            holds = settled[own].sum() >= max(TAKEOVER_BEATS, len(own) / 2)
            same_beat = conducted or (lasting and (narrow or alike > 0.6))
            if (lasting or holds) and ((narrow and alike > 0.8) or (steady and same_beat)):
                normal.append(number)
    return np.array(normal)


def _shifted_cosine(first: np.ndarray, second: np.ndarray) -> float:
    """The best cosine over small shifts, since the centre of a wider complex lies later."""
    length = first.shape[1] - MOST_LAG
    return max(
        _cosine(
            detrend(first[:, lag : lag + length]), detrend(second[:, MOST_LAG - lag :][:, :length])
        )
        for lag in range(MOST_LAG + 1)
    )


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))
