"""The manual's worked example, taken from the page itself."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import physioad
from physioad import train
from physioad.experiments.run import Run
from support.runs import TINY

PAGE = (Path(__file__).parents[1] / "docs" / "adding-a-detector.md").read_text()


def test_the_data_set_and_the_feature_set_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    blocks = re.findall(r"```py\n(.*?)```", PAGE, re.DOTALL)
    for name, text in zip(("my_study.py", "my_features.py"), blocks, strict=True):
        Path(name).write_text(text)
    Path("my_configs/data").mkdir(parents=True)
    Path("my_configs/data/mine.yaml").write_text("_target_: my_study.sources")
    random = np.random.default_rng(0)
    for number, kind in itertools.product(range(4), ("sinus", "af")):
        np.save(f"s0{number}-{kind}.npy", random.normal(0, 1 + 9 * (kind == "af"), 25_000))
    data = ["--config-dir=my_configs", "data=mine", "data.root=.", "protocol=split"]
    run = physioad.run_study(*data, "model=isolation_forest", "model.features=my_features")
    assert run.metrics["pooled"]["auroc"] > 0.8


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
