import json
import shutil
import signal
import sys

import numpy as np
import pandas as pd
import pytest
import torch
import wfdb

from physioad.detect import main
from physioad.errors import ConfigError, DataError
from physioad.monitoring.monitor import load
from support.heartbeats import heart
from support.monitors import Pipe, csv_text, samples_of
from support.runs import tiny_study

FILES = ["events.csv", "report.html", "scores.csv"]


@pytest.fixture(scope="module")
def text():
    return csv_text(samples_of(heart(80, wide=[40, 41], early=[70])))


def detect(*arguments):
    main([str(argument) for argument in arguments])


def lines(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_file_and_a_stream_write_the_same(beats_checkpoint, text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "night.csv").write_text(text)
    detect(beats_checkpoint, "night.csv")
    assert "Anomalies: 2." in capsys.readouterr().out
    folder = tmp_path / "detections" / "night"
    assert sorted(path.name for path in folder.iterdir()) == FILES
    scores, events = (pd.read_csv(folder / name) for name in ("scores.csv", "events.csv"))
    assert list(scores) == ["start_s", "end_s", "score", "threshold", "flagged", "quality"]
    pd.testing.assert_frame_equal(scores, load(beats_checkpoint).score("night.csv").scores)
    assert events.summary[1] in (folder / "report.html").read_text().replace("&#39;", "'")

    monkeypatch.setattr(sys, "stdin", Pipe(text, 997))
    detect(beats_checkpoint, "-", "--output", "live")
    assert [line["summary"] for line in lines(capsys)] == events.summary.tolist()
    assert sorted(path.name for path in (tmp_path / "live").iterdir()) == FILES
    for name in ("scores.csv", "events.csv"):
        assert (tmp_path / "live" / name).read_text() == (folder / name).read_text()


def test_events_are_printed_before_the_input_ends(beats_checkpoint, text, monkeypatch, capsys):
    seen = []

    def watch(position):
        seen.extend((80 * position / len(text), line) for line in lines(capsys))

    monkeypatch.setattr(sys, "stdin", Pipe(text, 4000, watch))
    detect(beats_checkpoint, "-", "--onsets")
    assert [line["status"] for _, line in seen] == ["begun", "ended"] * 2
    assert all(now_s - line["end_s"] < 8 for now_s, line in seen)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_stream_keeps_its_scores(
    number, beats_checkpoint, text, tmp_path, monkeypatch, no_report
):
    def stop(position):
        if position > len(text) * 0.6:
            signal.raise_signal(number)

    before = signal.getsignal(number)
    monkeypatch.setattr(sys, "stdin", Pipe(text, 5000, stop))
    detect(beats_checkpoint, "-", "--output", tmp_path)
    assert 45 < pd.read_csv(tmp_path / "scores.csv").end_s.max() < 51
    assert len(pd.read_csv(tmp_path / "events.csv")) == 1
    assert signal.getsignal(number) == before


def test_a_stream_needs_samples_and_a_rate(beats_checkpoint, monkeypatch, capsys):
    bare = "\n".join(f"{a:.4f},{b:.4f}" for a, b in samples_of(heart(40, wide=[30]))) + "\n"
    for given, message in (("", "standard input"), (bare, "--rate")):
        monkeypatch.setattr(sys, "stdin", Pipe(given))
        with pytest.raises(DataError, match=message):
            detect(beats_checkpoint, "-")
    monkeypatch.setattr(sys, "stdin", Pipe(bare))
    detect(beats_checkpoint, "-", "--rate", 250, "--channels", "ECG,PPG")
    assert [round(line["start_s"]) for line in lines(capsys)] == [25]


def test_annotations_are_asked_for_on_a_stream_too(
    beats_checkpoint, text, tmp_path, monkeypatch, no_report
):
    monkeypatch.setattr(sys, "stdin", Pipe(text))
    with pytest.raises(ConfigError, match="needs --output"):
        detect(beats_checkpoint, "-", "--annotations", "wfdb")
    detect(beats_checkpoint, "-", "--annotations", "wfdb", "--output", tmp_path)
    marks = wfdb.rdann(str(tmp_path / "standard input"), "physioad")
    assert [note.partition(" in ")[0] for note in marks.aux_note] == [
        *("unusual beat shape", "premature beat")
    ]


def test_a_channels_name_stays_text(raw_checkpoint, tmp_path):
    name, samples = "=1+<b>x</b>$^$", samples_of(heart(30))
    samples[2500:3500, 0] = 0
    (tmp_path / "<i>.csv").write_text(csv_text(samples, [name, "PLETH"]))
    with pytest.raises(DataError, match="It has: =1"):
        detect(raw_checkpoint, tmp_path / "<i>.csv", "--output", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    detect(raw_checkpoint, tmp_path / "<i>.csv", "--output", tmp_path, "--map", f"II={name}")
    assert pd.read_csv(tmp_path / "events.csv").channel.tolist() == [f"'{name}"]
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;x" in page and "<b>" not in page and "<i>" not in page


def test_nothing_of_the_users_is_overwritten(raw_checkpoint, text, tmp_path, no_report):
    (tmp_path / "scores.csv").write_text(text)
    with pytest.raises(ConfigError, match="would replace"):
        detect(raw_checkpoint, tmp_path / "scores.csv", "--output", tmp_path)
    (tmp_path / "short.csv").write_text(text[:5000])
    with pytest.raises(DataError, match="gave no window"):
        detect(raw_checkpoint, tmp_path / "short.csv", "--output", tmp_path)
    assert (tmp_path / "scores.csv").read_text() == text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scores.csv", "short.csv"]


def test_a_run_serves_and_so_does_its_checkpoint_alone(tmp_path, no_report):
    run = tiny_study(tmp_path / "run", "protocol=full")
    samples = np.random.default_rng(0).normal(size=(6000, 3))
    (tmp_path / "new.csv").write_text(csv_text(samples, ["EMG", "ECG", "EDA"]))
    with pytest.raises(ConfigError, match="is a run"):
        detect(run.path, tmp_path / "new.csv", "--output", run.path)
    expected = load(run.path).score(tmp_path / "new.csv").scores
    shutil.move(run.path / "model.ckpt", tmp_path)
    with pytest.raises(DataError, match=r"holds no model\.ckpt"):
        load(run.path)
    shutil.rmtree(run.path)
    load(tmp_path / "model.ckpt").score(tmp_path / "new.csv").save(tmp_path / "out")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "scores.csv"), expected)


def test_a_users_own_detector_must_be_allowed(
    beats_checkpoint, text, tmp_path, monkeypatch, no_report
):
    (tmp_path / "own_detector.py").write_text(
        "from physioad.models.beat_distance import BeatDistance as Own"
    )
    monkeypatch.syspath_prepend(tmp_path)
    content = torch.load(beats_checkpoint, weights_only=True)
    content["model"]["_target_"] = "own_detector.Own"
    torch.save(content, tmp_path / "own.ckpt")
    (tmp_path / "night.csv").write_text(text)
    arguments = (tmp_path / "own.ckpt", tmp_path / "night.csv", "--output", tmp_path / "out")
    with pytest.raises(ConfigError, match=r"--allow own_detector\.Own"):
        detect(*arguments)
    assert "own_detector" not in sys.modules
    detect(*arguments, "--allow", "own_detector.Own")
    assert len(pd.read_csv(tmp_path / "out" / "events.csv")) == 2
