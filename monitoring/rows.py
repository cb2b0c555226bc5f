"""The per-window results of scoring, and the physical measures that describe a window."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..data.layout import Layout
from ..data.quality import WAVEFORM_HZ
from ..data.quantities import Quantity, plain_quantity
from ..data.signal_profile import WAVEFORMS
from ..data.views.base import View
from .meanings import meaning

Table = TypeVar("Table", bound=tuple)


class ScoredRows(NamedTuple):
    """The results for some windows, in time order. Each array is (windows,) unless noted."""

    start_s: np.ndarray
    end_s: np.ndarray
    score: np.ndarray  # NaN where the window is unscorable
    threshold: np.ndarray  # the upper one, which changes with time under `--recalibrate`
    flagged: np.ndarray
    reliable: np.ndarray  # has a score, to which no channel with sensor trouble contributed
    quality: np.ndarray  # positions in quality.NAMES
    trouble: np.ndarray  # (windows, channels read), likewise
    errors: np.ndarray  # (windows, own channels); NaN if the detector gives no map
    measures: np.ndarray  # (windows, Measurer.measures)
    contributions: np.ndarray  # (windows, features); NaN if the detector gives none
    values: np.ndarray  # (windows, Scanner.value_names), before any personal baseline

    @property
    def calm(self) -> np.ndarray:
        """Marks the windows that show what is usual: reliable, and not flagged."""
        return self.reliable & ~self.flagged

    @property
    def figures(self) -> np.ndarray:
        """The `measures` and then the `values`: all the numbers that may be quoted."""
        return np.concatenate([self.measures, self.values], axis=-1)


class Measure(NamedTuple):
    """A measure's name and unit as stored, its meaning, and its channel unless it has none."""

    name: str
    unit: str
    quantity: Quantity
    channel: str = ""
    is_amplitude: bool = False


class Measurer:
    """Computes the measures by which events are described, such as a level or an amplitude.

    A level is the mean of a channel that is not a waveform, and an amplitude is a channel's SD.
    Both need a view in physical units. The view's context values follow them.
    """

    def __init__(self, view: View) -> None:
        layout = view.layout()
        self.own = list(layout.own)
        self.channels = [layout.channels[index] for index in self.own]
        self._levels: list[int] = []
        self._spreads: list[int] = []
        if view.physical_units:
            for index, type in enumerate(layout.types):
                if not (type in WAVEFORMS or (type == "other" and layout.rate_hz >= WAVEFORM_HZ)):
                    self._levels.append(index)
                if layout.rate_hz >= 1 and layout.length > 1:
                    self._spreads.append(index)
        self._context = [
            i for i, name in enumerate(layout.context) if name not in view.internal_context
        ]
        quantities = view.context_quantities()
        self.measures = [
            *(_channel_measure(layout, index, is_amplitude=False) for index in self._levels),
            *(_channel_measure(layout, index, is_amplitude=True) for index in self._spreads),
            *(_context_measure(layout.context[index], quantities) for index in self._context),
        ]

    def __call__(self, signals: np.ndarray, context: np.ndarray) -> np.ndarray:
        """Return (windows, measures) for (windows, channels, time) and (windows, context)."""
        levels = signals[:, self._levels].mean(axis=2, dtype=float)
        amplitudes = signals[:, self._spreads].std(axis=2, dtype=float)
        return np.concatenate([levels, amplitudes, context[:, self._context]], axis=1)


def concatenate(tables: Sequence[Table]) -> Table:
    """Concatenate named tuples of arrays, field by field. A field of None stays None."""
    columns = zip(*tables, strict=True)
    make: Any = type(tables[0])
    return make(*(None if got[0] is None else np.concatenate(got) for got in columns))


def select_rows(table: Table, rows: slice | np.ndarray | int) -> Table:
    """Index every array of a named tuple with `rows`. A field of None stays None."""
    make: Any = type(table)
    return make(*(None if column is None else column[rows] for column in table))


def _channel_measure(layout: Layout, index: int, is_amplitude: bool) -> Measure:
    channel, unit = layout.channels[index], layout.units[index]
    quantity = meaning(layout.types[index], "sd" if is_amplitude else "mean")
    assert quantity is not None
    name = f"{channel} amplitude" if is_amplitude else channel
    return Measure(name, unit, quantity, channel, is_amplitude)


def _context_measure(name: str, quantities: dict[str, Quantity]) -> Measure:
    plain, given = plain_quantity(name), quantities.get(name)
    # A quantity that quotes another column does not describe this one's number.
    return Measure(plain.words, plain.unit, given if given and not given.value else plain)
