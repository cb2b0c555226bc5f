"""Labels from study phases, sleep stages and ratings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import ConfigError
from ..recording import Interval
from .finding import listed, one_of

SLEEP_STAGES = ("wake", "N1", "N2", "N3", "REM")
BACKGROUND = (Interval(label=0, kind="background"),)  # all the time between seizures


class Plateau(NamedTuple):
    """The samples `first:stop` of a track, which all have one value."""

    first: int
    stop: int
    value: Any


def plateaus(track: np.ndarray) -> list[Plateau]:
    """Split a 1-D track into its runs of equal values."""
    edges = [0, *(np.flatnonzero(track[1:] != track[:-1]) + 1).tolist(), len(track)]
    return [Plateau(first, stop, track[first]) for first, stop in pairwise(edges) if stop > first]


def phases(track: np.ndarray, step_s: float, kinds: Mapping[int, str]) -> Iterator[Interval]:
    """Yield an unlabelled interval for each run of a code that `kinds` names.

    `track` holds one code for every `step_s` seconds.
    """
    for first, stop, code in plateaus(track):
        if code in kinds:
            yield Interval(first * step_s, stop * step_s, kind=kinds[code])


def labelled(intervals: Iterable[Interval], labels: Mapping[str, int]) -> tuple[Interval, ...]:
    """Label intervals by their kind, drop those of other kinds, and join touching equal ones."""
    kept: list[Interval] = []
    for interval in intervals:
        if interval.kind not in labels or interval.end_s <= interval.start_s:
            continue
        if kept and (kept[-1].kind, kept[-1].end_s) == (interval.kind, interval.start_s):
            kept[-1] = replace(kept[-1], end_s=interval.end_s)
        else:
            kept.append(replace(interval, label=labels[interval.kind]))
    return tuple(kept)


def sleep_labels(normal: str | Sequence[str], anomalous: str | Sequence[str]) -> dict[str, int]:
    """Return {sleep stage: label} for the stages in `data.normal` (0) and `data.anomalous` (1)."""
    spelling = {stage.lower(): stage for stage in SLEEP_STAGES}
    labels: dict[str, int] = {}
    for label, (key, stages) in enumerate({"normal": normal, "anomalous": anomalous}.items()):
        for name in listed(stages):
            stage = one_of(key, spelling.get(name.lower(), name), SLEEP_STAGES)
            if labels.setdefault(stage, label) != label:
                raise ConfigError(f"{stage} is in both data.normal and data.anomalous. Remove one.")
    return labels


def check_max_valence(max_valence: int, top_rating: int) -> None:
    """Raise ConfigError unless `max_valence` leaves ratings for both classes."""
    if max_valence not in range(1, top_rating):
        raise ConfigError(
            f"data.max_valence must be from 1 to {top_rating - 1}, not {max_valence!r}."
        )


def rated(valence: float, max_valence: int, top_rating: int) -> tuple[Interval, ...]:
    """Label a clip as anomalous if its valence is at most `max_valence`; () if it is invalid."""
    if not 1 <= valence <= top_rating:
        return ()
    return (Interval(label=int(valence <= max_valence), kind=f"valence_{valence:g}"),)
