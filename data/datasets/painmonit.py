"""PainMonit's experimental part (Gouverneur et al.): 52 subjects under 10 s heat stimuli.

Trials are cut as the authors cut them. A stimulus counts if its temperature holds for 10 s. A
baseline runs from 15 s to 5 s before an onset, at rest throughout, and the first eight are kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import DataError
from ..formats import read_recording
from ..recording import Interval, Recording
from .finding import by_stem, find_files, one_of
from .labels import plateaus
from .source import Source, existing_root
from .stimuli import checked_levels, renamed

EXPECTED = "the unpacked PMED.zip of PainMonit (https://doi.org/10.6084/m9.figshare.26965159)."
SUFFIX = "-synchronised-data.csv"
RATE_HZ = 250
REST_CELSIUS = 32
TEMPERATURES = 5  # one that does not hurt, then the four levels of pain
TRIAL, LEAD, BASELINES = 10 * RATE_HZ, 15 * RATE_HZ, 8
KINDS = {level: f"P{level}" if level else "baseline" for level in range(TEMPERATURES)}
COLUMNS = {
    "Eda_RB": ("eda", "eda"),
    "Ecg": ("ecg", "ecg"),
    "Emg": ("emg", "emg"),
    "Eda_E4": ("eda_wrist", "eda"),
    "Bvp": ("bvp", "ppg"),
    "Resp": ("resp", "resp"),
}
TRACKS = {"Heater_cleaned": ("heater", "other"), "COVAS": ("covas", "other")}


def sources(
    root: str | Path | None, levels: Sequence[int] = (4,), labels: str = "heater"
) -> list[Source]:
    """List the subjects' sessions, with baselines and the stimuli of the pain `levels` (1 to 4).

    `labels` takes a trial's level from the "heater", or from the subject's own rating, "covas".
    """
    wanted = checked_levels(levels, highest=4)
    one_of("labels", labels, ("heater", "covas"))
    found = by_stem(find_files(existing_root(root, EXPECTED), [f"S_*{SUFFIX}"], EXPECTED))
    paths = {stem.partition("-")[0]: path for stem, path in found.items()}
    return [
        Source(subject, subject, (path,), partial(read_session, path, wanted, labels))
        for subject, path in sorted(paths.items())
    ]


def read_session(path: Path, levels: tuple[int, ...], labels: str) -> Recording:
    """Read a session, with one labelled interval for each 10 s trial that is kept."""
    recording = read_recording(path, rate_hz=RATE_HZ, channels=[*COLUMNS, *TRACKS])
    heater, covas = (channel.samples[:] for channel in renamed(recording, TRACKS))
    onsets = [
        plateau
        for plateau in plateaus(heater)
        if plateau.first and heater[plateau.first - 1] == REST_CELSIUS and plateau.value > 0
    ]
    stimuli = [plateau for plateau in onsets if plateau.stop - plateau.first >= TRIAL]
    ranked = sorted({plateau.value for plateau in stimuli})
    if labels == "heater" and len(ranked) != TEMPERATURES:
        raise DataError(
            f"{path}: Heater_cleaned has {len(ranked)} stimulus temperatures, not {TEMPERATURES}, "
            "so their levels are unknown. Check the file, or set data.labels=covas."
        )
    starts = [plateau.first - LEAD for plateau in onsets if plateau.first >= LEAD]
    resting = [first for first in starts if (heater[first : first + TRIAL] == REST_CELSIUS).all()]
    trials = dict.fromkeys(resting[:BASELINES], 0)
    trials |= {plateau.first: ranked.index(plateau.value) or -1 for plateau in stimuli}
    if labels == "covas":
        ratings = np.array([np.nansum(covas[first : first + TRIAL]) for first in trials])
        bands = np.ceil(4 * ratings / (ratings.max(initial=0) or 1))
        trials = dict(zip(trials, bands.astype(int).tolist(), strict=True))
    intervals = tuple(
        Interval(first / RATE_HZ, (first + TRIAL) / RATE_HZ, int(level > 0), KINDS[level])
        for first, level in sorted(trials.items())
        if level in (0, *levels)
    )
    return replace(recording, channels=renamed(recording, COLUMNS), intervals=intervals)
