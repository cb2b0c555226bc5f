"""WFDB headers, parsed strictly: a field that fits no rule is an error, never a default."""

import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import DataError
from .base import check_channel_count, reading, shown
from .text import read_text

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_LEVEL = r"[+-]?\d{1,18}(?:\.\d*)?"
_RECORD = re.compile(
    rf"\S+?(?:/(?P<segments>\d{{1,9}}))? (?P<signals>\d{{1,18}})"
    rf"(?: (?P<rate>{_NUMBER})(?:/\S+)?(?: (?P<length>\d{{1,30}})(?:\.0*)?(?: .*)?)?)?"
)
# Scripts write whole numbers as 0.0, units with a space, and the name after too few fields.
_SIGNAL = re.compile(
    r"(?P<file>\S+) (?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,6}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,15}))?"
    rf"(?: (?P<gain>{_NUMBER})(?:\((?P<baseline>{_LEVEL})\))?"
    r"(?:/(?P<unit>\S*(?: [^\s\d+-]\S*(?= \d+ -?\d))?))?"
    rf"(?: \d+(?: (?P<zero>{_LEVEL})(?: (?P<initial>{_LEVEL})"
    rf"(?: {_NUMBER}(?: \d+(?: (?P<name>.*))?)?)?)?)?)?"
    r"(?: (?P<early_name>(?!.* -?\d+ -?\d)[^\W\d].*))?)?"
)
_SEGMENT = re.compile(r"(\S+) (\d{1,30})")
_DEFAULT_GAIN = 200.0  # what the format prescribes for an uncalibrated signal


@dataclass(frozen=True)
class Signal:
    """The fields of one signal's line in a WFDB header."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    unit: str | None
    initial: int
    name: str


@dataclass(frozen=True)
class Header:
    """A WFDB header. It lists either signals, or segments as (name, frames)."""

    path: Path
    rate_hz: float | None  # of frames
    frames: int | None
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]
    comments: tuple[str, ...]

    def comment(self, key: str) -> str:
        """Return what follows "# key:" in the comments, or ""."""
        for line in self.comments:
            name, colon, value = line.partition(":")
            if colon and name.strip().lower() == key.lower():
                return value.strip()
        return ""

    def beside(self, name: str) -> Path:
        """Return the path of a file that this header names, which must be in its folder.

        Headers often keep the folder that they were written to, while the file lies beside them.
        """
        folder, parts = self.path.parent, re.split(r"[/\\]", name)
        if ".." not in parts and parts[-1] not in ("", ".") and "\0" not in name:
            with reading(self.path, "a WFDB header"):
                below, plain = folder.joinpath(*parts), folder / parts[-1]
                if below.is_file() and below.resolve().is_relative_to(folder.resolve()):
                    return below
                if plain.exists():
                    return plain
                # Records that were written on Windows may differ in case.
                alike = [
                    item for item in folder.iterdir() if item.name.lower() == plain.name.lower()
                ]
            if len(alike) == 1 or len(parts) == 1:
                return alike[0] if len(alike) == 1 else plain
        raise DataError(
            f"{self.path} names {shown(name, 80)!r}, which is missing or outside its folder. "
            "Put the file beside the header, and name it there without a folder."
        )


def header_path(record: Path | str) -> Path:
    """Return the header's path for a record that is given by its name or one of its files."""
    path = Path(record)
    if path.suffix.lower() == ".hea":
        return path
    plain = path.with_name(f"{path.name}.hea")
    return plain if plain.exists() or not path.suffix else path.with_suffix(".hea")


def read_header(record: Path | str) -> Header:
    """Parse a record's header. Raises DataError for any line that breaks the format."""
    path = header_path(record)
    numbered = [
        (number, " ".join(line.split()))
        for number, line in enumerate(read_text(path).split("\n"), 1)
    ]
    comments = tuple(line.lstrip("# ") for _, line in numbered if line.startswith("#"))
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not lines:
        raise DataError(f"{path} is empty. Copy the record again.")

    def parsed(pattern: re.Pattern[str], number: int, line: str) -> re.Match[str]:
        if len(line) > 1000 or not (found := pattern.fullmatch(line)):
            raise DataError(
                f"{path}, line {number} is not valid in a WFDB header: {shown(line, 60)!r}. "
                "Mend it, or copy the record again."
            )
        return found

    record_line = parsed(_RECORD, *lines[0])
    check_channel_count(path, int(record_line["signals"]))
    # In "mitdb/100" the number is a record's name, as the lines below it show.
    has_segments = all(_SEGMENT.fullmatch(line) and ".dat" not in line for _, line in lines[1:2])
    what = "segments" if record_line["segments"] and has_segments else "signals"
    pattern, end = _SEGMENT if what == "segments" else _SIGNAL, int(record_line[what]) + 1
    if not any(pattern.fullmatch(line[:1000]) and ": " not in line for _, line in lines[end:]):
        comments += tuple(line for _, line in lines[end:])  # notes that lack their "#"
        del lines[end:]
    if len(lines) - 1 != int(record_line[what]):
        raise DataError(
            f"{path} announces {record_line[what]} {what} but describes {len(lines) - 1}. "
            "Mend it, or copy the record again."
        )
    body = [parsed(pattern, *line) for line in lines[1:]]
    return Header(
        path,
        rate_hz=float(record_line["rate"]) if record_line["rate"] else None,
        frames=int(record_line["length"] or 0) or None,
        signals=tuple(map(_signal, body)) if what == "signals" else (),
        segments=tuple((found[1], int(found[2])) for found in body if what == "segments"),
        comments=comments,
    )


def _signal(found: re.Match[str]) -> Signal:
    zero = found["zero"] or 0
    return Signal(
        file=found["file"],
        format=int(found["format"]),
        per_frame=int(found["per_frame"] or 1) or 1,
        skew=int(found["skew"] or 0),
        offset=int(found["offset"] or 0),
        gain=float(found["gain"] or 0) or _DEFAULT_GAIN,
        baseline=float(found["baseline"] or zero),
        unit=found["unit"],
        initial=round(float(found["initial"] or zero)),
        name=found["name"] or found["early_name"] or "",
    )
