import numpy as np
import pandas as pd
import pytest

from physioad.errors import ConfigError
from physioad.evaluation.events import continuous_figures, merge_windows
from physioad.evaluation.vus import volumes


def rows(labels, flags, recording="a", step_s=10.0, length_s=10.0):
    """A window for each character: `#` is anomalous or flagged, and `?` unlabelled or unscored."""
    start_s = np.arange(len(labels)) * step_s
    return pd.DataFrame(
        {
            "recording": recording,
            "start_s": start_s,
            "end_s": start_s + length_s,
            "label": ["?.#".index(mark) - 1 for mark in labels],
            "score": [{"#": 1.0, ".": 0.0, "?": np.nan}[mark] for mark in flags],
            "flagged": [mark == "#" for mark in flags],
        }
    )


def test_windows_merge_when_they_overlap_touch_or_are_within_the_gap():
    start_s, end_s = np.array([0, 1, 10, 20, 23.0]), np.array([10, 2, 15, 22, 30.0])
    chosen = np.array([True, True, True, False, True])
    events = merge_windows(start_s, end_s, chosen)
    assert [item.tolist() for item in events] == [[0, 23], [15, 30], [0, 0, 0, -1, 1]]
    assert merge_windows(start_s, end_s, chosen, gap_s=8).end_s.tolist() == [30]
    assert len(merge_windows(start_s, end_s, np.zeros(5, dtype=bool)).start_s) == 0


def test_a_worked_example_in_any_row_order():
    table = rows("..###....##...##..", "#..#.#.....#..###?")
    figures = continuous_figures(table.sample(frac=1, random_state=0), 40)
    volume = volumes(table["label"], table["score"], 4)
    assert figures == pytest.approx(
        {
            "events": 3,
            "alarms": 5,
            "normal_hours": 100 / 3600,
            "event_recall": 2 / 3,
            "event_precision": 2 / 5,
            "detection_delay_s": 15,
            "false_alarms_per_hour": 3 * 36,
            "vus_pr": volume.pr,
            "vus_roc": volume.roc,
        }
    )


def test_overlapping_windows_count_their_time_and_their_alarm_once():
    figures = continuous_figures(rows("." * 31, "#..#" + "." * 27, length_s=60), 0)
    assert figures["normal_hours"] == pytest.approx(0.1)
    assert figures["false_alarms_per_hour"] == pytest.approx(10)
    assert np.isnan([figures["event_recall"], figures["vus_pr"]]).all()


def test_events_end_with_their_recording_and_at_unlabelled_time():
    table = pd.concat([rows("....##", "....##"), rows("##?##...", "..#.....", "b")])
    figures = continuous_figures(table, 0)
    assert (figures["events"], figures["alarms"]) == (3, 1)
    assert figures["event_recall"] == pytest.approx(1 / 3)


def test_separate_windows_are_not_continuous():
    assert continuous_figures(pd.concat([rows("#", "#", name) for name in "abc"]), 60) == {}
    assert continuous_figures(rows(".#.#", ".#.#", step_s=30), 60) == {}
    assert continuous_figures(rows("????", ".#.#"), 60) == {}


@pytest.mark.parametrize("buffer_s", [-1, float("nan"), 1e9])
def test_an_impossible_buffer_is_refused(buffer_s):
    with pytest.raises(ConfigError, match=r"evaluation\.buffer_s"):
        continuous_figures(rows("..##", "..##"), buffer_s)
