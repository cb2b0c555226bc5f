"""Files of format version 1, made from simulated data. Every later release must open them whole.

Never regenerate tests/fixtures/v1: migrate on reading instead.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import physioad
from physioad import evaluate
from physioad.experiments.run import Run

FIXTURES = Path(__file__).parent / "fixtures" / "v1"


def made_up_samples():
    time_s = np.arange(22 * 8) / 8
    return np.stack(
        [5 + np.sin(time_s / 3), np.sin(time_s * 7) / 4, np.cos(time_s * 9) / 90], axis=1
    )


def test_the_checkpoint_gives_the_scores_that_it_gave():
    scores = physioad.load(FIXTURES / "model.ckpt").score(made_up_samples(), rate_hz=8).scores
    expected = json.loads((FIXTURES / "model-scores.json").read_text())
    for column, values in expected.items():
        np.testing.assert_allclose(scores[column].astype(float), values, rtol=1e-4)


def test_the_run_is_gathered_reported_and_judged_anew(tmp_path):
    run = Run(shutil.copytree(FIXTURES / "run", tmp_path / "run"))
    (run.path / "metrics.json").unlink()
    evaluate.main([str(run.path)])
    stored = Run(FIXTURES / "run")
    pd.testing.assert_frame_equal(run.scores, stored.scores)
    assert run.metrics["per_subject"] == stored.metrics["per_subject"]
    assert "Highest-scoring windows" in (run.path / "report.html").read_text()

    evaluate.main([str(run.path), "--set", "threshold=best_f1", "--output", str(tmp_path / "new")])
    assert Run(tmp_path / "new").scores.score.equals(stored.scores.score)
    found = physioad.load(tmp_path / "new").score(made_up_samples(), rate_hz=8)
    assert found.scores.score.between(0, 1).all()
