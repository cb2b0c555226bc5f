"""LabChart's MATLAB exports, written as ADInstruments describes them."""

import numpy as np
import pytest
from scipy.io import savemat

from physioad.data.formats import read_recording
from physioad.errors import DataError
from support.recordings import ECG, EDA, assert_slices_agree

DAY_S = 86400
NOTHING = np.empty(0)


def exported(path, blocks, titles=("ECG", "GSR", "Spare"), form="5", **changes):
    """Write blocks of (start in s, [(samples, rate), ...]). A change of None drops a variable."""
    sizes = np.array([[len(samples) for samples, _ in pieces] for _, pieces in blocks])
    ends = sizes.cumsum().reshape(sizes.shape)
    rates = np.array([[rate for _, rate in pieces] for _, pieces in blocks], float)
    variables = {
        "data": np.concatenate([samples for _, pieces in blocks for samples, _ in pieces]),
        "datastart": np.where(sizes, ends - sizes + 1.0, -1).T,
        "dataend": np.where(sizes, ends, -1.0).T,
        "samplerate": rates.T,
        "tickrate": rates.max(axis=1)[:, None],
        "titles": np.array(titles),
        "unittext": np.array(["V", "uS"]),
        "unittextmap": np.where(sizes, np.arange(len(titles)) + 1.0, -1).T,
        "blocktimes": [739325.4 + start_s / DAY_S for start_s, _ in blocks],
    } | changes
    savemat(path, {key: item for key, item in variables.items() if item is not None}, format=form)
    return path


BLOCKS = [
    (0, [(ECG[:200], 100), (EDA[:20], 10), (NOTHING, 0)]),
    (5, [(ECG[200:300], 100), (NOTHING, 0), (NOTHING, 0)]),
    (7, [(ECG[300:400], 100), (EDA[20:30], 10), (NOTHING, 0)]),
]


def with_gaps(*parts):
    return np.concatenate([np.full(p, np.nan) if isinstance(p, int) else p for p in parts])


@pytest.mark.parametrize("form", ["4", "5"])
def test_blocks_lie_at_their_times_with_their_comments(tmp_path, form):
    comments = {"com": [[-1, 1, 50, 1, 2], [2, 3, 25, 1, 1]], "comtext": np.array(["cold", "go"])}
    recording = read_recording(exported(tmp_path / "a.mat", BLOCKS, form=form, **comments))
    ecg, eda = recording.channels
    assert [(c.name, c.rate_hz, c.unit) for c in (ecg, eda)] == [
        ("ECG", 100, "V"),
        ("GSR", 10, "µS"),
    ]
    assert_slices_agree(ecg.samples, with_gaps(ECG[:200], 300, ECG[200:300], 100, ECG[300:400]))
    assert_slices_agree(eda.samples, with_gaps(EDA[:20], 50, EDA[20:30]))
    marks = [(round(mark.start_s, 3), mark.kind, mark.label) for mark in recording.events]
    assert marks == [(0.5, "go", -1), (7.25, "cold", -1)]
    assert recording.layout == "LabChart" and [name for name, _ in recording.left_out] == ["Spare"]
    assert len(read_recording(tmp_path / "a.mat", channels="eda").channels) == 1


def test_one_channel_of_16_bits_with_a_scale_for_each_block(tmp_path):
    blocks = [(0, [(np.int16([1, 32767]), 2)]), (1, [(np.int16([3]), 2)])]
    scales = {"scaleunits": [[0.5, 2]], "scaleoffset": [[1, -1]]}
    comment = {"com": [[-1, 2, 0, 1, 1]], "comtext": "only"}
    recording = read_recording(exported(tmp_path / "a.mat", blocks, ["ECG"], **scales, **comment))
    assert recording.channels[0].samples[:].tolist() == [1, 16384, 4]
    assert [mark.kind for mark in recording.events] == ["only"]
    with pytest.raises(DataError, match="scaleunits is missing"):
        read_recording(exported(tmp_path / "a.mat", blocks, ["ECG"]))


def test_a_change_of_rate_and_a_clock_that_goes_back_lose_nothing(tmp_path, caplog):
    blocks = [(100, [(ECG[:50], 50)]), (0, [(ECG[:300], 100)])]
    main, other = read_recording(exported(tmp_path / "a.mat", blocks, ["ECG"])).channels
    assert (main.name, main.rate_hz, other.name, other.rate_hz) == ("ECG", 100, "ECG#2", 50)
    assert_slices_agree(main.samples, with_gaps(200, ECG[:300]))
    assert "changes between blocks" in caplog.text and "gap of 1 s" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": ECG[:100]}, "dataend does not fit"),
        ({"samplerate": None}, "samplerate is missing"),
        ({"samplerate": np.zeros((3, 3))}, "rate of 0 Hz"),
        ({"samplerate": [100, 10]}, "samplerate does not fit"),
        ({"blocktimes": [1, 2, 30]}, "limit of 7 days"),
    ],
)
def test_a_damaged_export_is_refused(tmp_path, changes, message):
    with pytest.raises(DataError, match=message):
        read_recording(exported(tmp_path / "a.mat", BLOCKS, **changes))


def test_a_matrix_for_each_block(tmp_path):
    variables = {"comtick_block10": 51, "comtext_block10": "go", "scale_block10": [[2, 0], [1, 3]]}
    for block, start_s in ((10, 4), (9, 1)):
        variables |= {
            f"data_block{block}": np.stack([ECG[:200], EDA[:200]]),
            f"ticktimes_block{block}": np.float32(start_s + np.arange(200) / 100),
            f"titles_block{block}": np.array(["ECG", "GSR"]),
            f"units_block{block}": np.array(["mV", "uS"]),
        }
    savemat(tmp_path / "a.mat", variables)
    recording = read_recording(tmp_path / "a.mat")
    ecg, eda = recording.channels
    assert (ecg.rate_hz, ecg.unit, eda.unit) == (100, "mV", "µS")
    assert_slices_agree(ecg.samples, with_gaps(ECG[:200], 100, 2 * ECG[:200]))
    assert_slices_agree(eda.samples, with_gaps(EDA[:200], 100, EDA[:200] + 3))
    assert [(mark.start_s, mark.kind) for mark in recording.events] == [(3.5, "go")]
    variables["ticktimes_block9"][100:] += 1
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(DataError, match="ticktimes_block9 are not evenly spaced"):
        read_recording(tmp_path / "a.mat")
