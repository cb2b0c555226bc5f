"""LabChart's MATLAB exports. Blocks lie at their own times, with gaps between them.

LabChart's own export holds all samples in the vector `data`, with tables of (channels, blocks) that
say where each piece lies. Its older export extension writes a matrix for each block instead.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import DataError
from ..channel_names import placeholder
from ..recording import Interval, Recording, Samples
from ..samples import PlacedSamples, joined, mapped
from .arrays import as_variable
from .base import (
    BLOCK_GAP_S,
    MAX_GAP_S,
    Hints,
    apply_names,
    check_channel_count,
    check_size,
    make_channel,
    settle_rate,
)
from .binary import scaled

log = logging.getLogger(__name__)

_DAY_S = 86400


class _Piece(NamedTuple):
    """One channel in one block."""

    name: str
    unit: str
    rate_hz: float
    samples: Samples


class _Block(NamedTuple):
    """A stretch of recording. Its comments are (seconds from its start, text)."""

    clock_s: float
    pieces: list[_Piece]
    comments: list[tuple[float, str]]


class _Export:
    """A file's variables, each checked as it is taken."""

    def __init__(self, path: Path, variables: Mapping[str, Any]) -> None:
        self.path, self.variables = path, variables

    def damaged(self, key: str) -> DataError:
        problem = "does not fit the others" if key in self.variables else "is missing"
        return DataError(
            f"{self.path} is a LabChart export whose variable {key} {problem}. Export it again."
        )

    def numbers(self, key: str, *shape: int, default: float | None = None) -> np.ndarray:
        """Return an array in `shape`, which gives it back the axes of length 1 that it lost."""
        if key not in self.variables and default is not None:
            return np.full(shape, default)
        values = np.asarray(self.variables.get(key))
        if values.dtype.kind not in "iuf":
            raise self.damaged(key)
        try:
            shaped = values.reshape(shape)
        except ValueError:
            raise self.damaged(key) from None
        if values.size and values.ndim > 1 and values.shape != shaped.shape:
            raise self.damaged(key)
        # MATLAB saves whole numbers in the smallest type that holds them, where sums overflow.
        is_kept = values.dtype.kind == "f" or key.partition("_")[0] == "data"
        return shaped if is_kept else shaped.astype(float)

    def texts(self, key: str) -> list[str]:
        texts = as_variable(self.variables.get(key))
        texts = [texts] if isinstance(texts, str) else texts if isinstance(texts, list) else []
        return [text.strip(" \0") for text in texts]


def is_labchart(variables: Mapping[str, Any]) -> bool:
    """Return whether the variables of a MATLAB file are those of a LabChart export."""
    return {"datastart", "dataend"} <= variables.keys() or bool(_matrix_suffixes(variables))


def read_labchart(path: Path, variables: Mapping[str, Any], hints: Hints) -> Recording:
    """Build a recording from an export's variables. Comments become unlabelled events."""
    export = _Export(path, variables)
    blocks = list(_of_vector(export) if "datastart" in variables else _of_matrices(export, hints))
    parts: dict[tuple[str, int, str, float], list[PlacedSamples]] = defaultdict(list)
    names: dict[tuple[str, int], set[tuple[str, float]]] = {}  # each one's units and rates
    events = []
    for start_s, block in zip(_starts_s(path, blocks), blocks, strict=True):
        seen: Counter[str] = Counter()
        for name, unit, rate_hz, samples in block.pieces:
            seen[name] += 1
            own = names.setdefault((name, seen[name]), set())
            if len(samples):
                own.add((unit, rate_hz))
                placed = parts[name, seen[name], unit, rate_hz]
                earliest = placed[-1].start + placed[-1].length if placed else 0
                first = max(round(start_s * rate_hz), earliest)
                check_size(path, first + len(samples), rate_hz)
                placed.append(PlacedSamples(first, len(samples), samples))
        events += [Interval(start_s + at, start_s + at, kind=text) for at, text in block.comments]
    if not parts:
        raise DataError(f"{path} is a LabChart export whose channels are all empty.")
    if changed := [name for (name, _), settings in names.items() if len(settings) > 1]:
        log.warning(
            f"{path}: the rate or unit of {', '.join(changed)} changes between blocks. Each "
            "setting is a channel of its own, and the longest keeps the name."
        )
    places = {key: place for place, key in enumerate(names)}
    order = sorted(parts, key=lambda k: (places[k[:2]], -sum(p.length for p in parts[k]) / k[3]))
    channels = [make_channel(key[0], joined(parts[key]), key[3], key[2]) for key in order]
    settle_rate(path, max(channel.rate_hz for channel in channels), hints)
    return Recording(
        path.stem,
        apply_names(str(path), channels, hints),
        events=tuple(events),
        layout="LabChart",
        left_out=tuple((name, "empty in every block") for (name, _), s in names.items() if not s),
    )


def _starts_s(path: Path, blocks: list[_Block]) -> list[float]:
    """Return where each block starts, in seconds from the first."""
    starts_s: list[float] = []
    length_s, is_guessed = 0.0, False
    for index, block in enumerate(blocks):
        pause_s = block.clock_s - blocks[index - 1].clock_s - length_s if index else 0.0
        if pause_s > MAX_GAP_S:
            raise DataError(
                f"{path}: block {index + 1} starts {pause_s / _DAY_S:,.1f} days after the one "
                "before, over the limit of 7 days for a gap. Export the blocks separately."
            )
        # Block times are the computer's, so they may overlap a little where nothing paused.
        if not pause_s > -min(1.0, length_s / 2) - 1e-6:
            pause_s, is_guessed = BLOCK_GAP_S, True
        starts_s.append(starts_s[-1] + length_s + max(pause_s, 0.0) if index else 0.0)
        lengths_s = (len(item.samples) / item.rate_hz for item in block.pieces if len(item.samples))
        length_s = max(lengths_s, default=0.0)
    if is_guessed:
        log.warning(
            f"{path} does not say how long the pauses between its blocks were, or its block times "
            f"go back. Such blocks follow each other with a gap of {BLOCK_GAP_S:g} s."
        )
    return starts_s


def _of_vector(export: _Export) -> Iterator[_Block]:
    """Yield the blocks of LabChart's own export, whose indices count from 1."""
    data, titles, units = export.numbers("data", -1), *map(export.texts, ("titles", "unittext"))
    if not titles:
        raise export.damaged("titles")
    check_channel_count(export.path, len(titles))
    firsts = export.numbers("datastart", len(titles), -1)
    lasts, rates_hz = (export.numbers(key, *firsts.shape) for key in ("dataend", "samplerate"))
    unit_numbers = export.numbers("unittextmap", *firsts.shape, default=-1)
    # Only 16-bit samples need a scale, and they mean nothing without one.
    is_scaled = data.dtype == np.int16 and any(units)
    gains = export.numbers("scaleunits", *firsts.shape, default=None if is_scaled else 1)
    offsets = export.numbers("scaleoffset", *firsts.shape, default=0)
    days = export.numbers("blocktimes", firsts.shape[1], default=np.nan)
    comments = _comments(export, rates_hz.max(axis=0))
    for block in range(firsts.shape[1]):
        pieces = []
        for index, title in enumerate(titles):
            at, samples = (index, block), data[:0]
            if firsts[at] != -1:
                if not 1 <= firsts[at] <= lasts[at] + 1 <= len(data) + 1:
                    raise export.damaged("dataend")
                check_size(export.path, 0, rates_hz[at])
                samples = data[int(firsts[at]) - 1 : int(lasts[at])]
            values = mapped(samples, partial(scaled, gains[at], gains[at] * offsets[at]))
            unit, rate_hz = _numbered(units, unit_numbers[at]), float(rates_hz[at])
            pieces.append(_Piece(title or placeholder(index), unit, rate_hz, values))
        yield _Block(float(days[block] - days[0]) * _DAY_S, pieces, comments[block])


def _comments(export: _Export, fastest_hz: np.ndarray) -> dict[int, list[tuple[float, str]]]:
    """Return each block's comments. A row of `com` is: channel, block, tick, kind, text."""
    comments, texts = defaultdict(list), export.texts("comtext")
    if np.size(export.variables.get("com", ())):
        ticks_hz = export.numbers("tickrate", len(fastest_hz), default=0)
        ticks_hz = np.where(ticks_hz > 0, ticks_hz, fastest_hz)
        for _, block, tick, _, text in export.numbers("com", -1, 5).tolist():
            if 1 <= block <= len(ticks_hz) and (rate_hz := float(ticks_hz[int(block) - 1])) > 0:
                comments[int(block) - 1].append((tick / rate_hz, _numbered(texts, text)))
    return comments


def _matrix_suffixes(variables: Mapping[str, Any]) -> list[str]:
    """Return how the names of each block's variables end, in the order of the blocks."""
    found = (re.fullmatch(r"data(_block\d+|)", key) for key in variables)
    suffixes = [item[1] for item in found if item]
    marks = [f"{key}{end}" for end in suffixes for key in ("ticktimes", "titles" if end else "")]
    is_export = any(mark in variables for mark in marks)
    return sorted(suffixes, key=lambda suffix: (len(suffix), suffix)) if is_export else []


def _of_matrices(export: _Export, hints: Hints) -> Iterator[_Block]:
    """Yield the blocks of the export extension, each a matrix of (channels, time)."""
    for suffix in _matrix_suffixes(export.variables):
        titles, units, texts = (export.texts(k + suffix) for k in ("titles", "units", "comtext"))
        count = len(titles) or len(np.atleast_2d(export.variables[f"data{suffix}"]))
        check_channel_count(export.path, count)
        data = export.numbers(f"data{suffix}", count, -1)
        clock_s, rate_hz = _clock(export, f"ticktimes{suffix}", data.shape[1], hints)
        scales = np.tile([1.0, 0.0], (count, 1))
        if f"scale{suffix}" in export.variables:
            scales = export.numbers(f"scale{suffix}", count, 2)
        pieces = [
            _Piece(
                _numbered(titles, index + 1) or placeholder(index),
                _numbered(units, index + 1),
                rate_hz,
                mapped(data[index], partial(scaled, gain, gain * offset)),
            )
            for index, (gain, offset) in enumerate(scales.tolist())
        ]
        ticks = export.numbers(f"comtick{suffix}", -1).tolist() if texts else []
        comments = [((tick - 1) / rate_hz, text) for tick, text in zip(ticks, texts, strict=False)]
        yield _Block(clock_s, pieces, comments)


def _clock(export: _Export, key: str, length: int, hints: Hints) -> tuple[float, float]:
    """Return the time of a block's first sample and its rate, from the time of each sample."""
    if np.size(export.variables.get(key, ())) < 2:
        return np.nan, settle_rate(export.path, None, hints)
    times_s = export.numbers(key, length)
    first_s, last_s = float(times_s[0]), float(times_s[-1])
    step_s = (last_s - first_s) / (length - 1)
    slack_s = step_s / 2 + np.spacing(abs(times_s[-1]))  # they may be in single precision
    if not (step_s > 0 and abs(times_s - np.linspace(first_s, last_s, length)).max() <= slack_s):
        raise DataError(
            f"{export.path}: the times in {key} are not evenly spaced. Export it again, with a "
            "matrix for each block."
        )
    return first_s, float(f"{1 / step_s:.6g}")


def _numbered(texts: list[str], number: float) -> str:
    return texts[int(number) - 1] if 1 <= number <= len(texts) else ""
