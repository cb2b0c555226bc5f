"""Parse dates and clock times into seconds."""

import datetime
import math
import re
from contextlib import suppress

from .base import option, shown
from .cells import is_missing

_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d)(?:T|,? +|_))?"
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,3}):(?P<seconds>\d\d?)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY_S = 86400


def _match(cell: str) -> re.Match[str] | None:
    return _CLOCK.fullmatch(cell.strip("'[] ")) if ":" in cell and len(cell) < 64 else None


def is_stamp(cell: str) -> bool:
    """Return whether a cell is a clock time, with or without a date."""
    found = _match(cell)
    return bool(found) and (not found["date"] or is_date(found["date"]))  # type: ignore[index]


def is_date(cell: str) -> bool:
    """Return whether a cell is a date, with either the day or the month first."""
    return bool(_days(cell))


def _days(date: str) -> dict[bool, int]:
    """Return {day_first: ordinal day} for each order under which the date exists."""
    readings: dict[bool, tuple[int, int, int]] = {}
    numbers = [int(part) for part in re.findall(r"[0-9]{1,4}", date)]
    months = [index for index, month in enumerate(_MONTHS, 1) if month in date.lower()]
    if found := _NUMERIC_DATE.fullmatch(date):
        first, second, third = numbers
        if len(found[1]) == 4:
            readings = dict.fromkeys((True, False), (first, second, third))
        else:
            readings = {True: (third, second, first), False: (third, first, second)}
    elif len(months) == 1 and len(numbers) == 2:
        day, year = numbers if numbers[0] <= 31 else numbers[::-1]
        readings = dict.fromkeys((True, False), (year, months[0], day))
    elif re.fullmatch(r"0 days?", date):
        readings = dict.fromkeys((True, False), (2000, 1, 1))
    days = {}
    for day_first, (year, month, day) in readings.items():
        with suppress(ValueError):
            days[day_first] = datetime.date(year + 2000 * (year < 100), month, day).toordinal()
    return days


class StampReader:
    """Converts successive clock times to seconds since the first one's whole second.

    Raises ValueError, with advice, for a stamp that it cannot read. Whether the day or the month
    comes first matters only once the date changes. It is settled by then if only one order gives
    real dates, or makes the recording run on through midnight.
    """

    def __init__(self, day_first: bool | None = None) -> None:
        self.orders = {True, False} if day_first is None else {day_first}
        self.date = ""
        self.days: dict[bool, int] = {}
        self.elapsed_days = 0
        self.wrapped_s = 0
        self.previous_s = 0
        self.origin_s: int | None = None

    def __call__(self, cell: str) -> float:
        if is_missing(cell):
            return math.nan
        if not (found := _match(cell)):
            raise ValueError(f"{shown(cell)!r} is not a time like those above it.")
        hours, minutes, seconds = (int(found[key] or 0) for key in ("hours", "minutes", "seconds"))
        if found["date"] and not found["hours"]:
            hours, minutes, seconds = minutes, seconds, 0
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"].upper() == "PM")
        clock_s = 3600 * hours + 60 * minutes + seconds
        if found["date"] and found["date"] != self.date:
            self._turn_to(found["date"], clock_s)
        elif not found["date"]:
            period_s = _DAY_S if found["hours"] else 3600
            if self.previous_s - clock_s > period_s / 2:
                self.wrapped_s += period_s
        self.previous_s = clock_s
        total_s = self.elapsed_days * _DAY_S + self.wrapped_s + clock_s
        if found["sign"]:
            zone_s = 3600 * int(found["zone_hours"]) + 60 * int(found["zone_minutes"] or 0)
            total_s -= zone_s if found["sign"] == "+" else -zone_s
        if self.origin_s is None:
            self.origin_s = total_s
        return total_s - self.origin_s + float(f"0.{found['fraction'] or 0}")

    def _turn_to(self, date: str, clock_s: int) -> None:
        days = _days(date)
        self.orders &= set(days)
        if not self.orders:
            raise ValueError(f"{shown(date)!r} is not a date. Check {option('day_first')}.")
        if self.days:
            steps = {order: days[order] - self.days[order] for order in self.orders}
            if len(set(steps.values())) > 1:
                at_midnight = clock_s + _DAY_S - self.previous_s <= 60
                self.orders = {order for order, step in steps.items() if step == 1 and at_midnight}
                if not self.orders:
                    raise ValueError(
                        f"the date changes from {self.date} to {date}, and either the day or the "
                        f"month may be first. Set {option('day_first')} to true or false."
                    )
            self.elapsed_days += steps[next(iter(self.orders))]
        self.date, self.days = date, days
