"""Cut a recording into windows by applying a view to one block after another."""

import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...signals.filters import bridge_gaps
from ..recording import Channel, Interval
from .base import Block, Excerpt, Piece, View

TOLERANCE_S = 1e-6


class Cut(NamedTuple):
    """Finished windows: finite, float32, and each with its seed."""

    signals: np.ndarray  # (windows, channels, time)
    context: np.ndarray  # (windows, len(layout.context))
    start_s: np.ndarray
    end_s: np.ndarray
    scorable: np.ndarray  # False where too much was missing
    seed: np.ndarray


def cut_interval(view: View, channels: Sequence[Channel], interval: Interval) -> Iterator[Cut]:
    """Yield the windows inside an interval, block by block. `channels` come from `view.select`."""
    limit_s = min(interval.end_s, last_moment_s(channels))
    if limit_s - interval.start_s < view.shortest_s - TOLERANCE_S:
        return
    state: dict[str, Any] = {}
    for index in range(block_count(view, interval.start_s, limit_s, channels)):
        block = read_block(view, channels, interval.start_s, index)
        piece = view.cut(block._replace(limit_s=limit_s), state)
        if piece is not None and len((cut := finish(view, piece, limit_s)).seed):
            yield cut


def last_moment_s(channels: Sequence[Channel]) -> float:
    """Return the latest end of a window: the longest channel's, plus a fraction of a sample.

    The fraction allows for rates that were estimated from time stamps.
    """
    return max(channel.duration_s + min(0.25 / channel.rate_hz, 0.01) for channel in channels)


def block_count(view: View, origin_s: float, limit_s: float, channels: Sequence[Channel]) -> int:
    """Return how many blocks cover the time from `origin_s` to `limit_s` or the signals' end."""
    end_s = min(limit_s, max(channel.duration_s for channel in channels))
    return math.ceil((end_s - origin_s - TOLERANCE_S) / view.block_s)


def read_block(view: View, channels: Sequence[Channel], origin_s: float, index: int) -> Block:
    """Read block number `index`, counted from `origin_s`, with the margins the view needs."""
    excerpts = []
    for channel in channels:
        span = view.span(origin_s, index, channel.rate_hz)
        count = len(channel.samples)
        inside = slice(min(span.start, count), min(span.stop, count))
        values = np.asarray(channel.samples[inside] if span.start < count else (), np.float64)
        excerpts.append(Excerpt(values, span.start, channel.rate_hz, channel.type))
    start_s, end_s = (origin_s + number * view.block_s for number in (index, index + 1))
    return Block(tuple(excerpts), start_s, end_s, origin_s)


def finish(view: View, piece: Piece, limit_s: float = math.inf) -> Cut:
    """Drop windows that end after `limit_s`, mark those too gappy to score, and bridge gaps."""
    inside = piece.end_s <= limit_s + TOLERANCE_S
    with np.errstate(over="ignore"):  # a value beyond float32 counts as missing
        signals = piece.signals[inside].astype(np.float32, order="C")
    missing_share = (~np.isfinite(signals)).mean(axis=2).max(axis=1)
    signals = bridge_gaps(signals)
    context = np.empty((len(inside), 0)) if piece.context is None else piece.context
    return Cut(
        signals,
        context[inside].astype(np.float32),
        piece.start_s[inside].astype(float).round(6),
        piece.end_s[inside].astype(float).round(6),
        missing_share <= view.max_missing_share,
        window_seeds(signals),
    )


def window_seeds(signals: np.ndarray) -> np.ndarray:
    """Return a checksum of each window, so it draws the same numbers in a study and a stream."""
    contents = (window.tobytes() for window in signals)
    seeds = [zlib.crc32(content) | (zlib.adler32(content) >> 1) << 32 for content in contents]
    return np.array(seeds, dtype=np.int64)
