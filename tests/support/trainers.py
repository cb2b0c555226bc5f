"""A stock Trainer that prints and writes nothing unless a test asks."""

from lightning import Trainer

QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


def stock_trainer(**options):
    saves = any("Checkpoint" in type(item).__name__ for item in options.get("callbacks", ()))
    return Trainer(**{"accelerator": "cpu", "enable_checkpointing": saves} | QUIET | options)


def fit(detector, data, **options):
    trainer = stock_trainer(**options)
    trainer.fit(detector, datamodule=data)
    return trainer
