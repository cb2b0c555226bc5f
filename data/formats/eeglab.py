"""EEGLAB data sets, through MNE, once the MATLAB file has passed this package's checks."""

import math
from pathlib import Path
from typing import Any

from ...errors import DataError
from ..recording import Recording
from .base import Hints, check_channel_count, check_size, check_unpacked, shown
from .detection import named_file, sibling
from .matlab import load_matlab

_FORM = "an EEGLAB file"
_MICROVOLT_TYPES = ("eeg", "eog", "ecg", "emg")


def record_files(path: Path) -> list[Path]:
    """Return the .set file and its .fdt file, if it has one."""
    header = sibling(path, ".set")
    samples = sibling(header, ".fdt")
    # Finding another name means loading the file, which is cheap only if it holds no samples.
    if not samples.exists() and any(header.parent.glob("*.fdt")):
        samples = _samples_file(header, _fields(header)) or samples
    return [header, samples]


def read_eeglab(path: Path, hints: Hints) -> Recording:
    """Read a continuous EEGLAB data set. It states no units, and by convention is in µV."""
    header = sibling(path, ".set")
    has_own_samples = _check(header)

    import mne

    from .mne_raw import from_raw, quietly, type_of

    with quietly(header, _FORM):
        import pymatreader  # noqa: F401  Without it, MNE takes MATLAB 7.3 for a damaged file.

        raw = mne.io.read_raw_eeglab(header, preload=has_own_samples)
        kinds = raw.get_channel_types()
    types = [type_of(name, kind, "µV") for name, kind in zip(raw.ch_names, kinds, strict=True)]
    scales = [("µV" if kind in _MICROVOLT_TYPES else "", 1e6) for kind in types]
    return from_raw(raw, header, _FORM, scales)


def _fields(header: Path) -> dict[str, Any]:
    fields = load_matlab(header, lazy=True)
    while isinstance(fields.get("EEG"), dict):
        fields = fields["EEG"]
    if "ALLEEG" in fields or not {"data", "srate", "nbchan", "pnts"} <= fields.keys():
        raise DataError(f"{header} does not hold one EEGLAB data set. Save it with pop_saveset.")
    return fields


def _samples_file(header: Path, fields: dict[str, Any]) -> Path | None:
    if not isinstance(fields["data"], str):
        return None
    named, renamed = named_file(header, fields["data"]), header.with_suffix(".fdt")
    return renamed if renamed.exists() and not named.exists() else named


def _check(header: Path) -> bool:
    """Refuse epochs and sizes that do not fit. Return whether the file holds its own samples."""
    fields, size = _fields(header), header.stat().st_size
    count, length, trials = (int(fields.get(key, 1)) for key in ("nbchan", "pnts", "trials"))
    if trials > 1:
        raise DataError(
            f"{header} is cut into {trials:,} epochs, and is no continuous recording. "
            "Use the data set as it was before epoching."
        )
    check_channel_count(header, count)
    check_size(header, length, float(fields["srate"]))
    samples = _samples_file(header, fields)
    if samples is None:
        check_unpacked(header, max(size, 4 * math.prod(fields["data"].shape)), size, binary=True)
    elif not samples.is_file():
        raise DataError(
            f"{header} needs its samples, {shown(samples.name, 80)}. Copy that file beside it."
        )
    elif samples.stat().st_size != 4 * count * length:
        raise DataError(
            f"{samples} has {samples.stat().st_size:,} bytes, but {header.name} announces "
            f"{4 * count * length:,}. It is cut short or of another data set: copy both again."
        )
    return samples is None
