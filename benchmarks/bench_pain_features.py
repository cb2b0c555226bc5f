"""Table 4.1's 44 features of BioVid-sized trials, beside a plain loop of NeuroKit2 calls."""

from pathlib import Path

import neurokit2
import numpy as np
from measure import Ratio, time_both
from scipy import stats

from physioad.data.datasets.simulated import simulate_signals
from physioad.data.features import pain
from physioad.data.layout import Layout

RATE_HZ, LENGTH = 512, 2816
TYPES = ("eda", "ecg", "emg")


def rmssd(values: np.ndarray) -> float:
    return np.sqrt(np.nanmean(np.diff(values) ** 2))


def plain_features(eda: np.ndarray, ecg: np.ndarray, emg: np.ndarray) -> list[float]:
    """Return one trial's 44 features by the same methods, with NeuroKit2's fastest delineator."""
    tonic, phasic = neurokit2.eda_phasic(eda, RATE_HZ).to_numpy().T
    unit, steps = (eda - eda.min()) / np.ptp(eda), np.diff(eda) * RATE_HZ
    row = [eda.max(), eda.min(), eda.argmax() / RATE_HZ, eda.argmin() / RATE_HZ, eda.mean()]
    row += [unit.mean(), eda.std(), unit.std(), eda.var(), unit.var(), np.ptp(eda)]
    row += [eda[-1] - eda[0], stats.iqr(eda), phasic.mean(), phasic.std(), phasic.min()]
    row += [tonic.mean(), tonic.std(), np.ptp(tonic), stats.skew(eda), stats.kurtosis(eda)]
    row += [steps.max(), steps.min()]

    cleaned = neurokit2.ecg_clean(ecg, RATE_HZ)
    peaks = neurokit2.ecg_peaks(cleaned, RATE_HZ)[1]["ECG_R_Peaks"]
    waves = neurokit2.ecg_delineate(cleaned, peaks, RATE_HZ, method="prominence")[1]
    p_peaks, t_peaks = (np.array(waves[f"ECG_{wave}_Peaks"], float) for wave in "PT")
    intervals, durations = np.diff(peaks) / RATE_HZ, (t_peaks - p_peaks) / RATE_HZ
    rises = np.interp(t_peaks, range(LENGTH), ecg) - np.interp(p_peaks, range(LENGTH), ecg)
    row += [len(peaks), intervals.mean(), np.polyfit(range(len(intervals)), intervals, 1)[0]]
    row += [intervals.mean(), intervals.std(), rmssd(intervals), ecg[peaks].std()]
    row += [np.ptp(ecg[peaks]), np.nanstd(durations), rmssd(durations), np.nanstd(rises)]
    row += [rmssd(rises)]

    row += [emg.max(), emg.var(), stats.iqr(emg), len(neurokit2.signal_zerocrossings(emg))]
    row += [np.abs(emg).mean(), np.sqrt(np.mean(emg**2))]
    row += [np.std([part.std() for part in np.array_split(emg, 10)])]
    row += [neurokit2.entropy_approximate(emg)[0]]
    return [*row, neurokit2.entropy_shannon(freq=np.histogram(emg, 32)[0])[0]]


def run(quick: bool, folder: Path) -> list[Ratio]:
    count, repeats = (3, 1) if quick else (40, 3)
    signals = simulate_signals(count * LENGTH / RATE_HZ, RATE_HZ, [], np.random.default_rng(0))
    windows = np.stack([signals[kind].reshape(count, LENGTH) for kind in TYPES], axis=1)
    layout = Layout(TYPES, TYPES, ("",) * 3, RATE_HZ, LENGTH)

    def theirs() -> np.ndarray:
        return np.array([plain_features(*window) for window in windows])

    def ours() -> np.ndarray:
        return pain.compute(windows, layout)

    our_s, their_s = time_both(ours, theirs, repeats, rtol=1e-6, atol=1e-12)
    our_ms, their_ms = 1000 * our_s / count, 1000 * their_s / count
    detail = f"{count} trials of 3 × 2,816 samples: {their_ms:.1f} and {our_ms:.1f} ms a trial"
    return [Ratio("Pain features against a NeuroKit2 loop", their_ms / our_ms, ">= 4", detail)]
