"""Signal quality and the estimated share of anomalies, from the windows to the report."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from physioad.data.datamodule import DataSettings, WindowDataModule
from physioad.data.layout import Layout
from physioad.data.protocols import Fold
from physioad.data.windows import Windows
from physioad.errors import ConfigError
from physioad.evaluation.thresholds.iqr import Iqr
from physioad.experiments.rescoring import rescore
from physioad.experiments.run import Run
from physioad.models.checkpoint import read_checkpoint
from physioad.reports.run_report import present
from support.runs import study


def served(flat, **settings):
    signals = np.random.default_rng(0).normal(size=(300, 1, 50))
    signals[flat] = 0
    windows = Windows.from_arrays(signals, Layout(("II",), ("ecg",), ("mV",), 50, 50))
    return WindowDataModule(
        windows, Fold("fold", *np.split(np.arange(300), 3)), DataSettings(**settings)
    )


def test_poor_windows_leave_fitting_on_request_and_never_the_test():
    flat = [3, 4, 150, 250]
    for drop, dropped in ((None, set()), (True, {3, 4, 150})):
        data = served(flat, drop_poor_quality=drop)
        assert set(range(300)) - set(np.concatenate(list(data.sides().values()))) == dropped
    with pytest.raises(ConfigError, match="true or false"):
        served(flat, drop_poor_quality="flat")


def test_a_side_that_is_nearly_all_poor_is_kept_with_a_warning():
    data = served([3, *range(100, 190)], drop_poor_quality=True)
    assert (len(data.training), len(data.validation)) == (99, 100)
    assert data.warnings == [
        "data.drop_poor_quality would leave too few validation windows, so the poor ones "
        "(mostly flat) were kept."
    ]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Three subjects, each with two flat windows and a gappy one among 40."""
    folder = tmp_path_factory.mktemp("poor")
    (folder / "data").mkdir()
    for subject in range(3):
        values = np.random.default_rng(subject).normal(size=(40, 50))
        values[[5, 6]], values[20, 10:15] = 0.5, np.nan
        table = np.c_[np.arange(2000) / 25, values.ravel()]
        np.savetxt(
            folder / f"data/{subject}.csv", table, "%.4f", ",", header="time,EEG", comments=""
        )
    words = ["data=folder", f"data.root={folder / 'data'}", "view.seconds=2", "model=zscore"]
    return study(folder / "run", *words, "data.drop_poor_quality=true")


def test_a_run_counts_poor_windows_and_fits_no_threshold_on_them(run, capsys):
    assert run.metrics["poor_quality"] == {"flat": 6, "gap": 3}
    assert len(run.scores) == 120 and run.scores.score.notna().all()
    assert set(run.windows.quality[run.windows.side != "test"]) == {"ok"}
    present(run)
    for text in (capsys.readouterr().out, (run.path / "report.html").read_text()):
        assert "9 test windows have poor signal quality (flat 6, gap 3)" in text
        assert "6 poor windows were kept out of fitting" in text and "Estimated" not in text
    with pytest.raises(ConfigError, match="decides how a detector is trained"):
        rescore(run, None, ["data.drop_poor_quality=false"], ())


def test_the_estimated_share_follows_the_threshold_rule(run, tmp_path, monkeypatch, capsys):
    fit = Iqr.fit

    def estimating(self, calibration):
        return fit(self, calibration)._replace(anomalous_share=calibration.scores.min() / 10)

    monkeypatch.setattr(Iqr, "fit", estimating)
    new = rescore(run, tmp_path / "new", ["threshold=iqr"], ())
    shares = [record["estimated_anomalous_share"] for record in new.records.values()]
    assert new.metrics["estimated_anomalous_share"] == pytest.approx(np.mean(shares))
    facts = read_checkpoint(new.checkpoint_path(new.folds[0]))["facts"]
    assert facts["estimated_anomalous_share"] == shares[0] != shares[1]
    present(new)
    assert f"Estimated anomalous share: {np.mean(shares):.1%}" in capsys.readouterr().out
    back = rescore(new, tmp_path / "back", ["threshold=percentile"], ())
    assert back.metrics["estimated_anomalous_share"] is None


def test_a_run_of_release_0_1_is_scored_anew(tmp_path):
    old = Run(shutil.copytree(Path(__file__).parents[1] / "fixtures/v1/run", tmp_path / "old"))
    assert rescore(old, None, ["data.batch_size=7"], ()).metrics["poor_quality"] is not None
    assert rescore(old, None, ["threshold=iqr"], ()).metrics["poor_quality"] is None
