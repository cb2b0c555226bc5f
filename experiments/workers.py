"""The processes that run folds side by side. This module imports nothing slow."""

import atexit
import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager

from joblib import Parallel, delayed, effective_n_jobs


def pool(jobs: int) -> Parallel:
    """Return a pool of worker processes. Calls with the same `jobs` share theirs."""
    return Parallel(jobs, return_as="generator", batch_size=1)


@contextmanager
def workers_starting(jobs: object, module: str) -> Iterator[None]:
    """Start the workers, which import `module` while the block does and not seconds after it."""
    count = effective_n_jobs(jobs) if isinstance(jobs, int) and jobs else 1
    started = pool(count)(delayed(_load)(module) for _ in range(count)) if count > 1 else ()
    yield
    list(started)


def _load(module: str) -> None:
    atexit.register(gc.freeze)
    importlib.import_module(module)
