"""Fit the detector and threshold of `experiment=auto` to the windows of a single recording."""

from dataclasses import replace

import numpy as np

from ..console import progress
from ..data.cache import WindowedData
from ..data.quality import Sensors, recording_quality
from ..data.recording import Interval, Recording
from ..data.views.base import View
from ..data.views.cutting import Cut, cut_interval
from ..data.views.vitals import VitalsView
from ..data.windows import Windows
from ..errors import DataError
from ..evaluation.thresholds.auto import FEWEST_SCORES
from ..experiments.distributed import on_one_device
from ..experiments.launching import compose_config
from ..experiments.plan import configured_detector, make_plan
from ..experiments.trainer import fit
from ..models.base import Detector
from ..models.deployment import Deployment
from ..models.robust import SHIFT
from .rows import concatenate

OVERRIDES = ("experiment=auto", "protocol=full", "trainer=cpu")
# A longer recording is learned from stretches spread evenly over it, to bound time and memory.
MOST_WINDOWS, MOST_BYTES, STRETCHES = 4000, 128 << 20, 100
AROUSED_SHARE, AROUSAL_SD = 0.3, 2.5
LEAST_SD = 3.0  # from the median score to a threshold


def fit_own_normal(recording: Recording, view: View) -> tuple[Detector, list[str]]:
    """Return a detector fitted to the recording under a bound view, and remarks for its reader."""
    overrides = list(OVERRIDES)
    if isinstance(view, VitalsView):
        overrides += _arousal_overrides(view)
    elif "hr" in view.layout().types:  # on a monitor, a slow heart matters as much as a fast one
        overrides.append("+model.directions.hr=either")
    windows, config = _sampled_windows(recording, view), compose_config(overrides)
    plan = make_plan(config, WindowedData(windows, view, problems={}, tallies={}, warnings=[]))
    data = plan.data(plan.folds[0])
    detector = configured_detector(config, data)
    fit(detector, data, config, on_one_device(config["trainer"]))
    if len(data.uncleaned) < FEWEST_SCORES:
        remark = (
            f"Only {len(data.uncleaned)} windows are usable, and telling what is usual takes "
            f"{FEWEST_SCORES}. They are scored, but none is flagged."
        )
        detector.deployment.threshold = np.inf  # also for vitals, whose threshold is fixed
    elif isinstance(view, VitalsView):
        remark = f"Rest is taken from the calmest {1 - AROUSED_SHARE:.0%} of the recording."
    else:
        remark = _keep_threshold_clear(detector.deployment)
    return detector.eval(), [remark]


def _keep_threshold_clear(deployment: Deployment) -> str:
    """Raise a threshold that lies too near the median score, and say what the flags mean.

    In a very even recording, trifles form a separate part of the scores.
    """
    least = float(np.median(deployment.score_quantiles)) + LEAST_SD
    share = round(deployment.facts["estimated_anomalous_share"], 2)
    if deployment.limits[0] < least:
        deployment.threshold = least
        return f"A window is flagged if it scores {LEAST_SD:g} more than the median one."
    if share:
        return f"An estimated {share:.0%} of the windows lie outside what is usual."
    return "No part stands clearly apart, so any flags mark only the least usual moments."


def _arousal_overrides(view: VitalsView) -> list[str]:
    """Return the settings that flag arousal above the wearer's rest.

    Arousal comes by degrees and may fill half of a recording, so its scores form no separate part
    for `threshold=auto` to find. The threshold is a fixed distance from the score of rest instead.
    """
    count = sum(name != "movement" for name in view.layout().channels)
    threshold = SHIFT * count**0.5 + AROUSAL_SD
    return [f"cleaning.share={AROUSED_SHARE}", "threshold=fixed", f"threshold.value={threshold}"]


def _sampled_windows(recording: Recording, view: View) -> Windows:
    sensors, layout = Sensors(view.select(recording), recording), view.layout()
    stretches = _stretches(recording.duration_s, view)
    cuts: list[Cut] = []
    with progress("Learning what is usual", len(stretches)) as advance:
        for stretch in stretches:
            cuts += cut_interval(view, sensors, stretch)
            advance()
    if not cuts:
        raise DataError(
            f"{recording.name} lasts {recording.duration_s:g} s, and a window needs "
            f"{view.shortest_s:g} s. Check the sampling rate."
        )
    cut = concatenate(cuts)
    if not cut.scorable.any():
        raise DataError(f"{recording.name} has no window with enough signal to be scored.")
    quality = recording_quality(sensors, cut.start_s, cut.end_s, cut.scorable)
    windows = Windows.from_arrays(cut.signals, layout, context=cut.context, quality=quality)
    columns = {"start_s": cut.start_s, "end_s": cut.end_s, "scorable": cut.scorable}
    return replace(windows, table=windows.table.assign(**columns))


def _stretches(duration_s: float, view: View) -> list[Interval]:
    """Return the whole recording, or stretches of it that give about as many windows as fit."""
    layout = view.layout()
    most = max(min(MOST_WINDOWS, MOST_BYTES // (4 * layout.channel_count * layout.length)), 200)
    step_s = view.step_s  # type: ignore[attr-defined]
    length_s = view.shortest_s + (most // STRETCHES - 1) * step_s
    if duration_s <= STRETCHES * length_s:
        return [Interval()]
    starts_s = np.linspace(0, duration_s - length_s, STRETCHES) // step_s * step_s
    return [Interval(start_s, start_s + length_s) for start_s in starts_s.tolist()]
