"""The body of `detect.py`, and the scoring of a file that `scan` shares with it."""

import logging
import math
from argparse import Namespace
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ..console import progress, results
from ..data.formats import read_recording
from ..data.formats.base import options_from
from ..data.recording import Recording
from ..files import safe_name
from .events import ANOMALY, SENSOR, clock
from .explain import NOTICE, Explainer, printable
from .live import detect_stream
from .monitor import Monitor, RecordingScorer, load
from .output import REPORT, Output

log = logging.getLogger(__name__)

SHOWN_EVENTS = 10  # anomalies, which are also the ones explained


def detect(options: Namespace) -> None:
    """Run `detect.py` with its parsed command-line options."""
    explainer = None
    if options.explain is not None:
        explainer = Explainer(
            options.explain,
            options.explain_model,
            audience=options.audience,
            patient=options.patient,
            timeout_s=options.explain_timeout,
        )
    elif options.explain_model or options.patient:
        log.warning("No explanation is asked for, since --explain names no endpoint.")
    monitor = load(options.model, options.allow)
    if options.file == "-":
        detect_stream(monitor, options, explainer)
        return
    path = Path(options.file).expanduser()
    report_recording(
        monitor,
        read_recording(path, **options_from(options)),
        path,
        options.output,
        annotations=options.annotations,
        names=dict(options.map),
        refresh_s=options.refresh_at,
        recalibrate=options.recalibrate,
        explainer=explainer,
    )


def report_recording(
    monitor: Monitor,
    recording: Recording,
    path: Path,
    folder: Path | None = None,
    *,
    annotations: Collection[str] = (),
    names: Mapping[str, str] | None = None,
    refresh_s: Sequence[float] = (),
    recalibrate: bool = False,
    explainer: Explainer | None = None,
) -> None:
    """Score the recording that was read from `path`, write the output and print a summary.

    `folder` is detections/NAME by default. The other arguments are those of `Monitor.score` and
    `Detection.save`.
    """
    folder = folder or Path("detections") / safe_name(path.stem)
    scorer = RecordingScorer(monitor, recording, names, refresh_s, recalibrate, path)
    minutes = math.ceil(recording.duration_s / 60)
    with Output(folder, scorer.setting, annotations) as output:
        with progress("Minutes scored", minutes) as advance:
            done = 0
            for found in scorer.advance(ended=True):
                output.add(found.rows, found.events)
                while found.rows and done + 1 <= found.rows[-1].end_s[-1] / 60:
                    done += 1
                    advance()
        _print_summary(output, explainer)
    log.info("Report: %s", folder / REPORT)
    for form in output.annotations.forms:
        log.info("Annotations: %s", output.annotations.paths[form])


def _print_summary(output: Output, explainer: Explainer | None) -> None:
    """Print the kinds of anomaly, the strongest anomalies, and then the sensor trouble."""

    def show(line: str) -> None:
        results.print(printable(line), soft_wrap=True)

    summary = output.summary
    show(summary.sentence())
    if summary.counts[ANOMALY]:
        show("\nAnomalies by kind:")
        for group in summary.groups(ANOMALY):
            show(f"  {group.name}: {group.amount}")
        show("\nThe strongest:")
    for rank, event in enumerate(summary.top_events(ANOMALY)[:SHOWN_EVENTS], 1):
        show(f"{rank:3}. {event.summary}")
        if explainer and (explanation := explainer(event)):
            output.explain(event, explanation)
            show(f"     {explanation.analysis} [{NOTICE}]")
    if summary.counts[ANOMALY] > SHOWN_EVENTS:
        show(f"... and {summary.counts[ANOMALY] - SHOWN_EVENTS:,} more in events.csv.")
    if summary.counts[SENSOR]:
        show("\nSensor trouble:")
    for group in summary.groups(SENSOR):
        which = "the longest " * (group.count > 1)
        show(f"  {group.name}: {group.amount}, {which}at {clock(group.top()[0].start_s)}")
