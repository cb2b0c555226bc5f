"""The batch of windows that a detector receives."""

from typing import NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    """Some windows, as tensors whose first axis counts the windows.

    Attributes:
        signal: (batch, channels, time), float32. Finite wherever a detector's methods see it.
        seed: (batch,) int64, a checksum of each window. It seeds every draw at scoring time.
        context: (batch, len(layout.context)), numbers that the view gives beside each window.
        features: (batch, features) of the detector's feature set, if it has one. May hold NaN.
        mask: Shaped like `signal`, True where observed. None without a masking strategy.
        label: (batch,) 0 or 1. Given only in fitting, and only if the detector `uses_labels`.
    """

    signal: Tensor
    seed: Tensor
    context: Tensor
    features: Tensor | None = None
    mask: Tensor | None = None
    label: Tensor | None = None

    def select(self, rows: Tensor | slice) -> "Batch":
        """Return the windows that a slice, a boolean mask or a tensor of positions picks."""
        return Batch._make(None if item is None else item[rows] for item in self)
