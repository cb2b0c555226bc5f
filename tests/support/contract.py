"""Every detector in configs/model, fitted once on a tiny simulated cohort.

tests/contract/NAME.txt may hold overrides that shrink a detector or give it its view.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from physioad.data.datamodule import WindowDataModule
from physioad.experiments.config import make_config
from physioad.experiments.fitting import Fitting, fit_detector
from physioad.experiments.plan import make_plan
from physioad.models.checkpoint import Checkpoint
from physioad.targets import CONFIGS

DETECTORS = sorted(path.stem for path in (CONFIGS / "model").glob("*.yaml"))
COMMON = [
    *("data.subjects=4", "data.trials=12", "data.usual.rate_hz=8", "data.contamination=natural"),
    *("protocol=split", "trainer=cpu", "trainer.max_epochs=1"),
]


class Fitted(NamedTuple):
    checkpoint: Checkpoint
    data: WindowDataModule


def contract_overrides(name):
    path = Path(__file__).parents[1] / "contract" / f"{name}.txt"
    own = path.read_text().split() if path.exists() else []
    # A choice of group or a value in the detector's own file replaces the common one.
    keys = {item.partition("=")[0] for item in own}
    common = [item for item in COMMON if item.partition("=")[0] not in keys]
    return [f"model={name}", *common, *own]


@cache
def contract_fit(name):
    plan = make_plan(make_config(contract_overrides(name)))
    data, detector = plan.data(plan.folds[0]), plan.detector()
    fit_detector(detector, data, Fitting(plan.config["trainer"]))
    masking = (plan.settings.masking, plan.settings.mask_share)
    return Fitted(Checkpoint(detector, plan.config["model"], plan.study.view, *masking), data)
