"""What `physioad inspect` says of layouts, left-out columns and beat intervals."""

from pathlib import Path

import numpy as np
import pytest

from physioad.data.beat_intervals import interval_channel
from physioad.data.datasets.source import Source
from physioad.data.recording import Recording
from physioad.reports import inspection
from support.recordings import saved

INTERVALS_MS = np.array([800.0, 799.0, 901.0, 700.0])
ENDS_S = np.cumsum(INTERVALS_MS) / 1000 + [0, 0, 3, 3.1]  # a gap, and a late stamp
RECORDING = Recording(
    "a",
    (interval_channel("RR", ENDS_S, INTERVALS_MS),),
    layout="Polar",
    left_out=(("packet", "a counter"),),
)


@pytest.mark.parametrize("quick", [False, True])
def test_a_file(tmp_path, capsys, monkeypatch, quick):
    monkeypatch.setattr(inspection, "_CHUNK_SAMPLES", 1000)
    inspection.show_recording(saved(tmp_path, "800\n", "a.txt"), RECORDING, quick, None)
    text = " ".join(capsys.readouterr().out.split())
    assert "text (Polar), 1 channel" in text and "packet a counter" in text
    assert "RR rr 4 beats ms 6.3 s" in text and ("1 (3 s) 700 to 901" in text) != quick


@pytest.mark.parametrize("quick", [False, True])
def test_a_study(capsys, quick):
    sources = [Source(name, name, (Path(name),), lambda: RECORDING) for name in "ab"]
    inspection.show_study(sources, quick, None)
    text = " ".join(capsys.readouterr().out.split())
    assert "Polar 2" in text and "packet a counter 2" in text
    assert "RR rr 8 beats ms 2" in text and ("2 (6 s)" in text) != quick
