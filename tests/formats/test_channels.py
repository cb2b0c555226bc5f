import numpy as np
import pytest

from physioad.data.channels import Wanted, channel_type, match_channels, split_unit
from physioad.data.formats.base import make_channel
from physioad.data.recording import Recording
from physioad.data.samples import Lazy
from physioad.errors import DataError


def matched(names, *wanted):
    channels = tuple(make_channel(name, np.array([2.0]), 100) for name in names.split(","))
    wishes = [Wanted(wish) if isinstance(wish, str) else wish for wish in wanted]
    return match_channels(Recording("r", channels), wishes)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("ecg", "ECG,ekg,II,MLII,aVR,V5,Lead I,ECG 2,ecg1,EKG1-REF"),
        ("ppg", "PLETH,Bvp,ppg_green"),
        ("eda", "GSR,SCL,Eda_E4,Skin Conductance,GSR1"),
        ("eeg", "EEG FP1-REF,Fp1,T8-P8,C3_M2"),
        ("emg", "emg_trapezius"),
        ("hr", "HR,Heart rate"),
        ("other", "Status,ECG_Rate,A2,COVAS,=1+1,column_1"),
    ],
)
def test_types(kind, names):
    assert {channel_type(name) for name in names.split(",")} == {kind}


def test_units_in_names():
    for label in ("ECG (mV)", "ECG[mV]", "ECG/mV", "ECG in mV", "ECG_mV"):
        assert split_unit(label) == ("ECG", "mV")
    for label in ("ECG V", "EMG (left)", "ACC_x", "lead_V"):
        assert split_unit(label) == (label, "")


@pytest.mark.parametrize(
    ("names", "wanted", "expected"),
    [
        ("EKG,GSR,PLETH", ["bvp", "eda", "ecg"], ["PLETH", "GSR", "EKG"]),
        ("V5,MLII", ["II"], ["MLII"]),
        ("V,AVR,II", ["ECG"], ["II"]),
        ("V5", ["ecg"], ["V5"]),
        ("ecg", ["V5"], ["ecg"]),
        ("EEG T3-REF,EEG FP1-LE", ["Fp1", "T7"], ["EEG FP1-LE", "EEG T3-REF"]),
        ("Eda_E4,Eda_RB", ["eda rb"], ["Eda_RB"]),
    ],
)
def test_aliases(names, wanted, expected):
    assert [channel.name for channel in matched(names, *wanted)] == expected


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("V1,V5", ["II"]),
        ("V1,V5", ["ecg"]),
        ("II", ["I", "II"]),
        ("II", ["II", "ECG"]),
        ("Fp1", ["O2"]),
        ("C3-M2,C4-M1", ["C3-P3"]),
        ("emg_corrugator", ["emg_trapezius"]),
        ("Status", [Wanted("COVAS", "other")]),
    ],
)
def test_one_lead_or_electrode_never_passes_for_another(names, wanted):
    with pytest.raises(DataError, match="has no channel"):
        matched(names, *wanted)


def test_guesses_are_announced(caplog):
    assert matched("V3,PLETH", "aVL")[0].name == "V3"
    assert [item.name for item in matched("column_1,column_2", "V4", "SCL")] == [
        "column_1",
        "column_2",
    ]
    assert "stands in for aVL" in caplog.text and "taken in order" in caplog.text


@pytest.mark.parametrize(
    ("label", "wish", "expected"),
    [
        ("ECG (V)", Wanted("ecg", unit="mV"), 2000),
        ("ECG (uV)", Wanted("ecg", unit="mV"), 0.002),
        ("ECG (μV)", Wanted("ecg", "ecg"), 0.002),
        ("ECG (uV)", Wanted("ecg"), 2),
        ("ECG", Wanted("ecg", unit="mV"), 2),
        ("GSR (kOhm)", Wanted("eda", unit="µS"), 500),
        ("eda_us", Wanted("eda", unit="nS"), 2000),
        ("Temp (°C)", Wanted("temp", unit="°F"), 35.6),
    ],
)
def test_conversions(label, wish, expected):
    assert matched(label, wish)[0].samples[:] == pytest.approx([expected])


def test_a_unit_that_cannot_be_converted_is_refused():
    with pytest.raises(DataError, match="counts, which cannot be converted to the mV"):
        matched("ECG (counts)", Wanted("ecg", unit="mV"))


def test_conversion_reads_only_what_is_asked_for():
    asked = []
    samples = Lazy(10**9, lambda first, last: asked.append((first, last)) or np.ones(last - first))
    recording = Recording("r", (make_channel("ECG", samples, 100, "V"),))
    (channel,) = match_channels(recording, [Wanted("ecg", unit="mV")])
    assert channel.samples[5:7].tolist() == [1000, 1000] and asked == [(5, 7)]
