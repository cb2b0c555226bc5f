"""Parquet tables, read in batches."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import DataError
from ..recording import Recording
from ..samples import finite
from .base import Hints, check_channel_count, check_unpacked, reading
from .column_kinds import Column
from .columns import assign_roles
from .grid import Grid
from .preamble import BODY_LINES
from .stamps import StampReader, is_stamp
from .store import Store

_TICKS_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_parquet(path: Path, hints: Hints) -> Recording:
    """Read a Parquet table, whose columns are interpreted as those of a text file."""
    with reading(path, "Parquet"), path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        facts = file.metadata
        check_channel_count(path, facts.num_columns - 1)
        claimed = 8 * facts.num_rows * facts.num_columns
        check_unpacked(path, claimed, path.stat().st_size, in_memory=False, binary=True)
        if not facts.num_rows:
            raise DataError(f"{path} holds no samples.")
        top = next(file.iter_batches(BODY_LINES))
        names = top.schema.names
        readers = [_reader(str(path), values, hints) for values in top.columns]
        columns = [
            Column(
                name="" if name.isdigit() or name.startswith("__index_level") else name,
                opening=read(values) if holds == "numbers" else np.empty(0),
                holds=holds,
            )
            for name, values, (holds, read) in zip(names, top.columns, readers, strict=True)
        ]
        stored_index = [i for i, name in enumerate(names) if name.startswith("__index_level")]
        order = [*stored_index, *(i for i in range(len(columns)) if i not in stored_index)]
        roles = assign_roles(str(path), [columns[index] for index in order], hints)
        wanted = [order[index] for index in roles.wanted]
        grid, store = Grid(str(path), roles, None, hints), Store()
        for batch in file.iter_batches(use_threads=False):
            store.add(grid.add(np.stack([readers[i][1](batch[i]) for i in wanted], axis=1)))
        store.add(grid.add(np.empty((0, len(wanted))), final=True))
        return Recording(path.stem, store.fill(grid.channels), left_out=grid.left_out)


def _reader(name: str, top: pa.Array, hints: Hints) -> tuple[str, Callable[[pa.Array], np.ndarray]]:
    """Return a column's `Column.holds`, and a function that converts a batch of it to floats."""

    def numbers(values: pa.Array) -> np.ndarray:
        return finite(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))

    kind, present = top.type, top.drop_null()
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "numbers", numbers
    if hasattr(kind, "unit") and kind.bit_width == 64 and len(present):
        import pyarrow.compute as pc

        origin, ticks = present.cast(pa.int64())[0], _TICKS_IN_A_SECOND[kind.unit]
        return "stamps", lambda batch: numbers(pc.subtract(batch.cast(pa.int64()), origin)) / ticks
    if not (len(present) and isinstance(first := present[0].as_py(), str) and is_stamp(first)):
        return "text", numbers
    read = StampReader(hints.day_first)

    def stamps(values: pa.Array) -> np.ndarray:
        try:
            return np.array([read(cell or "") for cell in values.to_pylist()])
        except ValueError as problem:
            raise DataError(f"{name}: {problem}") from None

    return "stamps", stamps
