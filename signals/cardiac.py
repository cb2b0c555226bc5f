"""Clinical descriptors of ECG and PPG: rhythm, beat-to-beat variation and the median beat's shape.

Amplitudes are relative to the beat's own size, so gains and units do not matter. A floor inside
each logarithm stands for the precision of the measurement. What cannot be measured is left out.
"""

from fractions import Fraction

import numpy as np
from scipy import ndimage, signal

from .beats import find_beats
from .filters import band_filter
from .trusted_beats import trusted_beats

Measures = dict[str, float | np.ndarray]

RATE_HZ = 250  # beats are aligned and measured on this grid, whatever the recording's rate
QRS_TIMES_MS = (15, 30, 45, 60, 80, 100, 120)  # after the onset
T_SHARES = (0.6, 0.8, 1.0, 1.2)  # of the time from the onset to the T wave's peak
PULSE_SHARES = (-0.2, -0.1, 0.1, 0.2, 0.3, 0.4, 0.5)  # of the beat interval, from the peak
TRUSTED_PULSE_CORRELATION = 0.8
_R = 125  # where the R wave sits in a beat, which lasts from 0.5 s before it to 0.7 s after
_TINY = 1e-12


def ecg_measures(leads: np.ndarray, rate_hz: float) -> Measures:
    """Compute rhythm and P, QRS and T measures of simultaneous leads, shape (leads, time).

    Each result is a number, or an array with a row for each lead. Fewer than two beats give none.
    """
    leads = _preprocess(leads, rate_hz, 0.5, 40.0)
    sharp = leads - ndimage.uniform_filter1d(leads, _samples(0.1), axis=1)
    # No beat is flat in every lead at once.
    guide = leads[0] if len(leads) == 1 else _magnitude(sharp)
    peaks = _peaks(guide, "ecg", margin_s=0.1)
    if not len(peaks):
        return {}
    # A T wave or a speck of noise that was taken for a beat is far weaker than an ectopic one.
    strength = ndimage.maximum_filter1d(_magnitude(sharp), _samples(0.12))[peaks]
    if len(peaks := peaks[strength >= 0.3 * np.median(strength)]) < 2:
        return {}
    peaks = _aligned(sharp, peaks)
    interval_s = float(np.median(np.diff(peaks))) / RATE_HZ
    return rhythm(peaks / RATE_HZ) | _ecg_shape(leads, peaks, interval_s)


def trusted_ecg_measures(leads: np.ndarray, rate_hz: float, upright_below: int) -> Measures:
    """Compute the measures of `ecg_measures` from the beats that noise has not touched.

    `ectopy` is added: how early the earliest beat of another shape comes, as a share of the usual
    interval. With fewer than `upright_below` leads, each is turned so that its QRS points up.
    """
    leads = _preprocess(leads, rate_hz, 0.5, 40.0)
    beats = trusted_beats(leads, RATE_HZ)
    if beats is None or np.isnan(beats.intervals_s).all():
        return {}
    if len(leads) < upright_below:
        median = np.median(_cut_beats(leads, beats.typical, -_R, _R), axis=0)
        qrs = median[:, _R - _samples(0.06) : _R + _samples(0.06)] - np.median(median, 1)[:, None]
        leads = leads * np.where(qrs.max(axis=1) < -qrs.min(axis=1), -1, 1)[:, None]
    intervals_s = beats.intervals_s
    interval_s = float(np.nanmedian(intervals_s))
    # A pause that the window's edge cuts off lasts at least as long as what is seen of it.
    cut_off_s = [np.nan, interval_s, beats.silence_s] * (beats.silence_s > 1.5 * interval_s)
    measures = _rhythm_of_intervals(np.append(intervals_s, cut_off_s))
    early = 1 - intervals_s[beats.ectopic] / np.nanmean(intervals_s)
    measures["ectopy"] = early.max(initial=0.0)
    return measures | _ecg_shape(leads, beats.typical, interval_s)


def _ecg_shape(leads: np.ndarray, peaks: np.ndarray, interval_s: float) -> Measures:
    """Measure the median beat, and how far the beats lie from it."""
    beats = _cut_beats(leads, peaks, -_R, _samples(0.7))  # (beats, leads, time)
    median = np.median(beats, axis=0)
    onset, offset = _qrs_bounds(median)
    median -= median[:, onset - _samples(0.02) : onset].mean(axis=1, keepdims=True)
    size = np.sqrt(np.mean(median[:, onset : offset + 1] ** 2)) + _TINY
    return (
        _beat_variation(beats[..., _R - _samples(0.08) : _R + _samples(0.12)])
        | _atrial(beats / size, onset, interval_s)
        | _ventricular(median / size, onset, offset, interval_s)
        | {"voltage": np.log(size)}
    )


def ppg_measures(values: np.ndarray, rate_hz: float, trusted: bool = False) -> Measures:
    """Compute rhythm and pulse-shape measures of a PPG, (time,). Fewer than two beats give none.

    With `trusted`, an interval counts only if both of its pulses resemble the median pulse, unless
    fewer than three such intervals are left.
    """
    pulse = _preprocess(values[None], rate_hz, 0.5, 8.0)
    peaks = _peaks(pulse[0], "ppg", margin_s=0.2)
    if len(peaks) < 2:
        return {}
    steps = np.round(np.median(np.diff(peaks)) * np.array(PULSE_SHARES)).astype(int)
    beats = _cut_beats(pulse, peaks, steps[0], steps[-1] + 1)
    median = np.median(beats, axis=0)
    height = np.ptp(median) + _TINY
    shape = (median[:, steps - steps[0]] - median.min()) / height
    intervals_s = np.diff(peaks / RATE_HZ)
    if trusted:
        alike = np.corrcoef(median, beats[:, 0])[0, 1:] > TRUSTED_PULSE_CORRELATION
        if np.sum(kept := alike[1:] & alike[:-1]) >= 3:
            intervals_s[~kept] = np.nan
    return (
        _rhythm_of_intervals(intervals_s)
        | _beat_variation(beats)
        | {"pulse_height": np.log(height), "pulse_shape": shape}
    )


def rhythm(times_s: np.ndarray) -> Measures:
    """Compute the logs of the rate and of the median and largest change between beat intervals.

    Fibrillation raises the typical change; one premature or dropped beat raises only the largest.
    """
    return _rhythm_of_intervals(np.diff(times_s))


def _rhythm_of_intervals(intervals_s: np.ndarray) -> Measures:
    """Compute the measures of `rhythm`. NaN marks an interval that is not known."""
    intervals_s = intervals_s.clip(1 / RATE_HZ)
    measures: Measures = {"rate": np.log(60 / np.nanmedian(intervals_s))}
    changes = np.abs(np.diff(np.log(intervals_s)))
    if len(changes := changes[~np.isnan(changes)]):
        measures["irregularity"] = np.log(np.median(changes) + 0.02)
        measures["prematurity"] = np.log(changes.max() + 0.04)
    return measures


def _beat_variation(beats: np.ndarray) -> Measures:
    """Measure how far the typical and the most unusual beat lie from the median beat."""
    beats = signal.detrend(beats)
    median = np.median(beats, axis=0)
    distance = np.linalg.norm(beats - median, axis=(1, 2)) / (np.linalg.norm(median) + _TINY)
    return {
        "beat_spread": np.log(np.median(distance) + 0.05),
        "odd_beat": np.log(distance.max() + 0.05),
    }


def _qrs_bounds(median: np.ndarray) -> tuple[int, int]:
    """Find QRS onset and offset: the first lull in the heart vector's speed around its fast part.

    Searching from the peak instead would stop at the plateau of a bundle branch block.
    """
    time = np.arange(_R - _samples(0.14), _R + _samples(0.16))
    speed = ndimage.maximum_filter1d(_magnitude(np.gradient(median, axis=1)), 5)[time]
    speed -= np.percentile(speed, 10)
    fast, lull = time[speed >= 0.4 * speed.max()], time[speed <= 0.08 * speed.max()]
    onset = int(lull[lull < fast[0]].max(initial=time[0])) + 2  # the filter's half width
    return onset, max(int(lull[lull > fast[-1]].min(initial=time[-1])) - 2, onset)


def _atrial(beats: np.ndarray, onset: int, interval_s: float) -> Measures:
    """Measure the P wave: the largest bump about 0.1 s wide between the last T wave and the QRS."""
    t_end_s = 0.42 * np.sqrt(interval_s)  # Bazett's rule
    reach = _samples(float(np.clip(interval_s - t_end_s, 0.16, 0.36)))
    stretch = signal.detrend(beats[..., onset - reach : onset - 1])
    bumps = ndimage.gaussian_filter1d(stretch, 0.012 * RATE_HZ, mode="nearest")
    bumps -= ndimage.gaussian_filter1d(stretch, 0.04 * RATE_HZ, mode="nearest")
    wave = np.median(bumps, axis=0)
    peak = int(_magnitude(wave)[:-5].argmax())
    height = _magnitude(wave)[peak] + _TINY
    scatter = np.median(np.linalg.norm(bumps - wave, axis=(1, 2)))
    return {
        "pr_interval": (reach - peak) / RATE_HZ,
        # Fibrillation and dissociation leave atrial activity that keeps no time with the QRS.
        "p_scatter": np.log(scatter / (np.linalg.norm(wave) + _TINY) + 0.1),
        "p_wave": wave[:, peak, None] / height,
    }


def _ventricular(median: np.ndarray, onset: int, offset: int, interval_s: float) -> Measures:
    """Measure the QRS complex and repolarisation of a median beat whose PR segment is at zero."""
    smooth = ndimage.uniform_filter1d(median, _samples(0.03), axis=1)
    first = offset + _samples(0.06)
    last = max(onset + _samples(min(0.45 * np.sqrt(interval_s), 0.6)), first + 1)
    t_peak = first + int(_magnitude(smooth[:, first:last]).argmax())
    t_times = np.round(onset + (t_peak - onset) * np.array(T_SHARES)).astype(int)
    return {
        "qrs_duration": np.log((offset - onset) / RATE_HZ + 0.02),
        "qt_peak": np.log((t_peak - onset) / RATE_HZ / np.cbrt(interval_s)),  # Fridericia's rule
        "qrs": median[:, [onset + _samples(time_ms / 1000) for time_ms in QRS_TIMES_MS]],
        "st_level": smooth[:, offset + _samples(0.04), None],
        "t_wave": smooth.take(t_times, axis=1, mode="clip"),
    }


def _preprocess(values: np.ndarray, rate_hz: float, low_hz: float, high_hz: float) -> np.ndarray:
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(1000)
    values = values - np.median(values, axis=1, keepdims=True)
    values = signal.resample_poly(values, *ratio.as_integer_ratio(), axis=1, padtype="line")
    return band_filter(values, RATE_HZ, low_hz, high_hz)


def _peaks(values: np.ndarray, kind: str, margin_s: float) -> np.ndarray:
    """Return the sample numbers of the beats at least `margin_s` from the window's edges."""
    times_s = find_beats(values, RATE_HZ, kind)
    inside = (times_s >= margin_s) & (times_s < len(values) / RATE_HZ - margin_s)
    return np.round(times_s[inside] * RATE_HZ).astype(int)


def _aligned(leads: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Move each mark to where its beat best fits the others; a detector may jump from R to S."""
    half, slack = _samples(0.06), _samples(0.06)
    beats = _cut_beats(leads, peaks, -half - slack, half + slack)
    centres = beats[..., slack:-slack]
    # The medoid, since the median of misaligned beats is like none of them.
    flat = centres.reshape(len(peaks), -1)
    typical = centres[np.median(np.corrcoef(flat), axis=1).argmax()]
    shifted = np.lib.stride_tricks.sliding_window_view(beats, 2 * half, axis=2)
    return np.sort(peaks + np.einsum("blst,lt->bs", shifted, typical).argmax(axis=1) - slack)


def _cut_beats(values: np.ndarray, peaks: np.ndarray, first: int, last: int) -> np.ndarray:
    index = peaks[:, None] + np.arange(first, last)
    return values.take(index, axis=1, mode="clip").swapaxes(0, 1)


def _magnitude(leads: np.ndarray) -> np.ndarray:
    return np.linalg.norm(leads, axis=0)


def _samples(seconds: float) -> int:
    return round(seconds * RATE_HZ)
