"""The LightningDataModule: one fold of a study, with contamination and masking applied."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from ..errors import ConfigError, DataError
from .batch import Batch
from .contamination import commonest_kinds, contaminate
from .loaders import BatchOptions, BatchOrder, BatchReader, ordered_loader
from .masking import STRATEGIES
from .protocols import Fold
from .quality import NAMES, OK
from .recording import UNLABELLED
from .views.base import View
from .windows import ROW_COLUMNS, Windows

LEAST_GOOD_WINDOWS, LEAST_GOOD_SHARE = 20, 0.25  # of a side, for its poor windows to be dropped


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
    drop_poor_quality: bool | None = None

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
        if not isinstance(drop := self.drop_poor_quality, bool | None):
            raise ConfigError(f"data.drop_poor_quality must be true or false, not {drop!r}.")
        for key in ("anomaly_kinds", "batch_size"):
            if (value := getattr(self, key)) is not None and not (type(value) is int and value > 0):
                raise ConfigError(f"data.{key} must be a positive whole number, not {value!r}.")


def tested_rows(windows: Windows, rows: np.ndarray, settings: DataSettings) -> np.ndarray:
    """Return those of a fold's test rows that are tested. Unscorable ones stay, to be counted."""
    return _of_kinds(windows, rows[windows.testable[rows]], settings.test_kinds)


def _of_kinds(windows: Windows, rows: np.ndarray, patterns: Sequence[str] | None) -> np.ndarray:
    if patterns is None:
        return rows
    patterns = [patterns] if isinstance(patterns, str) else patterns
    kinds = windows.column("kind")[rows]
    wanted = {kind for kind in set(kinds) if any(fnmatchcase(kind, str(p)) for p in patterns)}
    return rows[np.array([kind in wanted for kind in kinds], dtype=bool)]


class WindowDataModule(LightningDataModule):
    """The training, validation and test windows of one fold. `make_datamodule` builds it.

    The loaders give the batch size, features, masks and labels of the Trainer's detector.

    Attributes:
        layout: The channels, rate in Hz and length of the windows.
        training, validation, test: Positions in `windows`.
        held_out: The validation rows before contamination is applied. Thresholds that use labels
            are fitted on them, since at a contamination of 0 `validation` holds no anomaly.
        poor_quality_dropped: How many windows `data.drop_poor_quality` took from those two sides.
        cleaner: Called when fitting starts, to drop training windows (`cleaning.share`).
        evaluator: Fits the threshold and computes the test figures. Without one, as for an
            ensemble's member, nothing is flagged. `experiments` supplies both.
        overrides: The arguments of `make_datamodule`, which `make_detector` applies too.
    """

    cleaner: Callable[[WindowDataModule], None] | None = None
    evaluator: Any = None
    overrides: Sequence[str] = ()

    def __init__(
        self,
        windows: Windows,
        fold: Fold,
        settings: DataSettings | None = None,
        seed: int = 0,
        view: View | None = None,
    ) -> None:
        super().__init__()
        self.windows, self.layout, self.seed = windows, windows.layout, seed
        self.view_settings = view.settings() if view else None
        self.settings = settings = settings or DataSettings()
        self.cleaned_by_labels = False  # True once a supervised judge has run
        self.warnings: list[str] = []
        training, self.held_out = (
            _of_kinds(windows, rows[windows.column("scorable")[rows]], settings.train_kinds)
            for rows in (fold.training, fold.validation)
        )
        self.poor_quality_dropped = 0
        if settings.drop_poor_quality:
            training = self._of_good_quality(training, "training")
            self.held_out = self._of_good_quality(self.held_out, "validation")
        kinds = None
        if settings.anomaly_kinds is not None:
            anomalous = training[windows.column("label")[training] == 1]
            kinds = commonest_kinds(windows.column("kind")[anomalous], settings.anomaly_kinds)
        self.training = self.uncleaned = self._contaminated(training, kinds, "training")
        self.validation = self._contaminated(self.held_out, kinds, "validation")
        self.test = tested_rows(windows, fold.test, settings)
        if not len(self.training):
            raise DataError(
                f"No window is left to train on, of {len(fold.training)}. "
                "Check the labels, data.contamination and data.train_kinds."
            )

    def _of_good_quality(self, rows: np.ndarray, side: str) -> np.ndarray:
        """Return the rows whose quality is ok, or all of them if those are too few to fit on."""
        quality = self.windows.column("quality")[rows]
        good = rows[quality == NAMES[OK]]
        if len(good) < min(max(LEAST_GOOD_WINDOWS, LEAST_GOOD_SHARE * len(rows)), len(rows)):
            cause = Counter(quality[quality != NAMES[OK]]).most_common(1)[0][0]
            self.warnings.append(
                f"data.drop_poor_quality would leave too few {side} windows, so the poor ones "
                f"(mostly {cause}) were kept."
            )
            return rows
        self.poor_quality_dropped += len(rows) - len(good)
        return good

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

    @property
    def test_windows(self) -> pd.DataFrame:
        """A row for each test window, in the order of `Trainer.predict`.

        The columns are `subject`, `recording`, `start_s`, `end_s`, `label` and `kind`.
        """
        return self.windows.table.iloc[self.test][ROW_COLUMNS].reset_index(drop=True)

    def sides(self) -> dict[str, np.ndarray]:
        """Return the rows of each side, with no row on two of them."""
        fitted = {"training": self.training, "validation": self.validation}
        return fitted | {
            "held_out": np.setdiff1d(self.held_out, self.validation),
            "test": self.test,
        }

    def fitting_rows(self, options: BatchOptions) -> tuple[np.ndarray, np.ndarray]:
        """Return the training and validation rows: for a supervised detector, the labelled ones."""
        if not options.labels:
            return self.training, self.validation
        labels = self.windows.column("label")
        if not {0, 1} <= set(labels[self.training]):
            raise DataError(
                "This detector learns from labels, and its training windows hold one class. "
                "Label the data, and set data.contamination to natural or above 0."
            )
        labelled = np.flatnonzero(labels != UNLABELLED)
        return np.intersect1d(self.training, labelled), np.intersect1d(self.validation, labelled)

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.cleaner is not None:
            self.cleaner(self)

    def train_dataloader(self) -> DataLoader[Batch]:
        return self._sharded_loader(self.fitting_rows(self._options())[0], self.seed)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._sharded_loader(self.fitting_rows(self._options())[1], None)

    def test_dataloader(self) -> DataLoader[Batch]:
        """Return every test window, in order and with no label, on each rank."""
        if not len(self.test):
            raise ConfigError("This fold has no test windows. Use a protocol other than full.")
        return ordered_loader(self.windows, self.test, replace(self._options(), labels=False))

    def predict_dataloader(self) -> DataLoader[Batch]:
        return self.test_dataloader()

    def _options(self) -> BatchOptions:
        detector: Any = self.trainer and self.trainer.lightning_module
        if hasattr(detector, "batch_options"):
            return detector.batch_options(self.settings)
        size = self.settings.batch_size or BatchOptions.batch_size
        return BatchOptions(size, None, self.settings.masking, self.settings.mask_share)

    def _sharded_loader(self, rows: np.ndarray, seed: int | None) -> DataLoader[Batch]:
        ranks = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        reader = BatchReader(self.windows, options := self._options())
        order = BatchOrder(rows, options.batch_size, seed, *ranks)
        if self.trainer:  # on resuming, workers start fetching before Lightning sets the epoch
            progress: Any = self.trainer.fit_loop.epoch_progress.current
            order.set_epoch(progress.processed)
        if getattr(self.trainer, "overfit_batches", 0):  # Lightning then insists on its own sampler
            return DataLoader(list(order), batch_size=None, collate_fn=reader.__getitem__)  # type: ignore[arg-type]
        return DataLoader(
            reader,
            batch_size=None,
            sampler=order,
            num_workers=self.settings.num_workers,
            persistent_workers=self.settings.num_workers > 0,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
            # Its own generator, so that making an iterator draws nothing from the model's stream.
            generator=torch.Generator(),
        )
