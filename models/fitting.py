"""The steps of `Trainer.fit` that need no optimiser, as a callback that every detector brings.

1. `setup`: fit the detector's parts, then its normaliser, and call `prepare`.
2. Lightning's loop trains by gradient descent, if the detector has an optimiser.
3. `on_fit_end`: call `fit` and `calibrate`, set the threshold, and do the same for the files that
   a `ModelCheckpoint` has kept.
"""

import copy
import logging
import math
import random
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.fabric.utilities.seed import _collect_rng_states, _set_rng_states
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelCheckpoint
from lightning.pytorch.strategies import DDPStrategy

from ..data.datamodule import WindowDataModule
from ..data.loaders import BatchOptions, ordered_loader
from ..data.signal_profile import signal_profile
from ..data.views.raw import RawView
from ..errors import ConfigError, DataError
from ..fingerprints import code_fingerprint
from ..targets import importable_names, target_name
from .callbacks import AtomicCheckpointIO, BestEpoch, EpochProgress, ResumeCheckpoint
from .checkpoint import checkpoint_content, cpu_state, read_checkpoint
from .contract import Batches, DetectorContract
from .deployment import Deployment
from .precision import full_precision
from .settings import storable

log = logging.getLogger(__name__)
# The Trainer's arguments that also hold for an ensemble's members and for a cleaning judge.
SHARED_ARGUMENTS = (
    *("precision", "max_steps", "min_epochs", "min_steps", "fast_dev_run", "num_nodes"),
    *("limit_train_batches", "limit_val_batches", "val_check_interval", "check_val_every_n_epoch"),
    *("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm"),
)


def reseed(*parts: int) -> None:
    """Seed Python's, NumPy's and PyTorch's global generators from these numbers."""
    seed = int(np.random.SeedSequence(parts).generate_state(1)[0])
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


def datamodule_of(trainer: Any, detector: DetectorContract) -> WindowDataModule:
    """Return the Trainer's DataModule, after checking that the detector was built for it."""
    if not isinstance(data := trainer.datamodule, WindowDataModule):
        raise ConfigError(
            "A detector needs datamodule=physioad.make_datamodule(...), which knows the folds, "
            "masks and features. For arrays, use physioad.Estimator."
        )
    for key, wanted in vars(detector.layout).items():
        if wanted != (given := getattr(data.layout, key)):
            raise ConfigError(
                f"The detector was built for windows with {key}={wanted}, and these have {given}. "
                "Give make_datamodule the same view, or build the detector for this data."
            )
    return data


class DetectorFitting(Callback):
    """Fits a detector that has no optimiser. `GradientFitting` adds to it for those with one."""

    def attach(self, trainer: Any, detector: Any) -> None:
        """Join a Trainer that is about to fit, in place of the callbacks of an earlier fit."""
        datamodule_of(trainer, detector)
        if trainer.precision in ("16-true", "bf16-true"):
            raise ConfigError(
                "Detectors keep 32-bit weights. Use 16-mixed or bf16-mixed precision."
            )
        self.detector = detector
        theirs = [c for c in trainer.callbacks if not isinstance(c, DetectorFitting | BestEpoch)]
        # First, so that the user's callbacks meet a prepared detector, and in the end a fitted one.
        trainer.callbacks = sorted(
            [self, *theirs, *self.more_callbacks(theirs, detector)],
            key=lambda item: isinstance(item, Checkpoint),
        )
        self.max_epochs, self.random_state = trainer.max_epochs, _collect_rng_states()
        self.batch_limits = (trainer.limit_train_batches, trainer.limit_val_batches)
        if any(getattr(item, "_early_exit", False) for item in theirs):
            trainer.fit_loop.max_epochs = -1  # a Tuner counts steps, and epochs may be short
        elif trainer.max_epochs is None and trainer.max_steps == -1:  # Lightning would take 1,000
            trainer.fit_loop.max_epochs = self.default_epochs(detector)
        if isinstance(trainer.strategy, DDPStrategy):
            # Opposed objectives and ablation switches leave parameters out of a step.
            trainer.strategy._ddp_kwargs.setdefault("find_unused_parameters", True)

    def more_callbacks(self, present: list[Callback], detector: Any) -> list[Callback]:
        """Return what the detector adds to the user's callbacks."""
        return []

    def default_epochs(self, detector: Any) -> int:
        """Return the number of epochs for a Trainer that states no limit."""
        return -1

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        if stage == "fit":
            self.prepare(trainer, pl_module)
            self.configure_loop(trainer, pl_module)

    def prepare(self, trainer: Trainer, detector: Any) -> None:
        """Do everything that comes before gradient training."""
        data = datamodule_of(trainer, detector)
        detector.hparams.update(storable(detector.constructor_settings))
        names = [*detector.code_names(), *importable_names(data.view_settings)]
        detector.deployment = Deployment(
            view=data.view_settings,
            masking=data.settings.masking,
            mask_share=data.settings.mask_share,
            facts=detector.deployment.facts,
            own_code=code_fingerprint(names, ignore=["physioad"]),
        )
        for number, part in enumerate(detector.parts()):
            fit_part(trainer, part, data, f"part{number}")
        options = detector.batch_options(data.settings)
        rows = data.fitting_rows(options)[0]
        detector._training_seeds = data.windows.column("seed")[rows]
        if (data.view_settings or {}).get("_target_") == target_name(RawView):
            detector.deployment.signal_profile = signal_profile(data.windows, rows)
        signals = ordered_loader(data.windows, rows, BatchOptions(options.batch_size))
        detector.normaliser.fit(batch.signal for batch in signals)
        detector.to(trainer.strategy.root_device)
        reseed(detector.seed)
        with torch.no_grad():
            detector.prepare(batches_of(detector, data, rows, options))

    def configure_loop(self, trainer: Trainer, detector: Any) -> None:
        """Skip Lightning's loop, which has nothing to train."""
        trainer.limit_train_batches = trainer.limit_val_batches = 0
        if trainer.world_size > 1:  # DDP refuses a module with no parameter to train
            detector.ddp_placeholder = torch.nn.Parameter(torch.zeros(1))

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        pl_module._parameters.pop("ddp_placeholder", None)
        finish(trainer, pl_module)
        self.save_checkpoints(trainer, pl_module)

    def save_checkpoints(self, trainer: Trainer, detector: Any) -> None:
        """Have each ModelCheckpoint save the fitted detector, since no step has prompted it."""
        for callback in kept_by_user(trainer):
            figures = callback._monitor_candidates(trainer)
            if callback.save_top_k:
                callback._save_none_monitor_checkpoint(trainer, figures)
            callback._save_last_checkpoint(trainer, figures)

    def teardown(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        if stage == "fit":
            self.on_exception(trainer)

    def on_exception(self, trainer: Trainer, *_: Any) -> None:
        """Leave the Trainer's limits and the program's random numbers as they were found."""
        if trainer.state.fn == "fit":
            trainer.fit_loop.max_epochs = self.max_epochs
            trainer.limit_train_batches, trainer.limit_val_batches = self.batch_limits
            _set_rng_states(self.random_state)


def finish(trainer: Trainer, detector: DetectorContract) -> None:
    """Do everything that comes after gradient training: `fit`, `calibrate` and the threshold."""
    data, device = datamodule_of(trainer, detector), trainer.strategy.root_device
    options = detector.batch_options(data.settings)
    training, validation = data.fitting_rows(options)
    held_out = validation if len(validation) else training
    reseed(detector.seed)
    with torch.no_grad(), full_precision(device):
        detector.to(device).eval().fit(batches_of(detector, data, training, options))
        unlabelled = replace(options, labels=False)
        detector.to(device).calibrate(batches_of(detector, data, held_out, unlabelled))
    if trainer.world_size > 1:  # so that every rank scores with the very state that is saved
        detector.load_state_dict(trainer.strategy.broadcast(cpu_state(detector)))
    if data.evaluator is None:
        detector.deployment.threshold = math.inf
    else:
        data.evaluator.fit_threshold(detector.to(device), data)
    detector.cpu()  # where Lightning leaves every module


def rescale(detector: DetectorContract, data: WindowDataModule) -> None:
    """Let a fitted detector, and those inside it, adapt their scales to new scoring settings."""
    for part in detector.parts():
        part.deployment.mask_share = detector.deployment.mask_share
        rescale(part, data)
    options = detector.batch_options(data.settings)
    with torch.no_grad(), full_precision(detector.device):
        training = batches_of(detector, data, data.fitting_rows(options)[0], options)
        detector._refit_score_scales(training)


def kept_by_user(trainer: Any) -> list[ModelCheckpoint]:
    """Return the ModelCheckpoint callbacks whose files are meant to be used after fitting."""
    return [
        item
        for item in trainer.checkpoint_callbacks
        if isinstance(item, ModelCheckpoint)
        and not (isinstance(item, ResumeCheckpoint) or trainer.fast_dev_run)
    ]


def complete_checkpoint(trainer: Trainer, fitted: DetectorContract, path: Path) -> None:
    """Add to a checkpoint of some epoch what `finish` would have learnt for its weights."""
    content = None
    try:
        content = read_checkpoint(path) if trainer.is_global_zero else None
    except DataError as error:
        log.warning("%s", error)
    if (content := trainer.strategy.broadcast(content)) is None or "threshold" in content:
        return
    detector, stored = fitted, content["state_dict"]
    if not all(item.cpu().equal(stored[name].cpu()) for name, item in fitted.named_parameters()):
        detector = copy.deepcopy(fitted)
        detector.load_state_dict(stored)
        try:
            finish(trainer, detector)
        except DataError as error:
            log.warning("%s was not completed. %s", path, error)
            return
    content |= checkpoint_content(detector, cpu_state(detector))
    trainer.strategy.save_checkpoint(content, path)


def part_arguments(trainer: Any) -> dict[str, Any]:
    """Return the Trainer's arguments that `fit_part` passes on, as the user gave them."""
    fitting = next(item for item in trainer.callbacks if isinstance(item, DetectorFitting))
    shared = {key: getattr(trainer, key) for key in SHARED_ARGUMENTS}
    return shared | {"max_epochs": fitting.max_epochs}


def fit_part(trainer: Any, detector: DetectorContract, data: WindowDataModule, name: str) -> None:
    """Fit an ensemble's member or a cleaning judge, while `trainer` sets up another detector.

    It gets its own Trainer with the same devices and limits, but no logger and none of the user's
    callbacks. `name` is the subfolder for its checkpoint to resume from.
    """
    data = copy.copy(data)
    data.cleaner = data.evaluator = None
    options, device = part_arguments(trainer), trainer.strategy.root_device
    callbacks: list[Callback] = []
    resume_path = None
    for item in trainer.callbacks:
        if isinstance(item, ResumeCheckpoint):
            resume = ResumeCheckpoint(item.folder / name, item.code)
            callbacks, resume_path = [resume, EpochProgress()], resume.resume_path()
    if not detector.automatic_optimization:
        options |= {"gradient_clip_val": None, "accumulate_grad_batches": 1}
    Trainer(
        accelerator=device.type,
        devices=trainer.num_devices if device.type == "cpu" else trainer.device_ids,
        strategy="ddp" if trainer.world_size > 1 else "auto",
        callbacks=callbacks,
        plugins=[AtomicCheckpointIO(), trainer._accelerator_connector.cluster_environment],
        logger=False,
        enable_checkpointing=bool(callbacks),
        enable_progress_bar=trainer.progress_bar_callback is not None,
        enable_model_summary=False,
        num_sanity_val_steps=0,
        inference_mode=False,
        **options,
    ).fit(detector, datamodule=data, ckpt_path=resume_path, weights_only=True)


def batches_of(
    detector: DetectorContract, data: WindowDataModule, rows: np.ndarray, options: BatchOptions
) -> Batches:
    """Return these rows of the data as the detector's hooks receive them."""
    return Batches(ordered_loader(data.windows, rows, options), detector, len(rows))
