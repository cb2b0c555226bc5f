"""The one LightningDataModule: it serves a fold, with contamination and masking applied."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from ..errors import ConfigError, DataError
from .batch import Batch
from .contamination import commonest_kinds, contaminate
from .masking import STRATEGIES
from .protocols import Fold
from .recording import UNLABELLED
from .serving import BatchOrder, BatchReader, Needs
from .windows import Windows


@dataclass(frozen=True)
class DataSettings:
    """The keys under `data` that every data set shares, as `configs/train.yaml` explains them."""

    contamination: float | str = 0.0
    anomaly_kinds: int | None = None
    train_kinds: Sequence[str] | None = None
    test_kinds: Sequence[str] | None = None
    masking: str | None = None
    mask_share: float = 0.25
    batch_size: int | None = None
    num_workers: int = 0

    def __post_init__(self) -> None:
        share = self.contamination
        if share != "natural" and not (isinstance(share, int | float) and 0 <= share < 1):
            raise ConfigError(
                f"data.contamination is {share!r}. Give a share from 0 to below 1, or natural."
            )
        if self.masking not in (None, *STRATEGIES):
            raise ConfigError(f"data.masking is {self.masking!r}. Choose from {STRATEGIES}.")
        if not (isinstance(self.mask_share, int | float) and 0 < self.mask_share < 1):
            raise ConfigError(f"data.mask_share must lie between 0 and 1, not {self.mask_share!r}.")
        for key in ("anomaly_kinds", "batch_size"):
            if (value := getattr(self, key)) is not None and not (type(value) is int and value > 0):
                raise ConfigError(f"data.{key} must be a positive whole number, not {value!r}.")


def tested_rows(windows: Windows, rows: np.ndarray, settings: DataSettings) -> np.ndarray:
    """The test side of a fold. It is the same at every contamination, unscorable rows included."""
    return _of_kinds(windows, rows[windows.testable[rows]], settings.test_kinds)


def _of_kinds(windows: Windows, rows: np.ndarray, patterns: Sequence[str] | None) -> np.ndarray:
    if patterns is None:
        return rows
    patterns = [patterns] if isinstance(patterns, str) else patterns
    kinds = windows.column("kind")[rows]
    wanted = {kind for kind in set(kinds) if any(fnmatchcase(kind, str(p)) for p in patterns)}
    return rows[np.array([kind in wanted for kind in kinds], dtype=bool)]


class WindowDataModule(LightningDataModule):
    """`training`, `validation` and `test` are positions in `windows`.

    `held_out` is the validation side before contamination is applied. Thresholds that use labels
    are fitted on it, since at a contamination of 0 `validation` holds no anomaly.
    """

    def __init__(
        self, windows: Windows, fold: Fold, settings: DataSettings | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.windows, self.seed = windows, seed
        self.settings = settings = settings or DataSettings()
        self.needs = Needs(masking=settings.masking, mask_share=settings.mask_share)
        self.warnings: list[str] = []
        training, self.held_out = (
            _of_kinds(windows, rows[windows.column("scorable")[rows]], settings.train_kinds)
            for rows in (fold.training, fold.validation)
        )
        kinds = None
        if settings.anomaly_kinds is not None:
            anomalous = training[windows.column("label")[training] == 1]
            kinds = commonest_kinds(windows.column("kind")[anomalous], settings.anomaly_kinds)
        self.training = self._contaminated(training, kinds, "training")
        self.validation = self._contaminated(self.held_out, kinds, "validation")
        self.test = tested_rows(windows, fold.test, settings)
        if not len(self.training):
            raise DataError(
                f"No window is left to train on, of {len(fold.training)}. "
                "Check the labels, data.contamination and data.train_kinds."
            )

    def _contaminated(self, rows: np.ndarray, kinds: list[str] | None, side: str) -> np.ndarray:
        labels, share = self.windows.column("label")[rows], self.settings.contamination
        eligible = np.ones(len(rows), dtype=bool)
        if kinds is not None:
            eligible = np.isin(self.windows.column("kind")[rows], kinds)
        if isinstance(share, str):
            return rows[eligible | (labels != 1)]
        mixture = contaminate(labels, eligible, share, self.seed)
        if share > 0 and len(rows) and not np.any(eligible & (labels == 1)):
            problem = f"data.contamination={share:g}, but {side} has no window labelled anomalous."
            if side == "training":
                raise DataError(f"{problem} Use 0 or natural.")
            self.warnings.append(problem)
        if mixture.normal_dropped:
            self.warnings.append(
                f"data.contamination={share:g}: {side} has only {mixture.anomalous} anomalous "
                f"windows, so {mixture.normal_dropped} of its {np.sum(labels != 1)} normal ones "
                "were dropped."
            )
        return rows[mixture.keep]

    def serving(self, needs: Needs) -> WindowDataModule:
        """The same fold as one detector needs it."""
        served = copy.copy(self)
        served.needs = needs
        if needs.labels:
            labels = self.windows.column("label")
            served.training = self.training[labels[self.training] != UNLABELLED]
            served.validation = self.validation[labels[self.validation] != UNLABELLED]
            if len(set(labels[served.training])) < 2:
                raise DataError(
                    "This detector learns from labels, and its training windows hold one class. "
                    "Label the data, and set data.contamination to natural or above 0."
                )
        return served

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.training, self.seed)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.validation, None)

    def whole(self, rows: np.ndarray) -> DataLoader[Batch]:
        """Each of these windows once and in order, on whichever rank asks."""
        order = BatchOrder(rows, self.needs.batch_size)
        return DataLoader(BatchReader(self.windows, self.needs), batch_size=None, sampler=order)

    def _loader(self, rows: np.ndarray, seed: int | None) -> DataLoader[Batch]:
        ranks = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return DataLoader(
            BatchReader(self.windows, self.needs),
            batch_size=None,
            sampler=BatchOrder(rows, self.needs.batch_size, seed, *ranks),
            num_workers=self.settings.num_workers,
            persistent_workers=self.settings.num_workers > 0,
            pin_memory=torch.cuda.is_available(),
            # Its own generator, so that making an iterator draws nothing from the model's stream.
            generator=torch.Generator(),
        )
