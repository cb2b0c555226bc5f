"""Which way an ECG lead points, by its QRS complex and its T wave."""

import numpy as np

STRETCH_S = 1.5  # holds a beat at any usual rate
LEAST_STRETCHES, LEAST_RATE_HZ = 3, 50.0
BEAT_S, BASELINE_S, QRS_S, T_WAVE_S = (-0.2, 0.4), (-0.12, -0.07), (-0.07, 0.07), (0.14, 0.36)
LEAST_LIKENESS = 0.5  # the beats' median correlation with their median; noise stays below
# Shares of the QRS complex's height: its net deflection, and a T wave that counts against it.
CLEAR_QRS, OPPOSED_T_WAVE = 0.3, 0.1


def direction(ecg: np.ndarray, rate_hz: float) -> float:
    """Return 1 if an unfiltered lead, (time,), clearly points up, -1 if down, and 0 if neither.

    Swapped electrodes turn both waves over, whereas a block or a paced beat sets the T wave against
    the QRS complex. So that gives 0. The result is NaN if no beat repeats.
    """
    beats = _some_beats(ecg, rate_hz)
    if len(beats) < LEAST_STRETCHES:
        return np.nan
    times_s = BEAT_S[0] + np.arange(beats.shape[1]) / rate_hz
    baseline, qrs, t_wave = (
        (times_s >= low) & (times_s <= high) for low, high in (BASELINE_S, QRS_S, T_WAVE_S)
    )
    beats = beats - np.median(beats[:, baseline], axis=1, keepdims=True)
    median = np.median(beats, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.corrcoef(median[qrs], beats[:, qrs])[0, 1:]
    high, low = max(median[qrs].max(), 0), min(median[qrs].min(), 0)
    is_step = abs(median[qrs][-1]) > 0.5 * (high - low)  # a complex returns to the baseline
    if is_step or not np.median(likeness) >= LEAST_LIKENESS:
        return np.nan
    t_height = median[t_wave].max() + median[t_wave].min() - median[t_wave][[0, -1]].mean()
    way, height = np.sign(high + low), high - low
    is_clear = abs(high + low) > CLEAR_QRS * height and way * t_height > -OPPOSED_T_WAVE * height
    return float(way) if is_clear else 0.0


def _some_beats(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return (beats, time): the steepest complex of each stretch, found whichever way it points."""
    stretch, offsets = round(STRETCH_S * rate_hz), np.arange(*np.rint(np.multiply(BEAT_S, rate_hz)))
    count = len(ecg) // max(stretch, 1)
    if rate_hz < LEAST_RATE_HZ or not count:
        return np.empty((0, len(offsets)))
    # The change over 20 ms is large in a QRS complex, and cancels most mains hum.
    lag, kernel = round(0.02 * rate_hz), np.hanning(round(0.15 * rate_hz) | 1)
    change = np.nan_to_num(np.pad(ecg[lag:] - ecg[:-lag], (lag // 2, lag - lag // 2)))
    energy = np.convolve(change**2, kernel, "same")[: count * stretch].reshape(count, stretch)
    places = (energy.argmax(axis=1) + stretch * np.arange(count))[:, None] + offsets.astype(int)
    beats = ecg[places[(places[:, 0] >= 0) & (places[:, -1] < len(ecg))]]
    return beats[np.ptp(beats, axis=1) > 0]  # neither flat nor with a gap
