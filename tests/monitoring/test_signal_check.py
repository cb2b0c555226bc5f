"""The warnings of a wrong scale and of an inverted ECG."""

import copy

import mne
import numpy as np
import pytest

import physioad
from physioad.signals.polarity import direction
from support.exports import EXPORTS

FILES = EXPORTS / "detect-scale-polarity"
ECG = np.loadtxt(FILES / "study/s0.csv", skiprows=2)


def fitted(folder, sign):
    """Return a detector that learns the waveform, and so tells up from down."""
    windows = sign * ECG.reshape(18, 1, -1)
    estimator = physioad.Estimator("conv_ae", rate_hz=125, channels=["ECG (mV)"], epochs=40)
    estimator.fit(windows).save(folder / "model.ckpt")
    return physioad.load(folder / "model.ckpt")


@pytest.fixture(scope="module")
def upright(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("upright"), 1)


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("inverted"), -1)


def aged(monitor):
    """Return the monitor as an older checkpoint gives it."""
    monitor = copy.deepcopy(monitor)
    monitor.detector.deployment.signal_profile = {}
    return monitor


def notices(monitor, samples):
    return " ".join(monitor.score(samples, rate_hz=125).setting.notices)


@pytest.mark.parametrize("age", [lambda monitor: monitor, aged])
def test_polarity_is_judged_against_the_training_leads(upright, inverted, age):
    for monitor, sign in ((age(upright), 1), (age(inverted), -1)):
        assert "inverted" not in notices(monitor, sign * ECG)
        assert notices(monitor, -sign * ECG).count("inverted") == 1


@pytest.mark.parametrize("age", [lambda monitor: monitor, aged])
def test_a_wrong_scale_is_named_with_its_factor(upright, age):
    assert "1,000 times too large" in (text := notices(age(upright), ECG * 1300))
    assert "µV were read as mV" in text
    assert "values in V were read as mV" in notices(age(upright), ECG / 1000)
    assert "200 times too large for this detector. " in notices(age(upright), ECG * 200)
    assert "times too" not in notices(age(upright), ECG * 8)


def test_a_file_a_stream_and_the_report_get_each_warning_once(upright, warned, tmp_path):
    found = upright.score(FILES / "microvolts_called_mv.csv")
    found.save(tmp_path)
    assert len(found.setting.notices) == 2 and warned().splitlines() == found.setting.notices
    assert (tmp_path / "report.html").read_text().count("times too large") == 1
    stream = upright.stream(rate_hz=125)
    for chunk in np.array_split(1000 * ECG, 40):
        stream.push(chunk)
    assert stream.setting.notices == found.setting.notices[:1]  # while it still runs
    assert stream.close().setting.notices == found.setting.notices


def test_sensor_trouble_throughout_is_warned_of(upright):
    assert "of the windows show sensor trouble" in notices(upright, np.r_[ECG[:2500], 0 * ECG])


def test_too_few_windows_to_judge_the_shift_still_get_a_warning(upright):
    assert "100% of the windows are flagged" in notices(upright, 5 * ECG[:2500])


@pytest.mark.parametrize(
    ("lead", "sign", "is_named"),
    [("II", -1, True), ("II", 1, False), ("aVR", -1, False), ("aVR", 1, True), ("V1", -1, False)],
)
def test_scan_judges_polarity_by_the_leads_name(lead, sign, is_named):
    found = physioad.scan(sign * ECG, rate_hz=125, channels=[lead])
    assert any("polarity" in notice for notice in found.setting.notices) == is_named


def test_a_t_wave_against_the_qrs_or_mere_noise_gives_no_direction():
    phase_s = np.arange(2500) / 250 % 0.9
    qrs, t_wave = (
        np.exp(-(((phase_s - at) / wide) ** 2)) for at, wide in ((0.3, 0.02), (0.55, 0.05))
    )
    assert [direction(-qrs + share * t_wave, 250) for share in (-0.3, 0.3)] == [-1, 0]
    assert np.isnan(direction(np.random.default_rng(0).normal(size=15_000), 250))


def test_an_mne_raw_is_scored_and_scanned_in_its_own_unit(upright):
    raw = mne.io.RawArray(ECG[None] / 1000, mne.create_info(["ECG"], 125, "ecg"), verbose=False)
    expected = upright.score(ECG, rate_hz=125).scores.score
    np.testing.assert_allclose(upright.score(raw).scores.score, expected, rtol=1e-3)
    assert len(physioad.scan(raw).scores) == len(physioad.scan(FILES / "study/s0.csv").scores)
