import shlex

import numpy as np
import pytest

from physioad.data.stand_ins import nearest_channels
from physioad.data.views.raw import RawView
from physioad.detect import channel_pair
from physioad.errors import DataError
from physioad.monitoring.inputs import array_recording, select_sensors


@pytest.mark.parametrize(
    ("type", "missing", "free", "expected"),
    [
        ("ecg", "V1", "MLII V2", "V2"),
        ("ecg", "V1", "V5 MLII MCL1", "MCL1"),
        ("ecg", "V6", "I V5", "V5"),
        ("ecg", "MLII", "V1 aVL aVF", "aVF"),
        ("ecg", "V3 V1", "V2 V5", "V5 V2"),  # V2 is nearest to both
        ("eeg", "T3", "C4 Fp1 T5 Cz", "T5"),
        ("eeg", "O1", "Fp1 P4 O2", "O2"),
        ("eeg", "C3-M2", "C4-M1 F3-M2 O2-M1", "F3-M2"),
        ("eeg", "Fp2-F8", "Fp1-F7 Fp2-F4 T4-T6", "Fp2-F4"),
        ("emg", "EMG_left_leg", "EMG_chin EMG_right_leg", "EMG_right_leg"),
    ],
)
def test_the_nearest_channel_is_chosen_by_anatomy(type, missing, free, expected):
    for order in (free.split(), free.split()[::-1]):
        assert list(nearest_channels(missing.split(), order, type).values()) == expected.split()


def selected(trained, present, names=()):
    """The positions in `present` of the channels that are read."""
    recordings = [
        array_recording("file", {title: np.full(9, i) for i, title in enumerate(titles)}, 100)
        for titles in (trained, present)
    ]
    view = RawView().bind(recordings[0])
    sensors = select_sensors(view, recordings[1], dict(names), view.layout())
    return [channel.samples[:][0] for channel in sensors]


@pytest.mark.parametrize(
    ("trained", "present", "names", "options", "positions"),
    [
        (["V1"], ["MLII", "V2"], {}, "--map V1=V2", [1]),
        (["V1", "V2"], ["V2", "V5"], {}, "--map V1=V5", [1, 0]),  # V2 is taken
        (["V1", "II"], ["V2", "V5"], {"II": "V2"}, "--map V1=V5", [1, 0]),
        (["V1", "C3"], ["EEG F3", "V2", "O2", "I"], {}, "--map V1=V2 --map 'C3=EEG F3'", [1, 0]),
    ],
)
def test_the_offered_options_work_as_typed(trained, present, names, options, positions):
    with pytest.raises(DataError) as refusal:
        selected(trained, present, names)
    assert str(refusal.value).endswith(f" add {options}")
    typed = dict(map(channel_pair, shlex.split(options)[1::2]))
    assert selected(trained, present, names | typed) == positions


@pytest.mark.parametrize("present", [["V2", "PLETH"], ["V2 (Ω)", "V3 (Ω)"]])
def test_nothing_is_offered_that_would_not_work(present):
    with pytest.raises(DataError, match=r"(?s)'V1', nor V4.*--map WANTED=PRESENT"):
        selected(["V1 (mV)", "V4 (mV)"], present)
