"""Fitting one detector on one fold, whichever form it has."""

from __future__ import annotations

import logging
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from ..console import progress
from ..data.datamodule import DataSettings, WindowDataModule
from ..data.serving import Needs
from ..errors import ConfigError
from ..models.base import Batches, Detector
from ..models.checkpoint import cpu_state
from ..models.registry import needs_of
from ..models.trainable import TrainableDetector
from .epochs import AtomicCheckpointIO, Epochs, reseed
from .team import Team

log = logging.getLogger(__name__)
History = list[dict[str, float]]
RESUME_FILE = "last.ckpt"


@dataclass(frozen=True)
class Fitting:
    """Where and how to fit. The defaults fit on the CPU and write nothing."""

    trainer: Mapping[str, Any] = field(default_factory=dict)  # the `trainer` group
    team: Team = field(default_factory=Team)
    folder: Path | None = None  # for the checkpoint to resume from
    on_epoch: Callable[[dict[str, float]], None] = lambda losses: None

    def inside(self, name: str) -> Fitting:
        """For a detector that serves another: its own folder, and no tracking."""
        return Fitting(self.trainer, self.team, self.folder and self.folder / name)


def needs_for(detector: Detector, settings: DataSettings) -> Needs:
    return needs_of(detector, settings.masking, settings.mask_share, settings.batch_size)


def fit_detector(
    detector: Detector, fold: WindowDataModule, fitting: Fitting | None = None
) -> History:
    """Leaves the detector in evaluation mode on the team's device. Returns each epoch's losses."""
    fitting = fitting or Fitting()
    team, history = fitting.team, []
    for number, part in enumerate(detector.parts()):
        fit_detector(part, fold, fitting.inside(f"part{number}"))
    served = fold.serving(needs_for(detector, fold.settings))
    training = Batches(served.whole(served.training), detector, len(served.training))
    plain = fold.serving(Needs(served.needs.batch_size))
    detector.normaliser.fit(batch.signal for batch in plain.whole(served.training))
    reseed(detector.seed)
    with torch.no_grad():
        detector.to(team.device).prepare(training)
    if isinstance(detector, TrainableDetector):
        history = _train(detector, served, fitting)
    reseed(detector.seed)
    rows = served.validation if len(served.validation) else served.training
    unlabelled = fold.serving(replace(served.needs, labels=False))
    with torch.no_grad():
        detector.to(team.device).eval().fit(training)
        detector.to(team.device).calibrate(Batches(unlabelled.whole(rows), detector, len(rows)))
    if team.size > 1:  # so that every rank scores with the very state that is saved
        detector.load_state_dict(team.lead(lambda: cpu_state(detector)))
    detector.to(team.device).eval()
    return history


def _train(detector: TrainableDetector, fold: WindowDataModule, fitting: Fitting) -> History:
    path = fitting.folder and fitting.folder / RESUME_FILE
    saved = _resumable(path)
    epoch_count = fitting.trainer.get("max_epochs")
    epoch_count = detector.epochs if epoch_count is None else epoch_count
    done = len(saved["callbacks"]["Epochs"]["history"]) if saved else 0
    with progress("Epochs", epoch_count, done) as advance:

        def on_epoch(losses: dict[str, float]) -> None:
            advance(f"loss {losses.get('validation/loss', losses.get('train/loss', 0)):.4g}")
            fitting.on_epoch(losses)

        epochs = Epochs(detector.seed, detector.patience, path, on_epoch)
        if saved:
            log.info("Resuming after epoch %d.", done)
            epochs.load_state_dict(saved["callbacks"]["Epochs"])
            detector.load_state_dict(saved["state_dict"])
        if not epochs.is_over:
            with _quiet():
                trainer = _trainer(
                    detector, epochs, epoch_count, bool(len(fold.validation)), fitting
                )
                try:
                    trainer.fit(
                        detector.train(),
                        datamodule=fold,
                        ckpt_path=path if saved else None,
                        weights_only=True,
                    )
                except SIGTERMException:  # Lightning would exit with 0, as if all were done
                    raise SystemExit(128 + signal.SIGTERM) from None
    if epochs.best_weights is not None:
        detector.load_state_dict(epochs.best_weights)
    return epochs.history


def _resumable(path: Path | None) -> dict[str, Any] | None:
    if path is None or not path.exists():
        return None
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        return saved if saved["callbacks"]["Epochs"]["history"] else None
    except Exception:  # a damaged file fails in many ways
        log.warning("%s is damaged, so this fold starts again.", path)
        return None


def _trainer(
    detector: TrainableDetector, epochs: Epochs, epoch_count: int, validates: bool, fitting: Fitting
) -> Trainer:
    team, nodes = fitting.team, fitting.trainer.get("num_nodes", 1)
    options: dict[str, Any] = {
        "gradient_clip_val": detector.gradient_clip if detector.automatic_optimization else None,
        "limit_val_batches": None if validates else 0,
        # Opposed objectives and ablation switches leave parameters out of a step.
        "strategy": DDPStrategy(find_unused_parameters=True) if team.size > 1 else "auto",
        **fitting.trainer,
        "accelerator": team.device.type,
        "devices": team.size // nodes,
        "max_epochs": epoch_count,
    }
    try:
        return Trainer(
            callbacks=[epochs],
            plugins=[AtomicCheckpointIO(), team.environment or LightningEnvironment()],
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            inference_mode=False,
            use_distributed_sampler=False,
            **options,
        )
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise ConfigError(f"trainer: {error}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the banners and advice that Lightning would repeat for each fold."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("ignore", message=".*find_unused_parameters")
        yield
