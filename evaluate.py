"""Report on a run, compare runs, or judge a run anew without training."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from physioad.cli import add_allow_option, run
from physioad.errors import DataError


def report(
    paths: Sequence[Path],
    output: Path | None,
    changes: Sequence[str] = (),
    control: str | None = None,
    allow: Sequence[str] = (),
) -> None:
    """Print and write the report of one run, or the comparison of several.

    Args:
        paths: Runs, or folders of runs.
        output: Where to write. By default, beside the runs or in runs/comparison.
        changes: The overrides of `--set`. With them, the runs are first evaluated again.
        control: The name of the run that the others are tested against.
        allow: The `_target_`s from outside physioad that may be imported.
    """
    from physioad.experiments.gathering import gather
    from physioad.experiments.run import Run, find_runs
    from physioad.reports.sweep import find_sweep

    runs: list[Run] = []
    for path in paths:
        if not (found := find_runs(path)):
            cause = "holds no run (no config.yaml)" if path.exists() else "does not exist"
            raise DataError(f"{path} {cause}. Give the folder that train.py wrote.")
        runs += found
    # A sweep of which only one run exists yet is still a sweep, with the others shown as missing.
    is_single = len(runs) == 1 and (runs[0].path in paths or len(find_sweep(runs).cells) == 1)
    for item in runs:
        if not gather(item.only()) and (is_single or changes):
            raise DataError(
                f"{item.path} is unfinished: {len(item.records)} of {len(item.folds)} folds have "
                "ended. Repeat its train command."
            )
    if changes:
        from physioad.experiments.rescoring import rescore

        places = [output and (output / item.name if len(runs) > 1 else output) for item in runs]
        runs = [rescore(*pair, changes, allow) for pair in zip(runs, places, strict=True)]
    if len(runs) == 1 and (is_single or changes):
        from physioad.reports.run_report import present

        present(runs[0], output=output)
    else:
        from physioad.reports.comparison import compare

        default = paths[0] if len(paths) == 1 and not changes else Path("runs") / "comparison"
        compare(runs, output or default, control)


def main(arguments: list[str]) -> None:
    """Run `evaluate.py` with these command-line arguments."""
    parser = argparse.ArgumentParser("physioad evaluate", description=__doc__)
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="RUN", help="a run, or a folder of runs")
    add("--output", type=Path, metavar="DIR", help="where to write; the default is beside the runs")
    add(
        "--set",
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="change the threshold, the score, a scoring setting of the model, or the data",
    )
    add("--control", metavar="NAME", help="the run that the others are tested against")
    add_allow_option(parser)
    options = parser.parse_args(arguments)
    report(options.runs, options.output, options.set, options.control, options.allow)


if __name__ == "__main__":
    run(main)
