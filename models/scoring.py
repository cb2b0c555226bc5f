"""Scoring windows with a fitted detector. No label reaches it here."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import torch

from ..data.serving import Needs, make_batch
from ..data.windows import COLUMN, VARIANT, Arrays, Windows
from .base import Detector, Scores


def score_arrays(detector: Detector, arrays: Arrays, needs: Needs) -> Scores:
    """One batch, in full precision."""
    if detector.training:
        detector.eval()
    with torch.no_grad():
        return detector(make_batch(arrays, needs))


def score_columns(scores: Scores) -> dict[str, np.ndarray]:
    """The numbers that a run keeps for each window. A score that is not finite becomes NaN."""
    tensors = {"score": scores.score}
    tensors |= {VARIANT + name: value for name, value in scores.variants.items()}
    tensors |= {COLUMN + name: value for name, value in scores.columns.items()}
    arrays = {name: value.cpu().double().numpy() for name, value in tensors.items()}
    return {name: np.where(np.isfinite(value), value, np.nan) for name, value in arrays.items()}


def score_windows(
    detector: Detector,
    windows: Windows,
    rows: np.ndarray,
    needs: Needs,
    advance: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """`score_columns` of the given rows, indexed by row. An unscorable window gets NaN."""
    scorable = rows[windows.column("scorable")[rows]]
    parts = []
    for start in range(0, len(scorable), needs.batch_size):
        arrays = windows.read(scorable[start : start + needs.batch_size], needs.features)
        parts.append(score_columns(score_arrays(detector, arrays, needs)))
        advance()
    if not parts:
        return pd.DataFrame({"score": np.nan}, index=rows)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame(columns, index=scorable).reindex(rows)
