"""The scripts in examples/ run as they stand."""

import runpy
import sys
from pathlib import Path

import pytest

import physioad
from support.trainers import fit

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "arrays.py": "1 1 1]",
    "own_detector_and_view.py": "test/auroc",
    "stock_trainer.py": "For detect.py: ",
    "stream.py": "Anomaly at 0:01:30",
    "study.py": "20%: AUROC 0.",
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert PRINTS[name] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("experiment", "folder", "least_auroc"),
    [("ecg_12lead", "chapman", 0.9), ("wrist_stress", "wesad-wrist", 0.9)],
)
def test_a_stock_trainer_on_real_recordings(experiment, folder, least_auroc, real_data):
    data = physioad.make_datamodule(f"experiment={experiment}", f"data.root={real_data / folder}")
    trainer = fit(model := physioad.make_detector("robust", data), data)
    assert trainer.test(model, data, verbose=False)[0]["test/auroc"] > least_auroc
