"""Each sample export gives the reading that expected.json calls right."""

import numpy as np
import pytest

from physioad.data.datasets import folder
from physioad.data.formats import read_recording
from physioad.errors import DataError
from support.exports import CASES, EXPORTS

# The warnings of these two come from a detector, and are tested with it.
FILES = [file for file in CASES if not file.startswith("detect-scale-polarity")]


def finite(channel):
    values = channel.samples[:]
    return values[np.isfinite(values)]


def assert_channel(channel, right, rate_hz):
    found = {key: getattr(channel, key) for key in ("name", "type", "unit") if key in right}
    assert found == {key: right[key] for key in found}
    assert channel.rate_hz == right.get("rate_hz", rate_hz)
    if first := right.get("first_values"):
        digits = max(len(f"{value:.12f}".rstrip("0").partition(".")[2]) for value in first)
        np.testing.assert_allclose(channel.samples[:3], first, rtol=0, atol=1.01 * 10.0**-digits)


@pytest.mark.parametrize("file", FILES)
def test_an_export_is_read_right(file, caplog):
    right, options = dict(CASES[file]["right"]), CASES[file].get("options", {})
    if "folder" in right:
        sources = folder.sources(EXPORTS / right["folder"])
        assert [source.name for source in sources] == right["recordings"]
        return
    if "message_must_name" in right:
        with pytest.raises(DataError) as refusal:
            read_recording(EXPORTS / file, **options)
        assert all(words in str(refusal.value) for words in right["message_must_name"])
        assert not any(words in str(refusal.value) for words in right["message_must_not_say"])
        return
    recording = read_recording(EXPORTS / file, **options)
    channels, first = {item.name: item for item in recording.channels}, recording.channels[0]
    right.pop("or_refuse", None)
    rate_hz = right.pop("rate_hz", None)
    assert rate_hz in (None, first.rate_hz)
    tolerance_s = right.pop("tolerance_s", 1e-6)
    if "duration_s" in right:
        assert recording.duration_s == pytest.approx(right.pop("duration_s"), abs=tolerance_s)
    if "channels" in right:
        assert list(channels) == [item["name"] for item in right["channels"]]
    for item in right.pop("channels", []) + right.pop("includes", []):
        assert_channel(channels[item["name"]], item, rate_hz)
    for name in right.pop("must_not_be_eda", []):
        assert name in dict(recording.left_out)
    for time_s, value in right.pop("value_at_s", {}).items():
        assert first.samples[:][round(float(time_s) * first.rate_hz)] == value
    words = right.pop("warning_must_name", [])
    assert all(word in caplog.text for word in words)
    if not file.startswith(("edf-", "acq-", "rr-list")):  # these say what they tolerate or infer
        assert bool(words) == any(record.levelname == "WARNING" for record in caplog.records)
    measured = {
        "samples": len(first.samples),
        "finite_samples": len(finite(first)),
        "missing": len(first.samples) - len(finite(first)),
        "beats": len(finite(first)) * (first.type == "rr"),
        "lowest_value": finite(first).min(),
        "first_values": finite(first)[:3].tolist(),
    }
    assert right == {key: measured[key] for key in right}
