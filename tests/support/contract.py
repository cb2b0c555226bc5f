"""Every detector in configs/model, fitted on a tiny simulated cohort.

tests/contract/NAME.txt may hold overrides that shrink a detector or give it its view.
"""

from pathlib import Path

import physioad
from physioad.targets import CONFIGS
from support.trainers import fit

DETECTORS = sorted(path.stem for path in (CONFIGS / "model").glob("*.yaml"))
COMMON = [
    *("data.subjects=4", "data.trials=12", "data.usual.rate_hz=8", "data.contamination=natural"),
    *("protocol=split", "trainer=cpu", "trainer.max_epochs=1"),
]


def contract_overrides(name):
    path = Path(__file__).parents[1] / "contract" / f"{name}.txt"
    own = path.read_text().split() if path.exists() else []
    # A choice of group or a value in the detector's own file replaces the common one.
    keys = {item.partition("=")[0] for item in own}
    common = [item for item in COMMON if item.partition("=")[0] not in keys]
    return [f"model={name}", *common, *own]


def contract_fit(name):
    """The detector, its DataModule, and the stock Trainer that has fitted it."""
    data = physioad.make_datamodule(*contract_overrides(name))
    detector = physioad.make_detector(name, data)
    return detector, data, fit(detector, data, max_epochs=1)
