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
from ..errors import ConfigError
from ..files import safe_name
from .events import ANOMALY, SENSOR
from .explain import NOTICE, Explainer, printable
from .live import detect_stream
from .monitor import Monitor, RecordingScorer, load
from .output import FILES, REPORT, Output

log = logging.getLogger(__name__)

SHOWN_EVENTS = 10  # of each kind; these anomalies are also the ones explained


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
    if path.resolve() in [(folder / name).resolve() for name in FILES]:
        raise ConfigError(f"The output would replace {path}. Choose another --output.")
    scorer = RecordingScorer(monitor, recording, names, refresh_s, recalibrate)
    minutes = math.ceil(max(channel.duration_s for channel in recording.channels) / 60)
    with Output(folder, scorer.setting) as output:
        with progress("Minutes scored", minutes) as advance:
            done = 0
            for found in scorer.advance(ended=True):
                output.add(found.rows, found.events)
                while found.rows and done + 1 <= found.rows[-1].end_s[-1] / 60:
                    done += 1
                    advance()
        counts = output.summary.counts
        results.print(output.summary.sentence(), soft_wrap=True)
        for notice in output.summary.notices():
            log.warning("%s", notice)
        for kind in (ANOMALY, SENSOR):
            for event in output.summary.top_events(kind)[:SHOWN_EVENTS]:
                results.print(printable(event.summary), soft_wrap=True)
                if explainer and kind == ANOMALY and (explanation := explainer(event)):
                    output.explain(event, explanation)
                    results.print(f"    {explanation.analysis} [{NOTICE}]", soft_wrap=True)
            if counts[kind] > SHOWN_EVENTS:
                results.print(f"... and {counts[kind] - SHOWN_EVENTS:,} more in events.csv.")
    log.info("Report: %s", folder / REPORT)
