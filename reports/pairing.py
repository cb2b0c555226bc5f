"""Significance tests between leaderboard entries, paired only if their test windows are equal."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ConfigError
from ..evaluation import comparison
from ..evaluation.comparison import Ranks
from .headline import LABEL_MARK, MAIN_FIGURES, TITLES
from .leaderboard import Board, Entry
from .page import ABSENT, Table, number


class Pairing(NamedTuple):
    """The results of the tests of one metric, on one test set or across data sets."""

    test_set: str
    figure: str
    unit: str  # what the blocks are
    method: str  # the paired test's name
    ranks: Ranks
    tests: pd.DataFrame
    marked: frozenset[str]  # the names that use labels
    control_is_best: bool
    left_out: int = 0  # windows that some entry did not score

    def title(self, name: str) -> str:
        """Return an entry's name, marked with † if it used labels."""
        return f"{name} {LABEL_MARK}" if name in self.marked else name


def find_controls(board: Board, control: str | None) -> list[Entry]:
    """Return the entry that `control` names in each test set: by its row, its run or its model."""
    if control is None:
        return []
    wanted, place = control.removesuffix(LABEL_MARK).strip(), Path(control).resolve()
    found = [entry for entry in board.entries if entry.name == wanted] or [
        entry
        for entry in board.entries
        for run in entry.runs
        if wanted in (run.name, run.config["names"]["model"]) or run.path.resolve() == place
    ]
    found = list(dict.fromkeys(found))
    usable = [entry for entry in found if entry.is_comparable]
    if found and not usable:
        raise ConfigError(
            f"--control {control} has no whole run ({found[0].status}). Name another."
        )
    if not found or len({entry.windows for entry in usable}) < len(usable):
        names = "; ".join(entry.name for entry in usable or board.entries)
        cause = "fits several rows" if found else "is none of these runs"
        raise ConfigError(f"--control {control} {cause}. Choose from: {names}")
    return usable


def pairings(board: Board, controls: Sequence[Entry]) -> Iterator[Pairing]:
    """Yield the tests of each main metric: on each test set, and then across data sets."""
    for name, entries in board.test_sets.items():
        complete = [entry for entry in entries if entry.complete_runs]
        if len(complete) > 1:
            control = next((entry.name for entry in controls if entry in complete), None)
            yield from _on_one_test_set(name, complete, control)
    yield from _across_data_sets(board, controls)


def _on_one_test_set(name: str, entries: Sequence[Entry], control: str | None) -> Iterator[Pairing]:
    methods, left_out = comparison.on_common_windows(
        {entry.name: [run.scores for run in entry.scored_runs] for entry in entries}
    )
    by_subject = all(entry.has_subject_figures for entry in entries)
    split = comparison.by_subject if by_subject else comparison.by_group
    tables = {key: split(seeds) for key, seeds in methods.items()}
    pooled = {} if by_subject else {key: comparison.pooled(item) for key, item in methods.items()}
    unit, method = ("subjects", "Wilcoxon") if by_subject else ("groups of subjects", "Bootstrap")
    marked = frozenset(entry.name for entry in entries if entry.uses_labels)
    for figure in MAIN_FIGURES:
        blocks = pd.DataFrame({key: table[figure].mean(axis=1) for key, table in tables.items()})
        estimates = {key: item[figure] for key, item in pooled.items()}
        tests = comparison.against_control(blocks, control, estimates)
        if tests.paired_p.notna().any():
            ranks = comparison.friedman(blocks)
            yield Pairing(name, figure, unit, method, ranks, tests, marked, not control, left_out)


def _across_data_sets(board: Board, controls: Sequence[Entry]) -> Iterator[Pairing]:
    """Test with each data set as one block. Other views or splits of the same data do not count."""
    places: dict[tuple[str, str], dict[str, Entry]] = {}
    axes = [key for key in board.sweep.axes if key.startswith(("view", "experiment"))]
    axes += ["data", "data.root"]
    for entry in board.entries:
        for run in entry.complete_runs[:1] if entry.scored_runs else []:
            place = places.setdefault((run.config["names"]["data"], run.config["data"]["root"]), {})
            if place.setdefault(board.sweep.label(entry.cell, axes), entry) is not entry:
                return
    rows = list(places.values())
    names = [name for name in (rows[0] if rows else ()) if all(name in row for row in rows)]
    alike = all(len({row[name].windows for name in names}) == 1 for row in rows)
    if len(rows) < 3 or len(names) < 2 or not alike:
        return
    control = next((name for name in names for row in rows if row[name] in controls), None)
    marked = frozenset(name for name in names for row in rows if row[name].uses_labels)
    for figure in MAIN_FIGURES:
        values = [[row[name].estimate(board.scope, figure).value for name in names] for row in rows]
        blocks = pd.DataFrame(values, columns=names)
        ranks, tests = comparison.friedman(blocks), comparison.against_control(blocks, control)
        yield Pairing("all", figure, "data sets", "Wilcoxon", ranks, tests, marked, not control)


def tests_table(pairing: Pairing, with_test_set: bool) -> Table:
    """Tabulate each entry's mean rank, difference from the control and corrected p-values."""
    ranks = pairing.ranks.mean_ranks
    control = pairing.tests.control.iloc[0]
    rows = [[pairing.title(control), number(ranks[control], 2), "control", "", ""]]
    for row in pairing.tests.sort_values("difference", ascending=False, kind="stable").itertuples():
        gap = f"{row.difference:+.3f} [{row.low:+.3f}, {row.high:+.3f}]"
        p_values = [p_value(row.paired_p_holm), p_value(row.dunn_p_holm)]
        gap = gap if np.isfinite(row.low) else ABSENT
        rows.append([pairing.title(row.name), number(ranks[row.name], 2), gap, *p_values])
    where = f"Test set {pairing.test_set}: " * (with_test_set and pairing.test_set != "all")
    over = f" over {pairing.ranks.blocks} {pairing.unit}" if pairing.ranks.blocks else ""
    caption = f"{where}{TITLES[pairing.figure]}{over}."
    if np.isfinite(pairing.ranks.p):
        caption += (
            f" Friedman χ²({len(ranks) - 1}) = {pairing.ranks.statistic:.2f}, "
            f"p = {p_value(pairing.ranks.p)}."
        )
    family = "all pairs, since the control is the best" if pairing.control_is_best else "these rows"
    caption += f" Holm's correction covers {family}."
    if pairing.left_out:
        caption += f" {pairing.left_out:,} windows that some run did not score are left out of all."
    columns = ["", "Mean rank", "Difference", f"{pairing.method} p", "Dunn p"]
    return Table(columns, rows, caption)


def tests_frame(found: Sequence[Pairing]) -> pd.DataFrame:
    """Return the rows of tests.csv: one for each test against a control."""
    rows = [
        {"test_set": item.test_set, "figure": item.figure, **test, "paired_test": item.method}
        | {"mean_rank": item.ranks.mean_ranks[test["name"]], "blocks": item.ranks.blocks}
        | {"friedman_statistic": item.ranks.statistic, "friedman_p": item.ranks.p}
        | {"uses_labels": test["name"] in item.marked}
        for item in found
        for test in item.tests.to_dict("records")
    ]
    return pd.DataFrame(rows)


def p_value(value: float) -> str:
    """Format a p-value, in scientific notation below 0.001."""
    return f"{value:.1e}" if value < 0.001 else number(value)
