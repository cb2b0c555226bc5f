"""The share of beats that the cascade's first stage passes on, and of anomalies that it misses."""

import pandas as pd

from ...data.windows import COLUMN
from ...experiments.run import Run
from ..page import ABSENT, Section, Table

ORDER = 25
PASSED, RANK = f"{COLUMN}passed_on", f"{COLUMN}stage_one_rank"
SHARES = (0.05, 0.01, 0.001)


def sections(run: Run) -> list[Section]:
    """Return the first stage's table, or nothing if the run is not a cascade with test beats."""
    if PASSED not in run.windows:
        return []
    beats = run.windows[(run.windows.side == "test") & run.windows[PASSED].notna()]
    if beats.empty:
        return []
    gates = {"as this run is set": beats[PASSED] > 0}
    gates |= {f"top {100 * share:g}% so far": beats[RANK] >= 1 - share for share in SHARES}
    anomalous = beats.label == 1
    rows = []
    for name, passed in gates.items():
        lost = ~passed[anomalous]
        lost_by_subject = lost.groupby(beats.subject[anomalous]).mean()
        rows.append([name, _share(passed), _share(lost), _share(lost_by_subject)])
    columns = ["Stage one passes", "Beats passed on", "Anomalies lost", "Lost, mean over subjects"]
    note = (
        "A lost beat never reaches the autoencoder, and is ranked by stage one alone. "
        "Passing a fixed share of a person's beats must lose anomalies when they have more."
    )
    return [Section("The cascade's first stage", [note, Table(columns, rows)])]


def _share(values: pd.Series) -> str:
    return f"{values.mean():.1%}" if len(values) else ABSENT
