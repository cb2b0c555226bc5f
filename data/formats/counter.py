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


def counts_packets(values: np.ndarray) -> bool:
    """Tell whether whole numbers go up by one after every so many rows, always as many."""
    steps = np.diff(values)
    lengths = np.diff(np.flatnonzero(steps))
    is_counting = {*steps.tolist()} == {0, 1} and not values[0] % 1
    return bool(is_counting and len({*lengths.tolist()}) <= 1)


class SampleCounter:
    """Turns a counter that may start again, as one of 8 bits does, into rising sample numbers.

    `step` is its step for each row, or 0 if it counts packets.
    """

    def __init__(self, name: str, step: int) -> None:
        self.name, self.step = name, step
        self.value = self.highest = np.nan
        self.number, self.rows, self.packet_start = -1, 0, 0

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """Return the sample numbers of the next rows, given their counter."""
        values = np.append(self.value, np.where((values >= 0) & (values < 2**32), values, np.nan))
        if self.step:  # one damaged value between two that agree
            is_passed = values[2:] - values[:-2] == 2 * self.step
            values[1:-1][is_passed] = values[:-2][is_passed] + self.step
        highest = np.fmax.accumulate(np.append(self.highest, values[1:]))
        period = 2 ** np.ceil(np.log2(highest[:-1] + 1))
        steps, step = np.diff(values), self.step or 1
        # Only a counter that had filled its bits has wrapped. Any other was merely reset.
        steps += period * ((steps < 0) & (highest[:-1] + step >= period))
        skipped = np.fmax(steps // step - 1, 0).astype(np.int64)
        if not self.step and len(firsts := np.flatnonzero(steps)):
            starts = np.append(self.packet_start, self.rows + firsts)
            skipped[firsts] *= np.diff(starts)  # a lost packet is as long as the one before
            self.packet_start = int(starts[-1])
        numbers = self.number + np.cumsum(1 + skipped)
        self.value, self.highest, self.rows = values[-1], highest[-1], self.rows + len(steps)
        self.number += len(steps) + int(skipped.sum())
        return numbers

    def report(self) -> None:
        """Warn of the samples that were lost."""
        if lost := self.number + 1 - self.rows:
            log.warning(f"{self.name}: its counter skips {lost:,} samples, which become gaps.")
