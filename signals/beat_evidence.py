"""Each beat's shape and timing, measured against the normal of its own recording."""

import numpy as np

from .beat_finding import find_beats_in_leads, interpolate
from .beat_segments import RATE_HZ


def judge_beats(leads, type, memory):
    from scipy.ndimage import median_filter

    times_s = find_beats_in_leads(leads, type).times_s
    if len(times_s) < 3:
        return times_s[:0], np.empty((0, len(leads))), {}
    positions = (times_s[:, None] * RATE_HZ + np.arange(-12, 20)).ravel()
    beats = np.stack([interpolate(lead, positions).reshape(-1, 32) for lead in leads], axis=1)
    beats = np.nan_to_num(beats)
    template = np.median(beats, axis=0)
    difference = (beats - template).std(axis=2) / (template.std(axis=1) + 1e-30)
    usual = np.median(difference, axis=0) + 0.05
    intervals_s = np.diff(times_s)
    before_s, after_s = np.r_[intervals_s[0], intervals_s], np.r_[intervals_s, intervals_s[-1]]
    usual_s, overall_s = median_filter(before_s, 15), np.full(len(times_s), np.median(intervals_s))
    return (
        times_s,
        difference / usual,
        {
            "premature_z": np.minimum(np.log(before_s / usual_s) / 0.04, 0),
            "pause_z": np.maximum(np.log(after_s / usual_s / 1.5) / 0.05, 0),
            "rate_z": np.log(overall_s / usual_s) / 0.08,
            "heart_rate": 60 / usual_s,
            "usual_heart_rate": 60 / overall_s,
            "interval_s": before_s,
            "next_interval_s": after_s,
            "usual_interval_s": usual_s,
            "shape_difference": 100 * difference.max(axis=1),
            "usual_shape_difference": np.full(len(times_s), 100 * usual.mean()),
        },
    )
