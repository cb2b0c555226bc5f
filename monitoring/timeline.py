"""Downsample the scores of a recording of any length to a few thousand bins, for plotting."""

from typing import NamedTuple

import numpy as np

from .rows import ScoredRows, concatenate

MOST_BINS = 4000


class Bins(NamedTuple):
    """Time bins of one window each, or of several once merged. Merging keeps peaks and flags."""

    start_s: np.ndarray
    end_s: np.ndarray
    high: np.ndarray  # the highest and lowest score
    low: np.ndarray
    anomalous: np.ndarray  # counts of windows, as are the next two
    troubled: np.ndarray
    windows: np.ndarray
    errors: np.ndarray  # (bins, channels), summed
    measures_high: np.ndarray  # (bins, measures)
    measures_low: np.ndarray
    threshold: np.ndarray  # the lowest upper one


# How each field of `Bins` is merged.
MERGES: tuple[np.ufunc, ...] = (
    *(np.fmin, np.fmax, np.fmax, np.fmin),
    *(np.add, np.add, np.add, np.add),
    *(np.fmax, np.fmin, np.fmin),
)


class Timeline:
    """Collects scored windows into at most MOST_BINS `bins`, doubling their width as needed."""

    def __init__(self) -> None:
        self.bins: Bins | None = None
        self.width_s = 0.0

    def add(self, rows: ScoredRows) -> None:
        """Append the next windows, and merge bins if there are now too many."""
        ones = np.ones(len(rows.score), int)
        bins = Bins(
            *(rows.start_s, rows.end_s, rows.score, rows.score),
            *((rows.flagged & rows.reliable) * ones, (rows.quality > 0) * ones, ones),
            *(np.nan_to_num(rows.errors), rows.measures, rows.measures, rows.threshold),
        )
        bins = bins if self.bins is None else concatenate([self.bins, bins])
        while len(bins.start_s) > MOST_BINS:
            while bins.end_s[-1] > self.width_s * MOST_BINS * 0.9:
                self.width_s = 2 * self.width_s or 1 / 64
            firsts = np.unique(bins.start_s // self.width_s, return_index=True)[1]
            bins = Bins(*(how.reduceat(got, firsts) for how, got in zip(MERGES, bins, strict=True)))
        self.bins = bins
