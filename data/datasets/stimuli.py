"""What the readers of pain studies share: levels of pain, and the names of the signals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import ConfigError
from ..channels import Wanted, match_channels
from ..recording import Channel, Recording


def checked_levels(levels: Sequence[int] | int, highest: int) -> tuple[int, ...]:
    """Return `data.levels` as a tuple, after checking that each is from 1 to `highest`."""
    chosen = tuple(levels) if isinstance(levels, Sequence) else (levels,)
    if not chosen or not set(chosen) <= set(range(1, highest + 1)):
        raise ConfigError(f"data.levels is {levels}. List pain levels from 1 to {highest}.")
    return chosen


def renamed(recording: Recording, columns: Mapping[str, tuple[str, str]]) -> tuple[Channel, ...]:
    """Select channels and rename them. `columns` maps a file's name to the new (name, type)."""
    channels = match_channels(recording, [Wanted(column) for column in columns])
    return tuple(
        replace(channel, name=name, type=kind)
        for channel, (name, kind) in zip(channels, columns.values(), strict=True)
    )
