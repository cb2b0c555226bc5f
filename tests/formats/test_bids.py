"""BIDS physio files, and which files of a folder are whose recordings."""

import gzip
import json

import numpy as np
import pytest

from physioad.data.datasets import folder
from physioad.data.formats import files_of, read_recording
from physioad.errors import DataError
from support.recordings import ECG, EDA, saved, table_text

ROWS = table_text(ECG, EDA, header="").replace(",", "\t").encode()
PHYSIO = "study/sub-01/ses-a/func/sub-01_ses-a_task-rest_run-1_physio.tsv.gz"
COLUMNS = {"Columns": ["cardiac", "skin"], "SamplingFrequency": 50}


def sidecar(root, name, **facts):
    return saved(root, json.dumps(facts), name)


def test_nearer_sidecars_override_those_above(tmp_path):
    path = saved(tmp_path, gzip.compress(ROWS), PHYSIO)
    used = [
        sidecar(tmp_path, "study/physio.json", **COLUMNS),
        sidecar(tmp_path, "study/task-rest_physio.json", skin={"Units": "uS"}),
        sidecar(tmp_path, "study/sub-01/sub-01_task-rest_physio.json", SamplingFrequency=100),
    ]
    for other in ("sub-01_task-pain_physio", "sub-01_run-2_physio", "sub-01_task-rest_bold"):
        sidecar(tmp_path, f"study/sub-01/ses-a/{other}.json", SamplingFrequency=1)
    cardiac, skin = read_recording(path).channels
    assert (cardiac.type, cardiac.rate_hz, skin.unit) == ("ppg", 100, "µS")
    np.testing.assert_array_equal(cardiac.samples[:], ECG)
    assert files_of(path) == (path, *used)


def test_cardiac_is_an_ecg_if_the_sidecar_says_so(tmp_path):
    sidecar(tmp_path, "a_physio.json", **COLUMNS, cardiac={"Description": "ECG, lead II"})
    assert read_recording(saved(tmp_path, ROWS, "a_physio.tsv")).channels[0].type == "ecg"


@pytest.mark.parametrize("name", ["study/sub-01/sub-01_physio.tsv", "loose/sub-01_physio.tsv"])
def test_a_sidecar_beyond_the_data_set_does_not_apply(tmp_path, name):
    sidecar(tmp_path, "physio.json", **COLUMNS)
    with pytest.raises(DataError, match=r"sub-01_physio\.json, is missing"):
        read_recording(saved(tmp_path, ROWS, name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"Columns": "cardiac"}', "Columns must be a list"),
        ('{"SamplingFrequency": "n/a"}', "must be a number"),
        ('{"SamplingFrequency": -1}', "rate of -1 Hz"),
        ("[" * 100_000, "JSON sidecar"),
    ],
    ids=range(4),
)
def test_a_bad_sidecar_is_named(tmp_path, content, message):
    saved(tmp_path, content, "a_physio.json")
    with pytest.raises(DataError, match=rf"a_physio\.json.*{message}"):
        read_recording(saved(tmp_path, ROWS, "a_physio.tsv"))


def subjects(root, names, content="x"):
    """Write the files. Return the subject of each, or None if it is no recording."""
    for name in names:
        saved(root, content, name)
    found = {item.name: item.subject for item in folder.sources(root)}
    return {name: found.get(name) for name in names}


@pytest.mark.parametrize("top", ["", "ds1/"])
@pytest.mark.parametrize("description", ["dataset_description.json", "CHANGES"])
def test_a_bids_folder_is_a_study(tmp_path, top, description):
    owners = {
        "sub-01/ses-a/func/sub-01_ses-a_task-x_physio.tsv.gz": "sub-01",
        "sub-01/ses-b/eeg/sub-01_ses-b_task-x_eeg.edf": "sub-01",
        "sub-02/eeg/sub-02_task-x_eeg.vhdr": "sub-02",
    }
    others = [description, "participants.tsv", "task-x_events.tsv", "sub-02/sub-02_scans.tsv"]
    for ending in ("eeg.eeg", "channels.tsv", "events.tsv", "stim.tsv.gz", "bold.nii.gz"):
        others.append(f"sub-02/eeg/sub-02_task-x_{ending}")
    others += ["derivatives/sub-01/a.edf", "sourcedata/a.acq", "code/a.txt", "stimuli/a.wav"]
    expected = {top + name: top + subject for name, subject in owners.items()}
    expected |= dict.fromkeys(top + name for name in others)
    assert subjects(tmp_path, expected) == expected
    with pytest.raises(DataError, match="BIDS table of events"):
        read_recording(tmp_path / top / "task-x_events.tsv")


def test_the_files_of_one_session_are_one_subject(tmp_path):
    expected = {
        "2024-03-14/raw_data/v6/1-1-A_1710459000.avro": "1-1-A",
        "2024-03-15/raw_data/v6/1-1-A_1710460800.avro": "1-1-A",
        "2024-03-15/raw_data/v6/1-1-B_1710460800.avro": "1-1-B",
        "2024-03-15/digital_biomarkers/1-1-B_eda.csv": None,
        "Polar_H10_0A1B_20240314_093000_ECG.txt": "Polar_H10_0A1B_20240314_093000",
        "Polar_H10_0A1B_20240314_093000_RR.txt": "Polar_H10_0A1B_20240314_093000",
        "ward_T1.csv": "ward_T1",
        "ward_EA.csv": "ward_EA",
        "code/ann_ecg.csv": "code/ann_ecg",
    }
    assert subjects(tmp_path, expected) == expected
    emotibit = {"rec_EA.csv": "rec", "rec_T1.csv": "rec", "rec_B%.csv": None, "rec.csv": None}
    assert subjects(tmp_path, emotibit, "LocalTimestamp,EmotiBitTimestamp\n") == emotibit
