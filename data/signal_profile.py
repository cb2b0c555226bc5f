"""The size and polarity of the training signals, by which `detect` knows a wrong unit or lead."""

import math

import numpy as np

from ..signals.polarity import direction
from .channel_names import site
from .windows import Windows

WAVEFORMS = ("ecg", "ppg", "eeg", "emg", "eog", "resp")  # their mean level says nothing
STRETCHES, STRETCH_S = 100, 10.0
# The other leads point either way in healthy people. One without a name is taken for I or II.
LEAD_DIRECTIONS = {"": 1, "i": 1, "ii": 1, "v5": 1, "v6": 1, "avr": -1}
# Shares of the stretches that establish a direction where the lead's name gives none, or the other.
AGREEING_SHARE, OPPOSED_SHARE = 2 / 3, 0.02


def signal_profile(windows: Windows, rows: np.ndarray) -> dict[str, dict[str, float]]:
    """Describe each waveform of `view=raw` by stretches from all over these windows.

    Returns:
        By the channel's name, its `size`, which is the median SD of a window, and its `direction`:
        1 or -1 for an ECG lead that points up or down as a rule, and else 0.
    """
    layout = windows.layout
    waves = [index for index, type in enumerate(layout.types) if type in WAVEFORMS]
    if not waves or not len(rows):
        return {}
    length = math.ceil(STRETCH_S * layout.rate_hz)
    count = math.ceil(length / layout.length)  # of windows, to make up a stretch
    firsts = np.arange(0, len(rows), max(count, len(rows) // STRETCHES))
    sizes, directions = [], np.zeros((len(firsts), layout.channel_count))
    for found, first in zip(directions, firsts, strict=True):
        signals = windows.read(rows[first : first + count], None).signals
        sizes.append(signals[0].std(axis=1, dtype=float))
        for index in (index for index in waves if layout.types[index] == "ecg"):
            found[index] = direction(signals[:, index].ravel()[:length], layout.rate_hz)
    size, up, down = np.median(sizes, axis=0), *((directions == way).mean(0) for way in (1, -1))
    is_usual = (np.maximum(up, down) >= AGREEING_SHARE) & (np.minimum(up, down) <= OPPOSED_SHARE)
    way, named = np.sign(up - down), [LEAD_DIRECTIONS.get(site(n), 0) for n in layout.channels]
    usual = way * (is_usual | (way == named))
    return {layout.channels[i]: {"size": float(size[i]), "direction": int(usual[i])} for i in waves}
