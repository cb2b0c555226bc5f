"""The three masking strategies of TSAD-C. True means observed.

With r hidden samples in each channel, `randm` scatters them, `randbm` hides one of the
consecutive blocks of r samples in each channel, and `bom` hides the same block in all channels.
The last block may be shorter.
"""

import math

import numpy as np

STRATEGIES = ("randm", "randbm", "bom")


def draw_masks(
    strategy: str, share: float, seeds: np.ndarray, channel_count: int, length: int, draw: int = 0
) -> np.ndarray:
    """Draw boolean masks (windows, channels, time) that hide `share` of each channel.

    There is one seed for each window, and a window's mask depends on its seed and `draw` alone.
    """
    shape = (len(seeds), channel_count, length)
    hidden = min(max(round(share * length), 1), length - 1)
    if hidden == 0:
        return np.ones(shape, dtype=bool)
    if strategy == "randm":
        keys = _random_bits(seeds, draw, channel_count * length).reshape(shape)
        return keys > np.partition(keys, hidden - 1, axis=2)[..., hidden - 1 : hidden]
    choices = _random_bits(seeds, draw, channel_count if strategy == "randbm" else 1)
    blocks = (choices % np.uint64(math.ceil(length / hidden))).astype(np.int64)
    return np.broadcast_to(np.arange(length) // hidden != blocks[..., None], shape).copy()


def _random_bits(seeds: np.ndarray, draw: int, count: int) -> np.ndarray:
    """Return `count` SplitMix64 numbers for each seed, for the entire batch at once."""
    starts = _mix(np.asarray(seeds).astype(np.uint64) + np.uint64(draw << 32))
    steps = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return _mix(starts[:, None] + steps)


def _mix(bits: np.ndarray) -> np.ndarray:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
