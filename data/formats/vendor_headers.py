"""Read the vendors' headers that are more than a row of names. A bad one raises ValueError."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..units import TIME_UNITS_S, is_unit, time_unit_of
from .base import Stated
from .cells import Dialect, is_number, parse_number, trimmed

_APPLE_SAMPLE = re.compile(r'"?[-−]?\d[\d.,\s]*"?[,;\t]*')


@dataclass(frozen=True)
class Header(Stated):
    """What a header says. Its lists describe the last columns of the rows."""

    lines: int = 0  # how many lines it takes
    leading: str | None = None  # the name for columns before those, if there may be any
    decimal: str | None = None
    start_s: float | None = None  # of a block, on any clock that the blocks share


def _cells(line: str) -> list[str]:
    return trimmed(Dialect(next((mark for mark in "\t;|" if mark in line), ",")).split(line))


def _rate_hz(interval: str) -> float:
    """Return the rate for a sampling interval such as "4 msec"."""
    found = re.match(r"\W*?([\d.,]+(?:[eE][-+]?\d+)?) ?([^\W\d]+)", interval)
    size = found and (parse_number(found[1]) or 0) * TIME_UNITS_S.get(time_unit_of(found[2]), 0)
    if not size:
        raise ValueError("its sampling interval is no time")
    return float(f"{1 / size:.12g}")


def apple_watch(lines: Sequence[str]) -> Header:
    """Read lines of key and value by their order, since both are in the phone's language."""
    count = next((i for i, line in enumerate(lines) if _APPLE_SAMPLE.fullmatch(line)), 0)
    values = [re.split("[,;\t]", line, maxsplit=1)[-1].strip('",;\t ') for line in lines[:count]]
    values = [value for value in values if value]
    rates = [re.fullmatch(r"(\d{3,4}(?:[.,]\d+)?)\s*[^\d.,]+", value) for value in values]
    rates_hz = [float(found[1].replace(",", ".")) for found in rates if found]
    if len(values) < 2:
        raise ValueError("it names no lead and unit above the samples")
    lead, unit = values[-2:] if not any(rates[-2:]) else ("Lead I", "µV")
    has_commas = any(re.search(r",\d+\W*$", line) for line in lines[count:])
    return Header(
        [lead],
        [unit if is_unit(unit) else "µV"],
        ["ecg"],
        rates_hz[-1] if rates_hz else None,
        count,
        decimal="," if has_commas else ".",
    )


def biopac(lines: Sequence[str]) -> Header:
    """Read the interval, a line each for every name and unit, and the row of sample counts."""
    at = next(index for index, line in enumerate(lines) if "sec/sample" in line.lower())
    count = int(re.findall(r"\d+", lines[at + 1])[0])
    end = at + 2 + 2 * count
    if end >= len(lines):
        raise ValueError(f"it lacks the names and units of its {count} channels")
    texts = [line.strip('",;\t ') for line in lines[at + 2 : end]]
    if re.search(r"CH\d", lines[end]):
        counts = re.findall(r"[^\s,;\"]+", "".join(lines[end + 1 : end + 2]).replace("samples", ""))
        end += 1 + (len(counts) == count and all(map(str.isdigit, counts)))
    return Header(texts[::2], texts[1::2], (), _rate_hz(lines[at]), end, "horizontal axis")


def labchart(lines: Sequence[str]) -> Header:
    """Read rows such as `ChannelTitle=`, each of which lists one property of the channels."""
    rows: dict[str, list[str]] = {}
    count = 0
    for index, line in enumerate(lines):
        if found := re.match(r'"?(\w+)="?(.?)(.*)', line):
            rows[found[1]], count = trimmed(Dialect(found[2] or "\t").split(found[3])), index + 1
    names = rows.get("ChannelTitle", [])
    units = [re.sub(r"^[-+\d.,eE]+\s*", "", cell) for cell in rows.get("Range", [])]
    units += [""] * (len(names) - len(units))
    for index, unit in enumerate(rows.get("UnitName", [])[: len(units)]):
        units[index] = units[index] if unit in ("*", "") else unit
    day = parse_number(rows["ExcelDateTime"][0]) if rows.get("ExcelDateTime") else None
    rate_hz = _rate_hz(rows["Interval"][0]) if rows.get("Interval") else None
    names = names or [""] * len(units)
    return Header(names, units, (), rate_hz, count, "time [s]", start_s=day and 86400 * day)


def openbci(lines: Sequence[str]) -> Header:
    """Describe the rows of older versions, which name no column: a counter, then the amplifiers."""
    top = "\n".join(line for line in lines if line.lstrip('"').startswith("%"))
    if any(re.match(r"\W*Sample ?Index", line) for line in lines):
        return Header()
    row = _cells(next(line for line in reversed(lines) if line.strip()))
    stated = re.search(r"Number of channels = (\d{1,3})", top)
    fitting = (n for n in (16, 8, 4) if n < sum(map(is_number, row)))
    count = min(int(stated[1]) if stated else next(fitting, 0), len(row) - 1)
    rest = [""] * (len(row) - 1 - count)
    types = ["", *["eeg" if "EEG" in top else ""] * count, *rest]
    return Header(["Sample Index", *[""] * count, *rest], ["", *["µV"] * count, *rest], types)


def polar_hrm(lines: Sequence[str]) -> Header:
    """Skip to the section [HRData]. Its first column is RR if the interval is the code 238."""
    texts = [line.strip() for line in lines]
    if "[HRData]" not in texts:
        raise ValueError("it has no section [HRData] near its top")
    interval_s = int(next(text[9:] for text in texts if text.startswith("Interval=")))
    count, width = texts.index("[HRData]") + 1, len(_cells(next(filter(None, texts[::-1]))))
    if interval_s == 238:
        return Header(["RR"] + [""] * (width - 1), ["ms"], lines=count)
    return Header(["HR"] + [""] * (width - 1), ["bpm"], (), 1 / max(interval_s, 1), count)


def shimmer_capture(lines: Sequence[str]) -> Header:
    """Read the rows of names, of RAW or CAL, and of units."""
    at = next(
        i for i, line in enumerate(lines) if {"RAW", "CAL"} >= {*_cells(line.upper())} > {*""}
    )
    names, forms, units = (_cells(line) for line in lines[max(at - 1, 0) : at + 2])
    units = [unit.strip("*") for unit in units] + [""] * (len(names) - len(units))
    # The raw twin of a calibrated signal must not stand in for it.
    twins = [
        form == "RAW" and names.count(name) > 1 for name, form in zip(names, forms, strict=True)
    ]
    names = [f"{name} RAW" if twin else name for name, twin in zip(names, twins, strict=True)]
    return Header(names, units, ["other" * twin for twin in twins], lines=at + 2)


def e4(lines: Sequence[str]) -> Header:
    """Name the columns of IBI.csv, whose first line holds the start of the session."""
    return Header(["time [s]", "IBI"], ["s", "s"], lines=1)
