from dataclasses import replace

import numpy as np
import pandas as pd

from physioad.data.cache import cached_windows
from physioad.data.datasets.source import Source
from physioad.data.recording import Channel, Interval
from physioad.data.views.raw import RawView
from physioad.models.factory import build_detector
from physioad.monitoring.monitor import Monitor
from support.detectors import model_settings
from support.heartbeats import heart


def troubled():
    """200 s of ECG, PPG, EDA and acceleration with every kind of trouble."""
    recording, time_s = heart(200), np.arange(200 * 32) / 32
    ecg, ppg = (channel.samples for channel in recording.channels)
    ecg[5000:6000] = 9.0
    ppg[10_000:11_000] = np.nan
    ppg[15_000:17_000] = np.minimum(8 * ppg[15_000:17_000], 4)
    eda = Channel("EDA", 3 + np.sin(np.minimum(time_s[::8], 120)), 4, "µS", "eda")
    swing = Channel("ACC", 9.8 * np.sin(12 * time_s) * (abs(time_s - 100) < 10), 32, "m/s²", "acc")
    return replace(recording, channels=(*recording.channels, eda, swing), intervals=(Interval(),))


def test_a_study_a_file_and_a_stream_judge_each_window_alike():
    view = RawView(seconds=4, step_s=2, rate_hz=25, channels=["II", "PLETH", "EDA"])
    study = cached_windows([Source("troubled", "one", (), troubled)], view)
    monitor = Monitor(build_detector(model_settings("random"), study.windows.layout), study.view)
    recording = troubled()
    judged = list(monitor.score(recording).scores.quality)
    assert judged == list(study.windows.table.quality)
    assert set(judged) == {"ok", "movement", "clipping", "flat", "gap"} and judged[-1] == "flat"

    titles = {f"{item.name} ({item.unit})": item for item in recording.channels}
    stream = monitor.stream(rate_hz={title: item.rate_hz for title, item in titles.items()})
    parts = []
    for second in range(0, 240, 8):
        chunk = {}
        for title, channel in titles.items():
            from_s = second - 32 * (channel.type == "acc")  # the accelerometer's packets come late
            first, last = (int(max(time_s, 0) * channel.rate_hz) for time_s in (from_s, from_s + 8))
            chunk[title] = channel.samples[first:last]
        parts.append(stream.push(chunk).scores)
    assert list(pd.concat([*parts, stream.close().scores]).quality) == judged
