"""Read recordings from files. `read_recording` detects the format from content and name."""

import gzip
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ...errors import DataError
from ..recording import Recording
from . import e4, edf, wfdb
from .base import Hints, apply_names, check_channel_count, check_size, check_unpacked, reading
from .stream import read_delimited
from .text import chunks
from .wfdb_header import header_path

__all__ = ["SUFFIXES", "files_of", "format_of", "is_mne_raw", "read_recording"]

Reader = Callable[[Path, Hints], Recording]


def _read_text(path: Path, hints: Hints) -> Recording:
    with reading(path), path.open("rb") as file:
        return replace(read_delimited(str(path), chunks(file), hints), name=path.stem)


def _read_gzip(path: Path, hints: Hints) -> Recording:
    def pieces(file: gzip.GzipFile) -> Iterator[bytes]:
        for chunk in chunks(file):  # type: ignore[arg-type]
            check_unpacked(path, file.tell(), path.stat().st_size, in_memory=False)
            yield chunk

    with reading(path, "gzip"), gzip.GzipFile(path) as file:
        return replace(read_delimited(str(path), pieces(file), hints), name=Path(path.stem).stem)


def _lazy_import(module: str, function: str) -> Reader:
    """Return a reader whose module, and the library behind it, is imported at the first call."""
    return lambda path, hints: getattr(import_module(module, __name__), function)(path, hints)


# format: (reader, extensions, how its files begin)
_FORMATS: dict[str, tuple[Reader, str, tuple[bytes, ...]]] = {
    "WFDB": (wfdb.read_wfdb, ".hea", ()),
    "EDF": (edf.read_edf, ".edf .bdf .rec", ()),
    "Empatica E4": (e4.read_e4, ".zip", ()),
    "text": (_read_text, ".csv .tsv .txt .tab .dat .asc", ()),
    "gzipped text": (_read_gzip, ".gz", (b"\x1f\x8b",)),
    "AcqKnowledge": (_lazy_import(".biopac", "read_biopac"), ".acq", ()),
    "Excel": (_lazy_import(".excel", "read_excel"), ".xlsx .xlsm", ()),
    "Parquet": (_lazy_import(".parquet", "read_parquet"), ".parquet .pq", (b"PAR1",)),
    "NumPy": (_lazy_import(".npy", "read_numpy"), ".npy .npz", (b"\x93NUMPY",)),
    "MATLAB": (_lazy_import(".matlab", "read_matlab"), ".mat", (b"MATLAB 5.0", b"MATLAB 7.3")),
    "HDF5": (_lazy_import(".hdf5", "read_hdf5"), ".h5 .hdf5 .hdf", (b"\x89HDF",)),
}
SUFFIXES = {suffix: form for form, (_, known, _) in _FORMATS.items() for suffix in known.split()}


def read_recording(
    path: Path | str,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] | str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read a recording in any supported format.

    The formats are WFDB, EDF and BDF, Empatica E4, delimited text (also gzipped, and OpenSignals),
    AcqKnowledge, Excel, Parquet, NumPy, MATLAB and HDF5. The options supply what a file does not
    state. No rate is ever assumed.

    Args:
        path: A file, an E4 folder, or the name of a WFDB record.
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
        one unlabelled interval, and EDF+ annotations become its unlabelled events.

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
    path = Path(path).expanduser()
    form = format_of(path)
    recording = _FORMATS[form][0](path, hints)
    check_channel_count(path, len(recording.channels))
    for channel in recording.channels:
        check_size(path, len(channel.samples), channel.rate_hz)
    if not recording.duration_s and not recording.events:
        raise DataError(f"{path} holds no samples.")
    if form in ("WFDB", "EDF", "Empatica E4", "AcqKnowledge"):
        return replace(recording, channels=apply_names(str(path), recording.channels, hints))
    return recording  # a table's names had to be settled along with its time column


def is_mne_raw(source: object) -> bool:
    """Return whether `source` is an MNE `Raw`, without importing MNE."""
    module = sys.modules.get("mne.io.base")
    return module is not None and isinstance(source, module.BaseRaw)


def format_of(path: Path) -> str:
    """Return the name of a file's format. Its first bytes count for more than its extension."""
    suffix = path.suffix.lower()
    with reading(path):
        if path.is_dir():
            return "Empatica E4"
        if not path.exists():
            if header_path(path).is_file() and suffix not in SUFFIXES:
                return "WFDB"
            raise DataError(f"{path} does not exist.")
        if not path.is_file():
            raise DataError(f"{path} is not a regular file.")
        if suffix == ".hea" or (suffix in (".dat", ".mat") and header_path(path).is_file()):
            return "WFDB"
        with path.open("rb") as file:
            opening = file.read(256)
    if not opening:
        raise DataError(f"{path} is empty. Copy or export it again.")
    if opening.startswith(b"version https://git-lfs"):
        raise DataError(f"{path} is only a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if suffix in (".pkl", ".pickle", ".pt", ".joblib"):
        raise DataError(f"{path} is a pickle, which can run code. Save it as .npz or Parquet.")
    if opening.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if edf.is_edf(opening):
        return "EDF"
    if opening.startswith(b"PK\x03\x04"):
        is_workbook = any(part in opening for part in (b"[Content_Types]", b"docProps/", b"xl/"))
        if suffix in (".xlsx", ".xlsm") or is_workbook:
            return "Excel"
        return "NumPy" if suffix == ".npz" or b".npy" in opening else "Empatica E4"
    for form, (_, _, openings) in _FORMATS.items():
        if opening.startswith(openings):
            return form
    return "Empatica E4" if e4.is_sensor_file(path) else SUFFIXES.get(suffix, "text")


def files_of(path: Path | str) -> tuple[Path, ...]:
    """Return every file that a recording is read from, or for a damaged one those it names."""
    path = Path(path)
    try:
        if path.is_dir():
            return tuple(e4.sensor_files(path)) or (path,)
        if format_of(path) == "WFDB":
            return tuple(file for file in wfdb.record_files(path) if file.exists())
    except (DataError, OSError):
        pass  # reading it reports that
    return (path,)
