"""Simulated ECG strips whose intervals and waves are known."""

import numpy as np

from physioad.data.layout import Layout

LEADS = ("I", "II", "V1")
STRIP = Layout(LEADS, ("ecg",) * 3, ("mV",) * 3, 100.0, 1000)


def strip(seed=0, *, rate_hz=100.0, pr_s=0.16, qrs_s=0.012, st_mv=0.0, jitter=0.02, early=False):
    """Ten seconds of three leads at about 70 beats a minute. `pr_s=None` has no P wave."""
    random = np.random.default_rng(seed)
    intervals_s = random.uniform(0.8, 0.95) * np.exp(jitter * random.normal(size=14))
    if early:
        intervals_s[4:6] *= (0.6, 1.4)
    since_s = np.arange(round(10 * rate_hz))[:, None] / rate_hz - (intervals_s.cumsum() - 0.4)

    def wave(at_s, width_s, heights):
        heights = np.array(heights) * random.uniform(0.8, 1.2, 3)
        return np.outer(heights, np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2).sum(axis=1))

    leads = wave(0, qrs_s, [0.8, 1.2, 0.3]) + wave(2 * qrs_s, qrs_s, [-0.1, -0.2, -0.9])
    leads += wave(0.27 + 0.01 * random.normal(), 0.045, [0.2, 0.3, 0.1])
    leads += wave(0.12, 0.05, [0, 0, st_mv])
    if pr_s:
        leads += wave(-pr_s + 0.01 * random.normal(), 0.022, [0.08, 0.15, 0.05])
    return leads + 0.01 * random.normal(size=leads.shape)
