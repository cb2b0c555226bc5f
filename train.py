"""Fit and score every fold of a study, print the table and write the run. See --help."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from physioad.cli import run
from physioad.console import messages, show_messages
from physioad.errors import PhysioadError
from physioad.experiments.config import Config
from physioad.experiments.launching import launch_jobs


def train(config: Config, path: Path, in_sweep: bool = False) -> None:
    """One job: a whole run, or the one fold that `fold` names."""
    from physioad.experiments.run import check_claim
    from physioad.experiments.tracking import sweep_identity, track_summary
    from physioad.experiments.workers import workers_starting

    show_messages()
    check_claim(path, config)
    sweep_identity()

    with workers_starting(config["jobs"] if config["fold"] is None else 1):
        from physioad.experiments.study import run_study
        from physioad.reports.run_report import present, render_report

    if (result := run_study(config, path)) is None:
        return
    if result.is_finished:
        present(result, table=not in_sweep)
        track_summary(config, result, partial(render_report, result))
    else:
        messages.print(f"{path}: {len(result.records)} of {len(result.folds)} folds have ended.")
    if failed := [name for name, record in result.records.items() if record["error"]]:
        raise PhysioadError(
            f"{len(failed)} of {len(result.folds)} folds of {path} failed: {', '.join(failed)}.\n"
            + result.records[failed[0]]["error"]
        )


def compare_sweep(folder: Path) -> None:
    from physioad.evaluate import report

    report([folder], None)


def main(arguments: list[str]) -> None:
    launch_jobs(arguments, train, compare_sweep)


if __name__ == "__main__":
    # Under its importable name, so that other processes and nodes can find the job.
    from physioad.train import main as importable_main

    run(importable_main)
