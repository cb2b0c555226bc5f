"""Atomic file writing, safe file names and CSV cells, and hashes of plain data."""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import PhysioadError

if TYPE_CHECKING:
    import pandas as pd


class WriteError(PhysioadError):
    """A file could not be written, usually because the disk is full."""


def cache_folder(chosen: str | Path | None = None) -> Path:
    """Return where windows and downloads go: `chosen`, $PHYSIOAD_CACHE or the user's cache."""
    if chosen := chosen or os.environ.get("PHYSIOAD_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "physioad"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError inside the block into a WriteError that names `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space or check the permissions, then repeat the command."
        ) from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON atomically. NaN and infinity become `null`."""
    write_text(path, json.dumps(plain(content), indent=1, allow_nan=False) + "\n")


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    """Write a table as Parquet atomically, without its index."""
    with atomic(path) as scratch:
        table.to_parquet(scratch, index=False)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV atomically, without its index and with formula-like text escaped."""
    with atomic(path) as scratch:
        table.map(inert_cell).rename(columns=inert_cell).to_csv(scratch, index=False)


def inert_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def plain(value: Any) -> Any:
    """Convert arrays, tuples and paths in `value` to JSON types, and NaN and infinity to None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def digest(content: Any, length: int = 16) -> str:
    """Return the first `length` hex digits of the SHA-256 of `content` as JSON with sorted keys."""
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()[:length]


def safe_name(text: str) -> str:
    """Return a folder name for `text`, with no path in it. An altered name gets a hash."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text).lstrip("-")[:60]
    return name if name == text and name else f"{name}-{digest(text, 6)}".lstrip("-")
