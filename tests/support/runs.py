"""Small studies, run in this process."""

from physioad.experiments.config import make_config
from physioad.experiments.study import run_folds

TINY = ["data.subjects=4", "data.trials=12", "evaluation.resamples=50"]


def study(path, *overrides):
    """The run that `train.py` makes of these overrides, without the report."""
    return run_folds(make_config(overrides), path)


def tiny_study(path, *overrides):
    """Four simulated subjects, and an isolation forest unless `model` is given."""
    has_model = any(item.startswith("model=") for item in overrides)
    model = [] if has_model else ["model=isolation_forest", "model.trees=10"]
    return study(path, *TINY, *model, *overrides)
