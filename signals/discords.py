"""Evidence that a stretch of a cyclic signal is unlike the rest: a discord (Keogh et al. 2005).

The matrix profile pairs each cycle with the most similar others. Its distance is blind to size,
and dilutes a short fault in a whole cycle, so the signal is also compared with those neighbours
place by place. Each kind of evidence is then set against the peaks of ordinary cycles.
docs/discords.md describes the kinds.
"""

from typing import NamedTuple

import numpy as np

from .filters import bridge_gaps
from .matrix_profile import self_join
from .period import FEWEST_CYCLES

KINDS = ("shape", "rhythm", "roughness", "spike", "amplitude", "level")
NEIGHBOURS, CLOSEST = 8, 3  # shape is judged by the closest few, so that a twin cannot hide it
CYCLE_POINTS, RHYTHM_POINTS, RHYTHM_CYCLES = 40, 64, 4
SPIKE_SAMPLES = 3


class _Measure(NamedTuple):
    """One kind of evidence before it is standardised. The arrays are (rows,)."""

    departure: np.ndarray  # further from 0 is more unusual
    least_spread: float  # of `departure`, so that trifles in a very regular signal stay small
    value: np.ndarray  # what to quote
    usual: np.ndarray | None = None  # None for the median of `value`


class _Profile(NamedTuple):
    """The matrix profile of a decimated signal. Places are in samples of the signal itself."""

    coarse: np.ndarray
    factor: int
    centres: np.ndarray  # (subsequences,) of those that have a neighbour
    distance: np.ndarray  # (subsequences,) to the nearest; 0 for the same shape, 2 for its mirror
    lags: np.ndarray  # (subsequences, neighbours)


def discord_evidence(values: np.ndarray, period: int, step: int) -> np.ndarray:
    """Measure each row of `step` samples against the rest of `values`, (time,) with NaN in gaps.

    Returns (rows, KINDS, 3): the signed deviation in standard deviations, the value in the
    signal's own terms, and its usual value. What cannot be measured is NaN. Time grows with the
    square of the number of cycles, so give a long signal in parts.
    """
    from scipy.ndimage import maximum_filter1d

    centres = np.arange(len(values) // step) * step + step // 2
    nothing = np.full((len(centres), len(KINDS), 3), np.nan)
    if np.isfinite(values).sum() < FEWEST_CYCLES * period:
        return nothing
    in_gap = np.isnan(values) & (_run_lengths(np.isnan(values)) > max(period // 16, 2))
    bridged = bridge_gaps(values)
    signal = np.where(in_gap, np.nan, bridged)
    cycles = _profile(signal, period, CYCLE_POINTS, NEIGHBOURS)
    if len(cycles.centres) < 2:
        return nothing
    # A dead sensor is scored, but has no say in what is usual.
    ordinary = ~maximum_filter1d(in_gap | (_run_lengths(values) > period), period)[centres]
    if ordinary.sum() * step < FEWEST_CYCLES * period:
        ordinary = ~in_gap[centres]

    amplitude = _amplitude(bridged, in_gap, period, centres, ordinary)
    size = max(_median(amplitude.value[ordinary]), 1e-9 * np.abs(bridged).max()) or 1.0
    # (rows, neighbours): the same place in the most similar cycles
    places = centres[:, None] + _at_rows(cycles, cycles.lags, centres, period)
    measures = (
        _shape(cycles, period, centres, places, size),
        _rhythm(signal, period, centres, step),
        *_roughness_and_spike(values, period, centres, places, step, size),
        amplitude,
        _level(bridged, period, centres, step, size),
    )
    cycle_rows = max(round(period / step), 1)
    evidence = [_standardise(measure, ordinary, cycle_rows) for measure in measures]
    return np.where(in_gap[centres, None, None], np.nan, np.stack(evidence, axis=1))


def _standardise(measure: _Measure, ordinary: np.ndarray, cycle_rows: int) -> np.ndarray:
    """Return (rows, 3) of deviation, value and usual value.

    The yardstick is the largest departure in each cycle, since some part of every cycle, such as
    a QRS complex, always fits worst. Its spread is taken from the upper tail.
    """
    from scipy.ndimage import maximum_filter1d

    size = np.abs(measure.departure)
    ordinary = ordinary & np.isfinite(size)
    if not ordinary.any():
        return np.full((len(size), 3), np.nan)
    peaks = maximum_filter1d(size[ordinary], cycle_rows)
    middle, quartile, decile = np.quantile(peaks, [0.5, 0.75, 0.9])
    # Both are a normal distribution's SD. The second holds if faults fill the top tenth.
    spread = min((decile - middle) / 1.282, 2 * (quartile - middle) / 0.674)
    excess = (size - middle) / np.hypot(spread, measure.least_spread)
    with np.errstate(invalid="ignore"):  # a soft floor at 0 leaves ordinary rows in order
        deviation = np.sign(measure.departure) * np.logaddexp(excess, 0)
    usual = _median(measure.value[ordinary]) if measure.usual is None else measure.usual
    return np.stack(np.broadcast_arrays(deviation, measure.value, usual), axis=1)


def _profile(signal: np.ndarray, length: int, points: int, count: int) -> _Profile:
    """Join subsequences of `length` samples, decimated to about `points`, with `count` others."""
    from scipy.ndimage import gaussian_filter1d

    factor = max(round(length / points), 1)
    coarse = gaussian_filter1d(signal, 0.4 * factor)[::factor] if factor > 1 else signal
    points = length // factor
    starts = np.arange(0, len(coarse) - points + 1, max(points // 8, 1))
    distance, neighbours = self_join(coarse, points, starts, count)
    found = neighbours[:, 0] >= 0
    neighbours = np.where(neighbours < 0, neighbours[:, :1], neighbours)
    return _Profile(
        coarse,
        factor,
        (starts[found] + points / 2) * factor,
        distance[found, 0] / np.sqrt(points),
        (neighbours - starts[:, None])[found] * factor,
    )


def _at_rows(profile: _Profile, values: np.ndarray, centres: np.ndarray, period: int) -> np.ndarray:
    """Give each row the values of the subsequence centred on it, or NaN if none is near."""
    rows = np.full((len(centres), *values.shape[1:]), np.nan)
    if len(values):
        nearest = np.rint(np.interp(centres, profile.centres, np.arange(len(values)))).astype(int)
        covered = np.abs(profile.centres[nearest] - centres) <= period / 2
        rows[covered] = values[nearest[covered]]
    return rows


def _shape(
    cycles: _Profile, period: int, centres: np.ndarray, places: np.ndarray, size: float
) -> _Measure:
    """Measure the RMS difference from the closest neighbours, over about a quarter of a cycle."""
    reach = max(period / 5, 3)
    offsets, taper = np.linspace(-reach, reach, 17)[1:-1], np.hanning(17)[1:-1]
    times = np.arange(len(cycles.coarse)) * cycles.factor
    own, theirs = (
        np.interp(middles[..., None] + offsets, times, cycles.coarse, np.nan, np.nan)
        for middles in (centres[:, None], places)
    )
    difference = own - theirs
    # What lies beyond an end counts as no difference, so the evidence fades there.
    weights = np.isfinite(difference) * taper / taper.sum()
    difference, total = np.nan_to_num(difference), weights.sum(axis=2)
    total[total == 0] = np.nan
    difference -= ((weights * difference).sum(axis=2) / total)[..., None]
    residual = np.sqrt((weights * difference**2).sum(axis=2))
    residual = np.sort(residual, axis=1)[:, :CLOSEST].mean(axis=1)
    return _Measure(residual, 0.001 * size, residual)


def _rhythm(signal: np.ndarray, period: int, centres: np.ndarray, step: int) -> _Measure:
    """Measure the matrix profile over several cycles, which shows one that is early or late."""
    from scipy.ndimage import gaussian_filter1d

    length = RHYTHM_CYCLES * period
    distance = np.full(len(centres), np.nan)
    if len(signal) >= FEWEST_CYCLES * length:
        profile = _profile(signal, length, RHYTHM_POINTS, 1)
        distance = _at_rows(profile, profile.distance, centres, period)
        distance[np.isnan(distance)] = _median(distance)
        # Every subsequence that holds a fault is far, so their middle is where it lies.
        distance = gaussian_filter1d(distance, period / step)
    return _Measure(distance, 0.005, distance)


def _roughness_and_spike(
    values: np.ndarray, period: int, centres: np.ndarray, places: np.ndarray, step: int, size: float
) -> tuple[_Measure, _Measure]:
    """Compare the second difference with the neighbours': its mean, and its highest burst."""
    from scipy.ndimage import maximum_filter1d

    bend = np.pad(np.abs(np.diff(values, 2)), 1, constant_values=np.nan)
    floor = 0.05 * np.nan_to_num(bend).mean() + 1e-6 * size
    known = np.isfinite(places[:, 0])
    index = np.nan_to_num(places).astype(int).clip(0, len(values) - 1)

    mean = _tapered_mean(bend, max(period // 4, 8))
    usual = np.where(known, np.median(mean[index], axis=1), np.nan)
    departure = np.log((mean[centres] + floor) / (usual + floor))
    roughness = _Measure(departure, 0.03, mean[centres], usual)

    burst = np.nan_to_num(_tapered_mean(bend, SPIKE_SAMPLES))
    own = maximum_filter1d(burst, step)[centres]
    # Sharp waves wander within the cycle, so a neighbour may have its own a little way off.
    theirs = maximum_filter1d(burst, step + max(step, period // 8))[index]
    usual = np.where(known, np.sort(theirs, axis=1)[:, -2], np.nan)
    departure = np.log((own + floor) / (usual + floor)).clip(min=0)
    return roughness, _Measure(departure, 0.03, own, usual)


def _amplitude(
    bridged: np.ndarray, in_gap: np.ndarray, period: int, centres: np.ndarray, ordinary: np.ndarray
) -> _Measure:
    """Measure the range of a little more than a cycle, against its median."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    length = round(1.25 * period)
    extent = maximum_filter1d(bridged, length) - minimum_filter1d(bridged, length)
    extent[maximum_filter1d(in_gap, length, mode="constant", cval=True)] = np.nan
    extent = _tapered_mean(extent, period // 2)[centres]
    usual = _median(extent[ordinary])
    floor = 0.01 * usual + 1e-9 * np.abs(bridged).max() or 1.0
    return _Measure(np.log((extent + floor) / (usual + floor)), 0.01, extent)


def _level(
    bridged: np.ndarray, period: int, centres: np.ndarray, step: int, size: float
) -> _Measure:
    """Measure the mean of a cycle, against the median of the cycles around, which follows drift."""
    from scipy.ndimage import median_filter

    level = _tapered_mean(bridged, period)[centres]
    inside = (centres >= period) & (centres < len(bridged) - period)
    level[~inside] = np.nan
    usual = median_filter(bridge_gaps(level), 15 * period // step | 1, mode="nearest")
    return _Measure(level - usual, 0.01 * size, level, usual)


def _tapered_mean(values: np.ndarray, length: int) -> np.ndarray:
    """Return the mean of the finite values under a triangle, `length` wide at half its height."""
    from scipy.ndimage import uniform_filter1d

    known = np.isfinite(values)
    sums = np.stack([np.where(known, values, 0.0), known])
    for origin in (0, length % 2 - 1):  # an even length leans one way, and then the other
        sums = uniform_filter1d(sums, length, mode="constant", origin=origin)
    return sums[0] / np.where(sums[1] > 0.25, sums[1], np.nan)


def _run_lengths(values: np.ndarray) -> np.ndarray:
    """Return the length of the run of equal values that each sample lies in."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths = np.diff(starts, append=len(values))
    return np.repeat(lengths, lengths)


def _median(values: np.ndarray) -> float:
    """Return the median of the finite values, or NaN if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
