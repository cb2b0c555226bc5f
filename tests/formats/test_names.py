"""The names and units that sleep labs and vendors write."""

import numpy as np
import pytest

from physioad.data.channel_names import channel_type, site, split_unit
from physioad.data.channels import Wanted, in_context, match_channels
from physioad.data.formats.base import make_channel
from physioad.data.recording import Recording
from physioad.data.units import is_unit, standard_unit

LABELS = {
    "ecg": "ECGL,ECGII,EKG_R-Cz,ECG1-ECG2,ECG100C,ECG - ECG100C,Ableitung I,Dérivation I,DII,"
    "Shimmer_9F46_ECG_LL-RA_24BIT_CAL,EEG EKG1-REF,RawECG,ECG (.5 - 35 Hz),Électrocardiogramme",
    "ppg": "PlethWV,RD-Pleth,PPG100C,Pulse Waveform,Internal ADC A13 PPG CAL (mVolts),TcPPG,"
    "SpO2 Pleth,Blood Volume Pulse,PPG index finger,Pulse - PPG100C",
    "eda": "GSR100C,EDA100C,Shimmer_GSR_Skin_Resistance_CAL,SkinConductance,Hautleitfähigkeit,"
    "Channel 2 (micro Siemens),eda_us,EDA_Tonic",
    "emg": "Chin,Chin1-Chin2,ChinA,cchin_l,LChin,CHINEMG,RLEGEMG,Leg/L,LEG(R),L-Leg1,Left Leg,"
    "Leg (L),EMG submental,Right Masseter 1,EMG100C,Tib L,Chin_L-Cz,Kinn,"
    "SX1-SX2 (uV),LAT (uV)",
    "eog": "LOC,ROC-A1,LOC-M2,E1-M2,E2:M1,E1M2,E1,EOG(L),LEOG,EOGr,HEOG,EEG ROC-REF,E1 (LEOG)",
    "eeg": "Iz,Nz,AFF5h,FCC3h,TTP7h,POO10,OI1h,RAW_TP9,C3M2,FP1A2,F3:M1+M2,M2:C3,A1-A2,M1 (uV),"
    "EEG(sec),EEG.AF3,Fc5.,Fpz-Cz,EEG100C",
    "resp": "THOR RES,ABDO EFFORT,Effort THO,Thor,Abdomen,Chest,Flow,Flow Patient,Flow.40ms,CFlow,"
    "NEW AIR,Nasal Pressure,NasalP,Cannula Flow,Therm,RSP100C,RIP Thorax,Resp impedance,Atmung,"
    "PAP Flow,Flow (L/min),ECG_RESP_24BIT",
    "hr": "HRate,HeartRate,H.R.,DHR,PulseRate,Heart Rate PPG,ECG HR,Pulse.1s (bpm),PR (BPM),"
    "Shimmer_PPGtoHR_CAL,Herzfrequenz,Fréquence cardiaque,heart_rate_bpm",
    "temp": "SKT100C,Temp rectal,SkinTemp,Temperatur,Skin Temperature (Degrees Celsius)",
    "acc": "AccX,accy,ACCELZ,Accel Channel 0,Accelerometer_X,Shimmer_Accel_LN_X_CAL,X [mg],ax,"
    "y (m/s^2),Z-axis (g),ECG_Accel_X,ACC_ML",
    "spo2": "SaO2,SpO2.1s,Sa02,OSAT,O2 Sat,Oxygen Saturation,SentecSpO2",
    "bp": "ABP,ART,PAP,NIBP100D,Blood Pressure",
    "other": "GSR_Range,GSR Range (uS),ECG status,ECG_EMG_Status1_CAL,ECG lead-off,EcgLeadOff,"
    "Pulse Transit Time,board temperature,Temperature_BMP280_CAL,Ambient Temp,Alpha_TP9,HSI_TP9,"
    "AF3_Theta,EEG.Counter,Fp1 impedance,OX stat,PlethStat,RespRate.2s,RESP (rpm),FlowLim.2s,"
    "Blood flow,O2 flow,O2 (%),T1 (°C),Leg angle,Leg (deg),Chest (g),Chest X,X,X (deg/s),Pulse,"
    "Mag X (G),Dose (mg),PAP (cmH2O),PAP Pres,RR,IBI,IBI PPG,PPG (ms),HRV,Heart rate variability,"
    "RIP Phase,Nasal Snore,Position,N2,M1,A1 (uV),E3,EXG Channel 0,Accuracy,Template,ECG time,"
    "Lat",
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_get_their_types(kind):
    types = {label: make_channel(label, [], 1).type for label in LABELS[kind].split(",")}
    assert {label: found for label, found in types.items() if found != kind} == {}


def test_the_whole_10_05_system_is_eeg():
    from mne.channels import get_builtin_montages, make_standard_montage

    montage = next(name for name in get_builtin_montages() if name.endswith("_1005"))
    names = make_standard_montage(montage).ch_names
    assert {name for name in names if channel_type(name) != "eeg"} <= {"A1", "A2", "M1", "M2"}


@pytest.mark.parametrize(
    "groups",
    [
        ["THOR RES,Effort THO,RIP Thorax", "ABDO EFFORT,Abdomen", "Flow", "Airflow,RESP"],
        ["LOC-A2,E1-M2,EOG E1M2", "ROC-A2", "HEOG", "VEOG"],
        ["LLeg,Leg/L,Left Leg,EMG leg l", "RLeg", "Chin,CHINEMG"],
        ["AccX,ACC_x,ax,X", "ACC_y,accy"],
        ["C3M2,EEG C3-A2", "M2:C3"],
        ["ECGII,DII,Ableitung II", "ECGI"],
    ],
)
def test_a_site_has_one_spelling_of_its_own(groups):
    sites = [{site(name) for name in group.split(",")} for group in groups]
    assert [len(spellings) for spellings in sites] == [1] * len(groups)
    assert len(set.union(*sites)) == len(groups)


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("µS", "µSiemens,uSiemens,micro Siemens,micro-siemens,μS,ÂµS,\ufffdS,umho,Mikrosiemens"),
        ("µV", "uV,ÂµV,Î¼V,\ufffdV,æV,ƒÊV,uVolts,Microvolts,㎶"),
        ("mV", "mVolts,milli volts,mVolts*,[mV]"),
        ("kΩ", "kOhms,KOhm,k\u2126,kilo-ohms,kÎ©"),
        ("°C", "Degrees Celsius,deg C,Deg. C,Â°C,℃,ºC,\ufffdC"),
        ("m/s²", "m/(s^2),m/(sec^2),m/s/s,m s⁻²,m/s**2"),
        ("bpm", "BPM,Beats/min,beats per minute,1/min,/min"),
        ("ms", "mSecs,MILLISECONDS"),
        ("", "no_units,no units,a.u.,Arbitrary Units,unitless"),
    ],
)
def test_spellings_of_units(unit, spellings):
    assert {standard_unit(text) for text in spellings.split(",")} == {unit}


def test_units_that_cannot_be_converted_are_known_and_kept():
    for unit in ("deg/s", "°/s", "rad/s", "L/min", "µT", "dB", "ms²"):
        assert is_unit(unit) and split_unit(f"Aux ({unit})") == ("Aux", standard_unit(unit))
    assert not any(map(is_unit, ["ECG", "x", "n", "left", "S1", "of", "HR"]))
    for label in ("EOG(L)", "ACC (ML)", "acc_ml", "step_count", "n_samples"):
        assert split_unit(label) == (label, "")


def test_a_checkpoint_finds_a_channel_whose_name_held_its_unit():
    labels = ("GSR (kilo-ohms)", "GSR (nano Siemens)", "Gyro (deg/s)")
    recording = Recording("r", tuple(make_channel(label, np.array([2.0]), 1) for label in labels))
    wanted = [Wanted(labels[1], "eda"), Wanted(labels[2], "other")]
    found = match_channels(recording, wanted)
    assert [(item.unit, item.samples[:][0]) for item in found] == [("nS", 2), ("deg/s", 2)]


def test_a_channel_that_states_its_type_goes_before_one_that_implies_it():
    channels = tuple(make_channel(name, np.zeros(1), 1) for name in ("Leg", "EMG submental"))
    assert match_channels(Recording("r", channels), [Wanted("emg")])[0].name == "EMG submental"


@pytest.mark.parametrize(("third", "kind"), [("E3", "other"), ("C3", "eog")])
def test_numbered_electrodes_are_not_the_eyes(third, kind):
    channels = in_context([make_channel(name, [], 1, "uV") for name in ("E1", "E2", third)])
    assert [item.type for item in channels[:2]] == [kind, kind]
