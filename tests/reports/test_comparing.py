import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from physioad import evaluate, train
from physioad.errors import ConfigError
from physioad.experiments.run import find_runs
from physioad.reports import comparison
from physioad.reports.comparison import compare
from physioad.reports.comparison_plots import heat_maps
from physioad.reports.leaderboard import Board
from physioad.reports.page import Picture
from physioad.reports.sweep import find_sweep
from support.runs import TINY
from support.scored_runs import score_table, write_run


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of the time, and two tests below do it."""
    for name in ("interval_plot", "rank_plot"):
        monkeypatch.setattr(comparison, name, lambda _: Picture(b"", ""))
    for name in ("ablation_plots", "heat_maps"):
        monkeypatch.setattr(comparison, name, lambda _: [])


def models(folder, skills, **shape):
    return [
        write_run(folder / f"run{seed}", score_table(skill, seed, **shape), {"model": name})
        for seed, (name, skill) in enumerate(skills.items())
    ]


def test_leaderboard_and_tests(tmp_path, capsys):
    runs = models(tmp_path, {"weak": 0, "=<b>[red]$x^$": 1}, subjects=14)
    table = score_table(4, 9, subjects=14)
    options = {"uses_labels": ["threshold"], "point_adjusted": True}
    runs.append(write_run(tmp_path / "best", table, {"model": "strong"}, **options))
    page = compare(runs + runs[:1], tmp_path / "out", control="weak").read_text()
    printed = capsys.readouterr().out
    board = pd.read_csv(tmp_path / "out" / "comparison.csv")
    assert board.name.tolist() == ["strong", "'=<b>[red]$x^$", "weak"]
    expected = np.mean([roc_auc_score(own.label, own.score) for _, own in table.groupby("subject")])
    assert board.subject_mean_auroc[0] == pytest.approx(expected)
    assert (board.pooled_auroc_low < board.pooled_auroc).all()
    adjusted = f"{board.point_adjusted_f1[0]:.3f} ({board.random_point_adjusted_f1[0]:.3f})"
    for text in (page, printed):
        assert all(part in text for part in ("strong †", "Friedman", "flag everything", adjusted))
    assert f"{board.subject_mean_accuracy[0]:.3f} [" in page
    assert "<b>" not in page and "=<b>[red]" in printed
    tests = pd.read_csv(tmp_path / "out" / "tests.csv")
    assert set(tests.control) == {"weak"}
    assert tests.query("name == 'strong' and figure == 'auroc'").paired_p_holm.item() < 0.001
    assert (tmp_path / "out" / "plots" / "ranks.png").read_bytes().startswith(b"\x89PNG")


def test_other_windows_are_listed_but_never_paired(tmp_path, capsys, no_plots):
    runs = models(tmp_path, {"a": 1, "b": 2})
    runs.append(write_run(tmp_path / "c", score_table(3, step_s=5), {"model": "c"}))
    runs.append(write_run(tmp_path / "d", score_table(3), {"model": "d"}, failed=["fold1"]))
    compare(runs, tmp_path / "out")
    tests = pd.read_csv(tmp_path / "out" / "tests.csv")
    assert {*tests.name, *tests.control} == {"a", "b"}
    printed = capsys.readouterr().out
    assert "Not paired" in printed and "d (1 of 2 folds failed)" in printed
    with pytest.raises(ConfigError, match="cannot be paired"):
        compare(runs[1:3], tmp_path / "out", control="c")
    assert [path.name for path in (tmp_path / "out").rglob("*.png")] == ["leaderboard.png"]
    assert not (tmp_path / "out" / "tests.csv").exists()


def test_one_class_subjects_are_pooled(tmp_path, no_plots):
    runs = models(tmp_path, {"a": 0, "b": 1, "c": 4}, subjects=60, windows=1)
    assert "All windows pooled" in compare(runs, tmp_path / "out").read_text()
    test = pd.read_csv(tmp_path / "out" / "tests.csv").iloc[0]
    assert (test.control, test.paired_test, test.blocks) == ("c", "Bootstrap", 10)
    assert max(test.paired_p_holm, test.friedman_p) < 0.01


def test_data_sets_are_blocks_too(tmp_path, no_plots):
    for step_s in (1, 2, 3):
        for skill in (0, 2, 6):
            settings = {"data": f"set{step_s}", "model": f"m{skill}"}
            table = score_table(skill, subjects=3, step_s=step_s)
            write_run(tmp_path / f"{step_s}-{skill}", table, settings)
    compare(find_runs(tmp_path), tmp_path, control="m0")
    tests = pd.read_csv(tmp_path / "tests.csv").query("test_set == 'all' and figure == 'auroc'")
    assert tests[["name", "control", "mean_rank", "blocks"]].to_numpy().tolist() == [
        ["m2", "m0", 2, 3],
        ["m6", "m0", 1, 3],
    ]


def test_runs_without_figures_still_compare(tmp_path, no_plots):
    tables = [score_table(1).assign(label=-1), score_table(2).assign(label=-1), score_table(1)[:0]]
    for number, table in enumerate([*tables, None]):
        write_run(tmp_path / str(number), table, {"model": f"m{number}"})
    compare(find_runs(tmp_path), tmp_path)
    board = pd.read_csv(tmp_path / "comparison.csv")
    assert board.status.tolist() == ["complete", "complete", "no test scores", "unfinished"]
    assert board.pooled_auroc.isna().all()


def test_mistakes_are_explained(tmp_path):
    runs = models(tmp_path, {"a": 1, "b": 2})
    with pytest.raises(ConfigError, match="Choose from: a; b"):
        compare(runs, tmp_path / "out", control="z")
    with pytest.raises(ConfigError, match="is a run"):
        compare(runs, runs[0].path)


def sweep_of(folder, *settings):
    return find_sweep([write_run(folder / f"r{n}", None, item) for n, item in enumerate(settings)])


def test_a_presets_own_settings_are_no_axes(tmp_path):
    sweep = sweep_of(
        tmp_path,
        {"model": "a", "model.width": 8, "data.masking": "bom", "jobs": 2},
        {"model": "a", "model.width": 8, "data.masking": "bom", "seed": 1},
        {"model": "b", "model.width": 9},
    )
    assert (sweep.axes, sweep.seeds) == ({"model": ["a", "b"]}, 2)
    assert sweep.companions == ["data.masking"]


def test_a_method_names_its_row(tmp_path):
    sweep = sweep_of(
        tmp_path,
        {"method": "forest_eda", "model": "forest", "view.channels": ["eda"]},
        {"method": "forest_ecg", "model": "forest", "view.channels": ["ecg"]},
        {"method": "argmax_eda", "model": "argmax", "view.channels": ["eda"]},
    )
    assert list(map(sweep.label, sweep.cells)) == ["argmax_eda", "forest_ecg", "forest_eda"]
    assert sweep.companions == []


def test_a_planned_path_in_another_spelling_is_not_missing(tmp_path):
    manifest = "hydra: {sweeper: {params: null}, overrides: {task: ['data.root=a,b']}}"
    (tmp_path / "multirun.yaml").write_text(manifest)
    sweep = sweep_of(tmp_path, {"data.root": "/data/a"}, {"data.root": "/data/b"})
    assert list(map(len, sweep.cells.values())) == [1, 1]


def test_picked_runs_have_no_gaps_and_twins_stay_apart(tmp_path):
    picked = [{"model": "a", "model.tuning": how} for how in ("full", "prompt")] + [{"model": "b"}]
    sweep = sweep_of(tmp_path / "picked", *picked)
    assert list(map(sweep.label, sweep.cells)) == ["a tuning=full", "a tuning=prompt", "b"]
    sweep = sweep_of(tmp_path / "twins", {}, {})
    assert list(map(sweep.label, sweep.cells)) == ["r0", "r1"]


def test_a_grid_shows_what_is_missing_or_failed(tmp_path):
    def add(masking, share, seed, table, **options):
        settings = {"data.masking": masking, "data.contamination": share, "seed": seed}
        write_run(tmp_path / f"{masking}{share}{seed}", table, settings, **options)

    add("bom", 0.0, 0, score_table(1))
    add("bom", 0.0, 1, score_table(2))
    add("bom", 0.1, 0, score_table(1))
    add("bom", 0.1, 1, score_table(9), failed=["fold0"])
    add("bom", 0.2, 0, score_table(1), failed=["fold0", "fold1"])
    add("randm", 0.0, 0, None)
    board = Board.of(find_sweep(find_runs(tmp_path)))
    statuses = [entry.status for entry in board.entries]
    assert statuses == ["", "1 of 2 seeds", "failed", "unfinished", "missing", "missing"]
    aurocs = [roc_auc_score(table.label, table.score) for table in map(score_table, (1, 2))]
    values = [entry.estimate("pooled", "auroc").value for entry in board.entries[:3]]
    np.testing.assert_allclose(values, [np.mean(aurocs), aurocs[0], np.nan])
    assert [name for name, _ in heat_maps(board)] == ["heatmap"]


def test_a_real_sweep_ends_in_a_comparison_that_names_the_job_that_never_started(tmp_path):
    sweep = ["data.contamination=0,0.1,7", "model=random", "protocol=split", f"output={tmp_path}"]
    with pytest.raises(ConfigError, match="contamination is 7"):
        train.main(["-m", *TINY, *sweep])
    board = pd.read_csv(tmp_path / "comparison.csv")
    statuses = dict(zip(board["data.contamination"], board.status, strict=True))
    assert statuses == {0: "complete", 0.1: "complete", 7: "missing"}
    assert (tmp_path / "plots" / "ablation-data-contamination.png").is_file()
    with pytest.raises(ConfigError, match="has no whole run"):
        evaluate.main([str(tmp_path), "--control", "contamination=7"])
