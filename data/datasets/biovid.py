"""BioVid Heat Pain, Part A (Walter et al. 2013): 87 subjects, one file for each 5.5 s trial."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import ConfigError, DataError
from ..formats import read_recording
from ..formats.table import read_table
from ..recording import Interval, Recording
from .finding import one_of
from .source import Source, existing_root
from .stimuli import checked_levels, renamed

EXPECTED = "BioVid's PartA folder (on request: https://www.nit.ovgu.de/BioVid.html)."
RATE_HZ = 512.0
COLUMNS = {"gsr": ("eda", "eda"), "ecg": ("ecg", "ecg"), "emg_trapezius": ("emg", "emg")}
KINDS = ("BL1", "PA1", "PA2", "PA3", "PA4")
# The subjects whom the usual subset of 67 leaves out.
WEAK_RESPONDERS = (
    *("082315_w_60", "082414_m_64", "082909_m_47", "083009_w_42", "083013_w_47"),
    *("083109_m_60", "083114_w_55", "091914_m_46", "092009_m_54", "092014_m_56"),
    *("092509_w_51", "092714_m_64", "100514_w_51", "100914_m_39", "101114_w_37"),
    *("101209_w_61", "101809_m_59", "101916_m_40", "111313_m_64", "120614_w_61"),
)


def sources(
    root: str | Path | None,
    levels: Sequence[int] = (4,),
    signals: str = "raw",
    weak_responders: bool = True,
) -> list[Source]:
    """List the baseline trials, which are normal, and those of the pain `levels` (1 to 4).

    `signals` is "raw" or "filtered". `weak_responders=False` gives the usual 67 subjects.
    """
    wanted = (0, *checked_levels(levels, highest=4))
    one_of("signals", signals, ("raw", "filtered"))
    index = _index(existing_root(root, EXPECTED))
    folder = index.parent.parent / f"biosignals_{signals}"
    if not folder.is_dir():
        raise ConfigError(f"{folder} does not exist. Unpack it, or change data.signals.")
    found: dict[str, Source] = {}
    for row in read_table(index, required=("subject_name", "class_id", "sample_name")):
        level, subject, name = row.number("class_id"), row["subject_name"], row["sample_name"]
        if level is None or level not in range(len(KINDS)) or not subject or not name:
            raise DataError(f"{row.where}: expected a subject, a sample and a class from 0 to 4.")
        if name in found:
            raise DataError(f"{row.where}: {name} is listed twice. Remove one of the rows.")
        if level in wanted and (weak_responders or subject not in WEAK_RESPONDERS):
            path = folder / subject / f"{name}_bio.csv"
            found[name] = Source(name, subject, (path,), partial(read_trial, path, int(level)))
    return list(found.values())


def read_trial(path: Path, level: int) -> Recording:
    """Read one trial's EDA, ECG and EMG. Level 0 is normal, and the others are anomalous."""
    recording = read_recording(path, rate_hz=RATE_HZ, time_unit="us", channels=list(COLUMNS))
    return replace(
        recording,
        channels=renamed(recording, COLUMNS),
        intervals=(Interval(label=int(level > 0), kind=KINDS[level]),),
    )


def _index(root: Path) -> Path:
    for folder in (root, root / "PartA", root.parent):
        if (index := folder / "starting_point" / "samples.csv").is_file():
            return index
    raise ConfigError(f"data.root: {root} has no starting_point/samples.csv. Set it to {EXPECTED}")
