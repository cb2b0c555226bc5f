"""Estimate the sampling rate, and the unit of time, from a time column's opening rows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ..units import TIME_UNITS_S
from .base import option

# Where no unit is stated, one is taken only if no other gives a believable rate.
_WAVEFORM_HZ = (20.0, 8500.0)
_BELIEVABLE_HZ = dict.fromkeys(("ecg", "ppg", "emg", "eeg", "eog", "scg"), _WAVEFORM_HZ)
_BELIEVABLE_HZ |= dict.fromkeys(("eda", "resp", "acc"), (0.9, 2500.0))
_ANY_HZ = (0.01, 19_999.0)
_TRENDS = {"hr", "spo2", "temp"}  # which may be minutes apart
_FEWEST_PACKETS = 6
_LOSS_LAG = 8
UNEVEN_FROM_S = 0.1  # a faster signal comes from a converter with a steady rate
SPARSE_S = 1.5  # from this step on, half a step is a notable error
STAMP_UNITS_S = {unit: TIME_UNITS_S[unit] for unit in ("s", "ms", "us", "ns")}


class Fit(NamedTuple):
    """A straight line through the stamps, with an offset of its own for each stretch."""

    step: float  # the time per row
    error: float  # of the step, relative
    scatter: float
    breaks: Sequence[int] = ()  # the first row of each stretch after the first


def fit_step(name: str, rows: np.ndarray, times: np.ndarray) -> Fit:
    """Fit the time per row to the stamps `times` of the rows numbered `rows`, despite gaps."""
    steps = np.diff(times) / np.diff(rows)
    if (steps < 0).sum() > (steps > 0).sum():
        raise DataError(f"{name}: the time runs backwards. Sort the rows by time.")
    mean = float(np.sort(steps)[: max(len(steps) - 3, 1)].mean())  # a few may be gaps
    firsts = np.flatnonzero(steps > mean) + 1
    if np.median(steps) < mean / 3 and len(firsts) >= _FEWEST_PACKETS:
        fit = _fit_packets(rows, times, firsts)
    else:
        fit = _fit_rows(rows, times, steps)
    if not fit.step > 0:
        raise DataError(f"{name}: the times are out of order. Sort the rows by time.")
    return fit


def _fit_rows(rows: np.ndarray, times: np.ndarray, steps: np.ndarray) -> Fit:
    ticks = np.flatnonzero(steps) + 1
    usual = float(np.median(steps[steps > 0]))
    used = np.arange(len(rows))
    if len(ticks) < 0.6 * len(steps):  # a slow clock: only its ticks tell the time
        breaks = steps > 1.75 * usual
        used = ticks if len(ticks) > 1 else np.array([0, ticks[0]])
    elif _loses_rows(steps / usual):
        breaks = steps > 1.5 * usual
    else:
        odd = np.abs(steps - usual)
        breaks = odd > max(0.6 * usual, 1.5 * np.percentile(odd, 90))
    whole = _line(rows, times, used, np.zeros(0, int))
    piecewise = _line(rows, times, used, np.flatnonzero(breaks) + 1)
    # 1024 Hz in whole milliseconds looks like 1000 Hz with a repeat in every 43 rows.
    is_last_digit = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    is_rounding = is_last_digit and whole.scatter < 0.4 * usual and breaks.mean() > 0.022
    is_better = piecewise.scatter < 0.9 * whole.scatter or whole.step <= 0
    return piecewise if piecewise.step > 0 and is_better and not is_rounding else whole


def _loses_rows(steps: np.ndarray) -> bool:
    """Tell whether steps, in usual steps, are whole numbers whose excess adds up.

    A coarse clock also steps by one or two, but it makes up for each long step at once.
    """
    short = steps[steps < 4.5]
    if len(short) < 4 * _LOSS_LAG or short.min() < 0.5 or np.abs(short - short.round()).max() > 0.1:
        return False
    sums = np.convolve(short.round(), np.ones(_LOSS_LAG), "valid")
    return bool(sums.var() > 3 * short.round().var())


def _fit_packets(rows: np.ndarray, times: np.ndarray, firsts: np.ndarray) -> Fit:
    """Fit the first row of each packet. A late packet is a gap only if none catches up."""
    x, y, lag = rows[firsts], times[firsts], max(len(firsts) // 4, 1)
    steps = np.diff(y) / np.diff(x)
    step = np.median(steps)
    if np.percentile(np.abs(steps - step), 75) > 0.01 * step:  # the host's stamps, not the device's
        step = np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))
    late = y - x * step
    jumps = np.diff(np.minimum.accumulate(late[::-1])[::-1])
    least = max(0.6 * np.median(np.diff(y)), 3 * np.percentile(np.abs(np.diff(late)), 75))
    return _line(rows, times, firsts, firsts[1:][jumps > least])


def _line(rows: np.ndarray, times: np.ndarray, used: np.ndarray, breaks: np.ndarray) -> Fit:
    """Fit one least-squares slope to the `used` rows of all stretches."""
    stretch = np.searchsorted(breaks, used, "right")
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (rows[used], times[used]))
    if not (x @ x and x @ y):
        return Fit(0.0, 0.0, math.inf)
    slope = float(x @ y / (x @ x))
    scatter = float(np.std(y - slope * x))
    return Fit(slope, 4 * scatter / math.sqrt(x @ x) / abs(slope), scatter, breaks.tolist())


def simplest_rate(rate_hz: float, error: float) -> float:
    """Round a rate to the fewest digits that its relative `error` allows."""
    for digits in range(1, 10):
        candidates = [float(f"{rate_hz:.{digits}g}"), 1 / float(f"{1 / rate_hz:.{digits}g}")]
        if digits == 1:
            common = (2.0 ** round(math.log2(rate_hz)), 25.0, 125.0, 250.0)
            candidates.insert(1, min(common, key=lambda other_hz: abs(other_hz - rate_hz)))
        for candidate in candidates[: None if rate_hz < 1 else -1]:
            if abs(candidate / rate_hz - 1) <= max(error, 2e-6):
                return candidate
    return rate_hz


def unit_for_rate(step: float, rate_hz: float) -> float | None:
    """Return the unit, in seconds, in which this step per row is about the rate, if any is."""
    sizes = STAMP_UNITS_S.values()
    return next((s for s in sizes if math.isclose(step * s * rate_hz, 1, rel_tol=0.2)), None)


def unix_unit(stamp: float) -> float | None:
    """Return the unit, in seconds, in which a number is a Unix time from 2001 to 2065."""
    return next((size for size in STAMP_UNITS_S.values() if 1e9 <= stamp * size < 3e9), None)


def find_unit(
    name: str, origin: float, step: float, types: Sequence[str], given_hz: float | None
) -> float:
    """Infer the stamps' unit, in seconds, from the first stamp and the step per row."""
    rates = {unit: 1 / (step * size) for unit, size in STAMP_UNITS_S.items()}
    if given_hz and (size := unit_for_rate(step, given_hz)):
        return size
    if given_hz and math.isclose(step, 1, rel_tol=1e-6):
        return 1 / given_hz  # the column counts samples
    # Microseconds since a device started can be as many as Unix time has seconds.
    if (size := unix_unit(origin)) and (1 / (step * size) >= _ANY_HZ[0] or {*types} & _TRENDS):
        return size
    if 25_000 < origin < 75_000 and rates["s"] > _ANY_HZ[1]:
        return 86400.0  # a spreadsheet's dates, which count days from 1900
    ranges = [_BELIEVABLE_HZ[kind] for kind in types if kind in _BELIEVABLE_HZ]
    low, high = max(ranges, default=_ANY_HZ)
    if 1 / _ANY_HZ[1] < step < 0.9 and (rates["s"] >= 5 or (low, high) != _WAVEFORM_HZ):
        return 1.0
    fitting = [unit for unit, rate_hz in rates.items() if low <= rate_hz <= high]
    if len(fitting) == 1 and step > 1.01 and not given_hz:
        return STAMP_UNITS_S[fitting[0]]
    raise DataError(
        f"{name}: the time column states no unit, and its step of {step:.6g} means "
        f"{rates['s']:.6g} Hz in s, {rates['ms']:.6g} Hz in ms or {rates['us']:.6g} Hz in us. "
        f"Set {option('time_unit')}, or {option('rate_hz')} to the rate that is right."
    )


def residual_range(residuals: np.ndarray, breaks: Sequence[int]) -> tuple[float, float, float]:
    """Return the first stretch's median residual, and the low end and range around each one's."""
    parts = np.split(residuals, breaks)
    noise = np.concatenate([part - np.median(part) for part in parts])
    low, high = np.percentile(noise, [2, 98])
    return float(np.median(parts[0])), float(low), float(high - low)


def are_uneven(steps_s: np.ndarray, fit: Fit, spread: float) -> bool:
    """Tell whether slow stamps, which are in order, lie too far from any even grid."""
    usual_s = np.median(steps_s)
    if usual_s < UNEVEN_FROM_S or (steps_s <= 0).mean() > 0.1:
        return False
    if usual_s < SPARSE_S:
        return spread > 1
    return spread > 0.5 or len(fit.breaks) > max(0.05 * len(steps_s), 2)


def copied_rows(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the rows that were written twice, unless a flat signal could explain equal rows."""
    same_time = np.diff(seconds) == 0
    same_values = ((values[1:] == values[:-1]) | np.isnan(values[1:])).all(axis=1)
    is_telling = same_values[same_time].all() and same_values[~same_time].mean() < 0.5
    return np.append(False, same_time & is_telling)
