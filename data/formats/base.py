"""What all readers share: the reading options, size limits, errors and channel construction."""

from __future__ import annotations

import argparse
import codecs
import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ...errors import ConfigError, DataError, PhysioadError
from ..channel_names import channel_type, is_placeholder, split_unit
from ..channels import Wanted, match_channels
from ..recording import Channel, Recording, Samples
from ..units import TIME_UNITS_S, standard_unit, time_unit_of

log = logging.getLogger(__name__)

# docs/your-data.md states these.
MAX_CHANNELS = 1024
MAX_RATE_HZ = 1e6
MAX_DURATION_S = 90 * 86400
MAX_GAP_S = 7 * 86400
MAX_DEPTH = 32  # of structs, blocks, XML and schemas
MAX_SAMPLES = 2**32  # in one channel
MAX_LOADED_BYTES = 4 * 2**30  # of what has to be unpacked or held whole
MAX_EXPANSION = 200  # unpacked size over packed size, for anything that is not small
SMALL_BYTES, SMALL_BINARY_BYTES = 64 * 2**20, 256 * 2**20

# Between blocks whose times do not tell it, so that no window runs on into the next unnoticed.
BLOCK_GAP_S = 1.0


@dataclass(frozen=True)
class Hints:
    """The options of `read_recording`, which supply what a file does not state."""

    rate_hz: float | None = None
    channels: tuple[str, ...] = ()
    time_unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, **options: Any) -> Hints:
        """Validate and normalise options from a config or from flags."""
        given = {key: value for key, value in options.items() if value not in (None, "")}
        if "rate_hz" in given:
            rate = given["rate_hz"]
            if isinstance(rate, str | bool) or not 0 < rate <= MAX_RATE_HZ:
                raise ConfigError(f"{option('rate_hz')} must be from 0 to 1e6 Hz, not {rate!r}.")
            given["rate_hz"] = float(rate)
        if "channels" in given:
            names = given["channels"]
            names = names.replace(",", " ").split() if isinstance(names, str) else names
            given["channels"] = tuple(str(name) for name in names)
        if "time_unit" in given:
            given["time_unit"] = time_unit_of(str(given["time_unit"]))
            if not given["time_unit"]:
                raise ConfigError(f"{option('time_unit')} is one of {', '.join(TIME_UNITS_S)}.")
        if not isinstance(given.get("day_first", False), bool):
            raise ConfigError(f"{option('day_first')} must be true or false.")
        if "decimal" in given:
            mark = {"comma": ",", "point": "."}.get(given["decimal"], given["decimal"])
            if mark not in (",", "."):
                raise ConfigError(f"{option('decimal')} must be comma or point.")
            given["decimal"] = mark
        if "encoding" in given:
            try:
                given["encoding"] = codecs.lookup(str(given["encoding"])).name
                "a".encode(given["encoding"])
            except LookupError:
                raise ConfigError(f"{option('encoding')} is unknown. Try cp1252.") from None
        return cls(**given)


class FileHints(Hints):
    """The options for a file, which unlike a stream can be read again."""


class UnevenHints(Hints):
    """The options for reading a file again whose stamps have proved to be uneven."""


class UnevenStamps(PhysioadError):
    """Asks for a file that was given `FileHints` to be read again with `UnevenHints`."""


@dataclass(frozen=True)
class Stated:
    """What a vendor's header or a sidecar says of a table. Lists have an item for each column."""

    names: Sequence[str] = ()
    units: Sequence[str] = ()
    types: Sequence[str] = ()
    rate_hz: float | None = None


def option(name: str) -> str:
    """Return an option's config key and command-line flag, for messages."""
    return f"data.{name} (or --{'rate' if name == 'rate_hz' else name.replace('_', '-')})"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add a command-line flag for each option of `read_recording`."""
    add = parser.add_argument_group("for files that leave it open").add_argument
    add("--rate", dest="rate_hz", type=float, metavar="HZ", help="the sampling rate")
    add("--channels", metavar="A,B", help="names for unnamed columns, or the channels to read")
    add("--time-unit", choices=list(TIME_UNITS_S), help="the unit of the time column")
    add("--day-first", action=argparse.BooleanOptionalAction, help="01/02 is 1 February")
    add("--decimal", choices=["point", "comma"], help="the decimal mark")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")


def options_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the parsed flags of `add_options` as keyword arguments for `read_recording`."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Hints)}
    if options["channels"] and "," in options["channels"]:
        options["channels"] = [name.strip() for name in options["channels"].split(",")]
    return options


@contextmanager
def reading(path: Path | str, form: str = "") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a DataError."""
    try:
        yield
    except PhysioadError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror and error.filename:
            raise DataError(f"Cannot read {error.filename}: {error.strerror}.") from error
        cause = shown(str(error).strip().split("\n")[0] or type(error).__name__, 160)
        raise DataError(
            f"{path} cannot be read{form and ' as ' + form} ({cause}). "
            "It is damaged or of another format: copy or export it again."
        ) from error


@contextmanager
def silenced(logger_name: str) -> Iterator[None]:
    """Silence a library's logger, whose errors are reported here in other words."""
    logger = logging.getLogger(logger_name)
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def shown(text: str, length: int = 40) -> str:
    """Return text from a file, shortened and made printable for a message."""
    text = "".join(char if char.isprintable() else "?" for char in text[: length + 1])
    return text if len(text) <= length else text[:length] + "…"


def check_unpacked(
    name: Path | str, unpacked: int, packed: int, *, in_memory: bool = True, binary: bool = False
) -> None:
    """Refuse content that claims far more bytes than its file can hold, before unpacking it.

    Content that is held `in_memory` also has an absolute limit. `binary` content may be larger
    than text before its compression ratio is checked.
    """
    if in_memory and unpacked > MAX_LOADED_BYTES:
        raise DataError(
            f"{name} unpacks to {unpacked / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_LOADED_BYTES // 2**30} GiB. Split it, or save it as EDF or HDF5."
        )
    if unpacked > max(SMALL_BINARY_BYTES if binary else SMALL_BYTES, MAX_EXPANSION * packed):
        raise DataError(
            f"{name} claims {unpacked:,} bytes of content in {packed:,} bytes, over the limit of "
            f"{MAX_EXPANSION} times. If it is genuine, save it without compression."
        )


def check_channel_count(name: Path | str, count: int) -> None:
    """Raise DataError if a file claims more than MAX_CHANNELS channels."""
    if not 0 <= count <= MAX_CHANNELS:
        raise DataError(
            f"{name} claims {count:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "A table needs a column for each channel and a row for each sample."
        )


def check_size(name: Path | str, length: int, rate_hz: float) -> None:
    """Raise DataError if a channel's rate, sample count or duration is outside the limits."""
    if not (math.isfinite(rate_hz) and 0 < rate_hz <= MAX_RATE_HZ):
        raise DataError(f"{name} claims a rate of {rate_hz:g} Hz, outside the limit of 0 to 1 MHz.")
    if length > MAX_SAMPLES or length / rate_hz > MAX_DURATION_S:
        raise DataError(
            f"{name} claims {length:,} samples at {rate_hz:g} Hz, over the limit of 90 days or "
            f"{MAX_SAMPLES:,} samples. Check its header and rate, or split it."
        )


def settle_rate(name: Path | str, stated: float | None, hints: Hints) -> float:
    """Return the rate that the file states, or else the user's. Raise DataError without either."""
    if stated is None:
        if hints.rate_hz is None:
            raise DataError(
                f"{name} states no sampling rate and has no time column. "
                f"Give it with {option('rate_hz')}, or as rate_hz in manifest.csv."
            )
        return hints.rate_hz
    if hints.rate_hz and not math.isclose(stated, hints.rate_hz, rel_tol=0.01):
        log.warning(f"{name} is at {stated:g} Hz by its own account, not {hints.rate_hz:g} Hz.")
    return stated


def note_left_out(left_out: Sequence[tuple[str, str]]) -> None:
    """Log what a file holds that is not read, with the reasons."""
    groups: dict[str, list[str]] = {}
    for name, reason in left_out:
        groups.setdefault(reason, []).append(name)
    if groups:
        listed = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in groups.items())
        # The files of a study mostly share their columns.
        log.info(f"Not read as signals: {shown(listed, 1000)}.", extra={"once": True})


def make_channel(
    name: str, samples: Samples, rate_hz: float, unit: str = "", type: str = ""
) -> Channel:
    """Build a channel. Unless they are given, its type and unit are inferred from its name."""
    bare, named_unit = split_unit(name)
    if standard_unit(unit) in ("", standard_unit(named_unit)):
        name, unit = bare, named_unit
    type = type or channel_type(name, unit)
    return Channel(name.strip(" '"), samples, float(rate_hz), standard_unit(unit, type), type)


def distinct(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Make channel names unique: the second channel called X becomes X#2."""
    seen: Counter[str] = Counter()
    result = []
    for channel in channels:
        seen[channel.name] += 1
        count = seen[channel.name]
        result.append(channel if count == 1 else replace(channel, name=f"{channel.name}#{count}"))
    return tuple(result)


def apply_names(name: str, channels: Sequence[Channel], hints: Hints) -> tuple[Channel, ...]:
    """Apply `hints.channels`: name channels whose own names say nothing, or else select some."""
    channels = distinct(channels)
    if not hints.channels:
        return channels
    if not all(is_placeholder(channel.name) for channel in channels):
        wanted = [Wanted(split_unit(label)[0]) for label in hints.channels]
        try:
            return tuple(match_channels(Recording(name, channels), wanted))
        except DataError:
            channels = tuple(item for item in channels if item.type == "other")
            if len(wanted) != len(channels):
                raise
    if len(hints.channels) != len(channels):
        raise DataError(
            f"{name} has {len(channels)} unnamed column(s) of samples, but {option('channels')} "
            f"or the manifest names {len(hints.channels)}. Give one name for each."
        )
    named = [
        make_channel(label, old.samples, old.rate_hz, "" if split_unit(label)[1] else old.unit)
        for label, old in zip(hints.channels, channels, strict=True)
    ]
    return distinct(named)
