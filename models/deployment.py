"""What a detector needs beside its weights to score and flag a new recording."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..data.loaders import BatchOptions
from ..data.views.base import View
from ..targets import barring_features, build, check_targets


@dataclass
class Deployment:
    """The view, masks and threshold of a fitted detector, as plain data.

    `Trainer.fit` fills it in, and each field is a key of the checkpoint.

    Attributes:
        view: The settings of the bound view, which name the channels, their units and the rate.
        masking, mask_share: The masks used in scoring, as `data.masking` and `data.mask_share`.
        score: The score variant that the thresholds apply to. None is the main score.
        threshold: A score above it is flagged. None until fitting has ended.
        lower_threshold: A score below it is flagged too.
        score_quantiles: Evenly spaced quantiles of the scores that the threshold was fitted on,
            from the least to the greatest. Empty for a fixed threshold, and in release 0.1.
        facts: The names of the `model` and the `threshold`, what `uses_labels`, and the
            `estimated_anomalous_share` of those scores if the threshold rule gives one.
        own_code: The fingerprint of the user's own modules when the threshold was fitted.
        signal_profile: The size and polarity of each waveform in training. Empty except under
            `view=raw`, and in older checkpoints.
    """

    view: dict[str, Any] | None = None
    masking: str | None = None
    mask_share: float = BatchOptions.mask_share
    score: str | None = None
    threshold: float | None = None
    lower_threshold: float = -math.inf
    facts: dict[str, Any] = field(default_factory=dict)
    own_code: dict[str, str] = field(default_factory=dict)
    score_quantiles: list[float] = field(default_factory=list)
    signal_profile: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def limits(self) -> tuple[float, float]:
        """The upper and lower threshold."""
        return math.inf if self.threshold is None else self.threshold, self.lower_threshold

    def build_view(self, allow: Collection[str], origin: str | Path) -> View:
        """Return the view, unless it is foreign code that `allow` does not list."""
        check_targets(self.view, "view", allow, origin)
        with barring_features(self.view, allow, origin):
            return build(self.view or {}, "view")
