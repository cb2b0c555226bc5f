"""The manual's worked example, taken from the page itself."""

import re
from pathlib import Path

import pytest

import physioad
from physioad import train
from physioad.experiments.run import Run
from support.runs import TINY

PAGE = (Path(__file__).parents[1] / "docs" / "adding-a-detector.md").read_text()


def test_the_worked_example_trains_and_opens(tmp_path, monkeypatch):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
    assert (blocks["python"] + blocks["yaml"]).count("\n") < 40
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("my_pca.py").write_text(blocks["python"])
    Path("my_configs/model").mkdir(parents=True)
    Path("my_configs/model/pca.yaml").write_text(blocks["yaml"])
    train.main([*blocks["sh"].split("physioad train")[1].split(), *TINY])
    run = Run(Path("runs/pca"))
    assert run.scores.score.gt(0).all()
    with pytest.raises(physioad.ConfigError, match="--allow"):
        physioad.load(run.checkpoint_path("split"))
    assert physioad.load(run.checkpoint_path("split"), allow=["my_pca.PrincipalComponents"])
