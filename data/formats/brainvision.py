"""BrainVision recordings, through MNE: a header, and the samples and markers that it names."""

import logging
import re
from pathlib import Path

from ...errors import DataError
from ..recording import Recording
from .base import Hints, check_channel_count, shown
from .detection import named_file, sibling
from .text import read_text

log = logging.getLogger(__name__)

_FORM = "BrainVision"
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def record_files(path: Path) -> list[Path]:
    """Return the header, the samples and the markers, given any one of them."""
    header = _header(path)
    return [header, *_parts(header, _settings(header))]


def read_brainvision(path: Path, hints: Hints) -> Recording:
    """Read a BrainVision recording, with each channel in the unit that the header states."""
    header = _header(path)
    settings = _settings(header)
    samples, markers = _parts(header, settings)
    _check(header, settings, samples)

    import mne

    from .mne_raw import from_raw, quietly

    with quietly(header, _FORM):
        # MNE opens only the file that was checked here, whatever it makes of the header.
        files = {"data_fname": samples.absolute(), "marker_fname": False}
        raw = mne.io.read_raw_brainvision(header, overrides=files)
    if markers.is_file():
        try:
            with quietly(markers, "BrainVision markers"):
                notes = mne.read_annotations(markers, raw.info["sfreq"])
                raw.set_annotations(mne.Annotations(notes.onset, notes.duration, notes.description))
        except DataError as error:
            log.warning(f"The markers are left out: {error}")
    scales = []
    for number, channel in enumerate(raw.info["chs"], 1):
        fields = settings.get(f"ch{number}", "").split(",")  # name, reference, resolution, unit
        unit = "".join(fields[3:4]).replace("Â", "")  # µ that was encoded twice
        scales.append((unit or "µV", 1 / channel["range"]))
    return from_raw(raw, header, _FORM, scales)


def _header(path: Path) -> Path:
    header = sibling(path, ".vhdr")
    if not header.is_file():
        raise DataError(f"{path} is BrainVision, and its header {header.name} is missing.")
    return header


def _settings(header: Path) -> dict[str, str]:
    """Return the header's settings by lower-case key. [Coordinates] repeats the channels' keys."""
    text = re.sub(r"(?ms)^\[(Coordinates|Channel User Infos)\].*?(?=^\[|\Z)", "", read_text(header))
    pairs = re.findall(r"(?m)^(\w+)[ \t]*=(.*)", text.partition("[Comment]")[0])
    return {key.lower(): value.strip() for key, value in reversed(pairs)}


def _parts(header: Path, settings: dict[str, str]) -> tuple[Path, Path]:
    """Return the samples and the markers. A renamed header still holds their old names."""

    def part(key: str, *suffixes: str) -> Path:
        named = named_file(header, settings.get(key, "").replace("$b", header.stem))
        candidates = [named, *(sibling(header, suffix) for suffix in suffixes)]
        return next((file for file in candidates if file.is_file()), named)

    markers = part("markerfile", ".vmrk")
    if markers.suffix.lower() != ".vmrk":  # MNE would choose another reader
        markers = sibling(header, ".vmrk")
    return part("datafile", ".eeg", ".dat"), markers


def _check(header: Path, settings: dict[str, str], samples: Path) -> None:
    """Refuse what MNE would misread without a word."""
    if not {"datafile", "numberofchannels"} <= settings.keys():
        raise DataError(f"{header} lacks DataFile or NumberOfChannels. Copy or export it again.")
    count = int(settings["numberofchannels"])
    check_channel_count(header, count)
    if not samples.is_file():
        raise DataError(
            f"{header} needs its samples, {shown(samples.name, 80)}. Copy that file beside it."
        )
    for key, usual in (("UseBigEndianOrder", "NO"), ("DataType", "TIMEDOMAIN")):
        if (value := settings.get(key.lower(), usual)).upper() != usual:
            raise DataError(f"{header} has {key}={shown(value)}. Export it with {key}={usual}.")
    width = count * _SAMPLE_BYTES.get(settings.get("binaryformat", ""), 0)
    stated, size = width * int(settings.get("datapoints") or 0), samples.stat().st_size
    # With one channel after the other, a wrong length shifts all but the first.
    if (
        stated
        and settings.get("dataorientation") == "VECTORIZED"
        and not 0 <= size - stated < width
    ):
        raise DataError(
            f"{samples} has {size:,} bytes, but its header announces {stated:,}. Copy both again."
        )
    if size < stated:
        log.warning(f"{samples} is cut short: it has {size:,} of {stated:,} bytes.")
