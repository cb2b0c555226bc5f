"""What every benchmark shares. A benchmark is a module `bench_NAME.py` with `run(quick)`."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Ratio(NamedTuple):
    """One comparison, with both sides measured in the same run."""

    what: str
    value: float
    target: str  # such as ">= 8"; empty if there is none
    detail: str  # the sizes, and the two measurements behind the ratio


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several timings. Warm up caches and compilers before calling."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)
