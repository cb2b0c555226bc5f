"""The matrix profile detector of the pain thesis (Sections 4.1 and 5.2.1).

Each subsequence of a window is matched to its nearest neighbour in the k most normal training
windows, and the score is the 70th percentile of those distances. Under `protocol=within_subject`
the references are the subject's own. Several signals add their standardised profiles.

What the thesis leaves open: a reference is the more normal the lower its mean score against each
other one; profiles are standardised by those of the references, and stretched to one length.
Departures: no subsequence spans two references, a window is never joined with itself, and a
window with a dead channel gets no score.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from ..errors import ConfigError, DataError
from ..signals.matrix_profile import BACKENDS, join
from .base import Batch, Batches, Detector, Layout, Scores
from .layers.sizes import require_choice

# The thesis's 200, 400 and 500 samples at 512 Hz, and its best number of references.
SUBSEQUENCE_S = {"eda": 200 / 512, "ecg": 400 / 512, "emg": 500 / 512, "other": 1.0}
REFERENCES = {"eda": 4, "ecg": 15, "emg": 8, "other": 15}
MIN_SUBSEQUENCE = 3  # samples


class MatrixProfile(Detector):
    """Scores a window by the distances of its subsequences to their nearest normal ones.

    The first two settings are one number, or one for each channel type with `other` for the rest.

    Args:
        subsequence_s: Subsequence length, in seconds.
        references: k, the number of most normal training windows that are searched.
        candidates: Training windows that are ranked as references, raised to at least k + 1.
            There is a score variant for each k up to this.
        percentile: The percentile of the profile that is the score, from 0 to 100.
        backend: `numba`, `stumpy` or `stumpy_gpu`.
    """

    training_settings = ("candidates",)

    def __init__(
        self,
        layout: Layout,
        *,
        subsequence_s: float | Mapping[str, float] = SUBSEQUENCE_S,
        references: int | Mapping[str, int] = REFERENCES,
        candidates: int = 20,
        percentile: float = 70.0,
        backend: str = "numba",
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_choice("backend", backend, BACKENDS)
        if not 0 <= percentile <= 100:
            raise ConfigError(f"model.percentile is {percentile}. Choose from 0 to 100.")
        self.lengths = [
            max(MIN_SUBSEQUENCE, round(seconds * layout.rate_hz))
            for seconds in _per_channel("subsequence_s", subsequence_s, layout)
        ]
        if max(self.lengths) > layout.length:
            raise ConfigError(
                f"model.subsequence_s asks for {max(self.lengths)} samples, and a window has "
                f"{layout.length}. Shorten it, or lengthen view.seconds."
            )
        self.counts = [max(1, int(k)) for k in _per_channel("references", references, layout)]
        self.candidates = max(candidates, max(self.counts) + 1)
        self.percentile = percentile
        self.backend = backend

    def fit(self, training: Batches) -> None:
        pool = training.sample(self.candidates).signal.cpu().numpy()
        windows = np.array(
            list({item.tobytes(): item for item in pool if _none_flat(item)}.values())
        )
        if len(windows) < 2:
            raise DataError(
                "The matrix profile needs 2 different training windows without a flat channel, "
                f"and has {len(windows)}. Add windows, or leave the channel out of view.channels."
            )
        ranked = [self._rank(windows[:, channel], channel) for channel in range(windows.shape[1])]
        order, centre, scale = zip(*ranked, strict=True)
        self.memory["windows"] = windows
        self.memory["order"] = np.array(order, dtype=np.int64)
        self.memory["centre"], self.memory["scale"] = np.array([centre, scale], dtype=np.float32)

    def _rank(self, series: np.ndarray, channel: int) -> tuple[np.ndarray, float, float]:
        """Order one channel's references, most normal first, and give a profile's mean and SD."""
        others = [np.delete(np.arange(len(series)), own) for own in range(len(series))]
        joins = [
            join(one, series[rest], self.lengths[channel], self.backend)
            for one, rest in zip(series, others, strict=True)
        ]
        abnormality = np.percentile(joins, self.percentile, axis=2).mean(axis=1)
        profiles = [
            rows[np.argsort(abnormality[rest], kind="stable")[: self.counts[channel]]].min(axis=0)
            for rows, rest in zip(joins, others, strict=True)
        ]
        scale = float(np.std(profiles))
        order = np.argsort(abnormality, kind="stable")
        return order, np.mean(profiles), scale if scale > 0 else 1.0

    def score(self, batch: Batch) -> Scores:
        windows, order, centre, scale = (
            self.memory[name].cpu().numpy() for name in ("windows", "order", "centre", "scale")
        )
        signals = batch.signal.float().cpu().numpy()
        scores = np.full((len(signals), len(windows) + 1), np.nan)  # the chosen k, then each k
        maps = np.zeros_like(signals)
        for index, signal in enumerate(signals):
            if not _none_flat(signal):
                continue
            itself = (windows == signal).all(axis=(1, 2))
            profiles = [
                self._profiles(series, windows[ranked[~itself[ranked]], channel], channel)
                for channel, (series, ranked) in enumerate(zip(signal, order, strict=True))
            ]
            drawn = np.array([_stretched(rows[0], signal.shape[1]) for rows in profiles])
            maps[index] = ((drawn - centre[:, None]) / scale[:, None]).clip(0)
            combined = _combined(profiles, centre, scale)
            scores[index] = np.percentile(combined, self.percentile, axis=1)
        chosen, *by_k = torch.from_numpy(scores.T).to(batch.signal)
        return Scores(
            chosen,
            map=torch.from_numpy(maps).to(batch.signal),
            variants={f"k={k}": score for k, score in enumerate(by_k, 1)},
        )

    def _profiles(self, series: np.ndarray, references: np.ndarray, channel: int) -> np.ndarray:
        """Return a row for this channel's k, then for k = 1, 2, ..., all from one set of joins."""
        joins = join(series, references, self.lengths[channel], self.backend)
        counts = np.array([self.counts[channel], *range(1, len(self.memory["windows"]) + 1)])
        return np.minimum.accumulate(joins)[counts.clip(max=len(references)) - 1]

    def notes(self) -> dict[str, str]:
        available = len(self.memory["windows"]) if "windows" in self.memory else self.candidates
        settings = zip(self.layout.channels, self.lengths, self.counts, strict=True)
        return {name: f"m = {m} samples, k = {min(k, available)}" for name, m, k in settings}


def _per_channel(key: str, setting: float | Mapping[str, float], layout: Layout) -> list[float]:
    by_type = setting if isinstance(setting, Mapping) else {"other": setting}
    values = [by_type.get(kind, by_type.get("other", 0)) for kind in layout.types]
    if not all(isinstance(value, int | float) and value > 0 for value in values):
        raise ConfigError(f"model.{key} needs a positive number for each of {set(layout.types)}.")
    return values


def _none_flat(window: np.ndarray) -> bool:
    return bool(np.ptp(window, axis=1).all())


def _stretched(profile: np.ndarray, length: int) -> np.ndarray:
    return np.interp(np.linspace(0, len(profile) - 1, length), np.arange(len(profile)), profile)


def _combined(profiles: list[np.ndarray], centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Sum the channels' standardised profiles. A single channel's are returned as they are."""
    if len(profiles) == 1:
        return profiles[0]
    length = max(rows.shape[1] for rows in profiles)
    stretched = np.array([[_stretched(row, length) for row in rows] for rows in profiles])
    return ((stretched - centre[:, None, None]) / scale[:, None, None]).sum(axis=0)
