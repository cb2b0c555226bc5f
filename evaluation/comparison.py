"""Statistics for comparing methods, with the subject as the unit.

A method is a list of score tables, one for each seed. Ranks and Dunn's test follow Demšar (2006).
"""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .metrics import FIGURES, ratio
from .summary import bounds, figures_by, judged, pooled_resamples, subject_weights

WINDOW_COLUMNS = ["subject", "recording", "start_s", "end_s", "label"]
RESAMPLES = 1000
MOST_EXACT_SUBJECTS = 100
SUBJECT_GROUPS = 10  # the blocks that are ranked when single subjects have no AUROC

Seeds = Sequence[pd.DataFrame]


class Estimate(NamedTuple):
    """A metric's value, and its values in the bootstrap resamples, (resamples,)."""

    value: float
    resampled: np.ndarray

    @property
    def interval(self) -> list[float]:
        """The 95% percentile interval, as [low, high]."""
        return bounds(self.resampled)


class Ranks(NamedTuple):
    """The result of a Friedman test. `statistic` and `p` need three methods and two blocks.

    With fewer they are NaN.
    """

    mean_ranks: pd.Series  # 1 is the best
    blocks: int
    statistic: float
    p: float


def window_keys(table: pd.DataFrame) -> np.ndarray:
    """Hash each row's window and label, whatever its fold, to an integer."""
    windows = table[WINDOW_COLUMNS].astype({"label": int}).round({"start_s": 4, "end_s": 4})
    return pd.util.hash_pandas_object(windows, index=False).to_numpy()


def fingerprint(table: pd.DataFrame) -> str:
    """Return a hash that two tables share exactly when they have the same windows and labels."""
    return hashlib.sha256(np.sort(window_keys(table)).tobytes()).hexdigest()[:16]


def on_common_windows(methods: Mapping[str, Seeds]) -> tuple[dict[str, Seeds], int]:
    """Drop from all methods the windows that any left unscored. Return the rest and that count."""
    if len({frozenset(map(fingerprint, seeds)) for seeds in methods.values()}) > 1:
        raise ValueError("Methods that were tested on different windows cannot be paired.")
    tables = [table for seeds in methods.values() for table in seeds]
    unscored = np.unique(np.concatenate([window_keys(item[item.score.isna()]) for item in tables]))
    return {
        name: [table[~np.isin(window_keys(table), unscored)] for table in seeds]
        for name, seeds in methods.items()
    }, len(unscored)


def pooled(seeds: Seeds, resamples: int = RESAMPLES) -> dict[str, Estimate]:
    """Estimate each metric over all windows, averaged over seeds, resampling subjects and seeds.

    Methods that share their subjects share the resamples, so their differences are paired.
    """
    tables = [table for table in map(judged, seeds) if len(table)]
    subjects = pd.Index(sorted({name for table in tables for name in table.subject.unique()}))
    if not tables:
        return dict.fromkeys(FIGURES, Estimate(np.nan, np.full(resamples, np.nan)))
    weights = _weights(len(subjects), resamples)
    values = [
        pooled_resamples(item, subjects.get_indexer(item.subject), weights) for item in tables
    ]
    return {
        name: _over_seeds(np.array([seed[name] for seed in values]), len(subjects))
        for name in FIGURES
    }


def by_subject(seeds: Seeds) -> dict[str, pd.DataFrame]:
    """Compute a table of subjects by seeds for each metric."""
    return tabulate([figures_by(table, "subject") for table in seeds])


def tabulate(seeds: Sequence[Mapping[str, Mapping[str, float]]]) -> dict[str, pd.DataFrame]:
    """Turn each seed's {subject: {metric: value}} into a table of subjects by seeds per metric.

    A cell is NaN where the metric is undefined for that subject.
    """
    return {
        name: pd.DataFrame(
            [{subject: row[name] for subject, row in seed.items()} for seed in seeds], dtype=float
        ).T.sort_index()
        for name in FIGURES
    }


def by_group(seeds: Seeds) -> dict[str, pd.DataFrame]:
    """Compute `by_subject` for disjoint groups of subjects with similar shares of anomalies."""
    shares = judged(pd.concat(seeds)).groupby("subject").label.mean().sort_values(kind="stable")
    groups = pd.Series(np.arange(len(shares)) % SUBJECT_GROUPS, shares.index)
    return by_subject([table.assign(subject=table.subject.map(groups)) for table in seeds])


def subject_mean(values: pd.DataFrame, resamples: int = RESAMPLES) -> Estimate:
    """Estimate the mean of a table of subjects by seeds, resampling both."""
    known = values.dropna(how="all").to_numpy(float)
    if not len(known):
        return Estimate(np.nan, np.full(resamples, np.nan))
    weights = _weights(len(known), resamples)
    means = ratio(weights @ np.nan_to_num(known), weights @ np.isfinite(known))
    return _over_seeds(means.T, len(known))


def _weights(subjects: int, resamples: int) -> np.ndarray:
    """Return subject weights, (1 + resamples, subjects): the sample itself, then its resamples."""
    return np.vstack([np.ones(subjects), subject_weights(subjects, resamples)])


def _over_seeds(values: np.ndarray, subjects: int) -> Estimate:
    """Average `values`, (seeds, 1 + resamples), drawing the seeds anew for each resample."""
    seeds, resamples = len(values), values.shape[1] - 1
    drawn = np.random.default_rng(1).multinomial(seeds, np.full(seeds, 1 / seeds), resamples)
    weights = np.vstack([np.ones(seeds), drawn]).T * np.isfinite(values)
    means = ratio((weights * np.nan_to_num(values)).sum(axis=0), weights.sum(axis=0))
    return Estimate(float(means[0]), means[1:] if subjects > 1 else np.full(resamples, np.nan))


def friedman(blocks: pd.DataFrame) -> Ranks:
    """Run the Friedman test on methods (columns), over the blocks (rows) that all of them have.

    A block is a subject, a group of subjects or a data set.
    """
    complete = _complete(blocks)
    statistic = p = np.nan
    if complete.shape[1] >= 3 and len(complete) >= 2:
        statistic, p = 0.0, 1.0
        if (complete.nunique(axis=1) > 1).any():
            statistic, p = stats.friedmanchisquare(*complete.to_numpy().T)
    ranks = complete.rank(axis=1, ascending=False).mean()
    return Ranks(ranks, len(complete), float(statistic), float(p))


def against_control(
    blocks: pd.DataFrame,
    control: str | None = None,
    estimates: Mapping[str, Estimate] | None = None,
) -> pd.DataFrame:
    """Test each method against the control, with Holm's correction: one row for each method.

    `blocks` has a column for each method. The paired test is Wilcoxon's over its rows, or, given
    pooled `estimates`, a z-test on the paired bootstrap. With no `control` the best method serves.
    The data then chose it, so the correction counts every pair of methods.
    """
    from scikit_posthocs import posthoc_siegel_friedman

    names, complete = list(blocks), _complete(blocks)
    means = {name: estimates[name].value if estimates else complete[name].mean() for name in names}
    chosen = control or max(names, key=lambda name: np.nan_to_num(means[name], nan=-np.inf))
    others = [name for name in names if name != chosen]
    family = [(name, chosen) for name in others]
    family += [] if control else list(combinations(others, 2))
    # Dunn's test on ranks within blocks. `posthoc_dunn` would treat the subjects as unpaired.
    dunn = posthoc_siegel_friedman(complete) if len(complete) >= 2 else None
    dunn_p = [np.nan if dunn is None else dunn.loc[pair] for pair in family]
    if estimates:
        gaps = [
            Estimate(means[one] - means[two], estimates[one].resampled - estimates[two].resampled)
            for one, two in family
        ]
        paired_p = [_z_test(gap) for gap in gaps]
    else:
        differences = [complete[one] - complete[two] for one, two in family]
        gaps = [subject_mean(item.to_frame()) for item in differences[: len(others)]]
        paired_p = [wilcoxon(item.to_numpy()) for item in differences]
    rows = zip(others, gaps, paired_p, holm(paired_p), dunn_p, holm(dunn_p), strict=False)
    return pd.DataFrame(
        [(name, chosen, gap.value, *gap.interval, *p_values) for name, gap, *p_values in rows],
        columns=[
            *("name", "control", "difference", "low", "high"),
            *("paired_p", "paired_p_holm", "dunn_p", "dunn_p_holm"),
        ],
    )


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Apply Holm's step-down correction. A NaN p-value stays NaN and does not count as a test."""
    values = np.array(p_values, float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    values[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return values


def _complete(blocks: pd.DataFrame) -> pd.DataFrame:
    # Rounding keeps equal figures tied after they were averaged over seeds.
    return blocks.dropna().round(12)


def wilcoxon(differences: np.ndarray) -> float:
    """Return the p-value of the two-sided signed-rank test, leaving out zero differences.

    It is exact, with ties too, for up to `MOST_EXACT_SUBJECTS` differences.

    With ties SciPy ranks all 2^n patterns of signs, which takes minutes for one leaderboard.
    """
    if len(differences) < 2:
        return np.nan
    changed = differences.round(12)[differences != 0]
    if len(changed) > MOST_EXACT_SUBJECTS:
        return float(stats.wilcoxon(changed).pvalue)
    ranks = (2 * stats.rankdata(abs(changed))).astype(int)  # doubled, since ties share halves
    chances = np.zeros(ranks.sum() + 1)  # of each sum of the positive ranks
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller = min(ranks[changed > 0].sum(), ranks[changed < 0].sum())
    return min(1.0, float(2 * chances[: smaller + 1].sum()))


def _z_test(gap: Estimate) -> float:
    known = gap.resampled[np.isfinite(gap.resampled)]
    if len(known) < 2:
        return np.nan
    if known.std() == 0:
        return 1.0 if gap.value == 0 else np.nan
    return float(2 * stats.norm.sf(abs(gap.value) / known.std(ddof=1)))
