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
SPIKE_SAMPLES, LEVEL_CYCLES = 3, 15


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


class _Rows(NamedTuple):
    """A signal, and the rows in which it is measured. Lengths are in samples."""

    values: np.ndarray  # (time,) with short gaps bridged, and NaN in the others
    period: int
    step: int
    centres: np.ndarray  # (rows,)
    ordinary: np.ndarray  # (rows,) those that have a say in what is usual
    resolution: float  # the least change from one sample to the next

    def clear(self, reach: int) -> np.ndarray:
        """Return which rows have neither a gap nor an end within `reach` samples."""
        return ~_highest(np.isnan(self.values), 2 * reach + 1, beyond=True)[self.centres]


def discord_evidence(values: np.ndarray, period: int, step: int) -> np.ndarray:
    """Measure each row of `step` samples against the rest of `values`, (time,) with NaN in gaps.

    Returns (rows, KINDS, 3): the signed deviation in standard deviations, the value in the
    signal's own terms, and its usual value. What cannot be measured is NaN. Time grows with the
    square of the number of cycles, so give a long signal in parts.
    """
    nothing = np.full((len(values) // step, len(KINDS), 3), np.nan)
    if np.isfinite(values).sum() < FEWEST_CYCLES * period:
        return nothing
    rows = _rows(values, period, step)
    cycles = _profile(rows.values, period, CYCLE_POINTS, NEIGHBOURS)
    if not len(cycles.centres):
        return nothing
    # (rows, neighbours): the same place in the most similar cycles
    places = rows.centres[:, None] + _at_rows(rows, cycles, cycles.lags)
    amplitude = _amplitude(rows)
    size = np.fmax(_median(amplitude.value[rows.ordinary]), rows.resolution)
    measures = (
        _shape(rows, cycles, places, size),
        _rhythm(rows),
        *_roughness_and_spike(rows, values, places),
        amplitude,
        _level(rows, size),
    )
    evidence = np.stack([_standardise(rows, measure) for measure in measures], axis=1)
    return np.where(rows.clear(0)[:, None, None], evidence, np.nan)


def _rows(values: np.ndarray, period: int, step: int) -> _Rows:
    """Lay out the rows, bridge short gaps, and find the signal's resolution."""
    centres = np.arange(len(values) // step) * step + step // 2
    in_gap = np.isnan(values) & (_run_lengths(np.isnan(values)) > max(period // 16, 2))
    # A dead sensor is scored, but it must not become the normal.
    ordinary = ~_highest(in_gap | (_run_lengths(values) > period), period)[centres]
    if ordinary.sum() * step < FEWEST_CYCLES * period:
        ordinary = ~in_gap[centres]
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    resolution = max(changes.min(), 1e-12 * np.nanmax(np.abs(values))) if len(changes) else 1.0
    bridged = np.where(in_gap, np.nan, bridge_gaps(values))
    return _Rows(bridged, period, step, centres, ordinary, resolution)


def _standardise(rows: _Rows, measure: _Measure) -> np.ndarray:
    """Return (rows, 3) of deviation, value and usual value.

    The yardstick is the largest departure in each cycle, since some part of every cycle, such as
    a QRS complex, always fits worst. Its spread is taken from the upper tail.
    """
    size = np.abs(measure.departure)
    ordinary = rows.ordinary & np.isfinite(size)
    if not ordinary.any():
        return np.full((len(size), 3), np.nan)
    peaks = _highest(size[ordinary], max(round(rows.period / rows.step), 1))
    middle, quartile, decile = np.quantile(peaks, [0.5, 0.75, 0.9])
    # Each quotient is a normal distribution's SD. The second holds if faults fill the top tenth.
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


def _at_rows(rows: _Rows, profile: _Profile, values: np.ndarray) -> np.ndarray:
    """Give each row the values of the subsequence centred on it, or NaN if none is near."""
    found = np.full((len(rows.centres), *values.shape[1:]), np.nan)
    if len(values):
        order = np.arange(len(values))
        nearest = np.rint(np.interp(rows.centres, profile.centres, order)).astype(int)
        covered = np.abs(profile.centres[nearest] - rows.centres) <= rows.period / 2
        found[covered] = values[nearest[covered]]
    return found


def _shape(rows: _Rows, cycles: _Profile, places: np.ndarray, size: float) -> _Measure:
    """Measure the RMS difference from the closest neighbours, over about a quarter of a cycle."""
    reach = max(rows.period / 5, 3)
    # A pointed taper, since a round one would leave the place of a short fault in doubt.
    offsets, taper = np.linspace(-reach, reach, 33)[1:-1], np.bartlett(33)[1:-1] ** 2
    times = np.arange(len(cycles.coarse)) * cycles.factor
    own, theirs = (
        np.interp(middles[..., None] + offsets, times, cycles.coarse, np.nan, np.nan)
        for middles in (rows.centres[:, None], places)
    )
    difference = own - theirs
    # What lies beyond an end counts as no difference, so the evidence fades there.
    weights = np.isfinite(difference) * taper / taper.sum()
    difference, total = np.nan_to_num(difference), weights.sum(axis=2)
    total[total == 0] = np.nan
    difference -= ((weights * difference).sum(axis=2) / total)[..., None]
    residual = np.sqrt((weights * difference**2).sum(axis=2))
    residual = np.sort(residual, axis=1)[:, :CLOSEST].mean(axis=1)
    return _Measure(residual, 0.001 * size + 0.05 * rows.resolution, residual)


def _rhythm(rows: _Rows) -> _Measure:
    """Measure the matrix profile over several cycles, which shows one that is early or late."""
    from scipy.ndimage import gaussian_filter1d

    length = RHYTHM_CYCLES * rows.period
    distance = np.full(len(rows.centres), np.nan)
    if len(rows.values) >= FEWEST_CYCLES * length:
        profile = _profile(rows.values, length, RHYTHM_POINTS, 1)
        distance = _at_rows(rows, profile, profile.distance)
        distance[np.isnan(distance)] = _median(distance)
        # Every subsequence that holds a fault is far, so their middle is where it lies.
        distance = gaussian_filter1d(distance, rows.period / rows.step)
    return _Measure(distance, 0.005, distance)


def _roughness_and_spike(
    rows: _Rows, unbridged: np.ndarray, places: np.ndarray
) -> tuple[_Measure, _Measure]:
    """Compare the second difference with the neighbours': its mean, and its highest burst."""
    bend = np.pad(np.abs(np.diff(unbridged, 2)), 1, constant_values=np.nan)
    floor = 0.05 * (typical := np.nan_to_num(bend).mean())
    least_spread = 0.03 + 0.15 * rows.resolution / (2 * typical + rows.resolution)
    index = np.nan_to_num(places).astype(int).clip(0, len(bend) - 1)
    matched = np.isfinite(places[:, 0])

    length = max(rows.period // 4, 8)
    mean = _tapered_mean(bend, length)
    own = mean[rows.centres]
    usual = np.where(matched & rows.clear(length), np.median(mean[index], axis=1), np.nan)
    departure = _log_ratio(own, usual, floor + 0.1 * rows.resolution)
    roughness = _Measure(departure, least_spread, own, usual)

    burst = np.nan_to_num(_tapered_mean(bend, SPIKE_SAMPLES))
    own = _highest(burst, rows.step)[rows.centres]
    # Sharp waves wander within the cycle, so a neighbour may have its own a little way off.
    theirs = _highest(burst, rows.step + max(rows.step, rows.period // 8))[index]
    usual = np.where(matched, np.sort(theirs, axis=1)[:, -2], np.nan)  # one may be a twin
    departure = _log_ratio(own, usual, floor + rows.resolution).clip(min=0)
    return roughness, _Measure(departure, least_spread, own, usual)


def _amplitude(rows: _Rows) -> _Measure:
    """Measure the range of a little more than a cycle, against its median."""
    values, length = bridge_gaps(rows.values), round(1.25 * rows.period)
    extent = _highest(values, length) + _highest(-values, length)
    extent = _tapered_mean(extent, rows.period // 2)[rows.centres].clip(min=0)
    extent[~rows.clear(rows.period)] = np.nan
    usual = _median(extent[rows.ordinary])
    least_spread = 0.01 + 0.25 * rows.resolution / (usual + rows.resolution)
    return _Measure(_log_ratio(extent, usual, 0.01 * usual + rows.resolution), least_spread, extent)


def _level(rows: _Rows, size: float) -> _Measure:
    """Measure the mean of a cycle, against the median of the cycles around, which follows drift."""
    from scipy.ndimage import median_filter

    level = _tapered_mean(rows.values, rows.period)[rows.centres]
    level[~rows.clear(rows.period)] = np.nan
    around = LEVEL_CYCLES * rows.period // rows.step | 1
    usual = median_filter(bridge_gaps(level), around, mode="nearest")
    return _Measure(level - usual, 0.01 * size + 0.25 * rows.resolution, level, usual)


def _log_ratio(own: np.ndarray, usual: np.ndarray | float, floor: float) -> np.ndarray:
    """Return the logarithm of a ratio of sizes, in which those below `floor` count for little."""
    return np.log((own.clip(min=0) + floor) / (np.maximum(usual, 0) + floor))


def _highest(values: np.ndarray, length: int, beyond: bool = False) -> np.ndarray:
    """Return the running maximum. For a mask, `beyond` counts what lies past the ends as True."""
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(values, length, mode="constant" if beyond else "nearest", cval=True)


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
