"""The trainable form of a detector: implement `loss` and `score`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

from ..data.batch import Batch
from ..data.layout import Layout
from ..errors import ConfigError
from .base import Detector, Scores

SCHEDULES = ("constant", "cosine", "exponential")


class TrainableDetector(Detector):
    """A detector trained by gradient descent, with early stopping on the validation loss.

    Opposed objectives set `automatic_optimization = False`, return several `self.optimiser(...)`
    from `configure_optimizers` and override `training_step`; `loss` then serves validation alone.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        epochs: int = 20,
        patience: int | None = 5,  # None trains every epoch and keeps the last weights
        learning_rate: float = 1e-3,
        weight_decay: float = 0.0,
        schedule: str = "constant",
        warmup_epochs: int = 0,
        decay: float = 0.9,  # the exponential schedule's factor for each epoch
        gradient_clip: float | None = None,
        batch_size: int = 32,
        **common: Any,
    ) -> None:
        super().__init__(layout, batch_size=batch_size, **common)
        if schedule not in SCHEDULES:
            raise ConfigError(f"model.schedule is {schedule!r}. Choose from {SCHEDULES}.")
        self.epochs = epochs
        self.patience = patience
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.schedule = schedule
        self.warmup_epochs = warmup_epochs
        self.decay = decay
        self.gradient_clip = gradient_clip
        self._epoch_sums: dict[str, Tensor] = {}
        self._epoch_windows = 0

    def loss(self, batch: Batch) -> Tensor | dict[str, Tensor]:
        """The mean loss of a normalised batch, or named terms that are logged and summed."""
        raise NotImplementedError

    def undecayed(self) -> Iterable[nn.Parameter]:
        """Parameters that take no weight decay."""
        return ()

    def optimiser(
        self, parameters: Iterable[nn.Parameter], **options: Any
    ) -> torch.optim.Optimizer:
        exempt = {id(parameter) for parameter in self.undecayed()}
        trained = [parameter for parameter in parameters if parameter.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [item for item in trained if id(item) not in exempt]},
            {"params": [item for item in trained if id(item) in exempt], "weight_decay": 0.0},
        ]
        # The fused step is several times faster, but Lightning cannot clip it in mixed precision.
        is_plain = self._trainer is None or self.trainer.precision == "32-true"
        speed = "fused" if is_plain and not any(map(torch.is_complex, trained)) else "foreach"
        options = {
            "lr": self.learning_rate,
            "weight_decay": self.weight_decay,
            speed: True,
        } | options
        return torch.optim.AdamW(groups, **options)

    def configure_optimizers(self) -> Any:
        return self.optimiser(self.parameters())

    def rate_factor(self, epoch: int, epochs: int) -> float:
        """The share of the learning rate that applies in this epoch."""
        if epoch < self.warmup_epochs:
            return (epoch + 1) / (self.warmup_epochs + 1)
        epoch -= self.warmup_epochs
        if self.schedule == "cosine":
            return (1 + math.cos(math.pi * epoch / max(epochs - self.warmup_epochs, 1))) / 2
        return self.decay**epoch if self.schedule == "exponential" else 1.0

    def on_train_epoch_start(self) -> None:
        # A function of the epoch alone: no scheduler state to resume, and any number of optimisers.
        factor = self.rate_factor(self.current_epoch, self.trainer.max_epochs or self.epochs)
        for optimiser in self.trainer.optimizers:
            for group in optimiser.param_groups:
                group["lr"] = group.setdefault("initial_lr", group["lr"]) * factor

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        return batch._replace(signal=self.normaliser(batch.signal))

    def training_step(self, batch: Batch, batch_index: int) -> Tensor | None:
        return self.record("train", self.loss(batch), batch)

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        self.record("validation", self.loss(batch), batch)

    def record(self, side: str, loss: Tensor | dict[str, Tensor], batch: Batch) -> Tensor:
        """Log a loss as `<side>/loss`, with its terms if it has any, and return its total."""
        terms = loss if isinstance(loss, dict) else {}
        total = torch.stack(list(loss.values())).sum() if isinstance(loss, dict) else loss
        named = {f"{side}/{name}": value for name, value in (terms | {"loss": total}).items()}
        count = len(batch.signal)
        if side == "train":  # summed here, since Lightning's log takes a twentieth of a small step
            for name, value in named.items():
                added = value.detach().float() * count
                self._epoch_sums[name] = self._epoch_sums.get(name, 0) + added
            self._epoch_windows += count
        else:
            self.log_dict(named, batch_size=count, on_step=False, on_epoch=True, sync_dist=True)
        return total

    def on_train_epoch_end(self) -> None:
        means = {name: total / self._epoch_windows for name, total in self._epoch_sums.items()}
        self.log_dict(means, batch_size=self._epoch_windows, sync_dist=True)
        self._epoch_sums, self._epoch_windows = {}, 0


def reconstruction_scores(signal: Tensor, reconstruction: Tensor) -> Scores:
    """The mean squared error of each window, with its map and the reconstruction to draw."""
    error = (reconstruction - signal).square()
    return Scores(error.mean(dim=(1, 2)), map=error, traces={"reconstruction": reconstruction})
