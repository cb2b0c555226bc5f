import neurokit2
import numpy as np
import pytest
from scipy import stats

from physioad.data.features import pain
from physioad.data.layout import Layout
from physioad.errors import ConfigError
from physioad.signals.entropy import approximate_entropy
from physioad.signals.pain_ecg_waves import find_ecg_waves
from physioad.signals.pain_features import FEATURES, NAMES
from physioad.signals.segment_features import segment_feature_names, segment_features

RATE_HZ = 500
TIME_S = np.arange(2750) / RATE_HZ
R_TIMES_S = np.array([0.6, 1.4, 2.3, 3.3, 4.4])
R_HEIGHTS = np.array([1.0, 1.2, 1.0, 1.4, 1.0])
T_DELAYS_S = np.array([0.26, 0.28, 0.26, 0.30, 0.26])
T_HEIGHTS = np.array([0.30, 0.35, 0.30, 0.40, 0.30])


def features(kind, signal, rate_hz=RATE_HZ):
    return {name: value[0] for name, value in FEATURES[kind](signal[None], rate_hz).items()}


def heartbeats(count=5):
    ecg = np.zeros_like(TIME_S)
    for at, height, delay, t_height in [
        *zip(R_TIMES_S, R_HEIGHTS, T_DELAYS_S, T_HEIGHTS, strict=True)
    ][:count]:
        waves = [(-0.16, 0.15, 0.02), (-0.04, -0.1, 0.007), (0, height, 0.01), (0.04, -0.2, 0.007)]
        for offset, size, width in [*waves, (delay, t_height, 0.035)]:
            ecg += size * np.exp(-0.5 * ((TIME_S - at - offset) / width) ** 2)
    return ecg


def test_the_table_has_44_features():
    layout = Layout(("a", "b", "c", "d"), ("eda", "ecg", "resp", "emg"), ("",) * 4, RATE_HZ, 2750)
    signals = np.stack([TIME_S, heartbeats(), TIME_S, np.sin(300 * TIME_S)])[None]
    row = dict(zip(pain.names(layout), pain.compute(signals, layout)[0], strict=True))
    assert [len(NAMES[kind]) for kind in ("eda", "ecg", "emg")] == [23, 12, 9]
    assert len(row) == 44
    assert (row["a_Max"], row["b_NumRPeaks"], round(row["d_Max"], 3)) == (TIME_S[-1], 5, 1)
    with pytest.raises(ConfigError, match="needs an EDA, ECG or EMG"):
        pain.names(Layout(("c",), ("resp",), ("",), RATE_HZ, 2750))


def test_eda_features_of_a_parabola():
    # 2 + 3u² for u uniform on [0, 1], over 5.5 s; its moments are those of a Beta(1/2, 1).
    eda = 2 + 3 * np.linspace(0, 1, 2751) ** 2
    mean, variance, skew, kurtosis = stats.beta(0.5, 1).stats("mvsk")
    tonic, phasic = neurokit2.eda_phasic(eda, RATE_HZ).to_numpy().T
    assert features("eda", eda) == pytest.approx(
        {"Max": 5, "Min": 2, "ArgMax": 5.5, "ArgMin": 0, "Mean": 3, "Range": 3, "DiffStartEnd": 3}
        | {"StD": 3 * variance**0.5, "Var": 9 * variance, "IqR": 3 * (0.75**2 - 0.25**2)}
        | {"NormMean": mean, "NormStD": variance**0.5, "NormVar": variance}
        | {"Skew": skew, "Kurtosis": kurtosis, "Max1D": 6 / 5.5, "Min1D": 0}
        | {"MeanPhasic": phasic.mean(), "StDPhasic": phasic.std(), "MinPhasic": phasic.min()}
        | {"MeanTonic": tonic.mean(), "StDTonic": tonic.std(), "RangeTonic": np.ptp(tonic)},
        abs=2e-3,
    )


def test_a_fast_wave_is_phasic_and_a_slow_drift_tonic():
    time_s = np.arange(0, 2000.01, 0.05)
    found = features("eda", 4 + time_s / 1000 + 0.1 * np.sin(2 * np.pi * time_s), 20)
    expected = {"MeanPhasic": 0, "StDPhasic": 0.1 / 2**0.5, "MeanTonic": 5, "StDTonic": 2 / 12**0.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.003)
    assert (found["MinPhasic"], found["RangeTonic"]) == pytest.approx((-0.1, 2), abs=0.08)


def test_ecg_features_of_known_beats():
    def rmssd(values):
        return np.sqrt(np.mean(np.diff(values) ** 2))

    assert features("ecg", heartbeats()) == pytest.approx(
        {"NumRPeaks": 5, "MIBIs": 0.95, "MeanRR": 0.95, "SlopeRR": 0.1, "RMSSD": 0.1}
        | {"StDRR": 0.1 * 1.25**0.5, "RyStD": 0.16, "RyRange": 0.4}
        | {"PTxStD": 0.016, "PTxRMSSD": rmssd(T_DELAYS_S)}
        | {"PTyStD": 0.04, "PTyRMSSD": rmssd(T_HEIGHTS)},
        abs=1.5e-3,
    )


def test_beats_and_waves_are_those_of_neurokits_public_calls():
    windows = heartbeats() + np.random.default_rng(0).normal(0, 0.03, (2, len(TIME_S)))
    for window, found in zip(windows, find_ecg_waves(windows, RATE_HZ), strict=True):
        cleaned = neurokit2.ecg_clean(window, RATE_HZ)
        peaks = neurokit2.ecg_peaks(cleaned, RATE_HZ)[1]["ECG_R_Peaks"]
        _, waves = neurokit2.ecg_delineate(cleaned, peaks, RATE_HZ, method="prominence")
        np.testing.assert_array_equal(found, [peaks, waves["ECG_P_Peaks"], waves["ECG_T_Peaks"]])


@pytest.mark.parametrize(("count", "known"), [(0, 1), (1, 1), (2, 9), (3, 12)])
def test_too_few_beats_give_nan(count, known):
    found = features("ecg", heartbeats(count))
    assert found["NumRPeaks"] == count
    assert np.isfinite(list(found.values())).sum() == known


def test_emg_features_of_a_square_wave_that_triples():
    emg = np.tile([1.0, -1.0], 500) * np.repeat([1, 3], 500)
    assert features("emg", emg) == pytest.approx(
        {"Max": 3, "Var": 5, "IqR": 3, "ZC": 999, "MAV": 2, "RMS": 5**0.5, "StDStD": 1}
        | {"ShannonEn": 2, "ApEn": 0},
        abs=0.01,
    )


@pytest.mark.parametrize("seed", range(4))
def test_approximate_entropy_equals_neurokit(seed):
    signal = np.random.default_rng(seed).normal(size=300)
    signal = signal.round() if seed % 2 else signal
    assert approximate_entropy(signal) == pytest.approx(neurokit2.entropy_approximate(signal)[0])


@pytest.mark.parametrize("kind", FEATURES)
@pytest.mark.parametrize(("length", "rate_hz"), [(2, 1), (22, 4), (400, 100)])
@pytest.mark.filterwarnings("error")
def test_flat_and_short_windows_are_handled(kind, length, rate_hz):
    windows = np.stack([np.ones(length), np.random.default_rng(0).normal(size=length)])
    found = FEATURES[kind](windows, rate_hz)
    assert set(found) == set(NAMES[kind])
    assert not np.isinf(list(found.values())).any()


def test_segment_features_of_a_sine_do_not_depend_on_its_length():
    angular = 2 * np.pi * 50
    expected = {"rms": 2**0.5, "range": 4, "kurtosis": -1.5, "mean_deviation": 4 / np.pi}
    expected |= {"crossing_rate": 100, "peak_frequency": 50, "mean_frequency": 50, "band3_share": 1}
    expected |= {"d1_rms": 2**0.5 * angular, "mobility": angular, "complexity": 1}
    for seconds in (4, 20):
        sine = 2 * np.sin(angular * np.arange(seconds * 2000) / 2000 + 0.1)
        found = segment_features(sine[None], 2000, "emg")
        assert {name: found[name][0] for name in expected} == pytest.approx(expected, rel=0.01)


def test_segment_features_of_a_ramp_and_of_beats():
    ramp = segment_features(2 * TIME_S[None], RATE_HZ, "eda")
    assert [ramp[name][0] for name in ("slope", "d1_mean", "argmax")] == pytest.approx(
        [2, 2, 1], 1e-3
    )
    beats = segment_features(heartbeats()[None], RATE_HZ, "ecg")
    found = [beats[name][0] for name in ("beat_rate", "rr_mean", "rr_rmssd", "r_mean")]
    assert found == pytest.approx([5 / 5.5, 0.95, 0.1, 1.12], abs=1e-3)


@pytest.mark.parametrize(("kind", "count"), [("emg", 74), ("eda", 82), ("ecg", 82)])
@pytest.mark.filterwarnings("error")
def test_segment_features_are_always_finite(kind, count):
    found = segment_features(np.zeros((2, 400)), 100, kind)
    assert tuple(found) == segment_feature_names(kind)
    assert len(found) == count
    assert np.isfinite(list(found.values())).all()
