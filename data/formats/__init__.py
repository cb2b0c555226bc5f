"""Read recordings from files. `read_recording` detects the format from content and name."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import DataError
from ..recording import Recording
from . import e4
from .base import (
    FileHints,
    Hints,
    UnevenHints,
    UnevenStamps,
    apply_names,
    check_channel_count,
    check_size,
    note_left_out,
    reading,
)
from .detection import FORMATS, SUFFIXES, format_of

if TYPE_CHECKING:
    from mne.io import BaseRaw

__all__ = ["SUFFIXES", "files_of", "format_of", "is_mne_raw", "read_recording"]


def read_recording(
    path: "Path | str | BaseRaw",
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] | str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read a recording in any supported format.

    The formats are WFDB, EDF and BDF, BrainVision, EEGLAB, FIF, XDF, BIDS physio, Empatica E4 and
    EmbracePlus, delimited text (also gzipped, and vendors' exports), AcqKnowledge, WAV, Excel,
    Parquet, NumPy, MATLAB and HDF5. The options supply what a file does not state. No rate is ever
    assumed.

    Args:
        path: A file, an E4 folder, the name of a WFDB record, or an MNE `Raw`.
        rate_hz: The sampling rate. A rate that the file states takes precedence.
        channels: Names for the columns of a file whose own names say nothing; for other files,
            the channels to read. A string is split at commas and spaces.
        time_unit: The unit of the time column: s, ms, us, ns, min or h.
        day_first: Whether 01/02 is 1 February.
        decimal: The decimal mark: "point" or "comma".
        encoding: The code page of text that is not Unicode, such as "cp1251".

    Returns:
        The channels, each at its own rate, with NaN in gaps. Long signals stay on disk until
        they are sliced: `channel.samples[:]` is an array of shape (samples,). The recording has
        one unlabelled interval, and annotations and markers become its unlabelled events.

    Raises:
        DataError: The file is absent, damaged, ambiguous or over a size limit.
        ConfigError: An option is invalid.
    """
    hints = Hints.of(
        rate_hz=rate_hz,
        channels=channels,
        time_unit=time_unit,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
    )
    if is_mne_raw(path):
        recording = _imported("mne_raw.read_raw")(path)
        name, is_table = recording.name, False
    else:
        path = Path(path).expanduser()
        form = format_of(path)
        try:
            recording = _read(path, form, FileHints(**asdict(hints)))
        except UnevenStamps:
            recording = _read(path, form, UnevenHints(**asdict(hints)))
        name, is_table = str(path), FORMATS[form].is_table
    check_channel_count(name, len(recording.channels))
    for channel in recording.channels:
        check_size(name, len(channel.samples), channel.rate_hz)
    if not recording.duration_s and not recording.events:
        reasons = "; ".join(f"{item} is {reason}" for item, reason in recording.left_out[:3])
        raise DataError(f"{name} holds no samples{reasons and ': ' + reasons}.")
    note_left_out(recording.left_out)
    if is_table:
        return recording
    return replace(recording, channels=apply_names(name, recording.channels, hints))


def is_mne_raw(source: object) -> bool:
    """Return whether `source` is an MNE `Raw`, without importing MNE."""
    module = sys.modules.get("mne.io.base")
    return module is not None and isinstance(source, module.BaseRaw)


def files_of(path: Path | str) -> tuple[Path, ...]:
    """Return every file that a recording is read from, or for a damaged one those it names."""
    path = Path(path)
    with suppress(DataError), reading(path):  # reading the recording reports a fault
        if path.is_dir():
            return tuple(e4.sensor_files(path)) or (path,)
        if lister := FORMATS[format_of(path)].files:
            return tuple(file for file in _imported(lister)(path) if file.exists())
    return (path,)


def _read(path: Path, form: str, hints: Hints) -> Recording:
    try:
        with reading(path, form):
            return _imported(FORMATS[form].reader)(path, hints)
    except DataError as error:
        if not isinstance(cause := error.__cause__, ImportError):
            raise
        library = (cause.name or "").partition(".")[0]
        raise DataError(
            f"{path} is read as {form}, which needs a library that cannot be imported ({cause}). "
            f"Install it with `pip install {library or '-r requirements.txt'}`."
        ) from cause


def _imported(target: str) -> Any:
    """Return "module.function" of this package, so that a library is imported only when used."""
    module, function = target.split(".")
    return getattr(import_module(f".{module}", __name__), function)
