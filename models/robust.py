"""Physiological descriptors, judged by robust statistics. It needs no labels and no optimiser.

1. Each descriptor is standardised by its training median and median absolute deviation.
2. A pattern of descriptors, such as the ST level in twelve leads, becomes one deviation: its
   robust Mahalanobis distance, standardised in the same way. So it weighs as much as one number.
3. A finding that cannot be measured deviates as much as that is rare in training.
4. The score is the length of the vector of deviations. One that is expected to rise enters as
   z + 2, and one that is expected to fall as 2 - z.

Version 2 also weighs the findings, sets a floor under each scale, counts a deviation beyond 6 only
by its logarithm, and discounts what movement explains.

The square of z + 2 is, but for constants, the log likelihood ratio of a shifted and wider normal
distribution against the usual one: mild changes in the expected direction add up, and calm lowers
the score. A change the other way counts only for as much as it passes the training windows' range.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from ..data.features import descriptors, descriptors_2
from ..data.features.descriptors import Finding
from ..errors import ConfigError
from .base import Batch, Batches, Detector, Layout, Scores
from .layers.robust_statistics import centre_and_scale, concentrated_whitening, tail_scale
from .layers.sizes import require_choice

SIGNS = {"up": 1, "down": -1, "excess": 0, "either": 0}
SHIFT = 2.0  # added to a deviation in its expected direction: the 2 of z + 2
CONTRARY_PERCENTILE = 2.5  # where the range ends; -SHIFT if the descriptor is normally distributed
MAX_DEVIATION = 1e9  # deviations; keeps their squares finite
TRAINING_LIMIT = 50_000  # windows; medians gain nothing from more
VERSIONS = {1: descriptors, 2: descriptors_2}
LINEAR_DEVIATION = 6.0
# Exercise raises the pulse and sweating, and shakes their sensors. This much mean acceleration, as
# in brisk walking, halves their deviations. The gestures of a speaker change them little.
HALVING_MOVEMENT_G = 0.3
MOVED_TYPES = ("ppg", "hr", "rmssd", "pulse_rmssd", "eda", "eda_level", "eda_activity", "eda_trend")


class Robust(Detector):
    """Scores a window by how far its physiological descriptors lie from their training medians.

    A "finding" is one descriptor, or a pattern of them that is judged as a whole.

    Args:
        directions: Maps a channel, a type, a measure or `CHANNEL_MEASURE` to the change that
            counts: `up`, `down`, `excess`, `either` or `ignore`. See docs/robust.md.
        kept_share: Fraction of the training windows that a pattern's covariance is fitted to,
            from 0.5 to 1. Keep it below the fraction of normal ones.
        version: Of the descriptors and the score: 2, or 1 as in release 0.1. None means 2, so that
            the config of a run from that release, which names no version, still matches.
    """

    training_settings = ("kept_share", "directions", "version")

    def __init__(
        self,
        layout: Layout,
        *,
        directions: Mapping[str, str] | None = None,
        kept_share: float = 0.75,
        version: int | None = 1,
        features: str = "descriptors",
        normalisation: str = "none",
        **common: Any,
    ) -> None:
        super().__init__(layout, features=features, normalisation=normalisation, **common)
        if features != "descriptors":
            raise ConfigError(f"model.features is {features!r}. model=robust needs descriptors.")
        if not 0.5 <= kept_share <= 1:
            raise ConfigError(f"model.kept_share is {kept_share}. Give a share from 0.5 to 1.")
        if version not in (None, *VERSIONS):
            raise ConfigError(f"model.version is {version!r}. Choose from {list(VERSIONS)}.")
        self.kept_share, self.version = kept_share, self.record_setting("version", version or 2)
        feature_set = VERSIONS[self.version]
        self.features = feature_set.__name__.rpartition(".")[2]
        found = feature_set.findings(layout) + descriptors.context_findings(layout)
        self.names = tuple(name for finding in found for name in finding.columns)
        ends = np.cumsum([len(finding.columns) for finding in found]).tolist()
        placed = [
            (finding, slice(end - len(finding.columns), end))
            for finding, end in zip(_with_directions(found, directions or {}), ends, strict=True)
        ]
        self.findings = [pair for pair in placed if pair[0].direction in SIGNS]
        self.movement = [place.start for finding, place in placed if finding.direction == "context"]
        if not self.findings:
            raise ConfigError("model.directions ignores every descriptor. Keep at least one.")

    def contribution_names(self) -> tuple[str, ...]:
        return self.names

    def fit(self, training: Batches) -> None:
        values = _values(training.sample(TRAINING_LIMIT, signals=False)).cpu().double().numpy()
        centre, scale = centre_and_scale(values)
        if self.version > 1:
            scale = np.maximum(scale, tail_scale(values))
            for finding, columns in self.findings:
                scale[columns] = scale[columns].clip(finding.least_scale)
        standard = (values - centre) / scale
        fitted = {"centre": centre, "scale": scale}
        absent_shares, contrary_limits = [], []
        for index, (finding, columns) in enumerate(self.findings):
            measured = np.isfinite(standard[:, columns]).any(axis=1)
            rows = np.nan_to_num(standard[measured, columns])
            absent_shares.append((np.sum(~measured) + 1) / (len(values) + 1))
            expected = SIGNS[finding.direction] * rows if len(rows) else 0.0
            contrary_limits.append(min(np.percentile(expected, CONTRARY_PERCENTILE), -SHIFT))
            if len(finding.columns) > 1 and len(rows):
                mean, whitening, distances = concentrated_whitening(rows, self.kept_share)
                # The 2/3 power of a chi variable is nearly normal (Wilson and Hilferty 1931).
                usual = np.ravel(centre_and_scale(distances[:, None] ** (2 / 3)))
                pattern = {"mean": mean, "whitening": whitening, "usual": usual}
                fitted |= {f"{name}_{index}": value for name, value in pattern.items()}
        fitted["absence"] = -special.ndtri(np.array(absent_shares) / 2)
        fitted["contrary_limit"] = np.array(contrary_limits)
        for name, value in fitted.items():
            self.memory[name] = torch.tensor(value, dtype=torch.float32, device=self.device)

    def score(self, batch: Batch) -> Scores:
        centred = _values(batch) - self.memory["centre"]
        standard = centred / self.memory["scale"]
        movement_g = centred[:, self.movement].nan_to_num().clamp(min=0).sum(dim=1)
        unexplained = 1 / (1 + (movement_g / HALVING_MOVEMENT_G) ** 4)
        contributions = torch.zeros_like(standard)
        squares: dict[str, Tensor] = {}
        for index, (finding, columns) in enumerate(self.findings):
            rows = standard[:, columns].nan_to_num().clamp(-MAX_DEVIATION, MAX_DEVIATION)
            # A pattern's deviation is credited to its most deviant descriptor, which names it.
            leader = rows.abs().argmax(dim=1, keepdim=True)
            deviation = rows.gather(1, leader)[:, 0]
            if f"mean_{index}" in self.memory:
                deviation = deviation.sign() * self._pattern_deviation(index, rows)
            absence = self.memory["absence"][index] * (SIGNS[finding.direction] or 1)
            deviation = torch.where(standard[:, columns].isnan().all(dim=1), absence, deviation)
            limit = self.memory["contrary_limit"][index]
            if self.version > 1:
                share = unexplained if finding.type in MOVED_TYPES else 1.0
                deviation, limit = finding.weight * share * _tempered(deviation), _tempered(limit)
            size, is_adverse = _score_term(deviation, finding.direction, limit)
            contributions[:, columns].scatter_(1, leader, (deviation * is_adverse)[:, None])
            squares[finding.type] = squares.get(finding.type, 0) + size.square()
        alone = {f"{kind}_alone": total.sqrt() for kind, total in squares.items() if kind}
        return Scores(
            torch.stack(list(squares.values())).sum(dim=0).sqrt(),
            variants=alone if len(alone) > 1 else {},
            contributions=contributions,
        )

    def _pattern_deviation(self, index: int, rows: Tensor) -> Tensor:
        mean, whitening, (centre, scale) = (
            self.memory[f"{name}_{index}"] for name in ("mean", "whitening", "usual")
        )
        distance = ((rows - mean) @ whitening).norm(dim=1)
        return ((distance ** (2 / 3) - centre) / scale).clamp(min=0)

    def notes(self) -> dict[str, str]:
        count = sum(len(finding.columns) for finding, _ in self.findings)
        return {
            "descriptors": f"{count}, in {len(self.findings)} findings (version {self.version})"
        }


def _values(batch: Batch) -> Tensor:
    assert batch.features is not None
    return torch.cat([batch.features, batch.context], dim=1)


def _tempered(deviation: Tensor) -> Tensor:
    """Let a deviation grow by its logarithm past LINEAR_DEVIATION, so that it drowns no other."""
    ratio = deviation.abs() / LINEAR_DEVIATION
    return torch.where(
        ratio > 1, deviation.sign() * LINEAR_DEVIATION * (1 + ratio.log()), deviation
    )


def _score_term(deviation: Tensor, direction: str, contrary_limit: Tensor) -> tuple[Tensor, Tensor]:
    """Return a deviation's term in the score, and whether it is evidence of an anomaly."""
    if sign := SIGNS[direction]:
        expected = sign * deviation
        beyond = (contrary_limit - expected).clamp(min=0)
        return (expected + SHIFT).clamp(min=0) + beyond, (expected > 0) | (beyond > 0)
    size = deviation.clamp(min=0) if direction == "excess" else deviation.abs()
    return size, size > 0


def _with_directions(findings: list[Finding], directions: Mapping[str, str]) -> list[Finding]:
    """Apply `model.directions`. The most specific key wins."""

    def keys(finding: Finding) -> list[str]:
        sources = [item for item in (finding.source, finding.type) if item]
        return [*(f"{item}_{finding.measure}" for item in sources), finding.measure, *sources]

    def chosen(finding: Finding) -> str:
        given = (directions[key] for key in keys(finding) if key in directions)
        return next(given, finding.direction)

    if not isinstance(directions, Mapping):
        raise ConfigError(f"model.directions is {directions!r}. Write +model.directions.hr=up.")
    known = {key for finding in findings for key in keys(finding)}
    for key, direction in directions.items():
        if key not in known:
            choices = sorted({key for finding in findings for key in keys(finding)[-3:]})
            raise ConfigError(f"model.directions: no channel or measure {key!r}. Use {choices}.")
        require_choice(f"directions.{key}", direction, [*SIGNS, "ignore"])
    return [finding._replace(direction=chosen(finding)) for finding in findings]
