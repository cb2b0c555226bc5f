"""Infer the sampling rate from a time column, and give each row its sample index.

Rows are consecutive samples unless their stamps move away from the even grid and stay away. So
jitter, rounding and a clock that ticks slower than the samples change nothing; a lasting jump
ahead is a gap; and rows that repeat time already covered are dropped. Every decision looks a
bounded way ahead, so a stream and a file agree.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from ...errors import DataError
from ..units import TIME_UNITS_S
from .base import Hints, check_size, option, settle_rate

log = logging.getLogger(__name__)

MAX_GAP_S = 7 * 86400
MAX_REPEAT_S = 5.0
OPENING_S, OPENING_ROWS, OPENING_TICKS, MAX_OPENING_ROWS = 10.0, 64, 12, 2**18
# Where no unit is stated, one is taken only if no other gives a believable rate.
_WAVEFORM_HZ = (20.0, 8500.0)
_BELIEVABLE_HZ = dict.fromkeys(("ecg", "ppg", "emg", "eeg", "eog", "scg"), _WAVEFORM_HZ)
_BELIEVABLE_HZ |= dict.fromkeys(("eda", "resp", "acc"), (0.9, 2500.0))
_ANY_HZ = (0.01, 19_999.0)


class Clock:
    """Maps time stamps to sample indices. `unit_s` is the stamps' unit in seconds, if known."""

    def __init__(
        self,
        name: str,
        hints: Hints,
        types: Sequence[str],
        unit_s: float | None = None,
        stated_hz: float | None = None,
    ) -> None:
        self.name, self.hints, self.types, self.stated_hz = name, hints, types, stated_hz
        self.unit_s = unit_s or TIME_UNITS_S.get(hints.time_unit or "")
        self.rate_hz = 0.0  # until the opening rows have been seen
        self.waiting = np.empty(0)
        self.origin = self.centre = self.spread = self.residual = 0.0
        self.rows = self.shift = self.dropped = 0

    def place(
        self, stamps: np.ndarray, final: bool = False, values: np.ndarray | None = None
    ) -> np.ndarray:
        """Add stamps, and return the sample indices of the rows now decided; -1 drops a row.

        The other rows wait for more stamps, or for `final`. `values`, of shape (rows, channels),
        holds all the rows that are not placed yet, the new ones included.
        """
        if (np.abs(stamps) > 1e20).any():
            raise DataError(f"{self.name}: the time column holds numbers that are no times.")
        self.waiting = np.concatenate([self.waiting, stamps])
        if not self.rate_hz and not self._start(final, values):
            return np.empty(0, np.int64)
        rows = self.rows + np.arange(len(self.waiting))
        residuals = self._seconds(self.waiting) * self.rate_hz - rows - self.centre
        known = np.where(np.isfinite(residuals), np.arange(1, len(rows) + 1), 0)
        residuals = np.append(self.residual, residuals)[np.maximum.accumulate(known)]
        shifts = self._follow(residuals, final)
        count = len(shifts)
        places = np.where(np.diff(shifts, prepend=self.shift) < 0, -1, rows[:count] + shifts)
        if count:
            self.shift, self.residual = int(shifts[-1]), residuals[count - 1]
        self.rows += count
        self.waiting = self.waiting[count:]
        self.dropped += int((places < 0).sum())
        check_size(self.name, self.rows + self.shift, self.rate_hz)
        if final and self.dropped:
            log.warning(
                f"{self.name}: {self.dropped:,} of {self.rows:,} rows repeat earlier times at "
                f"{self.rate_hz:g} Hz, and are left out."
            )
        return places

    def _seconds(self, stamps: np.ndarray) -> np.ndarray:
        return (stamps - self.origin) * (self.unit_s or 1.0)

    def _follow(self, residuals: np.ndarray, final: bool) -> np.ndarray:
        """Return how many samples each decidable row lies ahead of its row number."""
        count, shift = len(residuals), self.shift
        tolerance = max(0.5, 0.6 * self.spread) + 1e-3
        if not count or np.abs(residuals - shift).max() <= tolerance:
            return np.full(count, shift, np.int64)
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        reach = max(16, math.ceil(4 * self.spread))
        ahead = {"size": reach, "origin": -(reach // 2), "mode": "nearest"}
        lowest, highest = minimum_filter1d(residuals, **ahead), maximum_filter1d(residuals, **ahead)
        decidable = count if final else count - reach + 1
        shifts = np.empty(count, np.int64)
        row, span = 0, 64
        while row < count:
            part = slice(row, min(row + span, count))
            off = residuals[part] - shift
            lasting = np.where(off > 0, lowest[part] - shift, shift - highest[part]) > 0.501
            unsure = np.arange(part.start, part.stop) >= decidable
            events = np.flatnonzero((np.abs(off) > tolerance) & (lasting | unsure))
            shifts[part] = shift
            if not len(events):
                row, span = part.stop, 2 * span
                continue
            row, span = row + int(events[0]), 64
            if row >= decidable:
                return shifts[:row]
            shift += self._jump(residuals[row : row + reach] - shift, self.rows + row)
            shifts[row] = shift
            row += 1
        return shifts

    def _jump(self, ahead: np.ndarray, row: int) -> int:
        """Return the change of shift at a lasting jump: a gap's length, -1 for a repeat, or 0."""
        is_exact = self.spread < 0.01 and abs(ahead[0] - round(ahead[0])) < 0.01
        if len(ahead) < 4 and abs(ahead[0]) < 2 + self.spread and not is_exact:
            return 0  # at the very end, too few rows are left to tell it from rounding
        jump_s = ahead[0] / self.rate_hz
        if ahead[0] > 0:
            gap = float(np.median(ahead[ahead <= ahead.min() + self.spread + 0.5]))
            if gap / self.rate_hz <= MAX_GAP_S:
                return max(round(gap), 1)
            problem = f"jumps {jump_s / 86400:,.0f} days ahead, over the limit of 7 for a gap"
        elif -ahead.max() <= max(MAX_REPEAT_S * self.rate_hz, 4):
            return -1
        else:
            problem = f"goes back by {-jump_s:,.6g} s"
        raise DataError(
            f"{self.name}: at sample row {row + 1:,} the time {problem}. "
            "Sort the rows by time, or split the file there."
        )

    def _start(self, final: bool, values: np.ndarray | None) -> bool:
        """Estimate the unit, rate and jitter from the opening rows. False if more are needed."""
        stamps = self.waiting[:MAX_OPENING_ROWS]
        final = final or len(stamps) == MAX_OPENING_ROWS
        rows = np.flatnonzero(np.isfinite(stamps))
        stamps = stamps[rows]
        ticks = np.flatnonzero(np.diff(stamps)) + 1
        if not final and (len(ticks) < OPENING_TICKS or len(rows) < OPENING_ROWS):
            return False
        if not len(ticks):
            raise DataError(
                f"{self.name}: the time column never advances, so it gives no rate. "
                f"Remove it and set {option('rate_hz')}."
            )
        least = max(OPENING_ROWS, ticks[:OPENING_TICKS][-1] + 1)
        self.origin = float(stamps[0])
        if not self.unit_s:
            self.unit_s = self._find_unit(self._fit(rows[:least], stamps[:least] - self.origin)[0])
        seconds = self._seconds(stamps)
        late = np.flatnonzero(np.abs(seconds) >= OPENING_S - 1e-6)
        if not final and not len(late):
            return False
        count = max(least, late[0] + 1) if len(late) else len(rows)
        rows, seconds = rows[:count], seconds[:count]
        if values is not None and (copies := _copies(seconds, values[rows])).any():
            rows, seconds = (rows - np.cumsum(copies))[~copies], seconds[~copies]
        step_s, error, stretch = self._fit(rows, seconds)
        check_size(self.name, 0, 1 / step_s)
        self.rate_hz = _simplest(1 / step_s, error)
        for given in (self.stated_hz, self.hints.rate_hz):
            if given and math.isclose(given, 1 / step_s, rel_tol=max(error, 0.01)):
                self.rate_hz = given
        settle_rate(self.name, self.rate_hz, self.hints)
        residuals = seconds * self.rate_hz - rows
        levels = np.array([np.median(part) for part in np.split(residuals, stretch)])
        noise = residuals - np.repeat(levels, np.diff([0, *stretch, len(rows)]))
        self.centre = float(levels[0])
        self.spread = float(np.ptp(np.percentile(noise, [2, 98])))
        return True

    def _fit(self, rows: np.ndarray, times: np.ndarray) -> tuple[float, float, list[int]]:
        """Return the time per row, its relative error, and the first row after each break."""
        steps = np.diff(times) / np.diff(rows)
        ticks = np.flatnonzero(steps) + 1
        if (steps < 0).sum() > (steps > 0).sum():
            raise DataError(f"{self.name}: the time runs backwards. Sort the rows by time.")
        usual = float(np.median(steps[steps > 0]))
        if len(ticks) < 0.6 * len(steps):  # a slow clock: only its ticks tell the time
            breaks = steps > 1.75 * usual
            used = ticks if len(ticks) > 1 else np.array([0, ticks[0]])
        else:
            odd = np.abs(steps - usual)
            breaks = odd > max(0.6 * usual, 1.5 * np.percentile(odd, 90))
            used = np.arange(len(rows))
        fit = _slope(rows[used], times[used], np.zeros(len(used), int))
        piecewise = _slope(rows[used], times[used], np.cumsum(np.append(0, breaks))[used])
        # 1024 Hz in whole milliseconds looks like 1000 Hz with a repeat in every 43 rows.
        is_last_digit = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
        is_rounding = is_last_digit and fit[2] < 0.4 * usual and breaks.mean() > 0.022
        if piecewise[0] > 0 and not is_rounding and (piecewise[2] < 0.9 * fit[2] or fit[0] <= 0):
            fit = piecewise
        else:
            breaks[:] = False
        if not fit[0] > 0:
            raise DataError(f"{self.name}: the times are out of order. Sort the rows by time.")
        return fit[0], fit[1], (np.flatnonzero(breaks) + 1).tolist()

    def _find_unit(self, step: float) -> float:
        """Infer the stamps' unit, in seconds, from their step per row."""
        units = {unit: TIME_UNITS_S[unit] for unit in ("s", "ms", "us", "ns")}
        rates = {unit: 1 / (step * size) for unit, size in units.items()}
        if given := self.hints.rate_hz or self.stated_hz:
            for unit, rate_hz in rates.items():
                if math.isclose(rate_hz, given, rel_tol=0.2):
                    return units[unit]
            if math.isclose(step, 1, rel_tol=1e-6):
                return 1 / given  # the column counts samples
        ranges = [_BELIEVABLE_HZ[kind] for kind in self.types if kind in _BELIEVABLE_HZ]
        low, high = max(ranges, default=_ANY_HZ)
        for unit, size in units.items():  # Unix time, from 2001 to 2065
            if 1e9 <= self.origin * size < 3e9 and _ANY_HZ[0] <= rates[unit] <= _ANY_HZ[1]:
                return size
        if 25_000 < self.origin < 75_000 and rates["s"] > _ANY_HZ[1]:
            return 86400.0  # a spreadsheet's dates, which count days from 1900
        if 1 / _ANY_HZ[1] < step < 0.9 and (rates["s"] >= 5 or (low, high) != _WAVEFORM_HZ):
            return 1.0
        fitting = [unit for unit, rate_hz in rates.items() if low <= rate_hz <= high]
        if len(fitting) == 1 and step > 1.01 and not given:
            return units[fitting[0]]
        raise DataError(
            f"{self.name}: the time column states no unit, and its step of {step:.6g} means "
            f"{rates['s']:.6g} Hz in s, {rates['ms']:.6g} Hz in ms or {rates['us']:.6g} Hz in us. "
            f"Set {option('time_unit')}, or {option('rate_hz')} to the rate that is right."
        )


def _copies(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the rows that were written twice, unless a flat signal could explain equal rows."""
    same_time = np.diff(seconds) == 0
    same_values = ((values[1:] == values[:-1]) | np.isnan(values[1:])).all(axis=1)
    is_telling = same_values[same_time].all() and same_values[~same_time].mean() < 0.5
    return np.append(False, same_time & is_telling)


def _slope(rows: np.ndarray, times: np.ndarray, stretch: np.ndarray) -> tuple[float, float, float]:
    """Fit one least-squares slope to all stretches. Return it, its relative error, the scatter."""
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (values - (np.bincount(stretch, values) / sizes)[stretch] for values in (rows, times))
    if not (x @ x and x @ y):
        return 0.0, 0.0, math.inf
    slope = float(x @ y / (x @ x))
    scatter = float(np.std(y - slope * x))
    return slope, 4 * scatter / math.sqrt(x @ x) / abs(slope), scatter


def _simplest(rate_hz: float, error: float) -> float:
    """Round a rate to the fewest digits that its relative `error` allows."""
    for digits in range(1, 10):
        candidates = [float(f"{rate_hz:.{digits}g}"), 1 / float(f"{1 / rate_hz:.{digits}g}")]
        if digits == 1:
            candidates.insert(1, 2.0 ** round(math.log2(rate_hz)))
        for candidate in candidates[: None if rate_hz < 1 else -1]:
            if abs(candidate / rate_hz - 1) <= max(error, 2e-6):
                return candidate
    return rate_hz
