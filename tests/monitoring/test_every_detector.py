from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from physioad.data.datasets.simulated import sources
from physioad.monitoring.monitor import Monitor
from support.contract import DETECTORS, contract_fit


@pytest.mark.parametrize("name", DETECTORS)
def test_every_detector_scores_a_recording_and_a_stream_alike(name):
    checkpoint = replace(contract_fit(name).checkpoint, threshold=-np.inf)
    view, monitor = checkpoint.view, Monitor(checkpoint)
    length_s = max(view.shortest_s, view.baseline_s) + 2 * view.block_s
    recording = sources(subjects=1, trials=1, trial_s=length_s, seed=9)[0].load()
    samples = {channel.name: channel.samples for channel in recording.channels}
    found = monitor.score(samples, rate_hz=256)
    assert len(found.scores) > 1 and found.scores.score.notna().all()
    assert [event.kind for event in found.events] == ["anomaly"] and found.events[0].summary

    stream, table = monitor.stream(rate_hz=256, channels=list(samples)), pd.DataFrame(samples)
    half = len(table) * 2 // 3
    parts = [stream.push(table[:half]), stream.push(table[half:]), stream.close()]
    streamed = np.concatenate([part.scores.score for part in parts])
    np.testing.assert_allclose(streamed, found.scores.score, rtol=1e-4, atol=1e-5)
