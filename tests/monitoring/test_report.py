"""The report's groups and strips, and the annotation files."""

import base64
import datetime
import re
from dataclasses import replace
from xml.etree import ElementTree

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb

from physioad.data.formats import read_recording
from physioad.data.quantities import Quantity
from physioad.data.views.base import Excerpt
from physioad.errors import ConfigError
from physioad.monitoring.command import report_recording
from physioad.monitoring.events import Event
from physioad.monitoring.strip_plot import draw_strips
from physioad.monitoring.strips import EventStrips, Strip
from physioad.monitoring.timeline_plot import _scores
from physioad.reports import traces
from support.heartbeats import heart
from support.monitors import samples_of
from support.scripted import noise, scripted

SCRIPT = {
    **{second: {"a_z": 9 - abs(second - 12) / 100} for second in range(10, 70)},  # an early peak
    **{second: {"a_z": second / 20} for second in range(100, 160, 10)},
    180: {"b_z": -20},
}


def drawings(page):
    found = re.findall(r"svg\+xml;base64,([^\"]+)", page)
    return [ElementTree.fromstring(base64.b64decode(item)) for item in found]


def texts(svg):
    return [item.text for item in svg.iter("{http://www.w3.org/2000/svg}text")]


@pytest.fixture
def night():
    recording = noise(240, "II", "V1")
    recording.channels[1].samples[20_000:20_300] = 0
    return recording


def test_strips_hold_the_samples_and_a_stream_keeps_the_same(night):
    monitor = scripted(night, SCRIPT)
    strips = monitor.score(night).setting.strips
    assert sorted(strips) == [*(("anomaly", at) for at in (10, 140, 150, 180)), ("sensor", 200)]
    stream = monitor.stream(rate_hz=100, channels=["II (mV)", "V1 (mV)"])
    for chunk in np.array_split(samples_of(night), 77):
        stream.push(chunk)
        assert len(stream._channels[0].samples) - stream._channels[0].samples.first < 4000
    stream.close()
    np.testing.assert_equal(stream.setting.strips, strips)
    first, _ = strips["anomaly", 10].strips
    np.testing.assert_array_equal(first.event.values, night.channels[0].samples[850:1651])
    for found in strips.values():
        start_s = found.strips[0].typical.start_s
        assert found.is_calm and not {*SCRIPT, 200, 201, 202} & {*np.arange(8) + start_s}


def test_the_typical_stretch_is_ordinary_and_not_merely_unflagged():
    recording = noise(400, "II")
    recording.channels[0].samples[12_000:26_000] *= 5
    found = scripted(recording, {second: {"a_z": 9} for second in (20, 390)}).score(recording)
    assert all(item.strips[0].typical.values.std() < 1.2 for item in found.setting.strips.values())


def test_a_typical_stretch_is_judged_by_all_its_windows():
    uneven = {second: {"gap": 1 + second % 2} for second in range(100, 300)}  # as in bigeminy
    script = uneven | {390: {"gap_z": -9, "gap": 0.3}}
    quantities = {"gap_z": Quantity("interval", "s", low="premature beat", value="gap")}
    found = scripted(recording := noise(400, "II"), script, quantities, {"gap": 1}).score(recording)
    assert not 96 < found.setting.strips["anomaly", 390].strips[0].typical.start_s < 300


def test_the_page_and_the_terminal_group_and_rank(night, tmp_path, capsys):
    monitor = scripted(night, SCRIPT)
    monitor.notes = ["Judged by <a script>."]
    report_recording(monitor, night, tmp_path / "night.csv", tmp_path / "command")
    page = (tmp_path / "command" / "report.html").read_text()
    assert re.findall(r"<h[23]>(.*)</h", page) == [
        *("Overview", "Anomalies", "Low b: 1 event of 1.0 s", "High a: 7 events, 66.0 s in all"),
        *("Sensor trouble", "Flat line in V1: 1 event of 3.0 s", "Channels"),
    ]
    assert re.findall(r"rank (\d+)", page) == list("1234") and "&lt;a script&gt;" in page
    own, typical, *others = drawings(page)
    assert len(others) == 8 and {"II (mV)", "V1 (mV)", "0:03:00"} <= set(texts(own))
    scales = [[text for text in texts(svg) if ":" not in text] for svg in (own, typical)]
    assert scales[0] == scales[1]
    shade = "{http://www.w3.org/2000/svg}rect"
    assert next(typical.iter(shade), None) is None
    width = traces.WIDTH - traces.LEFT - traces.RIGHT
    assert float(next(own.iter(shade)).get("x")) == pytest.approx(3.5 / 8 * width, abs=0.1)
    physiology, trouble = capsys.readouterr().out.split("Sensor trouble:\n")
    assert "  1. Anomaly at 0:03:00.0" in physiology and "flat" not in physiology
    assert trouble.startswith("  flat line in V1: 1 event of 3.0 s, at 0:03:20.0")
    monitor.score(night).save(tmp_path / "python")
    assert (tmp_path / "python" / "report.html").read_text() == page


def test_minutes_of_ecg_are_drawn_as_a_rate_and_a_close_up():
    ecg = Excerpt(heart(120, times_s=np.arange(0.5, 120, 0.5)).channels[0].samples, 0, 250, "ecg")
    calm = ecg._replace(values=heart(120).channels[0].samples)
    nothing = ecg._replace(values=np.full(30_000, np.nan))
    strips = [Strip("II\x00<", "mV", 120, ecg, calm), Strip("V1", "", 120, nothing, None)]
    event = Event("anomaly", 40, 80, 1, 1, "ok", "II")
    (*_, svg), _ = draw_strips(event, EventStrips(strips, (40, 80), True, 0))
    shown = texts(ElementTree.fromstring(svg))
    assert shown[0].startswith("Rate of each beat in II<")
    assert {"80", "120", "II< (mV), 8 s of it"} <= set(shown)


def test_a_long_trace_keeps_its_spike_and_its_gap():
    values = np.zeros(50_000)
    values[123], values[20_000:30_000] = 1, np.nan
    trace = traces.Trace("", np.arange(50_000.0), values, (0, 50_000))
    path = re.findall(r'd="([^"]+)"', traces.draw_traces([trace], [], "red", str))[-1]
    assert path.count("M") == 2 and re.search(r"L\d+ 0L", path) and len(path) < 20_000


def test_a_threshold_that_varies_is_drawn_and_stated(tmp_path, monkeypatch):
    found = scripted(recording := noise(20, "II"), {}).score(recording)
    found.rows = [part._replace(threshold=5 + part.start_s // 10) for part in found.rows]
    levels = []

    def watch(panel, *arguments):
        _scores(panel, *arguments)
        levels.extend(panel.lines[1].get_ydata())

    monkeypatch.setattr("physioad.monitoring.timeline_plot._scores", watch)
    found.save(tmp_path)
    assert set(levels) == {5, 6}
    assert "threshold 5 to 6, adapted" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("no_report")
class TestAnnotations:
    def test_both_formats_are_read_back_by_their_libraries(self, night, tmp_path):
        night.channels[1].samples[:200] = np.nan  # an event at the very first sample
        odd = replace(night.channels[1], name="=Ü\x14µ" + "x" * 300)
        night = replace(night, name="Zoë 1.5/a", channels=(night.channels[0], odd))
        scripted(night, SCRIPT).score(night).save(tmp_path, ["edf", "wfdb"])
        events = pd.read_csv(tmp_path / "events.csv").sort_values("start_s")
        marks = wfdb.rdann(str(tmp_path / "Zoë 1.5_a"), "physioad")
        assert marks.fs == 100 and set(marks.symbol) == {'"'}
        np.testing.assert_allclose(marks.sample, 100 * events.start_s, atol=1)
        assert marks.aux_note[1] == "high a in II, 60.0 s. High a."
        assert marks.aux_note[0].startswith("sensor trouble: gap in =Uuxx")
        marks = edfio.read_edf(path := tmp_path / "Zoë 1.5_a_physioad.edf").annotations
        times_s = list(zip(events.start_s, events.duration_s, strict=True))
        assert [mark[:2] for mark in marks] == times_s
        assert [mark.kind for mark in read_recording(path).events] == [mark.text for mark in marks]
        assert marks[-1].text.startswith("sensor trouble: flat line in =Üµxx")

    def test_no_events_give_empty_files_and_stale_files_go(self, tmp_path):
        found = scripted(recording := noise(10, "II"), {}).score(recording)
        found.save(tmp_path, ["edf", "wfdb"])
        assert not len(wfdb.rdann(str(tmp_path / "night"), "physioad").sample)
        assert not edfio.read_edf(tmp_path / "night_physioad.edf").annotations
        (tmp_path / "other.physioad").write_text("another record's")
        found.save(tmp_path, "wfdb")
        assert {path.name for path in tmp_path.glob("*physioad*")} == {
            *("night.physioad", "other.physioad")
        }
        with pytest.raises(ConfigError, match="Choose wfdb or edf"):
            found.save(tmp_path, "csv")

    def test_an_edf_keeps_its_start_and_nobodys_file_is_replaced(self, night, tmp_path):
        signal = edfio.EdfSignal(night.channels[0].samples, 100, label="II")
        start = datetime.datetime(2020, 2, 3, 22, 30, 5)
        header = {"recording": edfio.Recording(startdate=start.date()), "starttime": start.time()}
        edfio.Edf([signal], **header).write(source := tmp_path / "night.edf")
        content, monitor = source.read_bytes(), scripted(read_recording(source), SCRIPT)
        (found := monitor.score(source)).save(tmp_path, "edf")
        written = edfio.read_edf(path := tmp_path / "night_physioad.edf")
        assert (written.startdate, written.starttime) == (start.date(), start.time())
        path.write_bytes(content)
        with pytest.raises(ConfigError, match="would replace"):
            found.save(tmp_path, "edf")
        found.save(tmp_path)
        assert path.read_bytes() == source.read_bytes() == content
        with pytest.raises(ConfigError, match="would replace"):
            monitor.score(source.rename(tmp_path / "events.csv")).save(tmp_path)
