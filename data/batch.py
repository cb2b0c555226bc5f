"""What a detector receives."""

from __future__ import annotations

from typing import NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    signal: Tensor  # (batch, channels, time), float32, finite
    seed: Tensor  # (batch,) int64, a function of the window; seeds every draw at scoring time
    context: Tensor  # (batch, len(layout.context)), from the view
    features: Tensor | None = None  # (batch, features) of the detector's feature set; may hold NaN
    mask: Tensor | None = None  # like signal; True where observed. None without `data.masking`
    label: Tensor | None = None  # (batch,) 0 or 1; only in training, and only if `uses_labels`
