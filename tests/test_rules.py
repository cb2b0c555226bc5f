"""The seven rules of evaluation, each checked on whole runs where it can be."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import torch

from physioad.data.datamodule import DataSettings, WindowDataModule
from physioad.experiments.config import make_config
from physioad.experiments.plan import make_plan
from physioad.reports.headline import headline_table, notices
from physioad.reports.run_report import render_report
from physioad.reports.sections.variants import variants_table
from support import spies
from support.known import write_study
from support.runs import TINY, study

FOREST = ["model=isolation_forest", "model.trees=10"]
NETWORK = ["model=conv_ae", "model.epochs=4", "model.patience=1"]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("rules") / "data")


@pytest.mark.parametrize("protocol", ["loso", "kfold", "split", "full"])
def test_1_no_subject_is_on_two_sides(protocol, cohort, tmp_path):
    run = study(tmp_path, *cohort, *FOREST, f"protocol={protocol}", "threshold.fit_on=both")
    assert (run.windows.side == "training").any() and (run.windows.side == "validation").any()
    sides = run.windows.replace({"side": {"held_out": "validation"}})
    assert sides.groupby(["fold", "subject"]).side.nunique().max() == 1


@pytest.mark.parametrize("options", [[], ["protocol.shuffle=true"], ["protocol.folds=3"]])
def test_1_within_a_subject_no_sides_overlap_in_time(options):
    overlapping = ["view.seconds=2", "view.step_s=1.5", "protocol=within_subject"]
    plan = make_plan(make_config([*TINY, *overlapping, *options]))
    table = plan.study.windows.table
    for fold in plan.folds:
        assert len(fold.test)
        for first, second in combinations(fold[1:], 2):
            pairs = table.iloc[first].merge(table.iloc[second], on="recording")
            assert not ((pairs.start_s_x < pairs.end_s_y) & (pairs.start_s_y < pairs.end_s_x)).any()
    assert any(len(fold.training) for fold in plan.folds)


@pytest.mark.parametrize(
    "settings",
    [
        [*NETWORK, "data.contamination=0.2", "threshold=best_f1"],
        [*NETWORK, "data.masking=bom", "cleaning.share=0.1", "threshold.fit_on=both"],
        [*FOREST, "data.contamination=natural", "view.baseline_s=4"],
    ],
)
def test_2_test_windows_change_no_weight_and_no_threshold(settings, cohort, tmp_path):
    def spoil(subject, signal, labels):
        return (signal[::-1] * 50 + 9, 1 - labels) if subject == "s2" else (signal, labels)

    checkpoints, scores = [], []
    for name, data in (("a", cohort), ("b", write_study(tmp_path / "spoilt", change=spoil))):
        run = study(tmp_path / name, *data, *settings, "fold=s2")
        checkpoints.append(torch.load(run.checkpoint_path("s2"), weights_only=True))
        scores.append(run.only("s2").scored().score)
    assert not np.allclose(*scores)
    assert checkpoints[0]["threshold"] == checkpoints[1]["threshold"]
    torch.testing.assert_close(*(item["state_dict"] for item in checkpoints), rtol=0, atol=0)


def test_3_an_unsupervised_detector_gets_no_label(cohort, tmp_path):
    spies.SEEN.clear()
    spy = ["model._target_=support.spies.Spy", "model.epochs=1", "data.contamination=natural"]
    run = study(tmp_path, *cohort, *spy, "protocol=split")
    assert {hook for hook, _ in spies.SEEN} == {"prepare", "loss", "fit", "calibrate", "score"}
    assert not any(labelled for _, labelled in spies.SEEN)
    assert run.metrics["uses_labels"] == []
    assert "†" not in render_report(run)


@pytest.mark.parametrize(
    ("settings", "user"),
    [
        (["model._target_=support.spies.SupervisedSpy", "data.contamination=natural"], "detector"),
        (["model._target_=support.spies.Spy", "threshold=best_f1"], "threshold"),
    ],
)
def test_3_whatever_uses_labels_is_marked(settings, user, cohort, tmp_path):
    spies.SEEN.clear()
    run = study(tmp_path, *cohort, *settings, "model.epochs=1", "protocol=split")
    assert ("score", True) not in spies.SEEN
    assert (("loss", True) in spies.SEEN) == (user == "detector")
    assert run.metrics["uses_labels"] == [user]
    assert headline_table(run, "pooled").rows[0][0].endswith("†")
    assert variants_table(run).rows[0][0].endswith("†")
    assert any(f"used by the {user}" in notice for notice in notices(run))


def test_4_contamination_is_exact_nested_and_spares_the_test_set(cohort):
    plan = make_plan(make_config([*cohort, "protocol=split"]))
    windows, labels = plan.study.windows, plan.study.windows.column("label")
    shares = (0.0, 0.05, 0.2, 0.3, 0.5)
    served = [WindowDataModule(windows, plan.folds[0], DataSettings(share)) for share in shares]
    for share, data in zip(shares, served, strict=True):
        for rows in (data.training, data.validation):
            assert abs(labels[rows].sum() - share * len(rows)) < 1
        np.testing.assert_array_equal(data.test, plan.folds[0].test)
        assert bool(data.warnings) == (share == 0.5)
    for lower, higher in combinations(served[:4], 2):
        assert set(lower.training) < set(higher.training)
        assert set(lower.validation) <= set(higher.validation)
    assert "only 24 anomalous windows, so 24 of its 48 normal" in served[-1].warnings[0]
    natural = WindowDataModule(windows, plan.folds[0], DataSettings("natural"))
    np.testing.assert_array_equal(natural.training, plan.folds[0].training)


def test_5_random_scores_follow_the_window_not_the_batch(cohort, tmp_path):
    # The contract suite checks every detector, and test_distributed the number of devices.
    runs = [
        study(tmp_path / str(index), *cohort, "model=random", *settings)
        for index, settings in enumerate((["data.batch_size=5"], ["protocol=kfold"], ["seed=1"]))
    ]
    np.testing.assert_allclose(runs[0].scores.score, runs[1].scores.score, rtol=1e-6)
    assert runs[0].scores.score.nunique() == len(runs[0].scores)
    assert not np.allclose(runs[0].scores.score, runs[2].scores.score)


def test_6_every_result_stands_beside_chance(cohort, tmp_path):
    run = study(tmp_path / "plain", *cohort, *FOREST)
    chance = run.metrics["chance"]
    assert chance["flag_everything"]["pooled"]["f1"] == pytest.approx(2 / 3 / (1 + 1 / 3))
    assert chance["random"]["pooled"]["auroc"] == pytest.approx(0.5, abs=0.06)
    for scope in ("pooled", "subject_mean"):
        names = [row[0] for row in headline_table(run, scope).rows]
        assert names == ["isolation_forest", "random scores", "flag everything"]
    assert "adjusted" not in (run.path / "metrics.json").read_text()

    opted = study(tmp_path / "opted", *cohort, *FOREST, "evaluation.point_adjusted=true")
    table = headline_table(opted, "pooled")
    assert table.columns[-1] == "Point-adjusted F1"
    random = opted.metrics["chance"]["random"]["pooled"]
    assert float(table.rows[1][-1]) == round(random["point_adjusted_f1"], 3) > random["f1"]


def test_7_nothing_is_dropped_or_zeroed(tmp_path):
    def trouble(subject, signal, labels):
        if subject == "s0":
            signal[:32] = np.nan
        return signal, labels * (subject != "s1")

    run = study(tmp_path / "run", *write_study(tmp_path / "data", change=trouble), *FOREST)
    metrics = json.loads((run.path / "metrics.json").read_text())
    scores = pd.read_parquet(run.path / "scores.parquet")
    assert len(scores) == 5 * 24 and scores.score.isna().sum() == 2
    assert metrics["counts"]["unscored"] == metrics["per_subject"]["s0"]["unscored"] == 2
    assert metrics["per_subject"]["s1"]["auroc"] is None
    assert metrics["counts"]["subjects_without_auroc"] == 1
    others = [row["auroc"] for name, row in metrics["per_subject"].items() if name != "s1"]
    assert metrics["subject_mean"]["auroc"] == pytest.approx(np.mean(others))
    for scope in ("pooled", "subject_mean"):
        low, high = metrics["intervals"][scope]["auroc"]
        assert low < metrics[scope]["auroc"] < high
    assert any("2 test windows have no score" in notice for notice in notices(run))


@pytest.mark.parametrize(("value", "message"), [(1e7, "not finite"), (-1e7, "out of memory")])
def test_7_a_failed_fold_is_shown_and_the_others_finish(value, message, tmp_path):
    def poison(subject, signal, labels):
        return (signal + value * (subject == "s0")), labels

    data = write_study(tmp_path / "data", 3, poison)
    fragile = ["model._target_=support.spies.Fragile", "model.normalisation=none", "model.epochs=1"]
    run = study(tmp_path / "run", *data, *fragile)
    ((name, error),) = run.metrics["failed_folds"].items()
    assert message in error
    assert len(run.scores) == 72
    assert run.scores.score.isna().equals(run.scores.fold == name)
    assert f"1 of 3 folds failed: {name}" in render_report(run)


def test_7_a_variant_that_some_folds_lack_says_so(tmp_path):
    # Six normal trials in four folds: some folds have a reference more than the others.
    settings = ["model=matrix_profile", "protocol=within_subject_trials", "view.channels=[eda]"]
    run = study(tmp_path, *TINY, *settings)
    table = variants_table(run)
    left_out = {row[0]: row[table.columns.index("Windows left out")] for row in table.rows}
    last = max(run.variants, key=lambda name: int(name.removeprefix("k=")))
    assert left_out["k=1"] == ""
    assert int(left_out[last]) == run.scored(last).score.isna().sum() > 0
