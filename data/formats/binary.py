"""Read raw bytes and decode packed integers."""

from pathlib import Path

import numpy as np

from ...errors import DataError


def read_bytes(path: Path, offset: int, count: int, slack: int = 0) -> np.ndarray:
    """Read `count` bytes, of which the last `slack` may lie past the end and read as zero."""
    raw = np.zeros(count, np.uint8)
    with path.open("rb") as file:
        file.seek(offset)
        if file.readinto(raw.data) < count - slack:
            raise DataError(f"{path} is cut short. Copy it again.")
    return raw


def scaled(gain: float, offset: float, raw: np.ndarray) -> np.ndarray:
    """Convert stored values to physical ones."""
    return raw * gain + offset


def signed(values: np.ndarray, bits: int) -> np.ndarray:
    """Decode the lowest `bits` bits of each value as two's complement, into a flat array."""
    spare = 8 * values.itemsize - bits
    return (values << spare).reshape(-1) >> spare


def signed_24(raw: np.ndarray) -> np.ndarray:
    """Decode bytes as little-endian signed 24-bit integers."""
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").reshape(-1) >> 8
