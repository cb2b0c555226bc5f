"""The on-disk cache: windows and features are computed once, in parallel, and read piecemeal."""

import inspect
import json
import math
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, is_dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from filelock import FileLock
from joblib import Parallel, cpu_count, delayed

from ..console import progress
from ..errors import ConfigError, DataError
from ..files import atomic, cache_folder, digest, write_json, write_parquet, writing
from ..fingerprints import code_fingerprint
from ..targets import importable_names, target_name
from .datasets.source import Source
from .features import compute_features, feature_set
from .layout import Layout
from .preparation import Prepared, bind_view, prepare_source
from .views.base import View
from .windows import StoredArray, Windows

Result = TypeVar("Result")
WORTH_WORKERS_S = 15.0  # below this, starting processes costs more than it saves
FEATURE_CHUNK_BYTES = 4 << 20
CUTTING_CODE = ("physioad.data", "physioad.signals")  # `_code` covers these


class WindowedData(NamedTuple):
    """A data set cut into windows, with what the cutting had to report."""

    windows: Windows
    view: View  # bound
    problems: dict[str, str]  # recordings that were skipped, with the reason
    tallies: dict[str, int]
    warnings: list[str]


def cached_windows(
    sources: Sequence[Source], view: View, folder: str | Path | None = None, strict: bool = False
) -> WindowedData:
    """Cut all recordings, or open the result of having done so with the same files and settings."""
    absolute = replace(view, baseline_s=0.0, baseline_scale=False)  # applied when reading
    code_names = {target_name(type(view))}
    described = _describe(list(sources), code_names)
    own_code = code_fingerprint(sorted(code_names), CUTTING_CODE)
    key = digest([_code(), absolute.settings(), own_code, described])
    entry = cache_folder(folder) / "windows" / key
    with writing(entry):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.with_suffix(".lock")):
            if (study := _open(entry, view)) is None:
                shutil.rmtree(entry, ignore_errors=True)
                entry.mkdir()
                try:
                    _fill(entry, sources, bind_view(absolute, sources, strict), strict)
                except BaseException:
                    shutil.rmtree(entry, ignore_errors=True)
                    raise
                study = _open(entry, view)
    assert study is not None
    if strict and study.problems:
        raise DataError(next(iter(study.problems.values())))
    return study


def _open(entry: Path, view: View) -> WindowedData | None:
    """Open a cache entry, or return None if it is absent, unfinished or damaged."""
    try:
        facts = json.loads((entry / "study.json").read_text(encoding="utf-8"))
        table = pd.read_parquet(entry / "table.parquet")
    except (OSError, ValueError):
        return None
    kept = ("_target_", "baseline_s", "baseline_scale")
    view = replace(view, **{key: item for key, item in facts["view"].items() if key not in kept})
    layout = view.layout()
    signals = StoredArray(entry / "signals.bin", (len(table), layout.channel_count, layout.length))
    context = StoredArray(entry / "context.bin", (len(table), len(layout.context)))
    if not (_is_complete(signals) and _is_complete(context)):
        return None
    windows = Windows(table, layout, signals, context, partial(_cached_features, entry))
    windows = windows.with_baseline(view.baseline_s, view.baseline_scale)
    return WindowedData(windows, view, facts["problems"], facts["tallies"], facts["warnings"])


def _is_complete(array: StoredArray) -> bool:
    return array.path.is_file() and array.path.stat().st_size == 4 * math.prod(array.shape)


def _fill(entry: Path, sources: Sequence[Source], view: View, strict: bool) -> None:
    parts = [entry / f"{number}.part" for number in range(len(sources))]
    jobs = [partial(prepare_source, *pair, view) for pair in zip(sources, parts, strict=True)]
    columns: list[dict[str, np.ndarray]] = []
    problems: dict[str, str] = {}
    tallies: dict[str, int] = {}
    warnings: list[str] = []
    kept_s: dict[str, float] = {}
    with (entry / "signals.bin").open("wb") as signals, (entry / "context.bin").open("wb") as extra:
        prepared: Prepared
        for source, part, prepared in zip(sources, parts, _run(jobs, "Reading"), strict=True):
            if prepared.problem:
                if strict:
                    raise DataError(prepared.problem)
                problems[source.name] = prepared.problem
            elif prepared.columns:
                with part.open("rb") as written:
                    shutil.copyfileobj(written, signals, 1 << 20)
                extra.write(prepared.columns.pop("context").tobytes())
                prepared.columns["kept_s"] += kept_s.get(source.subject, 0.0)
                kept_s[source.subject] = kept_s.get(source.subject, 0.0) + prepared.kept_s
                columns.append(prepared.columns)
            part.unlink(missing_ok=True)
            warnings += dict.fromkeys(prepared.warnings)
            for name, count in prepared.tallies.items():
                tallies[name] = tallies.get(name, 0) + int(count)
    if not columns:
        reason = next(iter(problems.values()), "The study leaves out every one.")
        raise DataError(f"None of the {len(sources)} recordings gave a window. {reason}")
    table = pd.DataFrame({key: np.concatenate([row[key] for row in columns]) for key in columns[0]})
    write_parquet(entry / "table.parquet", table)
    # Written last: its presence says that the entry is complete.
    facts = {
        "view": view.settings(),
        "problems": problems,
        "tallies": tallies,
        "warnings": warnings,
    }
    write_json(entry / "study.json", facts)


def _cached_features(entry: Path, windows: Windows, name: str) -> StoredArray:
    key = digest([name, code_fingerprint(importable_names({"features": name}), CUTTING_CODE)])
    layout = windows.layout
    shape = (len(windows), len(feature_set(name).names(layout)))
    stored = StoredArray(entry / f"features-{key}.bin", shape)
    size = min(256, max(1, FEATURE_CHUNK_BYTES // (4 * layout.channel_count * layout.length)))
    chunks = np.array_split(np.arange(len(windows)), math.ceil(len(windows) / size))
    with writing(stored.path), FileLock(stored.path.with_suffix(".lock")):
        if not _is_complete(stored):
            jobs = [partial(_features, name, windows.signals, rows, layout) for rows in chunks]
            with atomic(stored.path) as scratch, scratch.open("wb") as file:
                for values in _run(jobs, "Features"):
                    file.write(values.tobytes())
    return stored


def _features(
    name: str, signals: np.ndarray | StoredArray, rows: np.ndarray, layout: Layout
) -> np.ndarray:
    return compute_features(name, signals[rows], layout)


def _run(jobs: Sequence[Callable[[], Result]], description: str) -> Iterator[Result]:
    """Yield the results in order. Worker processes take over once the rest looks slow enough."""
    with progress(description, len(jobs)) as advance:
        spent_s, done = 0.0, 0
        while done < len(jobs):
            left_s = spent_s / max(done - 1, 1) * (len(jobs) - done)
            if left_s > WORTH_WORKERS_S and cpu_count() > 1:
                break
            start = time.perf_counter()
            result = jobs[done]()
            spent_s += time.perf_counter() - start if done else 0.0  # the first pays for imports
            done += 1
            advance()
            yield result
        if done < len(jobs):
            workers = Parallel(min(cpu_count(), len(jobs) - done), return_as="generator")
            for result in workers(delayed(job)() for job in jobs[done:]):
                advance()
                yield result


def _describe(value: Any, code_names: set[str]) -> Any:
    """Return plain data that changes whenever a source's files, reader or arguments do.

    The name of each function that it meets is added to `code_names`.
    """
    if isinstance(value, Source):
        files = [_stamp(file) for path in value.files for file in _files(path)]
        return [value.name, value.subject, value.split, files, _describe(value.read, code_names)]
    if isinstance(value, partial):
        return _describe([value.func, value.args, value.keywords], code_names)
    if callable(value):
        if "<" in getattr(value, "__qualname__", "<") or inspect.ismethod(value):
            raise ConfigError(
                f"The cache cannot tell what {value!r} depends on. Define the reader at the "
                "top of a module, and give a Source functools.partial(reader, ...)."
            )
        code_names.add(target_name(value))
        return target_name(value)
    if is_dataclass(value) and not isinstance(value, type):
        return _describe(asdict(value), code_names)
    if isinstance(value, dict):
        return {str(key): _describe(item, code_names) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, list | tuple):
        return [_describe(item, code_names) for item in value]
    return value.absolute() if isinstance(value, Path) else value


def _files(path: Path) -> list[Path]:
    return sorted(path.iterdir()) if path.is_dir() else [path]


def _stamp(path: Path) -> list[Any]:
    try:
        status = path.stat()
    except OSError:
        return [path.absolute()]
    # The status-change time also catches a copy that preserved the modification time.
    return [path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns]


@cache
def _code() -> str:
    """Fingerprint the package's code that makes windows, so that an edited filter takes effect."""
    package = Path(__file__).parents[1]
    files = sorted(file for name in ("data", "signals") for file in (package / name).rglob("*.py"))
    libraries = [version(name) for name in ("neurokit2", "scipy")]
    return digest([libraries, [file.read_text(encoding="utf-8") for file in files]])
