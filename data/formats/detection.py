"""The table of formats, and how a file's format is told from its first bytes and its name."""

import gzip
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

from ...errors import DataError
from . import e4, edf
from .base import reading, shown
from .wfdb_header import header_path


class Format(NamedTuple):
    """How a format is recognised and read. Functions are named as "module.function"."""

    reader: str  # takes the path and the hints
    suffixes: str = ""  # the extensions that a scan of a folder looks for
    magic: bytes = b""  # a pattern for how its files begin
    files: str = ""  # lists the files of a recording that has several
    is_table: bool = False  # the reader applies `hints.channels`, along with the time column


_TEXT = "text_files.read_text_file"
FORMATS = {
    "WFDB": Format("wfdb.read_wfdb", ".hea", files="wfdb.record_files"),
    "EDF": Format("edf.read_edf", ".edf .bdf .rec"),
    "BrainVision": Format(
        "brainvision.read_brainvision",
        ".vhdr",
        rb"(\xef\xbb\xbf)?Brain ?Vision[\w -]* (Header|Marker) File",
        "brainvision.record_files",
    ),
    "EEGLAB": Format("eeglab.read_eeglab", ".set", files="eeglab.record_files"),
    "FIF": Format("fif.read_fif", ".fif", rb"\0\0\0d\0\0\0\x1f\0\0\0\x14", "fif.record_files"),
    "XDF": Format("xdf.read_xdf", ".xdf .xdfz", rb"XDF:[\x01\x04\x08]"),
    "BIDS physio": Format("bids.read_physio", files="bids.record_files", is_table=True),
    "Empatica E4": Format("e4.read_e4", ".zip"),
    "Empatica EmbracePlus": Format("embraceplus.read_embraceplus", ".avro", rb"Obj\x01"),
    "text": Format(_TEXT, ".csv .tsv .txt .tab .dat .asc .hrm", is_table=True),
    "gzipped text": Format(_TEXT, ".gz", is_table=True),
    "AcqKnowledge": Format("biopac.read_biopac", ".acq"),
    "WAV": Format("wav.read_wav", ".wav", rb"(RIF[FX]|RF64)....WAVE"),
    "Excel": Format("excel.read_excel", ".xlsx .xlsm", is_table=True),
    "Parquet": Format("parquet.read_parquet", ".parquet .pq", rb"PAR1", is_table=True),
    "NumPy": Format("npy.read_numpy", ".npy .npz", rb"\x93NUMPY", is_table=True),
    "MATLAB": Format("matlab.read_matlab", ".mat", rb"MATLAB (5\.0|7\.3)", is_table=True),
    "HDF5": Format("hdf5.read_hdf5", ".h5 .hdf5 .hdf", rb"\x89HDF", is_table=True),
}
SUFFIXES = {suffix: name for name, form in FORMATS.items() for suffix in form.suffixes.split()}

# Formats that are not read, by how their files begin and by extension.
_FOREIGN = {
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb".{344}n[+i]1\0|....n[+i]2\0": "a NIfTI image",
    rb".{128}DICM": "a DICOM file",
    rb"GDF ?\d\.\d\d": "a GDF file",
    rb"[\x0c\x0e].{7}\.FIT": "a FIT file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"TDSm.\0": "a TDMS file",
    rb"ARROW1\0": "a Feather file",
    rb"fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]|\0...ftyp": "compressed sound or video",
    rb".{257}ustar[\0 ]": "a tar archive",
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY&SY|\x28\xb5\x2f\xfd": "a compressed archive",
}
_FOREIGN_SUFFIXES = {
    ".adicht": "a LabChart file",
    ".adidat": "a LabChart file",
    ".cnt": "a Neuroscan or ANT file",
    ".cwa": "an Axivity file",
    ".smr": "a Spike2 file",
    ".smrx": "a Spike2 file",
}
# The extension of a file that holds only a part of a recording: (its header's, the format)
_COMPANIONS = {
    ".dat": ((".hea", "WFDB"), (".vhdr", "BrainVision")),
    ".eeg": ((".vhdr", "BrainVision"),),
    ".vmrk": ((".vhdr", "BrainVision"),),
    ".fdt": ((".set", "EEGLAB"),),
}
_BIDS_TABLE = re.compile(
    r"(?:(?:[a-z]+-[^_]+_)+(events|physioevents|channels|electrodes|optodes|scans|sessions|beh"
    r"|aslcontext|blood)|(events|participants))\.tsv(?:\.gz)?"
)
_OPENING_BYTES = 4096
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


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
        for header, form in _COMPANIONS.get(suffix, ()):
            if sibling(path, header).is_file():
                return form
        with path.open("rb") as file:
            opening = file.read(_OPENING_BYTES)
    if not opening:
        raise DataError(f"{path} is empty. Copy or export it again.")
    if opening.startswith(b"version https://git-lfs"):
        raise DataError(f"{path} is only a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if suffix in (".pkl", ".pickle", ".pt", ".joblib"):
        raise DataError(f"{path} is a pickle, which can run code. Save it as .npz or Parquet.")
    if opening.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if content := bids_table(path):
        raise DataError(
            f"{path} is a BIDS table of {content}, and no recording. "
            "Give the _physio.tsv.gz or EEG file, or the data set's folder."
        )
    if opening.startswith(b"PK\x03\x04"):
        return _zip_format(path)
    if is_gzip(path):
        return _gzip_format(path)
    if form := _by_magic(opening):
        return "EEGLAB" if form == "MATLAB" and suffix == ".set" else form
    form = "Empatica E4" if e4.is_sensor_file(path) else SUFFIXES.get(suffix, "text")
    is_text = form in ("text", "gzipped text")
    if _foreign(opening) or (is_text and _is_binary(opening)):
        raise _unknown(path, opening)
    return "BIDS physio" if is_text and _is_physio(path) else form


def bids_table(path: Path) -> str:
    """Return what a BIDS table that holds no signals lists, such as "events", or else ""."""
    found = _BIDS_TABLE.fullmatch(path.name)
    return (found[1] or found[2]) if found else ""


def is_gzip(path: Path) -> bool:
    """Return whether a file is gzipped, whatever its name."""
    with reading(path), path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def bare_name(path: Path) -> str:
    """Return a file's name without its extension and without ".gz"."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def sibling(path: Path, suffix: str) -> Path:
    """Return the file of the same name with another extension, in lower or else upper case."""
    lower, upper = path.with_suffix(suffix), path.with_suffix(suffix.upper())
    return upper if upper.exists() and not lower.exists() else lower


def named_file(header: Path, name: str) -> Path:
    """Return the file that a header names. Raise DataError if it is outside the header's folder."""
    parts = re.split(r"[/\\]", name)
    if ".." in parts or re.match(r"[/\\~]|[A-Za-z]:", name):
        raise DataError(
            f"{header} names the file {shown(name, 80)!r}, which is outside its folder. "
            "Put the files in one folder, and name them without a path."
        )
    return header.parent.joinpath(*parts)


def _by_magic(opening: bytes) -> str:
    for name, form in FORMATS.items():
        if form.magic and re.match(form.magic, opening, re.DOTALL):
            return name
    return "EDF" if not _foreign(opening) and edf.is_edf(opening[:256]) else ""


def _foreign(opening: bytes) -> str:
    return next((what for magic, what in _FOREIGN.items() if re.match(magic, opening, re.S)), "")


def _zip_format(path: Path) -> str:
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
    if any(name.startswith("xl/") for name in names):
        return "Excel"
    if path.suffix.lower() == ".npz" or (names and all(name.endswith(".npy") for name in names)):
        return "NumPy"
    if any(re.search(r"(^|[/\\])(bvp|eda|temp|acc|hr)\.csv$", name, re.I) for name in names):
        return "Empatica E4"
    raise DataError(
        f"{path} is a zip archive of other files ({shown(', '.join(names[:3]), 80)}), and not an "
        "Empatica E4 export. Unpack it first."
    )


def _gzip_format(path: Path) -> str:
    with reading(path, "gzip"), gzip.open(path) as file:
        opening = file.read(_OPENING_BYTES)
    form = _by_magic(opening)
    if form in ("FIF", "XDF"):
        return form
    if form:
        raise DataError(f"{path} is a gzipped {form} file. Unpack it first.")
    if _foreign(opening) or _is_binary(opening):
        raise _unknown(path, opening, ", gzipped")
    return "BIDS physio" if _is_physio(path) else "gzipped text"


def _is_physio(path: Path) -> bool:
    return bool(re.search(r"_(physio|stim)\.tsv(\.gz)?$", path.name))


def _is_binary(opening: bytes) -> bool:
    """Tell binary content from text in any encoding, even text with a stretch of zeros in it."""
    body = opening.rstrip(b"\0")
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = body.decode(encoding, "ignore").replace("\0", "")
        is_ascii = len(re.findall("[\t\n\r -~]", text)) > len(text) / 2
        if is_ascii and len(_CONTROL.findall(text)) <= len(text) / 100:
            return False
    if body.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\n\0" in body:
        return False  # UTF-16 that opens with a title in another script
    has_early_zero = b"\0" in re.split(b"[\r\n]", body, maxsplit=1)[0]
    return has_early_zero or len(_CONTROL.findall(body.decode("latin-1"))) > 1 + len(body) / 50


def _unknown(path: Path, opening: bytes, packing: str = "") -> DataError:
    suffix = path.suffix.lower()
    what = _foreign(opening) or _FOREIGN_SUFFIXES.get(suffix)
    problem = f"{what}{packing}, which physioad does not read"
    if not what:
        problem = f"not text but a binary file in an unknown format{packing}"
    mend = "Export the signals as EDF or CSV."
    if what and what.endswith("archive"):
        mend = "Unpack it first."
    elif not what and suffix in _COMPANIONS:
        headers = " or ".join(f"{header} ({form})" for header, form in _COMPANIONS[suffix])
        mend = f"If it has a header, put that beside it under the same name: {headers}."
    return DataError(f"{path} is {problem}. {mend}")
