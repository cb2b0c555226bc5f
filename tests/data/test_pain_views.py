import numpy as np
import pytest

from physioad.data.recording import Channel, Interval, Recording
from physioad.data.views.cutting import cut_interval
from physioad.data.views.pain import PainView
from physioad.data.views.segments import SegmentView
from physioad.errors import ConfigError

TIME_S = np.arange(2816) / 512
WHOLE = Interval()


def windows(view, rate_hz, interval=WHOLE, **signals):
    channels = tuple(Channel(name, row, rate_hz, type=name) for name, row in signals.items())
    view = view.bind(recording := Recording("test", channels))
    return view.layout(), list(cut_interval(view, view.select(recording), interval))


def sine(frequency_hz):
    return np.sin(2 * np.pi * frequency_hz * TIME_S)


def test_each_signal_keeps_its_band_and_loses_the_rest():
    signals = {
        "eda": 5 + TIME_S + 0.1 * sine(50),
        "ecg": sine(10) + 3 + 0.1 * (TIME_S - 2) ** 3,
        "emg": sine(100) + 4 * sine(3),
    }
    _, (cut,) = windows(PainView(), 512, **signals)
    expected = np.array([5 + TIME_S, sine(10), sine(100)])
    assert cut.signals[0, :, 256:-256] == pytest.approx(expected[:, 256:-256], abs=0.03)


def test_the_envelope_is_taken_before_resampling():
    view = PainView(rate_hz=128, envelope=True, trim_s=1.0)
    layout, (cut,) = windows(view, 512, emg=(1 + TIME_S) * sine(190))
    assert (layout.length, cut.start_s[0], cut.end_s[0]) == (576, 0, 5.5)
    expected = 2 / np.pi * (2 + np.arange(576) / 128)
    assert cut.signals[0, 0, :-32] == pytest.approx(expected[:-32], rel=0.01)


def test_a_dead_sensor_stays_flat_and_a_long_gap_is_unscorable():
    gappy = np.where(TIME_S < 2, np.nan, TIME_S)
    _, (cut,) = windows(PainView(rate_hz=32), 512, ecg=0 * TIME_S + 3.3, eda=gappy)
    assert np.ptp(cut.signals[0, 0]) == 0
    assert not cut.scorable[0]


@pytest.mark.parametrize("trim_s", [-1, 5.5, 6])
def test_an_impossible_trim_is_refused(trim_s):
    with pytest.raises(ConfigError, match=r"view\.trim_s"):
        PainView(trim_s=trim_s)


@pytest.mark.parametrize(("seconds", "count"), [(4, 1), (57, 14), (59, 14)])
def test_a_stimulus_becomes_its_segments_and_its_whole(seconds, count):
    clock_s = np.arange(0, 80, 0.02)
    layout, (cut,) = windows(SegmentView(), 50, Interval(3, 3 + seconds), eda=clock_s)
    row = layout.channels.index("eda:min")
    assert cut.signals[0, row] == pytest.approx(3 + 4 * np.arange(14).clip(max=count - 1))
    context = dict(zip(layout.context, cut.context[0], strict=True))
    assert (context["segments"], cut.end_s[0]) == (count, 3 + seconds)
    assert context["eda:max"] == pytest.approx(3 + seconds - 0.02)


def test_segments_are_filtered_as_in_the_paper():
    mixture = 2 + sine(8) + 3 * sine(100)
    layout, (cut,) = windows(SegmentView(), 512, ecg=mixture, emg=mixture, eda=mixture)
    found = dict(zip(layout.channels, cut.signals[0, :, 0], strict=True))
    rms = [found[f"{name}:rms"] for name in ("ecg", "emg", "eda")]
    assert rms == pytest.approx([0.5**0.5, 4.5**0.5, 3], rel=0.05)
