"""Bytes of a file as integers."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import DataError


def read_bytes(path: Path, offset: int, count: int, slack: int = 0) -> np.ndarray:
    """`count` bytes, of which the last `slack` may lie past the end and read as zero."""
    raw = np.zeros(count, np.uint8)
    with path.open("rb") as file:
        file.seek(offset)
        if file.readinto(raw.data) < count - slack:
            raise DataError(f"{path} is cut short. Copy it again.")
    return raw


def signed(values: np.ndarray, bits: int) -> np.ndarray:
    """The lowest `bits` bits of each value in two's complement, flattened."""
    spare = 8 * values.itemsize - bits
    return (values << spare).reshape(-1) >> spare


def signed_24(raw: np.ndarray) -> np.ndarray:
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").reshape(-1) >> 8
