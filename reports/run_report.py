"""A run's report.html and its terminal summary."""

import importlib
import pkgutil
from pathlib import Path

from ..console import results
from ..experiments.run import Run
from ..files import write_text
from . import sections
from .headline import (
    counts_sentence,
    data_sentences,
    detector_name,
    headline_table,
    notices,
    scopes_of,
)
from .page import render_page
from .sections.variants import variants_table
from .terminal import print_table


def render_report(run: Run, signals: bool = True) -> str:
    """Return a run's report as HTML. Without `signals`, it shows no part of anyone's recording."""
    modules = [
        importlib.import_module(f"{sections.__name__}.{module.name}")
        for module in pkgutil.iter_modules(sections.__path__)
    ]
    found = [
        section
        for module in sorted(modules, key=lambda module: module.ORDER)
        for section in module.sections(run)
        if signals or not section.shows_signals
    ]
    names, data = run.config["names"], run.config["data"]
    facts = [f"{key} {names[key]}" for key in ("view", "protocol", "threshold")]
    facts += [f"{key} {data[key]}" for key in ("contamination", "masking") if data[key] is not None]
    title = f"{detector_name(run)} on {names['experiment'] or names['data']}"
    return render_page(title, " · ".join([run.name, *facts]), found, notices(run))


def present(run: Run, output: Path | None = None, table: bool = True) -> None:
    """Write report.html into `output` or the run's folder, and print its path and any warnings.

    With `table`, print the run's metrics first.
    """
    if table:
        for scope in scopes_of(run):
            print_table(headline_table(run, scope))
        if run.variants and scopes_of(run):
            print_table(variants_table(run))
        for sentence in (counts_sentence(run), *data_sentences(run)):
            results.print(sentence, soft_wrap=True)
        for key, note in run.metrics["notes"].items():
            results.print(f"{key.capitalize()}: {note}", soft_wrap=True)
    for notice in notices(run):
        results.print(notice, style="yellow", soft_wrap=True)
    path = (output or run.path) / "report.html"
    write_text(path, render_report(run))
    if run.study["deploys"] and not run.metrics["failed_folds"]:
        results.print(f"Detector: {run.checkpoint_path(run.folds[0])}", soft_wrap=True)
    results.print(f"Report: {path}", soft_wrap=True)
