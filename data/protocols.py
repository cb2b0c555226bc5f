"""Protocols, which split the windows into training, validation and test without any label.

Each takes the windows' table, with a row for each window, and returns a list of folds.
`validation_share` is a share of what remains after the test set is taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ConfigError
from ..files import safe_name


class Fold(NamedTuple):
    """One split of the windows, as ascending row positions in the windows' table."""

    name: str  # also the name of its folder
    training: np.ndarray
    validation: np.ndarray
    test: np.ndarray


class _Cohort:
    """The subjects in a seeded order, and folds made of them."""

    def __init__(self, table: pd.DataFrame, validation_share: float, seed: int) -> None:
        _check_share("validation_share", validation_share)
        self.rows: dict[str, np.ndarray] = table.groupby("subject").indices
        names = sorted(self.rows)
        self.order = [names[index] for index in np.random.default_rng(seed).permutation(len(names))]
        self.validation_share = validation_share

    def require(self, count: int, what: str) -> None:
        if len(self.order) < count:
            raise ConfigError(
                f"{what} needs {count} subjects, and the data has {len(self.order)}. "
                "Use fewer folds, protocol=within_subject or protocol=full."
            )

    def fold(self, name: str, test: Sequence[str], validation: Sequence[str] | None = None) -> Fold:
        # Validation takes the subjects that follow the test ones, so it differs between folds.
        start = self.order.index(test[-1]) + 1 if test else 0
        held_out = {*test, *(validation or ())}
        rest = [item for item in self.order[start:] + self.order[:start] if item not in held_out]
        if validation is None:
            count = _part(self.validation_share, len(rest))
            validation, rest = rest[:count], rest[count:]
        return Fold(name, self._rows(rest), self._rows(validation), self._rows(test))

    def _rows(self, subjects: Sequence[str]) -> np.ndarray:
        return np.sort(np.concatenate([np.empty(0, int), *(self.rows[item] for item in subjects)]))


def loso(table: pd.DataFrame, validation_share: float = 0.2, seed: int = 0) -> list[Fold]:
    """Leave one subject out."""
    cohort = _Cohort(table, validation_share, seed)
    cohort.require(2, "protocol=loso")
    return [cohort.fold(safe_name(subject), [subject]) for subject in sorted(cohort.order)]


def kfold(
    table: pd.DataFrame, folds: int = 5, validation_share: float = 0.2, seed: int = 0
) -> list[Fold]:
    """Split the subjects into `folds` groups, and test each group in one fold."""
    _check_folds(folds)
    cohort = _Cohort(table, validation_share, seed)
    cohort.require(folds, f"protocol.folds={folds}")
    groups = np.array_split(np.array(cohort.order, dtype=object), folds)
    return [cohort.fold(f"fold{number}", list(group)) for number, group in enumerate(groups)]


def auto(
    table: pd.DataFrame, folds: int = 5, validation_share: float = 0.2, seed: int = 0
) -> list[Fold]:
    """Return `kfold` with at most a fold for each subject, or for one subject, folds in time."""
    _check_folds(folds)
    if (subjects := table.subject.nunique()) > 1:
        return kfold(table, min(folds, subjects), validation_share, seed)
    if len(table) < 4 * folds:
        raise ConfigError(
            f"The data has one subject with {len(table)} window(s), too few to divide into folds. "
            "For a single recording, use physioad scan FILE."
        )
    return within_subject(table, validation_share=validation_share, folds=folds, seed=seed)


def split(
    table: pd.DataFrame,
    test_share: float = 0.2,
    validation_share: float = 0.2,
    official: bool = True,
    seed: int = 0,
) -> list[Fold]:
    """Split once by subject: as the data set does if it has an `official` split, else by seed.

    A subject whom an official split puts in two sets goes entirely to the later set.
    """
    cohort = _Cohort(table, validation_share, seed)
    cohort.require(2, "protocol=split")
    test = set(table.subject[table.split == "test"]) if official else set()
    if not test:
        _check_share("test_share", test_share)
        return [cohort.fold("split", cohort.order[: _part(test_share, len(cohort.order))])]
    validation = sorted(set(table.subject[table.split == "validation"]) - test)
    return [cohort.fold("official", sorted(test), validation or None)]


def full(table: pd.DataFrame, validation_share: float = 0.2, seed: int = 0) -> list[Fold]:
    """Return one fold with no test set, for training the detector to deploy."""
    return [_Cohort(table, validation_share, seed).fold("full", [])]


def within_subject(
    table: pd.DataFrame,
    test_share: float = 0.5,
    validation_share: float = 0.2,
    folds: int | None = None,
    shuffle: bool = False,
    seed: int = 0,
) -> list[Fold]:
    """Split each subject's own windows in time order: training, validation, then test.

    With `folds`, the subject's time is cut into that many parts and each is tested in turn.
    `shuffle` spreads every set evenly and at random over the time, which suits separate trials.
    Either way, a window that shares time with test or validation is left out of the other sets.
    """
    _check_share("test_share", test_share)
    _check_folds(2 if folds is None else folds)
    cohort = _Cohort(table, validation_share, seed)
    # One clock for all recordings, on which different recordings never meet.
    offset_s = pd.factorize(table.recording)[0] * (table.end_s.max() + 1)
    start_s, end_s = table.start_s.to_numpy() + offset_s, table.end_s.to_numpy() + offset_s

    def apart(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        others = others[np.argsort(start_s[others])]
        latest_end_s = np.append(-np.inf, np.maximum.accumulate(end_s[others]))
        begun = np.searchsorted(start_s[others], end_s[rows] - 1e-5)
        return np.sort(rows[latest_end_s[begun] <= start_s[rows] + 1e-5])

    result = []
    for subject in sorted(cohort.rows):
        rows, name = cohort.rows[subject], safe_name(subject)
        if shuffle:
            rows = _dealt(rows, folds or 2, seed)
        tests = {name: rows[len(rows) - _part(test_share, len(rows)) :]}
        if folds:
            tests = {f"{name}.{n}": part for n, part in enumerate(np.array_split(rows, folds))}
        for name, test in tests.items():
            rest = rows[~np.isin(rows, test)]
            training, validation = np.split(rest, [len(rest) - _part(validation_share, len(rest))])
            validation = apart(validation, test)
            training = apart(training, np.concatenate([validation, test]))
            result.append(Fold(name, training, validation, np.sort(test)))
    return result


def _dealt(rows: np.ndarray, piles: int, seed: int) -> np.ndarray:
    """Deal each run of `piles` neighbouring rows at random, one to a pile; join the piles.

    Trials that are stored class by class thus come out balanced, with no label read.
    """
    random = np.random.default_rng(seed)
    pile = np.concatenate([random.permutation(piles) for _ in range(0, len(rows), piles)])
    return rows[np.lexsort((random.random(len(rows)), pile[: len(rows)]))]


def _check_folds(folds: int) -> None:
    if not isinstance(folds, int) or folds < 2:
        raise ConfigError(f"protocol.folds must be a whole number of 2 or more, not {folds!r}.")


def _part(share: float, count: int) -> int:
    """Return `share` of `count`: at least one if the share is not zero, but never all."""
    return max(min(max(round(share * count), share > 0), count - 1), 0)


def _check_share(key: str, share: float) -> None:
    if not (isinstance(share, int | float) and 0 <= share < 1):
        raise ConfigError(f"protocol.{key} must be at least 0 and below 1, not {share!r}.")
