"""A simulated ECG and PPG whose beats are known."""

import numpy as np

from physioad.data.recording import Channel, Interval, Recording

# (delay in s, width in s, height) of each wave
NORMAL = ((-0.16, 0.025, 0.15), (0, 0.012, 1.0), (0.03, 0.012, -0.2), (0.25, 0.05, 0.3))
WIDE = ((0, 0.035, -1.2), (0.25, 0.07, 0.5))


def beat_times(duration_s, interval_s=0.8, seed=0):
    intervals_s = interval_s + np.random.default_rng(seed).normal(0, 0.01, int(duration_s * 4))
    times_s = np.cumsum(intervals_s)
    return times_s[times_s < duration_s]


def heart(duration_s=120, rate_hz=250, wide=(), early=(), times_s=None, ppg=True, seed=0):
    """`wide` and `early` number the beats that are ventricular, and that are premature."""
    times_s = np.array(beat_times(duration_s, seed=seed) if times_s is None else times_s)
    times_s[list(early)] -= 0.25
    clock_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    ecg, pulse = np.random.default_rng(seed).normal(0, 0.01, (2, len(clock_s)))
    for number, time_s in enumerate(times_s):
        near = slice(*np.searchsorted(clock_s, [time_s - 0.5, time_s + 1.2]))
        since_s = clock_s[near] - time_s
        for delay_s, width_s, height in WIDE if number in wide else NORMAL:
            ecg[near] += height * np.exp(-0.5 * ((since_s - delay_s) / width_s) ** 2)
        pulse[near] += (0.3 if number in wide else 1) * np.exp(-0.5 * ((since_s - 0.4) / 0.12) ** 2)
    channels = [
        Channel("II", ecg, rate_hz, "mV", "ecg"),
        Channel("PLETH", pulse, rate_hz, "", "ppg"),
    ]
    odd = {*wide, *early}
    return Recording(
        "heart",
        tuple(channels[: 1 + ppg]),
        intervals=(Interval(label=0),),
        events=tuple(Interval(t, t, int(n in odd), "beat") for n, t in enumerate(times_s.tolist())),
    )
