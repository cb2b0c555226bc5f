"""One block of a text table, a header and its rows, and the joining of several into a recording."""

import logging
from dataclasses import replace

import numpy as np

from ...errors import DataError
from ..recording import Channel, Interval
from ..units import conversion
from .base import BLOCK_GAP_S, Hints, Stated, check_size, shown
from .beat_lists import Beats
from .clock import Timing, check_jumps
from .columns import assign_roles
from .grid import Grid
from .preamble import read_preamble
from .rows import RowParser
from .stamps import StampReader
from .store import Stretch
from .text import line_number, repair

log = logging.getLogger(__name__)


Parts = list[Stretch | Beats]


class Block:
    """Parses the rows below a preamble, calibrates them, and puts them on the time grid.

    `top` has the block's first lines, and `lines` counts those of the file before them.
    """

    def __init__(
        self, name: str, top: list[str], hints: Hints, stated: Stated | None, lines: int
    ) -> None:
        self.preamble = preamble = read_preamble(name, top, hints, stated)
        columns, vendor, self.first_line = preamble.columns, preamble.vendor, lines + 1
        roles = assign_roles(name, columns, hints, preamble.rate_hz)
        if vendor:
            timing = Timing(True, True, vendor.uneven, vendor.rates_hz)
            roles = replace(roles, timing=timing)
        stamped = roles.time is not None and columns[roles.time].holds == "stamps"
        dates = [index for index, column in enumerate(columns) if column.holds == "dates"]
        self.rows = RowParser(
            name,
            preamble.dialect,
            len(columns),
            roles.wanted,
            line=lines + line_number(top, preamble.first_row) - 1,
            timed=roles.time is not None,
            stamps=StampReader(hints.day_first) if stamped else None,
            date=dates[0] if dates and roles.time in (dates[0] - 1, dates[0] + 1) else None,
            sparse=[index for index, column in enumerate(columns) if column.is_sparse],
            unproven={
                index
                for index, channel in zip(roles.signals, roles.channels, strict=True)
                if channel.type == "other" and np.isnan(columns[index].opening).all()
            },
            intervals=roles.interval_columns,
            remarks=[] if vendor and vendor.block else None,
        )
        self.gains = np.array([columns[index].gain for index in roles.wanted])
        self.offsets = np.array([columns[index].offset for index in roles.wanted])
        self.people = roles.people
        self.grid = Grid(name, roles, preamble.rate_hz, hints)

    def add(self, text: str, final: bool) -> Parts:
        """Take the next lines, and return the samples now placed."""
        self._watch_people(text)
        rows = self.rows.parse(text)
        if (self.gains != 1).any():
            rows = rows * self.gains + self.offsets
        if final:
            self.rows.report()
        return list(self.grid.add(rows, final))

    def _watch_people(self, text: str) -> None:
        """Warn if the last of these rows is another person's than the first of the file."""
        if self.people is None or not text:
            return
        cells = self.preamble.dialect.split(text[text.rfind("\n", 0, -1) + 1 : -1])
        column, own = self.preamble.columns[self.people], "".join(cells[self.people :][:1])
        if len(cells) > 1 and own and own != column.example and column.distinct == 1:
            self.people = None
            log.warning(
                f"{self.grid.name}: {shown(column.name)} changes from {shown(column.example)} to "
                f"{shown(own)}. A file is read as one person's: save each in a file of their own."
            )


class BlockJoiner:
    """Puts each block after those before it, in the units of the first."""

    def __init__(self, name: str, first: Block) -> None:
        self.name, self.first, self.latest = name, first, first
        self.offset = 0  # the latest block's first sample
        self.events: list[Interval] = []

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, without samples. Empty until the rate is known."""
        return self.first.grid.channels

    @property
    def left_out(self) -> tuple[tuple[str, str], ...]:
        """The rows and columns that are no samples, each with the reason."""
        return (*self.first.preamble.left_out, *self.first.grid.left_out)

    def add(self, block: Block, text: str, final: bool) -> Parts:
        """Take a block's next lines, and return their samples at their place in the recording."""
        parts = block.add(text, final)
        if parts and block is not self.latest:
            self.offset, self.latest = self._place(block), block
        if final and block.rows.remarks:
            for row, remark in block.rows.remarks:
                time_s = (self.offset + row) / self.channels[0].rate_hz
                self.events.append(Interval(time_s, time_s, kind=repair([remark])[0][0]))
        if block is self.first:
            return parts
        return [self._like_first(block, part) for part in parts if isinstance(part, Stretch)]

    def _place(self, block: Block) -> int:
        """Return the first sample of a later block, which must hold the same signals."""
        pairs = list(zip(block.grid.channels, self.channels, strict=False))
        is_alike = len(block.grid.channels) == len(self.channels) and not block.grid.beats
        is_alike &= all((a.name, a.rate_hz) == (b.name, b.rate_hz) for a, b in pairs)
        if not is_alike or not all(
            a.unit == b.unit or conversion(a.unit, b.unit) for a, b in pairs
        ):
            raise DataError(
                f"{self.name}, line {block.first_line:,} begins a block with other channels, units "
                "or another rate than the first. Export the blocks one at a time."
            )
        length, rate_hz = self.offset + self.latest.grid.length, self.channels[0].rate_hz
        start_s, first_s = block.preamble.start_s, self.first.preamble.start_s
        gap_s = start_s - first_s - length / rate_hz if start_s and first_s else 0.0
        gap_s = gap_s if gap_s > 0 else BLOCK_GAP_S
        check_jumps(self.name, np.array([gap_s]), length)
        check_size(self.name, offset := length + round(gap_s * rate_hz), rate_hz)
        return offset

    def _like_first(self, block: Block, stretch: Stretch) -> Stretch:
        values = stretch.values
        for index, (own, first) in enumerate(zip(block.grid.channels, self.channels, strict=True)):
            if own.unit != first.unit and (convert := conversion(own.unit, first.unit)):
                values[:, index] = convert(values[:, index])
        return Stretch(self.offset + stretch.start, values)
