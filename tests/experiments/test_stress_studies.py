"""The stress paper's experiments, as a user runs them."""

import pytest
import torch

from physioad.experiments.config import make_config
from physioad.models.checkpoint import load_checkpoint
from physioad.reports.run_report import render_report
from support.runs import tiny_study

SMALL = ["model.width=8", "model.epochs=1", "data.usual.rate_hz=8"]


def test_a_pretraining_run_is_prompt_tuned_on_other_channels_and_the_report_says_so(tmp_path):
    source = tiny_study(tmp_path / "pre", "model=units_pretrain", "protocol=full", *SMALL)
    tuning = [f"model.weights={source.path}", "model.tuning=prompt", "view.channels=[eda]"]
    run = tiny_study(tmp_path / "tuned", "model=units_level", "protocol=split", *SMALL, *tuning)
    before, after = (load_checkpoint(item.checkpoint_path(item.folds[0])) for item in (source, run))
    assert before.layout.channel_count > after.layout.channel_count
    torch.testing.assert_close(
        after.network.blocks.state_dict(), before.network.blocks.state_dict(), rtol=0, atol=0
    )
    origin = run.metrics["notes"]["initial weights"]
    assert origin.startswith(str(source.path))
    assert origin.endswith("tokens tuned")
    assert after.notes()["initial weights"] == origin
    assert "tokens tuned" in render_report(run)


def test_the_papers_experiment_has_its_settings():
    config = make_config(["experiment=stress_paper"])
    model, threshold = config["model"], config["threshold"]
    assert (config["view"]["steps"], model["width"], model["epochs"]) == (5, 128, 20)
    assert (model["schedule"], model["learning_rate"]) == ("exponential", pytest.approx(5e-4))
    assert (threshold["lower_percentile"], threshold["percentile"]) == (3, 97)
    assert model["weights"].endswith("units_x128_pretrain_checkpoint.pth")
