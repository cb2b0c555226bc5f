"""Give each row of a table its sample index, by a time column.

Rows are consecutive samples unless their stamps move away from the even grid and stay away. So
jitter, rounding and packets change nothing; a lasting jump ahead is a gap; and rows that repeat
time already covered are dropped. Slow stamps that follow no rate keep their own times instead.
Every decision looks a bounded way ahead, so a stream and a file agree. The exception is a file
whose stamps turn uneven only after its opening, which is read a second time.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ..units import TIME_UNITS_S
from .base import (
    MAX_GAP_S,
    FileHints,
    Hints,
    UnevenHints,
    UnevenStamps,
    check_size,
    option,
    settle_rate,
)
from .rate_fitting import (
    SPARSE_S,
    Fit,
    are_uneven,
    copied_rows,
    find_unit,
    fit_step,
    residual_range,
    simplest_rate,
)

log = logging.getLogger(__name__)

MAX_REPEAT_S = 5.0  # also the longest delay after which a host may catch up
OPENING_S, OPENING_ROWS, OPENING_TICKS, MAX_OPENING_ROWS = 10.0, 64, 12, 2**18
LOOSE_SAMPLES = 0.5  # stamps that scatter more tell when rows arrived, not when they were sampled
SLOW_HZ = 2.0  # a trend, such as a heart rate, may be sent whenever it is due
MISFIT_SHARE = 0.01
LEAST_UNCOUNTED_GAP_S = 0.5
NOTABLE_DRIFT_S, NOTABLE_DRIFT_SHARE = 1.0, 0.0025


class Timing(NamedTuple):
    """What is known of a table's rows apart from their stamps."""

    whole: bool = False  # a counter, or a known device, tells that each row is a sample
    is_device: bool = False  # which writes no row twice
    uneven: bool = False  # the rows follow no rate
    usual_rates_hz: Sequence[float] = ()  # those that the device offers


class Clock:
    """Maps time stamps to sample indices. `unit_s` is the stamps' unit in seconds, if known.

    Attributes:
        rate_hz: The rate of the grid, or 0 until the opening rows have been seen.
        hold: For uneven stamps, the most samples for which a value lasts. Otherwise 0.
    """

    def __init__(
        self,
        name: str,
        hints: Hints,
        types: Sequence[str],
        unit_s: float | None = None,
        stated_hz: float | None = None,
        timing: Timing = Timing(),  # noqa: B008 (immutable)
    ) -> None:
        self.name, self.hints, self.types, self.stated_hz = name, hints, types, stated_hz
        self.unit_s, self.timing = unit_s or TIME_UNITS_S.get(hints.time_unit or ""), timing
        self.rate_hz, self.hold = 0.0, 0
        self.waiting, self.numbers = np.empty(0), np.empty(0, np.int64)
        self.behind = np.empty(0)  # the latest residuals since the last jump
        self.centre = self.earliest = self.spread = 0.0  # of the residuals, in samples
        self.origin = self.residual = self.drift = 0.0
        self.rows = self.shift = self.dropped = self.length = 0
        self.is_whole = self.has_numbers = self.may_be_uneven = False
        self.misfits, self.stamp = 0, np.nan

    def place(
        self,
        stamps: np.ndarray,
        final: bool = False,
        values: np.ndarray | None = None,
        numbers: np.ndarray | None = None,
    ) -> np.ndarray:
        """Add stamps, and return the sample indices of the rows now decided; -1 drops a row.

        The other rows wait for more stamps, or for `final`. `values`, of shape (rows, channels),
        holds all the rows that are not placed yet, the new ones included. `numbers` are the new
        rows' sample numbers by the device's counter.
        """
        if (np.abs(stamps) > 1e20).any():
            raise DataError(f"{self.name}: the time column holds numbers that are no times.")
        self.has_numbers |= numbers is not None and not self.rate_hz
        if numbers is None or not self.has_numbers:
            first = self.rows + len(self.waiting)
            numbers = np.arange(first, first + len(stamps))
        self.waiting = np.concatenate([self.waiting, stamps])
        self.numbers = np.concatenate([self.numbers, numbers])
        if not self.rate_hz and not self._start(final, values):
            return np.empty(0, np.int64)
        positions = self._seconds(self.waiting) * self.rate_hz
        places = self._own_times(positions) if self.hold else self._in_turn(positions, final)
        if self.may_be_uneven and not self.hold:
            self._count_misfits(places, final)
        self.rows += len(places)
        self.waiting, self.numbers = self.waiting[len(places) :], self.numbers[len(places) :]
        self.dropped += int((places < 0).sum())
        self.length = int(places.max(initial=self.length - 1)) + 1
        check_size(self.name, self.length, self.rate_hz)
        if final:
            self._report()
        return places

    def _count_misfits(self, places: np.ndarray, final: bool) -> None:
        """Raise UnevenStamps if slow rows that opened at a steady rate have not kept to it."""
        stamps = np.append(self.stamp, self.waiting[: len(places)])
        is_lost = (places < 0) & (np.diff(stamps) > 0)
        skips = np.diff(places[places >= 0], prepend=self.length - 1)
        is_sparse = self.rate_hz < 1 / SPARSE_S
        self.misfits += int(is_lost.sum() + is_sparse * ((skips > 1) & (skips <= 4)).sum())
        self.stamp = stamps[-1]
        is_often = final and self.misfits > max(MISFIT_SHARE * (self.rows + len(places)), 2)
        if is_often or (is_lost.any() and (is_sparse or self.timing.is_device)):
            raise UnevenStamps(self.name)

    def _report(self) -> None:
        if self.dropped:
            log.warning(
                f"{self.name}: {self.dropped:,} of {self.rows:,} rows repeat earlier times at "
                f"{self.rate_hz:g} Hz, and are left out."
            )
        drift = self.residual + self.centre - self.shift if self.drift else 0.0
        notable = min(NOTABLE_DRIFT_S * self.rate_hz, NOTABLE_DRIFT_SHARE * self.length)
        if abs(drift) > max(notable, 2 + self.spread):
            log.warning(
                f"{self.name}: every row is kept at {self.rate_hz:g} Hz, though the stamps run at "
                f"{self.rate_hz * self.length / max(self.length + drift, 1):.5g} Hz. By the end, "
                f"the two clocks differ by {abs(drift) / self.rate_hz:.3g} s."
            )

    def _seconds(self, stamps: np.ndarray) -> np.ndarray:
        return (stamps - self.origin) * (self.unit_s or 1.0)

    def _own_times(self, positions: np.ndarray) -> np.ndarray:
        """Return the sample nearest to each stamp, or -1 where an earlier row has passed it."""
        latest = np.fmax.accumulate(np.append(self.length - 1, positions.round()))[:-1]
        steps = positions.round() - latest
        check_jumps(self.name, steps / self.rate_hz, self.rows)
        return np.where(steps > 0, positions.round(), -1).astype(np.int64)

    def _in_turn(self, positions: np.ndarray, final: bool) -> np.ndarray:
        residuals = positions - self.numbers - self.centre
        if not (finite := np.isfinite(residuals)).all():
            known = np.where(finite, np.arange(1, len(finite) + 1), 0)
            residuals = np.append(self.residual, residuals)[np.maximum.accumulate(known)]
        before, shifts = self.shift, self._follow(residuals, final)
        if count := len(shifts):
            self.residual = residuals[count - 1]
        return np.where(np.diff(shifts, prepend=before) < 0, -1, self.numbers[:count] + shifts)

    def _follow(self, residuals: np.ndarray, final: bool) -> np.ndarray:
        """Return how many samples each decidable row lies ahead of its row number."""
        count, reach = len(residuals), max(16, math.ceil(4 * self.spread))
        reach = max(reach, round(MAX_REPEAT_S * self.rate_hz) * (self.spread > LOOSE_SAMPLES))
        tolerance = max(0.5, 0.6 * self.spread) + 1e-3
        shifts = np.full(count, self.shift, np.int64)
        if not count or np.abs(residuals - (self.shift + self.drift)).max() <= tolerance:
            self.behind = np.append(self.behind, residuals[-reach:])[-reach:]
            return shifts
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        ahead = {"size": reach, "origin": -(reach // 2), "mode": "nearest"}
        lowest, highest = minimum_filter1d(residuals, **ahead), maximum_filter1d(residuals, **ahead)
        decidable = count if final else count - reach + 1
        row, span = 0, 64
        while row < count:
            part, level = slice(row, min(row + span, count)), self.shift + self.drift
            off = residuals[part] - level
            lasting = np.where(off > 0, lowest[part] - level, level - highest[part]) > 0.501
            unsure = np.arange(part.start, part.stop) >= decidable
            events = np.flatnonzero((np.abs(off) > tolerance) & (lasting | unsure))
            shifts[part] = self.shift
            row = row + int(events[0]) if len(events) else part.stop
            self.behind = np.append(self.behind, residuals[part.start : row])[-reach:]
            if not len(events):
                span *= 2
                continue
            if row >= decidable:
                return shifts[:row]
            self._jump(residuals[row : row + reach] - level, self.rows + row)
            shifts[row], self.behind = self.shift, np.empty(0)
            row, span = row + 1, 64
        return shifts

    def _jump(self, ahead: np.ndarray, row: int) -> None:
        """Take a lasting move of the stamps as a gap, a repeated row, or the drift of a clock."""
        is_exact = self.spread < 0.01 and abs(ahead[0] - round(ahead[0])) < 0.01
        if len(ahead) < 4 and abs(ahead[0]) < 2 + self.spread and not is_exact:
            return  # at the very end, too few rows are left to tell it from rounding
        move, is_loose = self._level(ahead, ahead[0] > 0), self.spread > LOOSE_SAMPLES
        if ahead[0] > 0 or ahead.max() < -4:
            check_jumps(self.name, np.array([move / self.rate_hz]), row)
        change = max(round(move), 1) if ahead[0] > 0 else -1
        if self.is_whole:
            behind = self.behind - self.shift - self.drift
            sudden = move - (self._level(behind, True) if len(behind) >= 8 else 0.0)
            least = LEAST_UNCOUNTED_GAP_S * self.rate_hz * (self.has_numbers and is_loose)
            if sudden > max(0.5, 0.6 * self.spread, least):
                change = round(sudden)
            elif is_loose or sudden > -0.5 or self.timing.is_device:
                change = 0
            self.drift += (move - change) * (change >= 0)
        self.shift += change

    def _level(self, residuals: np.ndarray, is_late: bool) -> float:
        """Return how far some rows lie from the grid, whatever jumps further among them."""
        if self.spread > LOOSE_SAMPLES:  # a row may come late by any time, but never early
            return float(np.percentile(residuals, 2)) - self.earliest
        nearest = residuals.min() if is_late else residuals.max()
        return float(np.median(residuals[np.abs(residuals - nearest) <= self.spread + 0.5]))

    def _start(self, final: bool, values: np.ndarray | None) -> bool:
        """Estimate the unit, rate and jitter from the opening rows. False if more are needed."""
        stamps = self.waiting[:MAX_OPENING_ROWS]
        final = final or len(stamps) == MAX_OPENING_ROWS
        known = np.flatnonzero(np.isfinite(stamps))
        stamps, rows = stamps[known], self.numbers[known]
        ticks = np.flatnonzero(np.diff(stamps)) + 1
        if not final and (len(ticks) < OPENING_TICKS or len(rows) < OPENING_ROWS):
            return False
        if not len(ticks) and (given_hz := self.stated_hz or self.hints.rate_hz):
            log.warning(f"{self.name}: the time column never advances, and is not used.")
            self.rate_hz, self.origin = given_hz, np.nan
            return True
        if not len(ticks):
            raise DataError(
                f"{self.name}: the time column never advances, so it gives no rate. "
                f"Give it with {option('rate_hz')}."
            )
        least = max(OPENING_ROWS, ticks[:OPENING_TICKS][-1] + 1)
        self.origin = float(stamps[0])
        if not self.unit_s:
            step = fit_step(self.name, rows[:least], stamps[:least] - self.origin).step
            given_hz = self.hints.rate_hz or self.stated_hz
            self.unit_s = find_unit(self.name, self.origin, step, self.types, given_hz)
        seconds = self._seconds(stamps)
        late = np.flatnonzero(np.abs(seconds) >= OPENING_S - 1e-6)
        if not final and not len(late):
            return False
        count = max(least, late[0] + 1) if len(late) else len(rows)
        rows, seconds = rows[:count], seconds[:count]
        if values is not None and (copies := copied_rows(seconds, values[known[:count]])).any():
            rows, seconds = (rows - np.cumsum(copies))[~copies], seconds[~copies]
        self._settle(fit_step(self.name, rows, seconds), rows, seconds)
        return True

    def _settle(self, fit: Fit, rows: np.ndarray, seconds: np.ndarray) -> None:
        """Choose the rate, and how closely the rows are to follow their stamps."""
        check_size(self.name, 0, 1 / fit.step)
        self.rate_hz = simplest_rate(1 / fit.step, fit.error)
        is_loose = residual_range(seconds / fit.step - rows, fit.breaks)[2] > LOOSE_SAMPLES
        usual = self.timing.usual_rates_hz if is_loose else ()
        is_stated = False
        for given in (*usual, self.stated_hz, self.hints.rate_hz):
            tolerance = max(fit.error, 0.03 if is_loose else 0.01)
            if given and math.isclose(given, 1 / fit.step, rel_tol=tolerance):
                self.rate_hz, is_stated = given, True
        residuals = seconds * self.rate_hz - rows
        self.centre, self.earliest, self.spread = residual_range(residuals, fit.breaks)
        self.is_whole = is_stated or (self.timing.whole and self.rate_hz > SLOW_HZ)
        if not is_loose:  # such stamps show each lost sample, and better than a counter does
            self.has_numbers, self.numbers = False, np.arange(len(self.numbers))
        steps_s, is_uneven = (
            np.diff(seconds),
            self.timing.uneven or isinstance(self.hints, UnevenHints),
        )
        self.may_be_uneven = isinstance(self.hints, FileHints) and not (is_stated or is_uneven)
        self.may_be_uneven &= self.rate_hz <= SLOW_HZ
        if is_uneven or (not is_stated and are_uneven(steps_s, fit, self.spread)):
            shortest_s, longest_s = np.percentile(steps_s[steps_s > 0], [5, 90])
            has_fractions = bool(np.abs(seconds - seconds.round()).max() > 1e-3)
            self.rate_hz = 10.0 ** max(math.ceil(math.log10(2 / shortest_s)) * has_fractions, 0)
            self.hold = math.ceil(3 * longest_s * self.rate_hz)
            found = f"are uneven, mostly {shortest_s:.3g} to {longest_s:.3g} s apart"
        else:
            settle_rate(self.name, self.rate_hz, self.hints)
            found = f"run at {self.rate_hz:g} Hz"
        stated_hz = self.stated_hz or (self.hold and self.hints.rate_hz)
        if stated_hz and (self.hold or not math.isclose(stated_hz, self.rate_hz, rel_tol=0.01)):
            log.warning(
                f"{self.name}: the rate is stated as {stated_hz:g} Hz, but the time stamps "
                f"{found}. The stamps are followed; if they are wrong, remove their column."
            )


def check_jumps(name: str, jumps_s: np.ndarray, first_row: int) -> None:
    """Raise DataError if the time of a row jumps too far ahead or back."""
    for index in np.flatnonzero((jumps_s > MAX_GAP_S) | (jumps_s < -MAX_REPEAT_S))[:1]:
        jump_s = jumps_s[index]
        problem = f"jumps {jump_s / 86400:,.0f} days ahead, over the limit of 7 for a gap"
        raise DataError(
            f"{name}: at sample row {first_row + index + 1:,} the time "
            f"{problem if jump_s > 0 else f'goes back by {-jump_s:,.6g} s'}. "
            "Sort the rows by time, or split the file there."
        )
