"""Run benchmarks, and put their rows into docs/benchmarks.md."""

import argparse
import importlib
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
NAMES = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
PREFACE = """# Benchmarks

`make benchmarks` writes this page; `python benchmarks/run.py NAME` runs one benchmark and renews
its rows. Each figure is a ratio of two measurements from the same run, on simulated signals, and
a benchmark fails if its two sides disagree on the result. Measured on {hardware}, with one thread
for each process. On a shared machine, two timings of the same work can differ by a third.

- `scale` reads and writes gigabytes, so its times depend on the disk and the kernel as well. Its
  rows also give the ratio of the time spent outside the kernel.
- In `tsadc`, strides give a less noisy filling than the full chain, and so a somewhat better `s1`.
- `tsadc_step` takes release 0.1 from git's history, so it needs a full clone. On a CPU, arithmetic
  bounds that step, so fewer calls gain less than they should on a GPU.
- `cascade` and `detect_memory` run with `view.measure=dtw_band`.
- `formats` shows why the WFDB and EDF readers are our own, and what checking a CSV file costs. Both
  pandas and our reader parse it on both cores.

| Benchmark | Comparison | Ratio | Target | Measured |
| --- | --- | ---: | --- | --- |
"""


def hardware():
    information = Path("/proc/cpuinfo")
    lines = information.read_text().splitlines() if information.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores of an {(names or [platform.machine()])[0]} CPU"


def table_rows(name, quick, folder):
    """Run one benchmark in this process, and yield its rows as Markdown."""
    for ratio in importlib.import_module(f"bench_{name}").run(quick, folder):
        value = f"{ratio.value:,.0f}" if ratio.value >= 100 else f"{ratio.value:.3g}"
        target = ratio.target.replace(">=", "≥").replace("<=", "≤")
        yield f"| `{name}` | {ratio.what} | {value} | {target} | {ratio.detail} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, only to see them run")
    parser.add_argument("--worker-folder", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(unknown)}")
    if options.worker_folder:
        print(*table_rows(options.names[0], options.quick, options.worker_folder), sep="\n")
        return
    # A process each, so that none inherits another's memory, threads or compiled code.
    for name in options.names or NAMES:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, name, "--worker-folder", folder]
            command += ["--quick"] if options.quick else []
            environment = os.environ | ONE_THREAD | {"PHYSIOAD_CACHE": f"{folder}/cache"}
            output = subprocess.check_output(command, env=environment, text=True)
        own = [line for line in output.splitlines() if line.startswith(f"| `{name}`")]
        print(*own, sep="\n", flush=True)
        if not options.quick:
            update_page(name, own)


def update_page(name, own):
    """Replace one benchmark's rows in docs/benchmarks.md with `own`, keeping the others."""
    page = HERE.parent / "docs" / "benchmarks.md"
    lines = page.read_text(encoding="utf-8").splitlines() if page.exists() else []
    rows = {item: [line for line in lines if line.startswith(f"| `{item}`")] for item in NAMES}
    table = "".join(f"{line}\n" for group in (rows | {name: own}).values() for line in group)
    page.write_text(PREFACE.format(hardware=hardware()) + table, encoding="utf-8")


if __name__ == "__main__":
    main()
