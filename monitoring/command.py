"""The body of `detect.py`: load the detector, then score a file or standard input."""

import logging
from argparse import Namespace
from pathlib import Path

from ..console import results
from ..data.formats import read_recording
from ..data.formats.base import options_from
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
    (detect_stream if options.file == "-" else _detect_file)(monitor, options, explainer)


def _detect_file(monitor: Monitor, options: Namespace, explainer: Explainer | None) -> None:
    path = Path(options.file).expanduser()
    folder = options.output or Path("detections") / safe_name(path.stem)
    if path.resolve() in [(folder / name).resolve() for name in FILES]:
        raise ConfigError(f"The output would replace {path}. Choose another --output.")
    recording = read_recording(path, **options_from(options))
    scorer = RecordingScorer(
        monitor, recording, dict(options.map), options.refresh_at, options.recalibrate
    )
    with Output(folder, scorer.setting) as output:
        for found in scorer.advance(ended=True):
            output.add(found.rows, found.events)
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
