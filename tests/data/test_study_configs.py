"""Each data set's YAML file, from simulated files in its layout to labelled windows."""

import pytest

from physioad.data.datamodule import tested_rows as rows_under_test
from physioad.experiments.config import make_config
from physioad.experiments.plan import data_settings, load_windows
from support import study_layouts as layouts

NIGHT = [(f"Sleep stage {mark}", 30) for mark in "W23R"]
SEIZURES = [(100, 110, "gnsz"), (130, 140, "absz")]
BIPOLAR = "FP1-F7 F7-T7 T7-P7 P7-O1 FP1-F3 F3-C3 C3-P3 P3-O1 FP2-F4 F4-C4 C4-P4 P4-O2 FP2-F8 F8-T8"
BIPOLAR += " T8-P8 P8-O2 FZ-CZ CZ-PZ P7-T7 T7-FT9 FT9-FT10 FT10-T8 T8-P8"


def write_chbmit(root):
    layouts.write_edf(root / "chb01_01.edf", BIPOLAR.split(), 120, 16)
    (root / "chb01-summary.txt").write_text(
        "File Name: chb01_01.edf\nNumber of Seizures in File: 1\n"
        "Seizure Start Time: 60 seconds\nSeizure End Time: 70 seconds\n"
    )


STUDIES = {  # how to write it, the shape of a window, and the labels that are tested
    "icbeb": (
        lambda root: layouts.write_icbeb(root, {"A0001": "1,,", "A0002": "2,,", "A0003": "4,,"}),
        (12, 6000),
        [0, 1],
    ),
    "dodh": (lambda root: layouts.write_dodh(root, "a", [3, 3, 2, 4]), (16, 7500), [0, 0, 1]),
    "sleep_edf": (
        lambda root: layouts.write_night(root, "SC4001E", NIGHT, 120),
        (3, 3000),
        [1, 0, 1],
    ),
    "tusz": (
        lambda root: layouts.write_tusz(root, "a_s001_t000", ["tse"], SEIZURES, seconds=200),
        (19, 12_000),
        [0, 1],
    ),
    "chbmit": (write_chbmit, (18, 12_000), [0, 1]),
    "wesad": (lambda root: layouts.write_wesad(root, "S2", [(1, 15), (2, 10)]), (8, 640), [0, 1]),
    "dreamer": (lambda root: layouts.write_dreamer(root, [[1, 4]], 10), (2, 1280), [1, 0]),
    "mahnob": (lambda root: layouts.write_mahnob(root, 2, 1, 1, 80, (30, 50)), (1, 1280), [1, 1]),
}


@pytest.mark.parametrize("name", STUDIES)
def test_usual_windows(tmp_path, name):
    write, shape, labels = STUDIES[name]
    write(tmp_path)
    config = make_config([f"data={name}", f"data.root={tmp_path}", "data.strict=true"])
    windows = load_windows(config).windows
    rows = rows_under_test(windows, windows.table.index.to_numpy(), data_settings(config))
    assert windows.read(rows).signals.shape[1:] == shape
    assert windows.column("label")[rows].tolist() == labels
    assert windows.column("scorable").all()


def test_wesad_gives_the_simulated_heart_rate(tmp_path):
    layouts.write_wesad(tmp_path, "S2", [(2, 100)])
    windows = load_windows(
        make_config(["data=wesad", f"data.root={tmp_path}", "view=vitals"])
    ).windows
    assert windows.read(windows.table.index.to_numpy()).signals[0, 0] == pytest.approx(75, abs=0.5)
