"""Read any range of samples from a WFDB signal file, in every storage format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import DataError
from .base import reading
from .binary import read_bytes, signed, signed_24
from .wfdb_header import Signal

# format: (bits in a sample, samples in a group, bytes in a group)
_PACKING = {
    8: (8, 1, 1),
    16: (16, 1, 2),
    24: (24, 1, 3),
    32: (32, 1, 4),
    61: (16, 1, 2),
    80: (8, 1, 1),
    160: (16, 1, 2),
    212: (12, 2, 3),
    310: (10, 3, 4),
    311: (10, 3, 4),
}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_CHUNK_SAMPLES = 2**22


class SignalFile:
    """A file of interleaved signals. A frame holds `per_frame` samples of each in turn."""

    def __init__(self, path: Path, signals: Sequence[Signal]) -> None:
        self.path, self.signals = path, signals
        self.format, self.offset = signals[0].format, signals[0].offset
        if self.format not in _PACKING | _FLAC_BITS or len({item.format for item in signals}) > 1:
            raise DataError(f"The header of {path} gives an unknown or mixed storage format.")
        self.edges = np.cumsum([0, *(item.per_frame for item in signals)]).tolist()
        self.width = self.edges[-1]
        self.bits = _FLAC_BITS.get(self.format) or _PACKING[self.format][0]
        self.sums: dict[int, tuple[int, int]] = {}
        with reading(path, "a WFDB signal file"):
            self.frames = self._count_frames()

    def read(self, index: int, frames: int, first: int, last: int) -> np.ndarray:
        """Read samples `first:last` of a signal in physical units. The record has `frames`."""
        signal = self.signals[index]
        values = np.full(last - first, np.nan)
        first += signal.skew * signal.per_frame
        last = min(first + len(values), frames * signal.per_frame)
        step = max(_CHUNK_SAMPLES // self.width, 1) * signal.per_frame
        with reading(self.path, "a WFDB signal file"):
            for low in range(first, last, step):
                digital = self._digital(index, low, min(low + step, last))
                part = values[low - first : low - first + len(digital)]
                np.subtract(digital, float(signal.baseline), out=part)
                part /= signal.gain
                if self.format != 8:  # the lowest value marks a gap
                    part[digital == -(1 << self.bits - 1)] = np.nan
        return values

    def _digital(self, index: int, first: int, last: int) -> np.ndarray:
        stored = self._stored(index, first, last)
        if self.format != 8:
            return stored
        # Format 8 holds differences, so reading goes on from the last known sum.
        at, total = self.sums.get(index, (0, 0))
        if at > first:
            at, total = 0, 0
        for low in range(at, first, _CHUNK_SAMPLES):
            total += int(self._stored(index, low, min(low + _CHUNK_SAMPLES, first)).sum())
        self.sums[index] = first, total
        return self.signals[index].initial + total + np.cumsum(stored)

    def _stored(self, index: int, first: int, last: int) -> np.ndarray:
        per_frame = self.signals[index].per_frame
        if self.format in _FLAC_BITS:
            import soundfile

            start, stop = self.offset + first, self.offset + last
            block = soundfile.read(self.path, start=start, stop=stop, dtype="int32", always_2d=True)
            if len(block[0]) < last - first:
                raise DataError(f"{self.path} is cut short. Copy it again.")
            return block[0][:, index] >> 32 - self.bits
        low, high = first // per_frame, -(-last // per_frame)
        frames = self._unpack(low * self.width, high * self.width).reshape(-1, self.width)
        own = frames[:, self.edges[index] : self.edges[index + 1]].reshape(-1)
        return own[first - low * per_frame : last - low * per_frame]

    def _unpack(self, first: int, last: int) -> np.ndarray:
        _, group, size = _PACKING[self.format]
        low, high = first // group, -(-last // group)
        # The last group of a file may lack the bytes that it does not need.
        slack = size - 1 if group > 1 else 0
        raw = read_bytes(self.path, self.offset + low * size, (high - low) * size, slack)
        return unpack(raw, self.format)[first - low * group : last - low * group]

    def _count_frames(self) -> int:
        size = self.path.stat().st_size
        if self.format in _FLAC_BITS:
            import soundfile

            info = soundfile.info(self.path)
            if info.format != "FLAC" or info.channels != len(self.signals):
                raise ValueError("it is not the FLAC stream that the header describes")
            return max(info.frames - self.offset, 0) // self.signals[0].per_frame
        _, group, group_bytes = _PACKING[self.format]
        groups, rest = divmod(max(size - self.offset, 0), group_bytes)
        partial = {212: (0, 0, 1), 310: (0, 0, 1, 1), 311: (0, 0, 1, 2)}.get(self.format)
        return (groups * group + (partial[rest] if partial else 0)) // self.width


def unpack(raw: np.ndarray, storage: int) -> np.ndarray:
    """Decode complete groups of bytes in a WFDB storage format into integers."""
    if simple := {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2"}.get(storage):
        return raw.view(simple)
    if storage == 80:
        return raw.astype(np.int16) - 2**7
    if storage == 160:
        return raw.view("<u2").astype(np.int32) - 2**15
    if storage == 24:
        return signed_24(raw)
    if storage == 212:
        low, shared, high = raw.astype(np.int16).reshape(-1, 3).T
        return signed(np.stack([low | (shared & 15) << 8, high | (shared >> 4) << 8], 1), 12)
    word = raw.view("<i4")
    if storage == 310:
        parts = [word >> 1, word >> 17, (word >> 11) & 31 | (word >> 27) << 5]
    else:
        parts = [word, word >> 10, word >> 20]
    return signed(np.stack(parts, 1), 10)
