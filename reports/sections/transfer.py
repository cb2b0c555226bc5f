"""Phasic-to-tonic transfer: the paper's tables, and how often each segment was picked."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.windows import COLUMN
from ...experiments.run import Run
from ..headline import LABEL_MARK
from ..page import Picture, Section, Table, number
from ..plots import canvas

ORDER = 15
PAIN, PICKED = f"{COLUMN}pain/", f"{COLUMN}segment/"
SEGMENT, DENSITY = "segment=", "jensen_shannon="
COMPARISONS = ("decision_average", "feature_average", "naive", "tonic_reference")


def sections(run: Run) -> list[Section]:
    """Return the transfer section, or nothing if the run picked no segments of test stimuli."""
    if not any(name.startswith(PICKED) for name in run.windows):
        return []
    tested = run.windows[(run.windows.side == "test") & run.windows.score.notna()]
    if tested.empty:
        return []
    labelled = tested[tested.label >= 0]
    parts: list[str | Table | Picture] = []
    if len(labelled):
        chance = 100 * labelled.label.groupby(labelled.subject).mean().mean()
        parts.append(
            f"{LABEL_MARK} The forests learn from labels. Each cell is the accuracy in %, as a "
            "mean over subjects, when a probability above 0.5 counts as pain. Guessing gives 50, "
            f"and flagging everything {chance:.1f}. The best segment is chosen on these test "
            "figures, so it is a bound and not a result."
        )
        parts += _tables(accuracies(labelled))
    return [Section("Transfer from phasic to tonic stimuli", [*parts, _picks(run, tested)])]


def accuracies(windows: pd.DataFrame) -> pd.DataFrame:
    """Compute mean accuracy over subjects, with a row per signal and a column per approach."""
    pain = _columns(windows, PAIN)
    correct = (pain > 0.5).eq(windows.label == 1, axis=0).astype(float).where(pain.notna())
    return correct.groupby(windows.subject).mean().mean().unstack(sort=False)


def _columns(windows: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """Select the columns that start with `prefix`, and index them by signal and approach."""
    names = [name for name in windows if name.startswith(prefix)]
    pairs = [tuple(name.removeprefix(prefix).rsplit("/", 1)) for name in names]
    return windows[names].set_axis(pd.MultiIndex.from_tuples(pairs), axis=1)


def _tables(accuracy: pd.DataFrame) -> list[Table]:
    segments = [name for name in accuracy if name.startswith(SEGMENT)]
    densities = [name for name in accuracy if name.startswith(DENSITY)]
    distances = [name for name in accuracy if name not in (*segments, *densities, *COMPARISONS)]
    accuracy = accuracy.assign(best_segment=accuracy[segments].max(axis=1))

    def table(names: Sequence[str], caption: str) -> Table:
        names = [name for name in (*names, "naive", "tonic_reference") if name in accuracy]
        rows = [
            [str(signal), *(number(100 * value, 1) for value in row[names])]
            for signal, row in accuracy.iterrows()
        ]
        titles = [name.rpartition("=")[2].replace("_", " ") for name in names]
        return Table(["", *titles], rows, f"{caption} {LABEL_MARK}")

    return [
        table(segments, "Always the same segment"),
        table([*distances, "best_segment"], "The nearest segment, by distance"),
        table([*densities, "best_segment"], "The nearest by Jensen-Shannon, by bandwidth"),
        table(COMPARISONS[:2], "Averages over the segments"),
    ]


def _picks(run: Run, windows: pd.DataFrame) -> Picture:
    picks, count = _columns(windows, PICKED), run.study["layout"]["length"]
    signals = list(picks.columns.unique(0))
    distances = list(picks[signals[0]])
    shares = {
        signal: 100 * (picks[signal].to_numpy()[..., None] == np.arange(1, count + 1)).mean(axis=0)
        for signal in signals
    }
    highest = max(share.max() for share in shares.values())
    caption = f"How often each segment was picked, among {len(windows):,} test stimuli."
    with canvas(caption, wide=True, ncols=len(signals), sharey=True, squeeze=False) as drawing:
        extent = (0.5, count + 0.5, len(distances) - 0.5, -0.5)
        for axes, signal in zip(drawing.axes[0], signals, strict=True):
            image = axes.imshow(
                shares[signal], "Blues", aspect="auto", extent=extent, vmin=0, vmax=highest
            )
            axes.set(title=signal, xlabel="segment", xticks=range(1, count + 1, 3))
            axes.set_yticks(range(len(distances)), distances)
        drawing.figure.colorbar(image, ax=drawing.axes[0], label="% of stimuli", pad=0.01)
    return drawing.picture
