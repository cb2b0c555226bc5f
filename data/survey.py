"""What the recordings of a study have in common: channels, rates and lengths."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from .channel_names import name_key
from .channels import Wanted, match_channels
from .datasets.source import Source
from .preparation import caught_warnings, none_usable
from .recording import Channel, Recording

SAMPLED_SUBJECTS, SAMPLED_RECORDINGS = 20, 40  # the second is of each subject
SHARED_BY = 0.9  # of the recordings, for a channel to be used


class Survey(NamedTuple):
    """What some recordings of a study have in common."""

    channels: list[Channel]  # those that nearly all of them have, at their median rates
    stretch_s: float  # the median over recordings of the longest stretch of kept time
    short_stretch_s: float  # the lower quartile of all stretches
    subject_s: float  # the median over subjects of all their kept time


def sample_recordings(sources: Sequence[Source]) -> list[Recording]:
    """Open the recordings of up to 20 subjects from all over the study, and keep no samples."""
    subjects: dict[str, list[Source]] = {}
    for source in sources:
        subjects.setdefault(source.subject, []).append(source)
    groups, problems = list(subjects.values()), list[str]()
    # In this order every first few lie evenly over the study, however many prove unreadable.
    order = np.argsort(np.arange(len(groups)) * (5**0.5 - 1) / 2 % 1)
    opened = (list(_opened(groups[index][:SAMPLED_RECORDINGS], problems)) for index in order)
    recordings = [item for own in islice(filter(None, opened), SAMPLED_SUBJECTS) for item in own]
    if not recordings:
        raise none_usable(sources, problems)
    return recordings


def _opened(sources: Iterable[Source], problems: list[str]) -> Iterator[Recording]:
    for source in sources:
        try:
            with caught_warnings():  # they come again when it is cut
                recording = source.load()
        except DataError as error:
            problems.append(str(error))
            continue
        if recording.intervals and recording.channels:
            channels = (
                replace(item, samples=np.broadcast_to(np.nan, len(item.samples)))
                for item in recording.channels
            )
            yield replace(recording, channels=tuple(channels), events=())


def survey(
    recordings: Sequence[Recording], names: Sequence[str] | None, types: Collection[str]
) -> Survey:
    """Describe recordings by their common channels, or those named, and by their kept time.

    A channel is common if nearly as many recordings have it as have the commonest one of `types`.
    """
    counts = Counter(key for item in recordings for key in {*map(_key, item.channels)})
    layouts = Counter(frozenset(map(_key, item.channels)) for item in recordings)

    def commonness(recording: Recording) -> tuple[int, float]:
        keys = frozenset(map(_key, recording.channels))
        return layouts[keys], sum(counts[key] for key in keys) / len(keys)

    typical = max(recordings, key=commonness)  # so that one odd file does not decide the channels
    if names is None:
        wanted = [item for item in typical.channels if item.type in types] or typical.channels
        most = max(counts[_key(channel)] for channel in wanted)
        channels = [item for item in typical.channels if counts[_key(item)] >= SHARED_BY * most]
    else:
        channels = match_channels(typical, [Wanted(str(name)) for name in names])
    rates_hz: dict[tuple[str, str], list[float]] = {}
    stretches_s, subjects_s = [], Counter[str]()
    for recording in recordings:
        for channel in recording.channels:
            rates_hz.setdefault(_key(channel), []).append(channel.rate_hz)
        ends_s = (min(item.end_s, recording.duration_s) for item in recording.intervals)
        kept_s = [
            max(end - i.start_s, 0) for end, i in zip(ends_s, recording.intervals, strict=True)
        ]
        stretches_s.append(kept_s)
        subjects_s[recording.subject] += round(sum(kept_s))
    return Survey(
        [replace(item, rate_hz=_quantile(rates_hz[_key(item)], 0.5)) for item in channels],
        _quantile([max(kept_s) for kept_s in stretches_s], 0.5),
        _quantile([length_s for kept_s in stretches_s for length_s in kept_s], 0.25),
        _quantile(list(subjects_s.values()), 0.5),
    )


def _key(channel: Channel) -> tuple[str, str]:
    # Every device has its own name for its list of beat intervals.
    return channel.type, "" if channel.type == "rr" else name_key(channel.name)


def _quantile(values: Sequence[float], share: float) -> float:
    return float(np.quantile(values, share, method="lower"))
