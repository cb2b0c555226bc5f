"""`experiment=auto` on a folder of simulated single-lead records of different lengths."""

import numpy as np
import pandas as pd
import pytest

import physioad
from physioad.data.protocols import auto
from physioad.experiments.config import make_config
from physioad.experiments.plan import make_plan
from physioad.reports.run_report import render_report
from support.heartbeats import beat_times, heart
from support.runs import study

COUNT = 60


def is_abnormal(number):
    return number % 4 == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("records")
    for number in range(COUNT):
        length_s, odd = (5 if number % 7 == 0 else 8), [2] * is_abnormal(number)
        times_s = beat_times(length_s, 0.7 + number / 300, number)
        lead = heart(length_s, 125, odd, odd, times_s, seed=number).channels[0].samples
        table = pd.DataFrame({"ECG": lead * (-1) ** (number % 3)})
        table.to_csv(root / f"{number:02}.csv", index=False)
    (root / "broken.csv").write_text("")
    return root


def test_unlabelled_records_are_flagged_and_the_choice_is_stored(folder, tmp_path):
    words = ["experiment=auto", f"data.root={folder}", "data.rate_hz=125", "protocol.folds=2"]
    run = study(tmp_path, *words, "evaluation.resamples=20")
    scores = run.scores
    abnormal = is_abnormal(scores.subject.astype(int))
    assert len(scores) == COUNT and list(run.metrics["skipped_recordings"]) == ["broken.csv"]
    assert scores.flagged[abnormal].mean() > 0.7 and scores.flagged[~abnormal].mean() < 0.15
    assert run.metrics["estimated_anomalous_share"] == pytest.approx(0.25, abs=0.1)
    choice = run.config["view_choice"]
    assert "8 s" in " ".join(choice["reasons"])
    page = render_report(run)
    assert "What view=auto chose" in page and "anomalous," not in page
    first = page.partition("Where to look")[2].partition(".csv")[0][-2:]
    assert first == scores.subject[scores.score.idxmax()]
    view = physioad.load(run.checkpoint_path("fold0")).view
    assert make_plan(make_config([*words, *choice["overrides"]])).study.view == view
    assert study(tmp_path, *words, "evaluation.resamples=20").scores.equals(scores)


def test_a_personal_baseline_does_not_calibrate_the_threshold():
    words = ["data.subjects=3", "data.trials=8", "view.baseline_s=11", "threshold=auto"]
    data = physioad.make_datamodule(*words)
    rows = np.concatenate(list(data.evaluator.calibration_rows(data).values()))
    assert data.windows.testable[rows].all() and not data.windows.testable[data.training].all()


@pytest.mark.parametrize("subjects", [1, 2, 7])
def test_the_protocol_tests_every_window_once(subjects):
    table = pd.DataFrame({"subject": np.arange(70) * subjects // 70, "start_s": np.arange(70.0)})
    table = table.assign(subject=table.subject.astype(str), recording="a", end_s=table.start_s + 1)
    folds = auto(table)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(70))
    assert all(len(fold.training) for fold in folds)
    with pytest.raises(physioad.ConfigError, match="physioad scan"):
        auto(table[:3])


def test_real_seizures_are_flagged_and_the_normal_part_alone_is_not(real_data, tmp_path):
    words = ["experiment=auto", f"data.root={real_data / 'bonn'}", "protocol=split"]
    natural, clean = (
        study(
            tmp_path / str(share), *words, f"data.contamination={share}", "evaluation.resamples=1"
        )
        for share in ("natural", 0)
    )
    assert natural.metrics["pooled"]["f1"] > 0.8
    assert clean.metrics["pooled"]["false_positive_rate"] <= 0.05
