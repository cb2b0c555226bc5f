"""What a fold costs beside the detector's own work, in a LOSO study of BioVid's size."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from measure import Ratio, seconds

from physioad.experiments.config import make_config
from physioad.experiments.plan import make_plan
from physioad.experiments.study import run_folds
from physioad.models.isolation_forest import IsolationForestDetector
from physioad.reports.run_report import render_report

ALLOWED_S = 0.3


def run(quick: bool) -> list[Ratio]:
    subjects, trials = (3, 6) if quick else (87, 40)
    inside_s = []

    def timed(method: Callable) -> Callable:
        def call(*arguments: object) -> object:
            start = time.perf_counter()
            result = method(*arguments)
            inside_s.append(time.perf_counter() - start)
            return result

        return call

    with tempfile.TemporaryDirectory() as folder:
        config = make_config(
            [
                *(f"data.subjects={subjects}", f"data.trials={trials}", "data.rate_hz=512"),
                *(f"data.cache={folder}/cache", "view=pain", "view.channels=[eda]"),
                *("model=isolation_forest", "model.features=pain", "model.trees=50"),
            ]
        )
        make_plan(config).check()  # windows and features are computed once, whatever the folds

        def study() -> None:
            finished = run_folds(config, Path(folder) / "run")
            assert len(finished.records) == subjects and not finished.metrics["failed_folds"]
            render_report(finished)

        methods = {name: timed(getattr(IsolationForestDetector, name)) for name in ("fit", "score")}
        with patch.multiple(IsolationForestDetector, **methods):
            total_s = seconds(study, repeats=1)
    outside_s = (total_s - sum(inside_s)) / subjects
    detail = (
        f"{subjects} simulated subjects × {trials} trials, isolation forest: {outside_s:.3f} s "
        f"a fold with the checkpoint, metrics and report, and {sum(inside_s) / subjects:.3f} s in "
        "fitting and scoring"
    )
    what = f"A fold's time outside fitting and scoring, as a share of {ALLOWED_S} s"
    return [Ratio(what, outside_s / ALLOWED_S, "<= 1", detail)]
