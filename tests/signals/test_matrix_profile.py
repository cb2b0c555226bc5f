import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from physioad.signals.matrix_profile import join, self_join


def plain_profile(query, reference, length):
    """Eqs. 4.1 and 4.2, with STUMPY's rule for flat subsequences."""

    def normalised(series):
        rows = sliding_window_view(series, length)
        flat = np.ptp(rows, axis=1, keepdims=True) == 0
        centred = rows - rows.mean(axis=1, keepdims=True)
        return np.where(flat, 0, centred / np.where(flat, 1, centred.std(axis=1, keepdims=True)))

    differences = normalised(query)[:, None] - normalised(reference)[None]
    return np.linalg.norm(differences, axis=2).min(axis=1)


def spiked(series):
    series[:, 30] += 1e7
    return series


def partly_flat(series):
    series[:2, 40:75] = series[:2, 40:41]
    return series


CASES = {
    "noise": lambda series: series,
    "smooth": lambda series: series.cumsum(axis=1).cumsum(axis=1),
    "on a high level": lambda series: 1e6 + 1e-3 * series,
    "tiny": lambda series: 1e-12 * series,
    "after a spike": spiked,
    "partly flat": partly_flat,
    "quantised": lambda series: np.round(series.cumsum(axis=1) / 8),
    "dead query": lambda series: series * (np.arange(len(series)) > 0)[:, None],
    "dead references": lambda series: series * (np.arange(len(series)) == 0)[:, None],
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("length", [5, 16, 120])
def test_join_equals_the_distance_matrix(case, length):
    query, *references = CASES[case](np.random.default_rng(length).normal(size=(4, 120)))
    expected = [plain_profile(query, reference, length) for reference in references]
    # Squared, since the root magnifies rounding at an exact match.
    assert join(query, np.array(references), length) ** 2 == pytest.approx(
        np.square(expected), abs=1e-7
    )


def test_a_rising_series_is_as_far_as_can_be_from_a_falling_one():
    ramp = np.arange(50.0)
    assert join(ramp, -ramp[:30], 16) == pytest.approx(2 * np.sqrt(16))


def test_a_scaled_copy_is_at_zero():
    series = np.random.default_rng(0).normal(size=200)
    assert join(3 * series[50:150] + 7, series, 20) == pytest.approx(0, abs=1e-5)


def test_no_subsequence_spans_two_references():
    references = np.random.default_rng(0).normal(size=(2, 40))
    across = references.ravel()[30:50]
    assert join(across, references.ravel(), 20).min() < 1e-5
    assert join(across, references, 20).min() > 2


@pytest.mark.parametrize(
    ("query", "length", "message"),
    [([1, 2, np.nan, 4], 3, "finite"), ([1, 2, 3, 4], 5, "does not fit")],
)
def test_unusable_series_are_refused(query, length, message):
    with pytest.raises(ValueError, match=message):
        join(np.array(query), np.arange(9.0), length)


def test_the_stumpy_back_end_agrees(tmp_path):
    series = partly_flat(np.random.default_rng(0).normal(size=(3, 90)))
    np.save(tmp_path / "series.npy", series)
    program = (
        "import numpy as np; from physioad.signals.matrix_profile import join;"
        "series = np.load('series.npy');"
        "np.save('stumpy.npy', join(series[0], series[1:], 12, 'stumpy'))"
    )
    # Uncompiled, STUMPY answers in seconds instead of half a minute.
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert join(series[0], series[1:], 12) == pytest.approx(
        np.load(tmp_path / "stumpy.npy"), abs=1e-6
    )


@pytest.mark.parametrize("case", ["noise", "on a high level", "after a spike", "partly flat"])
def test_a_self_join_gives_the_nearest_distinct_neighbours(case):
    series = CASES[case](np.random.default_rng(0).normal(size=(2, 300)))[0]
    series[200] = np.nan
    length, starts = 12, np.arange(0, 289, 2)
    distances, neighbours = self_join(series, length, starts, count=3)
    windows, places = sliding_window_view(series, length), np.arange(289)
    matrix = np.stack([plain_profile(series, window, length) for window in windows], axis=1)
    for start, found, chosen in zip(starts, distances, neighbours, strict=True):
        if np.isnan(windows[start]).any():
            assert np.isnan(found).all() and (chosen == -1).all()
            continue
        allowed = (np.abs(places - start) >= length) & np.isfinite(windows).all(axis=1)
        for distance, neighbour in zip(found, chosen, strict=True):
            assert allowed[neighbour]
            expected = [matrix[start, neighbour] ** 2, matrix[start, allowed].min() ** 2]
            np.testing.assert_allclose(expected, distance**2, atol=1e-4)
            allowed &= np.abs(places - neighbour) > length // 2
