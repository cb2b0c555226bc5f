"""X-ITE Pain (Gruss et al. 2019): one recording a subject, with short and long stimuli.

Trials follow Section 3.2 of the phasic-to-tonic paper. Each starts 3 s after its onset under
heat, and 1 s after under current. A phasic trial lasts 4 s, and a tonic one ends with its 60 s
stimulus. A baseline is cut in the same way from the pause after a stimulus of the lowest level.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import DataError
from ..formats.matlab import load_matlab
from ..recording import Channel, Interval, Recording
from .finding import find_files, listed, one_of
from .labels import plateaus
from .source import Source, existing_root
from .stimuli import checked_levels

EXPECTED = "the folder of X-ITE's S001.mat files (on request; https://doi.org/10.3791/59057)."
RATE_HZ = 1000
CHANNELS = (
    *(("corrugator", "emg"), ("zygomaticus", "emg"), ("trapezius", "emg")),
    *(("eda", "eda"), ("ecg", "ecg")),
)
DOMAINS = {"thermal": (1, 3.0), "electric": (-1, 1.0)}  # the sign of its codes, and the shift in s
LEVELS = 3  # codes 1 to 3 are phasic, and 4 to 6 tonic
PHASIC_S, TONIC_S, SEGMENTED_S = 4.0, 60.0, 56.0
FAULTY = ("S014", "S024", "S028", "S030", "S059")


def sources(
    root: str | Path | None,
    domain: str = "thermal",
    levels: Sequence[int] = (3,),
    exclude: Sequence[str] = FAULTY,
) -> list[Source]:
    """List the sessions, with baselines and the stimuli of the pain `levels` (1 to 3).

    `domain` is "thermal" or "electric". The subjects in `exclude` are left out.
    """
    one_of("domain", domain, DOMAINS)
    wanted = checked_levels(levels, LEVELS)
    folder = existing_root(root, EXPECTED)
    namesakes = defaultdict(list)
    for path in find_files(folder, ["S[0-9][0-9][0-9].mat", "S[0-9][0-9][0-9]_*.mat"], EXPECTED):
        if path.stem[:4] not in listed(exclude or ()):
            namesakes[path.stem].append(path)
    return [
        Source(name, name[:4], tuple(paths), partial(read_session, tuple(paths), domain, wanted))
        for name, paths in sorted(namesakes.items())
    ]


def read_session(paths: tuple[Path, ...], domain: str, levels: tuple[int, ...]) -> Recording:
    """Read a session from its signal file and, if there is one, the label file of that name."""
    contents = {path: load_matlab(path) for path in paths}
    arrays = {path: np.asarray(content.get("data", ())) for path, content in contents.items()}
    signals = [path for path, array in arrays.items() if array.ndim == 2]
    tracks = [path for path, array in arrays.items() if array.ndim == 1 and array.size]
    if len(signals) != 1 or min(arrays[signals[0]].shape) < len(CHANNELS):
        raise DataError(
            f"{', '.join(map(str, paths))}: expected one file whose variable `data` holds samples "
            f"× {len(CHANNELS)} channels. Set data.root to a folder with one copy of the study."
        )
    path, samples = signals[0], arrays[signals[0]]
    samples = samples if len(samples) > samples.shape[1] else samples.T
    track = arrays[tracks[0]] if tracks else np.asarray(contents[path].get("stimuli", ()))
    if track.shape != (len(samples),):
        raise DataError(
            f"{path}: expected a label for each of its {len(samples):,} samples and found "
            f"{track.size:,}. Keep the variable `stimuli`, or the label folder, under data.root."
        )
    rate_hz = float(next((item["fs"] for item in contents.values() if "fs" in item), RATE_HZ))
    channels = tuple(
        Channel(name, samples[:, column].astype(np.float64), rate_hz, type=kind)
        for column, (name, kind) in enumerate(CHANNELS)
    )
    return Recording(path.stem, channels, intervals=tuple(trials(track, rate_hz, domain, levels)))


def trials(
    track: np.ndarray, rate_hz: float, domain: str, levels: tuple[int, ...]
) -> Iterator[Interval]:
    """Yield the labelled trials of a track that holds one stimulus code for each sample.

    A trial is cut off at another stimulus, an invalid code or the end of the track, and is left
    out if less than 4 s (phasic) or 56 s (tonic) remain.
    """
    sign, shift_s = DOMAINS[domain]
    spans = plateaus(track.astype(np.float64))
    for before, stimulus, after in zip(spans, spans[1:], [*spans[2:], None], strict=False):
        code = sign * stimulus.value
        if before.value != 0 or code not in range(1, 2 * LEVELS + 1):
            continue
        is_tonic, level = code > LEVELS, (code - 1) % LEVELS + 1
        pause = after if after and after.value == 0 else None
        parts = []  # (label, the first sample, the last that the trial may reach)
        if level in levels:
            parts.append((1, stimulus.first, (stimulus if is_tonic else pause or stimulus).stop))
        if level == 1 and pause:
            parts.append((0, pause.first, pause.stop))
        for label, first, stop in parts:
            start_s = first / rate_hz + shift_s
            end_s = first / rate_hz + TONIC_S if is_tonic else start_s + PHASIC_S
            end_s = min(end_s, stop / rate_hz)
            if end_s - start_s >= (SEGMENTED_S if is_tonic else PHASIC_S) - 1e-9:
                kind = f"{'tonic' if is_tonic else 'phasic'}_{'pain' if label else 'baseline'}"
                yield Interval(start_s, end_s, label, kind)
