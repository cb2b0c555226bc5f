"""A recording's usual values, learnt from its unflagged windows as they arrive."""

import numpy as np

KEPT_WINDOWS = 128


class Usual:
    """The median and spread of each column, over an even sample of all rows added so far.

    The figures are renewed whenever the rows have grown by an eighth. So they depend on the
    number of rows alone, and not on the parts in which these came or on when they are asked for.

    Attributes:
        count: The number of rows that the figures cover.
    """

    def __init__(self, columns: int) -> None:
        self.count = 0
        self._rows = np.full((KEPT_WINDOWS, columns), np.nan)
        self._sample = self._rows.copy()
        self._added, self._stride = 0, 1
        self._figures: tuple[list[float], list[float]] | None = None

    def add(self, rows: np.ndarray) -> None:
        """Add (rows, columns), with NaN where a value is missing."""
        while len(rows):
            due = self.count + 1 + self.count // 8
            while due > KEPT_WINDOWS * self._stride:
                self._rows[: KEPT_WINDOWS // 2] = self._rows[::2].copy()
                self._rows[KEPT_WINDOWS // 2 :] = np.nan
                self._stride *= 2
            part, rows = rows[: due - self._added], rows[due - self._added :]
            kept = part[-self._added % self._stride :: self._stride]
            place = -(-self._added // self._stride)
            self._rows[place : place + len(kept)] = kept
            self._added += len(part)
            if self._added == due:
                self.count, self._figures = due, None
                self._sample[:] = self._rows

    def figures(self) -> tuple[list[float], list[float]]:
        """Return each column's median and standard deviation. Both are NaN without a value."""
        if self._figures is None:
            ordered = np.sort(self._sample, axis=0)  # NaN comes last
            present, columns = (~np.isnan(ordered)).sum(axis=0), np.arange(ordered.shape[1])
            centre = (ordered[(present - 1) // 2, columns] + ordered[present // 2, columns]) / 2
            squares = np.nansum((ordered - centre) ** 2, axis=0) / np.maximum(present - 1, 1)
            spread = np.maximum(np.sqrt(squares), 1e-3 * np.abs(centre) + 1e-12)
            self._figures = centre.tolist(), spread.tolist()
        return self._figures
