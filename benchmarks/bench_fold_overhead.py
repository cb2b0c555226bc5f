"""The time that a fold takes outside fitting and scoring, in a LOSO study of BioVid's size."""

from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

from measure import Ratio, timed

from physioad import run_study
from physioad.models.isolation_forest import IsolationForestDetector

ALLOWED_S = 0.3
STUDY = ["data.rate_hz=512", "view=pain", "view.channels=[eda]"]
MODEL = ["model=isolation_forest", "model.features=pain", "model.trees=50"]


def run(quick: bool, folder: Path) -> list[Ratio]:
    subjects, trials = (3, 6) if quick else (87, 40)
    overrides = [*STUDY, *MODEL, f"data.subjects={subjects}", f"data.trials={trials}"]
    run_study(*overrides, "fold=0", output=folder / "warm-up")  # caches windows and features
    inside_s = []

    def with_timer(method: Callable) -> Callable:
        def call(*arguments: object) -> object:
            result, elapsed_s = timed(lambda: method(*arguments))
            inside_s.append(elapsed_s)
            return result

        return call

    fit, score = with_timer(IsolationForestDetector.fit), with_timer(IsolationForestDetector.score)
    with patch.multiple(IsolationForestDetector, fit=fit, score=score):
        finished, total_s = timed(lambda: run_study(*overrides, output=folder / "run"))
    assert len(finished.records) == subjects and not finished.metrics["failed_folds"]
    outside_s = (total_s - sum(inside_s)) / subjects
    detail = (
        f"{subjects} simulated subjects × {trials} trials, isolation forest: {outside_s:.3f} s "
        f"a fold with the checkpoint, metrics and report, and {sum(inside_s) / subjects:.3f} s in "
        "fitting and scoring"
    )
    what = f"A fold's time outside fitting and scoring, as a share of {ALLOWED_S} s"
    return [Ratio(what, outside_s / ALLOWED_S, "<= 1", detail)]
