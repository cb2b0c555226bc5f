"""Any detectors, combined by calibrated rank.

Each member is trained by its own settings. Its score is then ranked among its scores on the
validation windows, and the rank is written as a standard normal value. The ensemble's score is the
mean of those values (Stouffer's method) or their maximum (Tippett's).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import nn

from ..data.features import feature_set
from ..errors import ConfigError
from .base import Batch, Batches, Detector, Layout, Scores
from .factory import build_detector
from .layers.ranks import NormalRanks
from .layers.sizes import require_choice

RULES = ("mean", "max")


class Ensemble(Detector):
    """Combines the scores of several detectors by their ranks on the validation windows.

    Args:
        members: The settings of each detector, with its `_target_`, by a name of your choice.
        combine: `mean` or `max`.
        weights: By member; 1 where none is given.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        members: Mapping[str, Mapping[str, Any]],
        combine: str = "mean",
        weights: Mapping[str, float] | None = None,
        seed: int = 0,
    ) -> None:
        require_choice("combine", combine, RULES)
        built = _build_members(members, layout, seed)
        sets = list(dict.fromkeys(name for item in built.values() for name in _sets(item)))
        super().__init__(
            layout,
            normalisation="none",  # each member has its own
            features="+".join(sets) or None,
            default_masking=_shared_masking(built),
            batch_size=min(member.batch_size for member in built.values()),
            seed=seed,
        )
        self.uses_labels = any(member.uses_labels for member in built.values())
        self.uses_masks = any(member.uses_masks for member in built.values())
        self.combine, self.weights = combine, _weights(weights or {}, list(built))
        self.named = built
        full = {
            name: {**members[name], **item.constructor_settings} for name, item in built.items()
        }
        self.record_setting("members", full)
        self.members = nn.ModuleList(built.values())
        self.ranks = nn.ModuleList(NormalRanks() for _ in built)
        self.widths = {name: len(feature_set(name).names(layout)) for name in sets}

    def parts(self) -> Sequence[Detector]:
        return list(self.named.values())

    def calibrate(self, validation: Batches) -> None:
        with torch.no_grad():
            rows = [
                [item.score.cpu() for item in self._member_scores(batch)] for batch in validation
            ]
        for ranks, scores in zip(self.ranks, zip(*rows, strict=True), strict=True):
            assert isinstance(ranks, NormalRanks)
            ranks.fit(torch.cat(scores).double().numpy())

    def score(self, batch: Batch) -> Scores:
        results = self._member_scores(batch)
        pairs = zip(self.ranks, results, strict=True)
        normal = torch.stack([ranks(item.score.float()) for ranks, item in pairs], dim=1)
        # A member that cannot judge a window leaves it to the others.
        judged, weights = normal.isfinite(), normal.new_tensor(self.weights)
        if self.combine == "mean":
            score = (normal * weights).where(judged, 0).sum(dim=1) / (judged * weights).sum(dim=1)
        else:
            score = (normal * weights).where(judged, -math.inf).amax(dim=1)
        explainer = self._explainer()
        return Scores(
            score.where(judged.any(dim=1), math.nan),
            map=next((item.map for item in results if item.map is not None), None),
            graph=next((item.graph for item in results if item.graph is not None), None),
            variants={
                f"{name}_alone": item.score for name, item in zip(self.named, results, strict=True)
            },
            contributions=None if explainer is None else results[explainer].contributions,
        )

    def contribution_names(self) -> tuple[str, ...]:
        explainer = self._explainer()
        return () if explainer is None else self.parts()[explainer].contribution_names()

    def notes(self) -> dict[str, str]:
        return {
            name: "; ".join([type(member).__name__, *map(": ".join, member.notes().items())])
            for name, member in self.named.items()
        }

    def _explainer(self) -> int | None:
        named = (index for index, item in enumerate(self.parts()) if item.contribution_names())
        return next(named, None)

    def _member_scores(self, batch: Batch) -> list[Scores]:
        """Return each member's scores, from the features and masks that it would get alone."""
        columns = {}
        if batch.features is not None:
            blocks = batch.features.split(list(self.widths.values()), dim=1)
            columns = dict(zip(self.widths, blocks, strict=True))
        results = []
        for member in self.parts():
            own = [columns[name] for name in _sets(member)]
            features = torch.cat(own, dim=1) if own else None
            mask = batch.mask if member.uses_masks else None
            results.append(member(batch._replace(features=features, mask=mask, label=None)))
        return results


def _sets(detector: Detector) -> list[str]:
    return detector.features.split("+") if detector.features else []


def _build_members(members: Any, layout: Layout, seed: int) -> dict[str, Detector]:
    hint = "Choose each as model@model.members.second=conv_ae."
    if not isinstance(members, Mapping):
        raise ConfigError(f"model.members is {members!r}. {hint}")
    built: dict[str, Detector] = {}
    for name, settings in members.items():
        if not isinstance(settings, Mapping) or "_target_" not in settings:
            raise ConfigError(f"model.members.{name} is {settings!r}, not a detector. {hint}")
        # Different seeds, so that two members of one kind are not the same detector twice.
        built[name] = build_detector(settings, layout, seed + len(built))
    if len(built) < 2:
        raise ConfigError(f"model.members needs two detectors or more. {hint}")
    return built


def _shared_masking(members: Mapping[str, Detector]) -> str | None:
    wishes = {name: item.default_masking for name, item in members.items() if item.uses_masks}
    if len(set(wishes.values())) > 1:
        raise ConfigError(
            f"The members' masks differ: {wishes}. "
            "Give each the same ++model.members.NAME.default_masking."
        )
    return next(iter(wishes.values()), None)


def _weights(weights: Mapping[str, float], names: list[str]) -> list[float]:
    for name, weight in weights.items():
        if name not in names:
            raise ConfigError(f"model.weights: no member {name!r}. Choose from {names}.")
        if not (isinstance(weight, int | float) and 0 < weight < math.inf):
            raise ConfigError(f"model.weights.{name} is {weight!r}. Give a number above 0.")
    return [float(weights.get(name, 1.0)) for name in names]
