"""icbeb, dodh, sleep_edf, tusz and chbmit."""

import importlib
import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from physioad.data.datasets import chbmit, dodh, icbeb, sleep_edf, tusz
from physioad.data.datasets.finding import find_files
from physioad.errors import ConfigError, DataError
from support import study_layouts as layouts
from support.file_server import serving
from support.study_layouts import channels, spans

SUMMARY = """Data Sampling Rate: 256 Hz
*************************

File Name: {case}_01.edf
File Start Time: 23:42:54
File End Time: 24:42:54
Number of Seizures in File: 1
Seizure Start Time: 3 seconds
Seizure End Time:  5 seconds

Channels changed:
*****************
Channel 1: FP1-F7

File Name: {case}_02+.edf
Number of Seizures in File: 2
Seizure 1 Start Time: 1 seconds
Seizure 1 End Time: 2 seconds
Seizure 2 Start Time: 7 seconds
Seizure 2 End Time: 9 seconds
"""


def labels(sources):
    return {item.name: [span.label for span in item.load().intervals] for item in sources}


@pytest.mark.parametrize(
    "name", ["icbeb", "dodh", "sleep_edf", "tusz", "chbmit", "wesad", "dreamer", "mahnob", "noneeg"]
)
def test_missing_data_says_where_to_get_it(tmp_path, name):
    study = importlib.import_module(f"physioad.data.datasets.{name}")
    for root in (None, tmp_path, tmp_path / "absent"):
        with pytest.raises(ConfigError, match=r"data\.root.*https://"):
            study.sources(root)


def test_linked_folders_are_searched_once(tmp_path):
    layouts.made(tmp_path / "disk" / "A.H5").touch()
    layouts.made(tmp_path / "root" / "link").symlink_to(tmp_path / "disk")
    (tmp_path / "disk" / "loop").symlink_to(tmp_path / "root")
    assert find_files(tmp_path / "root", ["*.h5"], "") == [tmp_path / "root" / "link" / "A.H5"]


def test_icbeb_original_release(tmp_path):
    layouts.write_icbeb(tmp_path, {"A0001": "1,,", "A0002": "6,7,", "A0003": "4,8,", "A0004": ",,"})
    *good, unlabelled = icbeb.sources(tmp_path)
    assert labels(good) == {"A0001": [0], "A0002": [1], "A0003": []}
    padded = np.array(list(channels(good[0].load()).values()))
    np.testing.assert_array_equal(padded, np.pad(layouts.noise(12, 3000), ((0, 0), (0, 27_000))))
    assert icbeb.sources(tmp_path, pad_s=0)[0].load().duration_s == 6
    with pytest.raises(DataError, match=r"A0004.*REFERENCE"):
        unlabelled.load()
    (tmp_path / "REFERENCE.csv").unlink()
    with pytest.raises(ConfigError, match=r"holds no REFERENCE\.csv"):
        icbeb.sources(tmp_path)


@pytest.mark.parametrize("comment", ["#Dx: 284470004,164884008", "# Dx: PVC"])
def test_icbeb_physionet_release_is_downloaded(tmp_path, comment):
    lines = [f"A0001.mat 16+24 1000/mV 16 0 0 0 0 {lead}" for lead in icbeb.LEADS]
    files = {
        "training/cpsc_2018/g1/A0001.hea": "\n".join(["A0001 12 500 50", *lines, comment]).encode(),
        "training/cpsc_2018/g1/A0001.mat": bytes(24 + 2 * 12 * 50),
        "training/cpsc_2018_extra/g1/Q0001.hea": b"another data set",
    }
    with serving(tmp_path) as server:
        server.publish("challenge-2020/1.0.2", files)
        assert labels(icbeb.sources(None, download=True)) == {"A0001": [1]}
    assert not list(tmp_path.rglob("Q0001.hea"))


def test_real_icbeb_agrees_across_releases(real_data):
    found = {source.name: source for source in icbeb.sources(real_data / "icbeb", pad_s=0)}
    assert len(found) == 20
    table = icbeb._reference(real_data / "icbeb", required=True)
    for name, source in found.items():
        twin = icbeb.read_original(found["A1980"].files[0], table[name], 0)
        assert source.load().intervals == twin.intervals
    expected = loadmat(found["A1983"].files[0], simplify_cells=True)["ECG"]["data"][3]
    np.testing.assert_array_equal(channels(found["A1983"].load())["aVR"], expected)


def test_dodh_stages_and_channel_order(tmp_path):
    layouts.write_dodh(tmp_path, "night", [-1, 0, 1, 3, 3, 2, 4], rate_hz=10)
    recording = dodh.sources(tmp_path)[0].load()
    assert spans(recording.intervals) == [
        (30, 60, 1, "wake"),
        (90, 150, 0, "N3"),
        (180, 210, 1, "REM"),
    ]
    assert [round(values.mean()) for values in channels(recording).values()] == list(range(16))
    assert (recording.channels[12].type, recording.duration_s) == ("ecg", 210)
    other = dodh.sources(tmp_path, normal=["n2", "n3"], anomalous="wake")[0].load()
    assert [item.kind for item in other.intervals] == ["wake", "N3", "N2"]
    for options in ({"normal": ["REM"]}, {"normal": ["N4"]}):
        with pytest.raises(ConfigError, match=r"data\.normal"):
            dodh.sources(tmp_path, **options)


def test_two_copies_of_a_record_are_refused(tmp_path):
    for copy in "ab":
        layouts.made(tmp_path / copy / "night.h5").touch()
    with pytest.raises(ConfigError, match="night twice"):
        dodh.sources(tmp_path)


def test_sleep_edf_nights(tmp_path):
    stages = [("W", 2400), ("3", 60), ("4", 30), ("?", 30), ("R", 60), ("W", 9000)]
    stages = [(f"Sleep stage {mark}", seconds) for mark, seconds in stages]
    for stem in ("SC4001E", "SC4002E", "SC4011E", "ST7011J"):
        layouts.write_night(tmp_path / "site", stem, stages, seconds=3000)
    with serving(tmp_path) as server:
        server.publish("sleep-edfx/1.0.0", layouts.files_of(tmp_path / "site"))
        found = sleep_edf.sources(tmp_path / "mine", download=True, records="SC400")
    assert len(list((tmp_path / "mine").rglob("*.edf"))) == 4
    assert [(item.name, item.subject) for item in found] == [
        ("SC4001", "SC400"),
        ("SC4002", "SC400"),
    ]
    assert spans(found[0].load().intervals) == [
        (600, 2400, 1, "wake"),
        (2400, 2490, 0, "N3"),
        (2520, 2580, 1, "REM"),
        (2580, 3000, 1, "wake"),
    ]
    assert len(sleep_edf.sources(tmp_path / "site")) == 3
    found[0].files[1].unlink()
    with pytest.raises(DataError, match="Hypnogram"):
        sleep_edf.sources(tmp_path / "mine")[0].load()


def test_real_hypnogram(real_data):
    stages = sleep_edf.night_stages(real_data / "formats/edf/SC4001EC-Hypnogram.edf", 79_500)
    kept = [item for item in stages if item.end_s > item.start_s]
    assert kept[0].kind == kept[-1].kind == "wake"
    assert {kept[0].end_s - kept[0].start_s, kept[-1].end_s - kept[-1].start_s} == {1800}
    assert {item.kind for item in kept} == {"wake", "N1", "N2", "N3", "REM"}


@pytest.mark.parametrize(
    ("forms", "kind"),
    [("tse tse_bi", "fnsz"), ("tse_bi", "seiz"), ("csv csv_bi", "fnsz"), ("csv_bi", "seiz")],
)
def test_tusz_annotation_forms(tmp_path, forms, kind):
    layouts.write_tusz(tmp_path, "a_s001_t000", forms.split(), [(70.5, 90, "fnsz")], suffix="LE")
    recording = tusz.sources(tmp_path)[0].load()
    assert spans(recording.events) == [(70.5, 90, 1, kind)]
    assert [item.label for item in recording.intervals] == [0]
    assert {item.name for item in recording.channels if item.type == "eeg"} == set(tusz.ELECTRODES)


def test_merged_seizures_cover_what_their_rows_cover(tmp_path):
    generator, grid = np.random.default_rng(0), np.arange(60) + 0.5
    for _ in range(25):
        rows = np.sort(generator.integers(0, 60, (generator.integers(1, 6), 2)))
        text = "".join(f"C3-P3,{start},{stop},gnsz\n" for start, stop in rows)
        (tmp_path / "a.csv").write_text(f"channel,start_time,stop_time,label\n{text}")
        merged = tusz.seizures(tmp_path / "a.csv")
        covered = sum((item.start_s < grid) & (grid < item.end_s) for item in merged)
        np.testing.assert_array_equal(covered, ((rows[:, :1] < grid) & (grid < rows[:, 1:])).any(0))


@pytest.mark.parametrize(
    "text", ["", "version = tse_v1.0.0\n", "0 9", "9 0 seiz 1", "a b seiz 1", "0 9 fnsz. 1"]
)
def test_a_damaged_annotation_is_not_taken_for_background(tmp_path, text):
    (tmp_path / "a.tse").write_text(text)
    with pytest.raises(DataError, match=r"a\.tse"):
        tusz.seizures(tmp_path / "a.tse")


def test_tusz_official_splits(tmp_path, caplog):
    def splits(root, *stems):
        for stem in stems:
            layouts.made(root / "edf" / f"{stem}.edf").touch()
        return [(source.subject, source.split) for source in tusz.sources(root)]

    assert splits(
        tmp_path / "eval" / "v1.5.2",
        "train/01_tcp_ar/002/00000200/s001_2003_07_21/00000200_s001_t000",
        "train/01_tcp_ar/002/00000258/s001_2003_07_21/00000258_s001_t000",
        "dev/01_tcp_ar/002/00000258/s002_2003_07_21/00000258_s002_t000",
    ) == [("00000200", "train"), ("00000258", "test")]
    assert "held out: 00000258" in caplog.text
    stems = [f"{part}/{part}x/s001_2002/02_tcp_le/{part}x_s001_t000" for part in tusz.PARTS]
    expected = [("devx", "validation"), ("evalx", "test"), ("trainx", "train")]
    assert splits(tmp_path / "v2", *stems) == expected
    with pytest.raises(DataError, match=r"has no \.tse"):
        tusz.sources(tmp_path / "v2")[0].load()


def test_chbmit_cases(tmp_path):
    names = ["FP1-F7", "T8-P8", "-", "T8-P8", "-"]
    for case in ("chb01", "chb02", "chb21"):
        path = layouts.write_edf(tmp_path / "site" / case / f"{case}_01.edf", names, 10, 8)
        for ending in ("02+", "03"):
            shutil.copy(path, path.with_name(f"{case}_{ending}.edf"))
        path.with_name(f"{case}-summary.txt").write_text(SUMMARY.format(case=case))
    with serving(tmp_path) as server:
        server.publish("chbmit/1.0.0", layouts.files_of(tmp_path / "site"))
        found = chbmit.sources(None, download=True, records=["chb01", "chb21_01"])
    assert [source.subject for source in found] == ["chb01"] * 4
    events = [[span[:2] for span in spans(source.load().events)] for source in found]
    assert events == [[(3, 5)], [(1, 2), (7, 9)], [], [(3, 5)]]
    assert list(channels(found[0].load())) == ["FP1-F7", "T8-P8", "T8-P8#2"]
    found[2].files[0].with_suffix(".edf.seizures").touch()
    found[0].files[1].write_text(SUMMARY.format(case="chb01")[:-12])
    for source, message in ((found[1], "do not match"), (found[2], "omits")):
        with pytest.raises(DataError, match=message):
            source.load()
