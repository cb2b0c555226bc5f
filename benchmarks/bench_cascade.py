"""Eight hours of ECG and PPG through the cascade, against a plain script of the same libraries."""

from pathlib import Path

import neurokit2
import numpy as np
import torch
from dtaidistance import dtw
from long_heart import LOOP_S, RATE_HZ, heart_loop, untrained_cascade
from measure import Ratio, timed

from physioad.signals.cascade_qrs import match_beats


def plain_script(samples: np.ndarray, network: torch.nn.Module) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's time in seconds, and whether its DTW distance is among the top 5%.

    Unlike the cascade, this runs the autoencoder on every beat.
    """
    ecg = neurokit2.ecg_clean(samples[:, 0], sampling_rate=RATE_HZ)
    ppg = neurokit2.ppg_clean(samples[:, 1], sampling_rate=RATE_HZ)
    peaks = neurokit2.ecg_findpeaks(ecg, sampling_rate=RATE_HZ)["ECG_R_Peaks"]
    segments = np.zeros((2, len(peaks) - 1, 128))
    for channel, signal in enumerate((ecg, ppg)):
        for number in range(len(peaks) - 1):
            beat = signal[peaks[number] : peaks[number + 1]][:128]
            segments[channel, number, : len(beat)] = (beat - beat.min()) / np.ptp(beat)
    distances = np.zeros(segments.shape[:2])
    for channel, number in np.ndindex(distances.shape):
        pair = segments[channel, number], segments[channel, max(number - 1, 0)]
        distances[channel, number] = dtw.distance_fast(*pair, window=10, use_pruning=False)
    with torch.no_grad():
        for batch in torch.from_numpy(segments[0, :, None]).float().split(64):
            (network(batch) - batch).square().mean(dim=(1, 2))
    joint = distances.prod(axis=0)
    return peaks[:-1] / RATE_HZ, joint >= np.quantile(joint, 0.95)


def run(quick: bool, folder: Path) -> list[Ratio]:
    loops = 2 if quick else 8 * 3600 // LOOP_S
    (loop, odd_s), monitor = heart_loop(), untrained_cascade()
    samples = np.tile(loop, (loops, 1))
    odd_s = (odd_s + LOOP_S * np.arange(loops)[:, None]).ravel()
    monitor.score(loop[: 30 * RATE_HZ], rate_hz=RATE_HZ)
    plain_script(loop[: 30 * RATE_HZ], monitor.detector.network)

    table, ours_s = timed(lambda: monitor.score(samples, rate_hz=RATE_HZ).scores)
    (beats_s, suspicious), plain_s = timed(lambda: plain_script(samples, monitor.detector.network))

    ours = table.start_s.to_numpy()
    assert len(match_beats(ours, beats_s)[0]) > 0.99 * max(len(ours), len(beats_s))
    for passed_s in (ours[table.flagged], beats_s[suspicious]):
        assert len(match_beats(passed_s, odd_s)[0]) == len(odd_s)
    size = f"{loops * LOOP_S / 3600:g} h of simulated ECG and PPG, {len(table):,} beats"
    real_time = "The cascade against real time"
    libraries = "The cascade against NeuroKit2, dtaidistance and the autoencoder on every beat"
    passed_on = f"{size}, {table.flagged.mean():.1%} passed on: {ours_s:.1f} s"
    both_times = f"{size}: {ours_s:.1f} s against {plain_s:.1f} s"
    return [
        Ratio(real_time, loops * LOOP_S / ours_s, ">= 1000", passed_on),
        Ratio(libraries, plain_s / ours_s, ">= 3", both_times),
    ]
