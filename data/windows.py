"""The windows of a study: a table with a row for each, and arrays that may live on disk."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .baseline import Baseline, defines_baseline, measure_baseline, touches_baseline
from .features import compute_features
from .layout import Layout
from .quality import array_quality
from .recording import UNLABELLED
from .views.cutting import window_seeds

ROW_COLUMNS = ["subject", "recording", "start_s", "end_s", "label", "kind"]
VARIANT, COLUMN = "variant/", "column/"  # prefixes of the further columns in a table of scores


@dataclass(frozen=True)
class StoredArray:
    """Float32 rows in a file. Mapping it anew for each read keeps the process's memory flat."""

    path: Path
    shape: tuple[int, ...]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        if math.prod(self.shape) == 0:
            return np.empty((len(rows), *self.shape[1:]), np.float32)
        # As text, since NumPy would resolve the links of a Path on every read.
        return np.asarray(np.memmap(str(self.path), np.float32, "r", shape=self.shape)[rows])


class Arrays(NamedTuple):
    """Some windows in memory, with the personal baseline applied."""

    signals: np.ndarray
    seeds: np.ndarray
    context: np.ndarray
    features: np.ndarray | None = None


@dataclass(frozen=True)
class Windows:
    """All windows of a study: a table with a row for each, and their signals and context.

    Rows are addressed by position, and each subject's rows are in time order.

    Beside ROW_COLUMNS, `table` has `split`, `seed`, `scorable`, `quality` (one of `quality.NAMES`)
    and `kept_s`: how much of the subject's kept time comes before the window.
    """

    table: pd.DataFrame
    layout: Layout
    signals: np.ndarray | StoredArray
    context: np.ndarray | StoredArray
    # Computes a feature set into the cache. Without it, features are kept in memory.
    cache_features: Callable[[Windows, str], StoredArray] | None = None
    baseline_s: float = 0.0
    baseline_scale: bool = False
    _features: dict[str, np.ndarray | StoredArray] = field(default_factory=dict, init=False)
    _baselines: dict[tuple[str, str | None], Baseline] = field(default_factory=dict, init=False)

    @classmethod
    def from_arrays(
        cls,
        signals: np.ndarray,
        layout: Layout,
        labels: Sequence[int] | np.ndarray | None = None,
        subjects: Sequence[str] | np.ndarray | str = "subject",
        context: np.ndarray | None = None,
        quality: np.ndarray | None = None,
    ) -> Windows:
        """Wrap finite (windows, channels, time) that follow each other in time.

        Each window's `quality` is judged from the signals, unless it is given.
        """
        signals = np.ascontiguousarray(signals, np.float32)
        edges_s = np.arange(len(signals) + 1) * layout.length / layout.rate_hz
        table = pd.DataFrame(
            {
                "subject": subjects,
                "recording": subjects,
                "start_s": edges_s[:-1],
                "end_s": edges_s[1:],
                "label": UNLABELLED if labels is None else np.asarray(labels, np.int64),
                "kind": "",
                "split": "",
                "seed": window_seeds(signals),
                "scorable": True,
                "quality": array_quality(signals, layout) if quality is None else quality,
            }
        )
        table["kept_s"] = table.start_s - table.groupby("subject").start_s.transform("min")
        context = np.empty((len(signals), 0)) if context is None else context
        return cls(table, layout, signals, context.astype(np.float32))

    def __len__(self) -> int:
        return len(self.table)

    def column(self, name: str) -> np.ndarray:
        """Return a column of `table` as an array, without the cost of pandas."""
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {name: self.table[name].to_numpy() for name in self.table}

    def with_baseline(self, baseline_s: float, scaled: bool = False) -> Windows:
        """Return windows that are read relative to each subject's first `baseline_s` seconds.

        A subject with no scorable window in that time becomes unscorable.
        """
        if not baseline_s:
            return self
        windows = replace(self, baseline_s=baseline_s, baseline_scale=scaled)
        has_baseline = self.table.subject.isin(list(windows._baseline_rows))
        table = self.table.assign(scorable=self.table.scorable & has_baseline)
        return replace(windows, table=table)

    @cached_property
    def testable(self) -> np.ndarray:
        """Whether each window lies after the personal baseline."""
        return ~touches_baseline(self.column("kept_s"), self.baseline_s)

    @cached_property
    def _baseline_rows(self) -> dict[str, np.ndarray]:
        length_s = self.column("end_s") - self.column("start_s")
        inside = defines_baseline(self.column("kept_s"), length_s, self.baseline_s)
        rows = np.flatnonzero(inside & self.column("scorable"))
        groups = self.table.iloc[rows].groupby("subject").indices
        return {subject: rows[members] for subject, members in groups.items()}

    def features(self, name: str) -> np.ndarray | StoredArray:
        """Return a feature set's (windows, features), computing it on first use."""
        if name not in self._features:
            if self.cache_features is None:
                signals = self.signals[np.arange(len(self))]
                self._features[name] = compute_features(name, signals, self.layout)
            else:
                self._features[name] = self.cache_features(self, name)
        return self._features[name]

    def read(self, rows: np.ndarray, features: str | None = None) -> Arrays:
        """Load these rows into memory, with the named feature set if there is one."""
        return Arrays(
            self._relative(rows, None),
            self.column("seed")[rows],
            self.context[rows],
            None if features is None else self._relative(rows, features),
        )

    def _relative(self, rows: np.ndarray, features: str | None) -> np.ndarray:
        source = self.signals if features is None else self.features(features)
        values = source[rows]
        if not self.baseline_s:
            return values
        subjects = self.column("subject")[rows]
        for subject in self._baseline_rows.keys() & set(subjects):
            if (subject, features) not in self._baselines:
                own = source[self._baseline_rows[subject]]
                self._baselines[subject, features] = measure_baseline(own, self.baseline_scale)
            members = subjects == subject
            values[members] = self._baselines[subject, features].apply(values[members])
        return values
