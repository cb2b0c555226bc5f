"""WAV files, through soundfile, read a stretch at a time."""

from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from ...errors import DataError
from ..channel_names import placeholder
from ..recording import Recording
from ..samples import Lazy, finite
from .base import Hints, make_channel, reading, settle_rate

_FORM = "a WAV file"


def read_wav(path: Path, hints: Hints) -> Recording:
    """Read a WAV file. Its channels have no names or units, and full scale is 1."""
    with reading(path, _FORM):
        info = soundfile.info(path)
    rate_hz = settle_rate(path, info.samplerate, hints)
    channels = (
        make_channel(placeholder(index), Lazy(info.frames, partial(_read, path, index)), rate_hz)
        for index in range(info.channels)
    )
    return Recording(path.stem, tuple(channels))


def _read(path: Path, index: int, first: int, last: int) -> np.ndarray:
    with reading(path, _FORM):
        values = soundfile.read(path, start=first, stop=last, always_2d=True)[0]
    if len(values) < last - first:
        raise DataError(f"{path} is cut short. Copy it again.")
    return finite(values[:, index])
