"""train.py and evaluate.py as a user types them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from physioad import evaluate, train
from physioad.errors import PhysioadError
from physioad.experiments.config import make_config
from physioad.experiments.run import Run, find_runs
from physioad.models.checkpoint import load_checkpoint
from physioad.targets import CONFIGS
from support.known import write_study
from support.runs import TINY

ROOT = Path(__file__).parents[1]
FOREST = [*TINY, "model=isolation_forest", "model.trees=10"]
COLUMNS = "fold subject recording start_s end_s label kind score threshold flagged".split()  # noqa: SIM905


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    data = write_study(folder / "data")
    train.main(
        [*data, "model.epochs=2", "protocol=kfold", "protocol.folds=2", f"output={folder}/run"]
    )
    return Run(folder / "run")


def test_the_run_folder_is_as_documented(run):
    scores = pd.read_parquet(run.path / "scores.parquet")
    assert list(scores) == COLUMNS and len(scores) == 120
    assert scores.flagged.equals(scores.score > scores.threshold)
    config = yaml.safe_load((run.path / "config.yaml").read_text())
    assert config["view"]["seconds"] == 2 and "torch" in config["provenance"]["versions"]
    for fold, threshold in scores.groupby("fold").threshold.first().items():
        folder = run.path / "folds" / fold
        assert load_checkpoint(folder / "model.ckpt").deployment.threshold == threshold
        assert len(pd.read_csv(folder / "losses.csv")) == 2
        assert not (folder / "last.ckpt").exists()
    page = (run.path / "report.html").read_text()
    for part in ("ROC curve", "Precision against recall", "By subject", "Highest-scoring windows"):
        assert part in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]


def test_the_same_command_finds_its_run_and_another_config_is_refused(capsys):
    train.main([*FOREST, "protocol=split"])
    (first,) = find_runs(Path("runs"))
    written = first.checkpoint_path("split").stat().st_mtime_ns
    train.main([*FOREST, "protocol=split", "data.contamination=0", "data.num_workers=1"])
    assert [item.path for item in find_runs(Path("runs"))] == [first.path]
    assert first.checkpoint_path("split").stat().st_mtime_ns == written
    assert "flag everything" in capsys.readouterr().out
    with pytest.raises(PhysioadError, match="seed is 0 there and 1 here"):
        train.main([*FOREST, "protocol=split", "seed=1", f"output={first.path}"])


def test_a_mistake_that_shows_late_does_not_block_the_folder():
    command = [*TINY, "protocol=split", "model.epochs=1", "output=run"]
    with pytest.raises(PhysioadError, match="precision"):
        train.main([*command, "trainer.precision=33"])
    train.main(command)
    assert Run(Path("run")).is_finished


def test_changed_data_and_a_foreign_folder_are_refused():
    command = [*write_study(Path("data"), 3), "model=random", "fold=0"]
    train.main([*command, "output=run"])
    Path("data/s0.csv").write_text(Path("data/s1.csv").read_text())
    with pytest.raises(PhysioadError, match="made from other data"):
        train.main([*command, "output=run"])
    with pytest.raises(PhysioadError, match="neither empty nor a run"):
        train.main([*command, "output=data"])


def test_protocol_full_gives_the_model_to_deploy_even_from_unlabelled_files():
    command = write_study(Path("data"), 3)
    Path("data/manifest.csv").unlink()
    train.main(
        [*command, "data.rate_hz=8", "model=isolation_forest", "protocol=full", "output=run"]
    )
    assert np.isfinite(load_checkpoint("run/model.ckpt").deployment.threshold)
    assert list(pd.read_parquet("run/scores.parquet")) == COLUMNS


def test_folds_run_alone_are_gathered():
    train.main([*FOREST, "protocol=kfold", "protocol.folds=2", "fold=1", "output=run"])
    with pytest.raises(PhysioadError, match="1 of 2 folds"):
        evaluate.main(["run"])
    train.main([*FOREST, "protocol=kfold", "protocol.folds=2", "fold=fold0", "output=run"])
    assert len(Run(Path("run")).scores) == 48


def test_a_sweep_ends_in_one_report():
    train.main(["-m", *FOREST, "protocol=split", "data.contamination=0,0.2", "output=sweep"])
    assert [item.is_finished for item in find_runs(Path("sweep"))] == [True, True]
    assert "contamination" in Path("sweep/report.html").read_text()
    shutil.rmtree(find_runs(Path("sweep"))[0].path)
    evaluate.main(["sweep"])
    assert "1 of 2 settings are incomplete" in Path("sweep/report.html").read_text()


def test_a_diverged_fold_sets_the_exit_status():
    with pytest.raises(PhysioadError, match=r"1 of 1 folds.*failed"):
        train.main([*TINY, "protocol=split", "model.learning_rate=1e12", "output=run"])
    assert "not finite" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("data.contamnation=0.1", "Did you mean data.contamination?"),
        ("contamination=0.1", "Did you mean data.contamination?"),
        ("modle=random", "Did you mean model?"),
        ("model=isolation_forrest", "Did you mean isolation_forest?"),
        ("data.contamination=20", "share from 0 to below 1"),
        ("data.masking=block", "randbm"),
        ("data.root=here", "data=folder"),
        ("+model.colour=red", "colour"),
        ("view.channels=[EEG]", "EDA, ECG, EMG"),
        ("fold=9", "from 0 to 3"),
        ("protocol=kfold", "needs 5 subjects"),
        ("trainer.devices=0", "trainer.devices"),
        ("seed=1,2", "seed=1,2"),
    ],
)
def test_a_mistake_gets_a_short_message_and_leaves_no_run(argument, message):
    with pytest.raises(PhysioadError) as caught:
        train.main([*TINY, argument])
    assert message in str(caught.value) and str(caught.value).count("\n") <= 1
    assert not Path("runs").exists()


@pytest.mark.parametrize("argument", ["--help", "sed=1"])
def test_help_and_misspellings_answer_without_loading_torch(argument):
    command = [sys.executable, "-X", "importtime", ROOT / "train.py", argument]
    done = subprocess.run(command, capture_output=True, text=True)
    assert " torch" not in done.stderr and " pandas" not in done.stderr
    assert "Traceback" not in done.stderr
    assert done.returncode == (argument != "--help")
    assert "contamination" in done.stdout or done.stderr.endswith("Did you mean seed?\n")


@pytest.mark.parametrize("group", ["data", "view", "protocol", "threshold", "trainer", "logger"])
def test_every_choice_of_a_group_composes(group):
    for path in (CONFIGS / group).glob("*.yaml"):
        assert make_config([f"{group}={path.stem}"])[group]


def test_set_applies_another_threshold_and_leaves_the_run_alone(run):
    before = (run.path / "scores.parquet").read_bytes()
    evaluate.main([str(run.path), "--set", "threshold=best_f1", "--output", "labelled"])
    labelled = Run(Path("labelled"))
    assert labelled.scores.score.equals(run.scores.score)
    assert labelled.metrics["uses_labels"] == ["threshold"]
    changes = ["threshold.fit_on=training", "threshold.percentile=50"]
    evaluate.main([str(run.path), "--set", *changes, "--output", "median"])
    median = Run(Path("median"))
    training = median.windows.query("side == 'training' and fold == 'fold0'")
    assert (
        load_checkpoint(median.checkpoint_path("fold0")).deployment.threshold
        == training.score.median()
    )
    assert (run.path / "scores.parquet").read_bytes() == before


def test_set_scores_other_data_with_the_old_thresholds(run):
    write_study(Path("other"), 7)
    evaluate.main([str(run.path), "--set", "data.root=other", "--output", "new"])
    scores = Run(Path("new")).scores
    assert len(scores) == 7 * 24 and set(scores.threshold) == set(run.scores.threshold)
    np.testing.assert_allclose(scores.score[:120], run.scores.score, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("view.seconds=1", "train.py"),
        ("threshold.percentil=9", "percentile"),
        ("score=s9", "no variant"),
        ("model.epochs=9", "train.py"),
        ("model.ecg_noise=1", "train.py"),
    ],
)
def test_set_refuses_what_it_cannot_do(run, change, message):
    with pytest.raises(PhysioadError, match=message):
        evaluate.main([str(run.path), "--set", change, "--output", "new"])


def test_names_stay_text_in_pages_and_folders():
    command = write_study(Path("data"), 4)
    manifest = pd.read_csv("data/manifest.csv")
    names = {"s0": "<script>alert(1)</script>", "s1": "../x", "s2": "=1+1", "s3": "$\\oops$ [/b]"}
    manifest.assign(subject=manifest.subject.map(names)).to_csv("data/manifest.csv", index=False)
    train.main([*command, "model=random", "output=run"])
    assert set(Run(Path("run")).scores.subject) == set(names.values())
    assert len(list(Path("run/folds").iterdir())) == 4 and not Path("run/x").exists()
    page = Path("run/report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page


def test_real_recordings(real_data):
    stress = ["experiment=wrist_stress", f"data.root={real_data}/wesad-wrist", "protocol=kfold"]
    train.main([*stress, "model=isolation_forest", "output=stress"])
    assert Run(Path("stress")).metrics["subject_mean"]["auroc"] > 0.85
    ecg = ["experiment=ecg_12lead", f"data.root={real_data}/chapman", "model=random"]
    train.main([*ecg, "output=ecg"])
    metrics = Run(Path("ecg")).metrics
    assert (metrics["counts"]["windows"], metrics["counts"]["anomalous"]) == (656, 252)
    assert list(metrics["skipped_recordings"]) == ["JS01052"]


def test_a_name_that_the_locale_cannot_spell_is_still_printed(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,ecg\n" + "".join(f"{n},{n % 3}\n" for n in range(9)))
    (tmp_path / "manifest.csv").write_text("file,subject,label,kind\na.csv,1,1,é\n", "utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-c", "from physioad.cli import main; main()", "inspect", "."]
    result = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    assert rb"\xe9" in result.stdout
