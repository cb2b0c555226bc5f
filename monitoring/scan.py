"""Scan one recording with no model and no labels: learn its own normal, and score it against that.

The channel types decide the view and the detector. From there on it is the path of `detect`.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..data.channels import Wanted, match_channels
from ..data.quality import is_mostly_lost
from ..data.recording import Interval, Recording
from ..data.survey import survey
from ..data.views import discords, heartbeats
from ..data.views.auto import RATE_AND_WINDOW, AutoView, channel_list, judged, suits_vitals
from ..data.views.base import View
from ..errors import DataError
from ..models.deployment import Deployment
from ..models.evidence import Evidence
from .inputs import Rates, as_recording
from .monitor import Detection, Monitor

log = logging.getLogger(__name__)

SHORTEST_VITALS_S = 600.0
FEWEST_WINDOWS, SHORTEST_WINDOW_S, SHORTEST_WINDOW = 30, 1.0, 8  # the last is in samples


def scan(
    source: Any,
    *,
    rate_hz: Rates | None = None,
    channels: Sequence[str] | None = None,
    **file_options: Any,
) -> Detection:
    """Find what stands out in one recording, against the rest of that recording.

    Args:
        source: A file, a `Recording`, an MNE `Raw`, a DataFrame, a dict of arrays, or an array of
            (samples,) or (samples, channels).
        rate_hz: The sampling rate, unless the source states one. Without it, a column with a name
            such as "RR" or "IBI" is a list of beat intervals, in ms or s.
        channels: The names of an array's columns, which tell their types: "ECG (mV)". Of a
            `Recording`, the channels to scan. For a file, see `read_recording`.
        file_options: Further arguments of `read_recording`.

    Returns:
        The scores of all windows and all events, as `Monitor.score` gives them.
    """
    recording, path = as_recording(source, rate_hz, channels, (), file_options)
    if recording is source and channels is not None:
        names = [channels] if isinstance(channels, str) else channels
        recording = replace(source, channels=(*match_channels(source, [*map(Wanted, names)]),))
    found = monitor_for(recording).score(recording)
    found.setting = replace(found.setting, source=path and path.expanduser().absolute())
    return found


def monitor_for(recording: Recording) -> Monitor:
    """Return a Monitor that judges this recording against itself. Its notes say how."""
    channels = [channel for channel in recording.channels if len(channel.samples)]
    if not channels:
        raise DataError(f"{recording.name} holds no samples to scan.")
    dead = [channel.name for channel in channels if is_mostly_lost(channel)]
    if len(dead) == len(channels):
        dead = []  # the report will show it as sensor trouble
    channels = [channel for channel in channels if channel.name not in dead]
    recording = replace(recording, channels=tuple(channels), intervals=(Interval(),), events=())
    types = {channel.type for channel in channels}
    has_beats = any(c.rate_hz >= heartbeats.LEAST_RATE_HZ.get(c.type, math.inf) for c in channels)
    is_strap = "rr" in types and "ppg" not in types  # like an ECG, it is sound in movement
    is_worn = (has_beats or "hr" in types) and types & ({"eda"} if is_strap else {"eda", "acc"})
    if is_worn and suits_vitals(channels) and recording.duration_s >= SHORTEST_VITALS_S:
        monitor = _fitted_monitor(
            recording, *AutoView().vitals(survey([recording], None, RATE_AND_WINDOW))
        )
    elif has_beats and "eeg" not in types:
        monitor = _heartbeat_monitor(recording)
    elif types & {*RATE_AND_WINDOW} - {*heartbeats.LEAST_RATE_HZ}:
        monitor = _descriptor_monitor(recording)
    else:
        monitor = _discord_monitor(recording)
    read = {channel.name for channel in monitor.view.select(recording)}
    if others := [channel for channel in channels if channel.name not in read]:
        monitor.notes.append(
            f"Not judged: {channel_list(others)}. To scan one of these, name it with --channels."
        )
    if dead:  # each window would be sensor trouble, and hide what the other channels show
        notice = f"Left out, since flat or missing for most of the time: {', '.join(dead)}."
        monitor.notes.append(notice)
    monitor.notes.append(
        "Normal means what is usual in this recording, so what lasts throughout is not found."
    )
    monitor.detector.deployment.facts["scan"] = True
    for note in monitor.notes:
        log.info("%s", note)
    return monitor


def _heartbeat_monitor(recording: Recording) -> Monitor:
    usable = [c for c in recording.channels if c.rate_hz >= heartbeats.LEAST_RATE_HZ.get(c.type, 0)]
    view = heartbeats.HeartbeatsView().bind(replace(recording, channels=tuple(usable)))
    by = "timing alone" if view.type == "rr" else "shape and timing"
    note = (
        f"Each heartbeat in {channel_list(view.select(recording))} is judged by its {by}, "
        "and stretches of beats by their rate and regularity. A change of rhythm is "
        f"marked for its first {view.episode_s:g} s only; the heart rate shows how it goes on."
    )
    return _evidence_monitor(view, heartbeats.THRESHOLD, note)


def _discord_monitor(recording: Recording) -> Monitor:
    view = discords.DiscordsView().bind(recording)
    assert isinstance(view.period_s, list)
    periods = ", ".join(dict.fromkeys(f"{period_s:.3g} s" for period_s in view.period_s))
    note = (
        f"Each cycle of {channel_list(recording.channels)} is compared with the most similar ones "
        f"near it, at a period of {periods}. If this is an ECG, EEG or another known signal, name "
        "it so with --channels."
    )
    return _evidence_monitor(view, discords.THRESHOLD, note)


def _evidence_monitor(view: View, threshold: float, note: str) -> Monitor:
    detector = Evidence(view.layout()).eval()
    facts = {"model": "evidence"}
    detector.deployment = Deployment(view=view.settings(), threshold=threshold, facts=facts)
    return Monitor(detector, view, [note])


def _descriptor_monitor(recording: Recording) -> Monitor:
    names = [item.name for item in judged(recording.channels) if item.type not in ("ecg", "ppg")]
    view, _ = AutoView().raw(survey([recording], names, RATE_AND_WINDOW))
    assert view.rate_hz
    # A short recording gets short windows, so that there are enough to tell what is usual.
    shortest_s = max(SHORTEST_WINDOW_S, SHORTEST_WINDOW / view.rate_hz)
    seconds = max(min(view.seconds, recording.duration_s // (FEWEST_WINDOWS / 2)), shortest_s)
    view = replace(view, seconds=seconds, step_s=seconds / 2, least_seconds=None)
    note = (
        f"Windows of {seconds:g} s of {channel_list(view.bind(recording).select(recording))} are "
        "judged by their descriptors, such as amplitude and frequency content."
    )
    return _fitted_monitor(recording, view, [note])


def _fitted_monitor(recording: Recording, view: View, notes: list[str]) -> Monitor:
    from .own_normal import fit_own_normal  # it imports the whole of training

    view = view.bind(recording)
    detector, remarks = fit_own_normal(recording, view)
    return Monitor(detector, view, [*notes, *remarks])
