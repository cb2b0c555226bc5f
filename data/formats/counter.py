"""Number a table's rows by a device's sample counter, which shows the samples that were lost."""

import logging

import numpy as np

log = logging.getLogger(__name__)


def counting_step(values: np.ndarray) -> int:
    """Return the step of whole numbers that count on by 1 or 2 in most rows, or else 0."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or (values % 1).any() or not 0 <= values.min() <= values.max() < 2**32:
        return 0
    return next((step for step in (1, 2) if (np.diff(values) == step).mean() >= 0.75), 0)


class SampleCounter:
    """Turns a counter that may start again, as one of 8 bits does, into rising sample numbers."""

    def __init__(self, name: str, step: int) -> None:
        self.name, self.step = name, step
        self.value = self.highest = np.nan
        self.number, self.lost = -1, 0

    def numbers(self, values: np.ndarray, final: bool) -> np.ndarray:
        """Return the sample numbers of the next rows, given their counter."""
        values = np.append(self.value, np.where((values >= 0) & (values < 2**32), values, np.nan))
        highest = np.fmax.accumulate(np.append(self.highest, values[1:]))
        period = 2 ** np.ceil(np.log2(highest[:-1] + 1))
        steps = np.diff(values)
        # Only a counter that had filled its bits has wrapped. Any other was merely reset.
        steps += period * ((steps < 0) & (highest[:-1] + self.step >= period))
        steps = np.fmax(steps // self.step, 1).astype(np.int64)
        numbers = self.number + np.cumsum(steps)
        self.value, self.highest = values[-1], highest[-1]
        self.number += int(steps.sum())
        self.lost += int(steps.sum()) - len(steps)
        if final and self.lost:
            log.warning(f"{self.name}: its counter skips {self.lost:,} samples, which become gaps.")
        return numbers
