"""Small files for the readers' tests, and ways to compare what comes back."""

import numpy as np

from physioad.data.formats import read_recording
from physioad.data.formats.stream import SampleStream

RATE_HZ = 100
_random = np.random.default_rng(0)
ECG = _random.normal(0, 1, 1500).round(3)
EDA = (5 + _random.normal(0, 0.1, 1500)).round(4)
TIMES_S = np.arange(1500) / RATE_HZ


def table_text(*columns, header="time,ecg,eda"):
    columns = columns or (TIMES_S, ECG, EDA)
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "".join(f"{line}\n" for line in ([header, *rows] if header else rows))


def saved(folder, content, name="recording.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_saved(folder, content, name="recording.csv", **options):
    return read_recording(saved(folder, content, name), **options)


def streamed(content, random, **options):
    """Return the samples and channels of a text that arrives in random pieces."""
    stream, blocks = SampleStream(**options), []
    cuts = np.sort(random.integers(0, len(content), 60))
    for first, last in zip([0, *cuts], [*cuts, len(content)], strict=True):
        blocks += stream.feed(content[first:last])
    return np.concatenate([*blocks, *stream.finish()]), stream.channels


def assert_standard(recording, rate_hz=RATE_HZ):
    """The recording holds ECG and EDA, exactly."""
    found = [(channel.type, channel.rate_hz) for channel in recording.channels]
    assert found == [("ecg", rate_hz), ("eda", rate_hz)]
    np.testing.assert_array_equal(recording.channels[0].samples[:], ECG)
    np.testing.assert_array_equal(recording.channels[1].samples[:], EDA)


def assert_slices_agree(samples, expected, seed=0):
    """Whole and in random stretches."""
    assert len(samples) == len(expected)
    bounds = np.sort(np.random.default_rng(seed).integers(0, len(expected) + 5, (8, 2)))
    for first, last in [(0, len(expected)), *bounds]:
        np.testing.assert_allclose(samples[first:last], expected[first:last], 1e-12, 1e-12)
