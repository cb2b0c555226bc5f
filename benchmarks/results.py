"""Write docs/results.md from the runs that benchmarks/studies lists, making those that are missing.

A study file has `title`, `text` and `tables`. A table has `title`, `arguments` (for train.py, with
DATA and RUNS standing for the two folders), `scope` (pooled or subject_mean), `runs`, and
optionally `text`, `after`, `columns` and `control` (the folder of a run: the rows are then sorted,
and tested against it). A column is a figure's name, or a {heading: path} into metrics.json. A run
has `folder` and `arguments`, and optionally `label`, `variants` (further rows) and `hidden` (a
step, such as pre-training, with no row). No two tables share a title. `ablations.py` describes
tables over several seeds. A table of other figures has only `figures` and `method` beside its
texts: MODULE.FUNCTION takes the two folders and returns {row: {heading: value}}.
"""

import argparse
import importlib
import os
import shlex
from pathlib import Path

import yaml
from ablations import seeded_grid, stored, swept, write_plot

from physioad.cli import run as run_command
from physioad.errors import ConfigError
from physioad.experiments.run import Run
from physioad.files import write_text
from physioad.reports.headline import CHANCE, TITLES, mark
from physioad.reports.leaderboard import Board
from physioad.reports.page import number, with_interval
from physioad.reports.pairing import find_controls, p_value, pairings
from physioad.reports.sweep import find_sweep
from physioad.train import main as train

STUDIES = Path(__file__).parent / "studies"
PAGE = Path(__file__).parents[1] / "docs" / "results.md"
COLUMNS = ["auroc", "average_precision", "f1", "false_positive_rate"]
SCOPES = {"pooled": "All test windows pooled", "subject_mean": "Mean over subjects"}


def arguments_of(table, entry):
    return f"{table.get('arguments', '')} {entry.get('arguments', '')}".strip()


def finished_run(table, entry, options):
    """Return the entry's run, training it first if it has not finished."""
    run = Run(options.runs / entry["folder"])
    if not run.is_finished:
        if options.data is None:
            raise ConfigError(f"{run.path} is missing. Give --data, so that it can be made.")
        words = [
            word.replace("DATA/", f"{options.data}/").replace("RUNS/", f"{options.runs}/")
            for word in shlex.split(arguments_of(table, entry))
        ]
        train([*words, f"output={run.path}"])
    return run


def cell(figures, column, scope):
    """Format one column of a run's metrics, with its confidence interval if it has one."""
    if isinstance(column, str):
        interval = figures.get("intervals", {}).get(scope, {}).get(column)
        return with_interval(figures[scope].get(column), interval)
    (path,) = column.values()
    return figure(stored(figures, path))


def figure(value):
    return f"{value:,}" if isinstance(value, int) else number(value)


def paired_tests(runs, control):
    """Return each run's p-values for AUROC against `control`, by folder, and a sentence on them."""
    board = Board.of(find_sweep(runs))
    pairing = next(pairings(board, find_controls(board, str(control))))
    tests = {
        row.name: [p_value(row.paired_p_holm), p_value(row.dunn_p_holm)]
        for row in pairing.tests.itertuples()
    }
    cells = {entry.runs[0].path: tests.get(entry.name, ["control", ""]) for entry in board.entries}
    ranks = pairing.ranks
    text = f" The tests are of AUROC over {ranks.blocks} {pairing.unit}, with Holm's correction."
    if len(runs) > 2:
        text += f" Friedman χ²({len(runs) - 1}) = {ranks.statistic:.1f}, p = {p_value(ranks.p)}."
    return cells, text


def measured_rows(table, options):
    """Return a table's rows and their footnote as two Markdown blocks, unless all are hidden."""
    scope, columns = table.get("scope", "pooled"), table.get("columns", COLUMNS)
    rows, shown = [], []
    for entry in table["runs"]:
        run = finished_run(table, entry, options)
        if entry.get("hidden"):
            continue
        own = f"`{entry['arguments']}`" if entry.get("arguments") else ""
        shown.append(run)
        rows.append((f"{entry.get('label', '')} {own}".strip() + mark(run), run.metrics))
        for name in entry.get("variants", ()):
            rows.append((f"↳ `score={name}`{mark(run)}", run.metrics["variants"][name]))
    if not shown:
        return []
    rows += [(title, shown[0].metrics["chance"][key]) for key, title in CHANCE.items()]
    headings = [TITLES[item] if isinstance(item, str) else next(iter(item)) for item in columns]
    grid = [[name, *(cell(figures, item, scope) for item in columns)] for name, figures in rows]
    note = footnote(shown, scope)
    if "control" in table:
        tests, sentence = paired_tests(shown, options.runs / table["control"])
        order = sorted(range(len(shown)), key=lambda row: -rows[row][1][scope]["auroc"])
        chance = [[*row, "", ""] for row in grid[len(shown) :]]
        grid = [grid[row] + tests[shown[row].path] for row in order] + chance
        headings, note = [*headings, "Wilcoxon p", "Dunn p"], note + sentence
    return [markdown(headings, grid), note]


def seeded_rows(table, options):
    """Return what `measured_rows` does for a table with `seeds`, and write its plot."""
    headings, grid, runs = seeded_grid(table, lambda entry: finished_run(table, entry, options))
    if "plot" in table:
        write_plot(table, runs)
    what = "".join(f"AUROC by `{key}`. " for key in table.get("across", {}))
    spread = f"Mean ± standard deviation over {len(table['seeds'])} seeds."
    return [markdown(headings, grid), f"{what}{spread} {footnote(list(runs), 'pooled')}"]


def computed_rows(table, options):
    """Return what `measured_rows` does for a table with `figures`."""
    if options.data is None:
        raise ConfigError(f"'{table['title']}' is measured on the recordings. Give --data.")
    module, _, function = table["figures"].partition(".")
    rows = getattr(importlib.import_module(module), function)(Path(options.data), options.runs)
    headings = list(dict.fromkeys(heading for row in rows.values() for heading in row))
    grid = [[name, *(figure(row.get(key)) for key in headings)] for name, row in rows.items()]
    return [markdown(headings, grid), table["method"].strip()]


def rows_of(table, options):
    if "figures" in table:
        return computed_rows(table, options)
    return (seeded_rows if "seeds" in table else measured_rows)(table, options)


def markdown(headings, grid):
    grid = [["Run", *headings], ["---", *["---:"] * len(headings)], *grid]
    return "\n".join(f"| {' | '.join(row)} |" for row in grid)


def standing_rows(table, page):
    """Return the blocks of `measured_rows` as the page has them, or none for a new table."""
    blocks = page.partition(f"### {table['title']}\n")[2].partition("\n##")[0].split("\n\n")
    starts = [index for index, block in enumerate(blocks) if block.startswith("| Run |")]
    return [block.strip() for block in blocks[starts[0] : starts[0] + 2]] if starts else []


def render_table(table, rows):
    """Return one table of a study file as Markdown blocks: heading, commands, rows and notes."""
    steps = [
        f"python train.py {arguments_of(table, entry)} output=RUNS/{entry['folder']}"
        for entry in table.get("runs", ())
        if entry.get("hidden")
    ]
    if "figures" in table:
        steps.append(f"python benchmarks/results.py {shlex.quote(table['title'])} --data DATA")
    elif "seeds" in table:
        steps.append(f"python train.py -m {table['arguments']} {swept(table)} ...")
    elif len(steps) < len(table["runs"]):
        steps.append(f"python train.py {table.get('arguments', '')} ...")
    commands = "```sh\n" + "\n".join(steps) + "\n```"
    text, after = (table.get(key, "").strip() for key in ("text", "after"))
    plot = f"![{table['title']}](plots/{table['plot']}.png)" if "plot" in table else ""
    return [f"### {table['title']}", text, commands, *rows, plot, after]


def footnote(runs, scope):
    counts = runs[0].metrics["counts"]
    text = (
        f"{SCOPES[scope]}. The first run tests {counts['windows']:,} windows "
        f"({counts['anomalous']:,} anomalous) from {counts['subjects']:,} subjects."
    )
    if unscored := max(run.metrics["counts"]["unscored"] for run in runs):
        text += f" Up to {unscored:,} windows of a run have no score."
    failed = [run.name for run in runs if run.metrics["failed_folds"]]
    return text + (f" Folds failed in: {', '.join(failed)}." if failed else "")


def read_studies():
    return [yaml.safe_load(path.read_text()) for path in sorted(STUDIES.glob("*.yaml"))]


def main(arguments):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("titles", nargs="*", help="renew only the tables whose titles hold these")
    parser.add_argument("--text", action="store_true", help="renew the text, and no figure")
    parser.add_argument("--data", default=os.environ.get("PHYSIOAD_DATA"), help="the recordings")
    parser.add_argument("--runs", type=Path, default=Path("runs/results"))
    options = parser.parse_args(arguments)
    tables = [table for study in read_studies() for table in study["tables"]]
    for part in options.titles:
        if not any(part in table["title"] for table in tables):
            raise ConfigError(f"No table in {STUDIES} has '{part}' in its title.")
    renewed = {
        table["title"]: rows_of(table, options)
        for table in tables
        if not options.text and any(part in table["title"] for part in options.titles or [""])
    }
    # Read only now, since the runs may have taken hours.
    page, blocks = PAGE.read_text(), [(STUDIES / "preface.md").read_text().strip()]
    for study in read_studies():
        blocks += [f"## {study['title']}", study.get("text", "").strip()]
        for table in study["tables"]:
            blocks += render_table(table, renewed.get(table["title"], standing_rows(table, page)))
    write_text(PAGE, "\n\n".join(block for block in blocks if block) + "\n")


if __name__ == "__main__":
    run_command(main)
