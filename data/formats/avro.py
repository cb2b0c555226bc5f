"""Avro files, decoded by fastavro once their schema and sizes are known to bound the work."""

import json
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro

from ...errors import DataError
from .base import MAX_DEPTH, check_unpacked, reading, shown

_METADATA: Any = {"type": "map", "values": "bytes"}
_SYNC_BYTES = 16
_VALUE_BYTES = 8  # what a value of one byte takes once it is decoded
_PIECE_BYTES = 2**20


def read_avro(path: Path) -> list[Any]:
    """Return the records of an Avro file."""
    with reading(path, "an Avro file"):
        size = path.stat().st_size
        check_unpacked(path, size, size)
        file = BytesIO(path.read_bytes())
        if file.read(4) != b"Obj\x01":
            raise ValueError("it does not begin as one")
        try:
            return _records(path, file, size)
        except EOFError:
            raise DataError(f"{path} is cut short. Copy it again.") from None


def _records(path: Path, file: BytesIO, size: int) -> list[Any]:
    def decode(source: BytesIO, schema: Any) -> Any:
        return fastavro.schemaless_reader(source, schema, None)

    metadata, sync = decode(file, _METADATA), file.read(_SYNC_BYTES)
    codec = metadata.get("avro.codec", b"null").decode()
    if codec not in ("null", "deflate"):
        raise DataError(f"{path} is compressed with {shown(codec)}. Save it with deflate or none.")
    schema = fastavro.parse_schema(json.loads(metadata["avro.schema"]))
    _depth(path, schema, {})
    records, total = [], 0
    while file.tell() < size:
        count, block = decode(file, "long"), decode(file, "bytes")
        if file.read(_SYNC_BYTES) != sync:
            raise EOFError
        content, inflater = BytesIO(), zlib.decompressobj(-zlib.MAX_WBITS)
        while piece := inflater.decompress(block, _PIECE_BYTES) if codec == "deflate" else block:
            total += content.write(piece)
            check_unpacked(path, _VALUE_BYTES * total, size, binary=True)
            block = inflater.unconsumed_tail
        content.seek(0)
        records += [decode(content, schema) for _ in range(count)]
    return records


def _depth(path: Path, schema: Any, known: dict[str, int]) -> int:
    """Return how deep a schema nests.

    Recursion and types that take no space are refused: with them, a few bytes decode to any number
    of values.
    """
    if isinstance(schema, str):
        depth = known.get(schema, MAX_DEPTH + 1 if schema == "null" else 0)
    elif isinstance(schema, list):  # a union takes a byte, even for null
        depth = max((_depth(path, item, known) for item in schema if item != "null"), default=0)
    else:
        name = schema.get("name", "")
        known[name] = MAX_DEPTH + 1
        inner = [field["type"] for field in schema.get("fields", ())]
        inner += [schema[key] for key in ("items", "values") if key in schema]
        is_empty = schema["type"] in ("record", "error", "null") or schema.get("size", 1) < 1
        depths = (_depth(path, item, known) for item in inner)
        depth = known[name] = 1 + max(depths, default=MAX_DEPTH if is_empty else 0)
    if depth > MAX_DEPTH:
        raise DataError(
            f"{path} has a schema with empty types, or one that nests over the limit of "
            f"{MAX_DEPTH} levels. Export its signals as CSV or Parquet."
        )
    return depth
