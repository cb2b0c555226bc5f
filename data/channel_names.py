"""Infer a channel's unit, type, and lead or electrode from its name."""

import re
from functools import lru_cache

from .units import is_unit, quantity, standard_unit

_TYPE_WORDS = {
    "ecg": "ecg ekg electrocardiogram",
    "ppg": "ppg bvp pleth plethysmogram photoplethysmogram",
    "eda": "eda gsr scl electrodermal skinconductance galvanicskinresponse",
    "emg": "emg electromyogram",
    "eeg": "eeg electroencephalogram",
    "eog": "eog heog veog",
    "resp": "resp rsp respiration respiratory breathing airflow pzt rip",
    "hr": "hr heartrate pulserate",
    "temp": "temp tmp temperature skt skintemp",
    "acc": "acc accel acceleration accelerometer accx accy accz",
    "spo2": "spo2 sao2",
    "bp": "abp bp nbp pap cvp bloodpressure",
    "scg": "scg",
}
_TYPES = {word: kind for kind, words in _TYPE_WORDS.items() for word in words.split()}
_EXACT_NAMES = {"ax": "acc", "ay": "acc", "az": "acc", "art": "bp", "sc": "eda"}
# "ECG_Rate" and "EDA quality" are about a signal, and are not that signal.
_DERIVED = {"quality", "peaks", "onsets", "offsets", "phase", "status", "rate", "rr", "ibi"}
_BRACKETS = str.maketrans("（）［］", "()[]")
_FILLERS = {"lead", "ref", "le", "raw", "signal", "channel", "ch"}
_LEAD = re.compile(r"(ml)?(i|ii|iii)|av[rlf]|v[1-9]r?|mcl[1-6]?")
_ELECTRODE = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(z|[1-9]|10)")
_SAME_SITE = {"mli": "i", "mlii": "ii", "mliii": "iii"}
_SAME_SITE |= {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "a1": "m1", "a2": "m2"}


def split_unit(label: str) -> tuple[str, str]:
    """Split a label into name and unit, which is "" if the label has none.

    "ECG (mV)", "ECG [mV]", "ECG/mV" and "ECG in mV" give ("ECG", "mV"); "ecg_mv" is split too.
    """
    label = " ".join(label.translate(_BRACKETS).split()).strip("'\"")
    if found := re.fullmatch(r"(.+?) ?(?:\[(.*)\]|\((.*)\))", label):
        if found[2] is not None or is_unit(found[3]):
            return found[1], (found[2] or found[3] or "").strip()
    elif found := re.fullmatch(r"(.+?)(?: in | ?/ ?|, ?|[_ ])([^_ ]+)", label):
        name, unit = found.groups()
        # A single letter is more often a lead or an axis, as in "ECG V".
        is_volts = unit in "vV" and label[-2] != " " and channel_type(name) in ("ecg", "emg", "eeg")
        if is_volts or (len(unit) > 1 and unit.lower() != "raw" and is_unit(unit)):
            return name, unit
    return label, ""


def words(name: str) -> list[str]:
    """Split a name into its lower-case runs of letters and digits."""
    return re.findall(r"[^\W_]+", name.casefold())


def name_key(name: str) -> str:
    """Return a name without its case, spaces and punctuation, for comparing names."""
    return "".join(words(name))


def _type_and_rest(name: str) -> tuple[str, list[str]]:
    name = re.sub(r"\([^()]*Hz\)", "", name)  # AcqKnowledge adds the filter's band
    parts = [part for part in words(name) if part not in _FILLERS]
    if kind := _TYPES.get("".join(parts)) or _EXACT_NAMES.get("".join(parts)):
        return kind, [parts[0][-1]] if kind == "acc" and parts[0][-1] in "xyz" else []
    if _DERIVED.intersection(parts):
        return "other", parts
    for index, part in enumerate(parts):
        stem = part if part in _TYPES else part.rstrip("0123456789")
        if stem in _TYPES:
            rest = [*parts[:index], part[len(stem) :], *parts[index + 1 :]]
            kind = _TYPES[stem]
            return kind, [item for item in rest if item and _TYPES.get(item) != kind]
    if len(parts) == 1 and (_LEAD.fullmatch(parts[0]) or parts[0] == "v"):
        return "ecg", parts
    if parts and len(parts) <= 3 and _ELECTRODE.fullmatch(parts[0]):
        return "eeg", parts
    return "other", parts


@lru_cache(maxsize=4096)
def channel_type(name: str, unit: str = "") -> str:
    """Infer the type: ecg, ppg, eda, emg, eeg, eog, resp, hr, temp, acc, spo2, bp, scg or other."""
    kind = _type_and_rest(name)[0]
    measured = quantity(standard_unit(unit))
    if kind == "other" and measured == "conductance":
        return "eda"
    if words(name) == ["pulse"] and measured == "frequency":
        return "hr"
    return kind


@lru_cache(maxsize=4096)
def site(name: str) -> str:
    """Return the lead, electrode or muscle in one spelling: "ii" for "MLII", and "" for "EKG"."""
    return "-".join(_SAME_SITE.get(part, part) for part in _type_and_rest(name)[1])


def is_lead(name: str) -> bool:
    """Return whether a name denotes an ECG lead, such as II or V1."""
    return bool(_LEAD.fullmatch(site(name))) or site(name) == "v"


def placeholder(index: int) -> str:
    """Return the name for an unnamed column: "column_1" for index 0."""
    return f"column_{index + 1}"


def is_placeholder(name: str) -> bool:
    """Return whether a name was made by `placeholder`."""
    return bool(re.fullmatch(r"column_\d+", name))
