from collections import Counter

import numpy as np
import pytest
import wfdb

from physioad.data.cache import cached_windows
from physioad.data.datasets import cebs, challenge2015, mimic, mitdb
from physioad.data.views.beats import BeatsView
from physioad.data.views.raw import RawView
from physioad.errors import DataError, PhysioadError
from support.file_server import serving
from support.heartbeats import heart


def write_record(folder, name, leads, duration_s=20, rate_hz=360, comments=(), **beats):
    """The last lead is the simulated ECG, and the others are noise."""
    recording = heart(duration_s, rate_hz, **beats)
    signals = np.random.default_rng(0).normal(0, 0.1, (duration_s * rate_hz, len(leads)))
    signals[:, -1] = recording.channels[0].samples
    count = len(leads)
    options = {"fmt": ["16"] * count, "comments": list(comments), "write_dir": str(folder)}
    wfdb.wrsamp(name, rate_hz, ["mV"] * count, leads, signals, **options)
    return recording


def write_mitdb(folder, name):
    recording = write_record(folder, name, ["V5", "MLII"], wide=[10])
    samples = np.array([1, *(round(event.start_s * 360) for event in recording.events)])
    symbols = ["+", *("V" if event.label else "N" for event in recording.events)]
    wfdb.wrann(name, "atr", samples, symbols, write_dir=str(folder))


def test_mitdb_takes_the_lead_by_name_and_labels_beats_and_raw_windows(tmp_path):
    for name in ("102", "201", "202"):
        write_mitdb(tmp_path, name)
    sources = mitdb.sources(tmp_path)
    assert [source.subject for source in sources] == ["102", "201", "201"]
    study = cached_windows(sources, BeatsView())
    table = study.windows.table
    assert study.view.ecg == "MLII" and set(table.recording) == {"201", "202"}
    assert table[table.label == 1].kind.tolist() == ["ventricular"] * 2
    assert (study.tallies["extra beats"], study.tallies["missed anomalous beats"]) == (0, 0)
    raw = cached_windows(sources[1:2], RawView(seconds=5)).windows.table
    assert raw.label.tolist() == [0, 1, 0, 0]


def test_mitdb_names_a_record_without_annotations(tmp_path):
    write_record(tmp_path, "100", ["MLII"])
    with pytest.raises(DataError, match=r"100\.atr"):
        mitdb.sources(tmp_path)[0].load()


def test_cebs_orders_a_subjects_records_and_cuts_beats_at_5_khz(tmp_path):
    for name in ("p001", "b002", "m001", "b001"):
        write_record(tmp_path, name, ["I", "RESP", "SCG", "II"], 8, 5000)
    sources = cebs.sources(tmp_path)
    assert [(item.subject, item.name) for item in sources] == [
        ("001", "b001"),
        ("001", "m001"),
        ("001", "p001"),
        ("002", "b002"),
    ]
    table = cached_windows(sources, BeatsView()).windows.table
    assert set(table.label) == {0}
    np.testing.assert_allclose(table.end_s - table.start_s, 0.8, atol=0.04)


def test_challenge2015_labels_only_the_seconds_before_the_alarm(tmp_path):
    for name, verdict in (("a103l", "False alarm"), ("v132s", "True alarm")):
        write_record(tmp_path, name, ["II"], 300, 100, ["Asystole", verdict])
    table = cached_windows(challenge2015.sources(tmp_path), BeatsView()).windows.table
    labelled = table[table.label >= 0]
    assert labelled.end_s.min() > 290 and len(labelled) > 20
    assert labelled.groupby("recording").label.mean().to_dict() == {"a103l": 0, "v132s": 1}


@pytest.mark.parametrize("module", [mitdb, cebs, mimic, challenge2015])
def test_an_empty_folder_says_what_belongs_there(module, tmp_path):
    with pytest.raises(PhysioadError, match=r"data\.root"):
        module.sources(tmp_path)


def test_real_mimic_records_come_without_segments_or_numerics_and_keep_their_gaps(real_data):
    short, long = mimic.sources(real_data / "mimic")
    assert (short.name, long.subject) == ("041s", "s25047")
    assert not isinstance(long.load().channels[0].samples, np.ndarray)
    study = cached_windows([short, long], BeatsView())
    table = study.windows.table[study.windows.table.subject == "s25047"]
    assert study.view.ppg == "PLETH" and not study.problems
    assert not table.scorable[table.start_s < 25740 / 125].any()
    assert table.scorable.sum() > 2000


def test_real_mitdb_record_114_has_its_published_beats(real_data):
    (source,) = (item for item in mitdb.sources(real_data / "mitdb") if item.name == "114")
    recording = source.load()
    assert [channel.name for channel in recording.channels] == ["MLII"]
    assert Counter(event.label for event in recording.events) == {0: 1820, 1: 59}
    tallies = cached_windows([source], BeatsView()).tallies
    assert tallies["missed beats"] + tallies["extra beats"] < 10


@pytest.mark.parametrize(
    ("module", "project", "name"), [(mitdb, "mitdb", "100"), (cebs, "cebsdb", "b001")]
)
def test_the_open_sets_can_be_downloaded(module, project, name, tmp_path):
    (published := tmp_path / "published").mkdir()
    write_mitdb(published, name)
    with serving(tmp_path) as server:
        server.publish(f"{project}/1.0.0", {p.name: p.read_bytes() for p in published.iterdir()})
        (source,) = module.sources(tmp_path / "copy", download=True)
    assert source.load().duration_s == 20
