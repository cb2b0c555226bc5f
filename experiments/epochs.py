"""What happens between epochs: seeding, early stopping, and a checkpoint to resume from."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ..errors import PhysioadError
from ..models.checkpoint import cpu_state, save_tensors


class Diverged(PhysioadError):
    """Training ended in a loss or in scores that are not finite."""


def reseed(*parts: int) -> None:
    seed = int(np.random.SeedSequence(parts).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(checkpoint, Path(path))


class Epochs(Checkpoint):
    """One callback holds all the state, so that one file restores all of it together."""

    def __init__(
        self,
        seed: int,
        patience: int | None,
        path: Path | None,
        on_epoch: Callable[[dict[str, float]], None],
    ) -> None:
        self.seed, self.patience, self.path, self.on_epoch = seed, patience, path, on_epoch
        self.history: list[dict[str, float]] = []
        self.best_loss, self.best_epoch = math.inf, 0
        self.best_weights: dict[str, Any] | None = None
        self.is_over = False

    def state_dict(self) -> dict[str, Any]:
        keys = ("history", "best_loss", "best_epoch", "best_weights", "is_over")
        return {key: getattr(self, key) for key in keys}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Each epoch's draws then need no generator state from the epochs before it.
        reseed(self.seed, trainer.current_epoch + 1, trainer.global_rank)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch = trainer.current_epoch
        losses = {name: float(value) for name, value in trainer.callback_metrics.items()}
        if not all(map(math.isfinite, losses.values())):
            raise Diverged(
                f"The loss is not finite in epoch {epoch + 1}. Try a lower model.learning_rate."
            )
        self.history.append({"epoch": epoch, **losses})
        if self.patience is not None and "validation/loss" in losses:
            if losses["validation/loss"] < self.best_loss:
                self.best_loss, self.best_epoch = losses["validation/loss"], epoch
                self.best_weights = cpu_state(pl_module)
            elif epoch - self.best_epoch >= self.patience:
                trainer.should_stop = True
        self.is_over = trainer.should_stop or epoch + 1 == trainer.max_epochs
        if self.path is not None:
            trainer.save_checkpoint(self.path, weights_only=False)
        self.on_epoch(self.history[-1])
