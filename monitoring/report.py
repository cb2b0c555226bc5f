"""The HTML report of one recording: the kinds of event, a timeline, and the top events' signals."""

import math
from collections.abc import Mapping
from pathlib import Path

from ..files import write_text
from ..reports.page import Card, Heading, Part, Section, Table, number, render_page
from .events import ANOMALY, SENSOR, Event, clock, duration
from .explain import NOTICE, Explanation
from .ranking import Group
from .reasons import capitalised
from .strip_plot import draw_strips
from .summary import RecordingInfo, Summary
from .timeline import Timeline
from .timeline_plot import draw_timeline

READING = (
    "A kind says what is seen, and is no diagnosis. Each event is named after the strongest "
    "evidence in its strongest window. The strips are the recorded samples, unfiltered; the event "
    "is shaded, and that window more deeply. Times count from the start of the recording. "
    "A usual value is {}."
)
TROUBLE = (
    "These stretches say more of the sensor than of the body, so they are not counted as "
    "anomalies. They still need a look: a real event can hide in one."
)


def write_report(
    path: Path,
    info: RecordingInfo,
    summary: Summary,
    timeline: Timeline,
    explanations: Mapping[float, Explanation],
) -> None:
    """Write report.html. `explanations` is keyed by each event's `start_s`."""
    anomalies = summary.top_events(ANOMALY)
    kinds, troubles = summary.groups(ANOMALY), summary.groups(SENSOR)
    overview: list[Part] = [summary.sentence()]
    if kinds:
        overview.append(_table(kinds, "Kind of anomaly", "Strongest at"))
    if troubles:
        overview.append(_table(troubles, "Sensor trouble", "Longest at"))
    if info.notes:
        overview.append(" ".join(info.notes))
    if timeline.bins is not None:
        overview.append(draw_timeline(timeline.bins, info, anomalies))
    sections = [Section("Overview", overview)]
    if kinds:
        ranks = {event.start_s: rank for rank, event in enumerate(anomalies, 1)}
        parts = [part for group in kinds for part in _group(group, info, ranks)]
        parts.insert(0, READING.format(info.usual_is))
        sections.append(Section("Anomalies", parts))
    explained = [
        _explanation_table(event, explanations[event.start_s])
        for event in anomalies
        if event.start_s in explanations
    ]
    if explained:
        sections.append(Section("Model-written explanations", [NOTICE, *explained]))
    if troubles:
        parts = [part for group in troubles for part in _group(group, info, {})]
        sections.append(Section("Sensor trouble", [TROUBLE, *parts]))
    if matches := [line.split(" -> ", 1) for line in info.matches]:
        table = Table(["Recording", "Detector"], matches, prose=True)
        sections.append(Section("Channels", [table]))
    subtitle = f"detector {info.detector} · {_threshold(info, summary)}"
    write_text(path, render_page(info.recording, subtitle, sections, info.notices))


def _threshold(info: RecordingInfo, summary: Summary) -> str:
    low, high = summary.thresholds
    if low > high or all(math.isclose(used, info.threshold) for used in (low, high)):
        return f"threshold {info.threshold:.4g}"
    used = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    return f"threshold {used}, adapted to this recording from the detector's {info.threshold:.4g}"


def _table(groups: list[Group], title: str, top: str) -> Table:
    rows = [
        [
            capitalised(group.name),
            f"{group.count:,}",
            duration(group.total_s),
            clock(group.top()[0].start_s),
        ]
        for group in groups
    ]
    return Table([title, "Events", "Total time", top], rows)


def _group(group: Group, info: RecordingInfo, ranks: Mapping[float, int]) -> list[Part]:
    """Return a group's heading, a card for each event that has strips, and a list of the rest."""
    parts: list[Part] = [Heading(f"{capitalised(group.name)}: {group.amount}")]
    events = group.top()
    drawn = [event for event in events if (event.kind, event.start_s) in info.strips]
    for event in drawn:
        facts = [f"{clock(event.start_s)} for {duration(event.duration_s)}"]
        if event.kind == ANOMALY:
            facts += [event.place, _strength(event)]
            facts += [f"rank {ranks[event.start_s]}"] if event.start_s in ranks else []
        drawings = draw_strips(event, info.strips[event.kind, event.start_s])
        parts.append(Card(" · ".join(filter(None, facts)), event.reason, drawings))
    if len(events) > len(drawn):
        order = "strongest" if events[0].kind == ANOMALY else "longest"
        caption = f"List all {len(events)}, the {order} first"
        if group.count > len(events):
            caption = f"List the {len(events)} {order}; events.csv has all {group.count:,}"
        rows = [[clock(event.start_s), event.summary] for event in events]
        parts.append(Table(["Start", "Summary"], rows, caption, folded=True, prose=True))
    return parts


def _strength(event: Event) -> str:
    if event.score > event.threshold > 0:
        return f"score {number(event.score_ratio, 2)} times the threshold"
    return f"score {event.score:.3g} against a threshold of {event.threshold:.3g}"


def _explanation_table(event: Event, explanation: Explanation) -> Table:
    scores = (
        f"Significance {explanation.significance_score:g} of 10, "
        f"criticality {explanation.criticality_score:g} of 10"
    )
    rows = [
        ["Analysis", explanation.analysis],
        ["Causes", explanation.causes],
        ["Criticality", explanation.criticality],
        ["Scores", scores],
    ]
    return Table(
        [f"At {clock(event.start_s)}", f"Written by {explanation.model}"], rows, prose=True
    )
