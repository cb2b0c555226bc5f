import numpy as np
import pytest
from scipy.io import loadmat, savemat

from physioad.data.datasets import biovid, painmonit, xite
from physioad.errors import ConfigError, DataError
from support.pain_trees import biovid_trials, write_biovid, write_painmonit, write_xite, xite_track


def described(intervals):
    return [(item.start_s, item.end_s, item.label, item.kind) for item in intervals]


def test_biovid_trials_come_back_with_their_labels(tmp_path):
    part = write_biovid(tmp_path, subjects=2, trials=1, classes=(0, 2, 4))
    found = biovid.sources(tmp_path)
    assert [item.name for item in found[:2]] == ["070109_w_20-BL1-001", "070109_w_20-PA4-003"]
    assert [item.subject for item in found] == ["070109_w_20"] * 2 + ["070209_m_21"] * 2
    assert len(biovid.sources(part, levels=[2, 4])) == 6
    recording, written = found[1].load(), biovid_trials(0, [0, 2, 4])[2]
    assert [(item.label, item.kind) for item in recording.intervals] == [(1, "PA4")]
    assert found[0].load().intervals[0].label == 0
    for channel, gain in zip(recording.channels, (1, 1000, 1000), strict=True):
        assert (channel.type, channel.rate_hz) == (channel.name, 512)
        assert channel.samples[:] == pytest.approx(gain * written[channel.name], abs=1e-3)


def test_biovid_can_leave_out_the_weak_responders(tmp_path):
    index = write_biovid(tmp_path, subjects=2, trials=1) / "starting_point" / "samples.csv"
    index.write_text(index.read_text().replace("070209_m_21", "082414_m_64"))
    subjects = {item.subject for item in biovid.sources(tmp_path, weak_responders=False)}
    assert subjects == {"070109_w_20"}


def test_biovid_mistakes_are_named(tmp_path):
    with pytest.raises(ConfigError, match=r"no starting_point/samples\.csv"):
        biovid.sources(tmp_path)
    index = write_biovid(tmp_path, subjects=1, trials=1) / "starting_point" / "samples.csv"
    with pytest.raises(ConfigError, match="biosignals_filtered does not exist"):
        biovid.sources(tmp_path, signals="filtered")
    with pytest.raises(ConfigError, match=r"data\.levels"):
        biovid.sources(tmp_path, levels=[5])
    source = biovid.sources(tmp_path)[0]
    source.files[0].unlink()
    with pytest.raises(DataError, match=r"BL1-001_bio\.csv"):
        source.load()
    index.write_text(index.read_text().replace("\t4\tPA4", "\t7\tPA4"))
    with pytest.raises(DataError, match=r"line 3: .*class from 0 to 4"):
        biovid.sources(tmp_path)


@pytest.fixture(scope="module")
def pmed(tmp_path_factory):
    return write_painmonit(tmp_path_factory.mktemp("pmed"), subjects=1)


def test_painmonit_is_cut_as_its_authors_cut_it(pmed):
    (source,) = painmonit.sources(pmed, levels=[1, 4])
    recording = source.load()
    baselines = [(start, start + 10, 0, "baseline") for start in (5, 35, 65, 95, 125)]
    assert described(recording.intervals) == sorted(
        [*baselines, (50, 60, 1, "P1"), (140, 150, 1, "P4")]
    )
    channels = {item.name: item for item in recording.channels}
    assert list(channels) == ["eda", "ecg", "emg", "eda_wrist", "bvp", "resp"]
    assert channels["resp"].samples[:] == pytest.approx(np.sin(np.arange(38750) / 250), abs=1e-5)


def test_painmonit_can_be_labelled_by_the_subjects_rating(pmed):
    (source,) = painmonit.sources(pmed, levels=[3], labels="covas")
    intervals = described(source.load().intervals)
    assert (20, 30, 0, "baseline") in intervals  # warm, and rated as painless
    assert [item for item in intervals if item[2]] == [(110, 120, 1, "P3")]


@pytest.mark.parametrize(("domain", "sign", "shift"), [("thermal", 1, 3), ("electric", -1, 1)])
def test_xite_trials_have_the_papers_shifts(domain, sign, shift):
    # Onsets at 2, 17, 32, 47, 62 and 184 s.
    track = xite_track(sign * np.array([3, 1, 2, -3, 6, 4]), rate_hz=10)
    assert described(xite.trials(track, 10, domain, (3,))) == [
        (2 + shift, 6 + shift, 1, "phasic_pain"),
        (22 + shift, 26 + shift, 0, "phasic_baseline"),
        (62 + shift, 122, 1, "tonic_pain"),
        (244 + shift, 304, 0, "tonic_baseline"),
    ]


@pytest.mark.parametrize("invalid_s", [4, 8, 30])
def test_xite_leaves_out_a_trial_that_meets_invalid_time(invalid_s):
    track = xite_track([3, 6], rate_hz=10)
    track[10 * invalid_s] = -10
    kinds = [item.kind for item in xite.trials(track, 10, "thermal", (3,))]
    assert kinds == ["tonic_pain" if invalid_s < 30 else "phasic_pain"]


@pytest.mark.parametrize("label_folder", [False, True])
def test_xite_files_are_read_with_either_kind_of_labels(tmp_path, label_folder):
    write_xite(tmp_path, subjects=1, repeats=1, signs=[1], label_folder=label_folder)
    savemat(tmp_path / "bio" / "S024_b.mat", {"data": np.zeros((9, 5))})
    (source,) = xite.sources(tmp_path)
    recording = source.load()
    assert len({item.kind for item in recording.intervals}) == 4
    written = loadmat(tmp_path / "bio" / "S001.mat")["data"]
    assert np.array_equal(np.array([item.samples for item in recording.channels]).T, written)
    assert [item.type for item in recording.channels] == ["emg", "emg", "emg", "eda", "ecg"]
    unlabelled = xite.sources(tmp_path, exclude=[])[1]
    assert unlabelled.subject == "S024"
    with pytest.raises(DataError, match=r"S024_b\.mat: expected a label for each of its 9"):
        unlabelled.load()
