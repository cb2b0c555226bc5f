"""Infer a channel's unit, type, and lead or electrode from its name."""

import re
import unicodedata
from functools import lru_cache

from .units import is_unit, quantity, standard_unit


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: key for key, words in groups.items() for word in words.split()}


def _set(words: str) -> set[str]:
    return set(words.split())


# Words that state a type, whatever stands beside them. Each may be written as up to three words.
_TYPES = _by_word(
    {
        "ecg": "ecg ekg electrocardiogram electrocardiography elektrokardiogramm"
        " electrocardiogramme electrocardiograma",
        "ppg": "ppg bvp pleth plethy plethwv plth plethysmogram plethysmograph plethysmography"
        " photoplethysmogram photoplethysmography bloodvolumepulse pulsewave pulsewaveform"
        " fingerpulse spo2pleth spo2wave pulswelle pulskurve",
        "eda": "eda gsr scl electrodermal skinconductance skinresistance galvanicskinresponse"
        " hautleitwert hautleitfahigkeit conductancecutanee electrodermale electrodermica",
        "emg": "emg electromyogram electromyography",
        "eeg": "eeg electroencephalogram electroencephalography",
        "eog": "eog electrooculogram electrooculography",
        "resp": "resp rsp respiration respiratory breathing airflow pzt rip ecgresp atmung"
        " atemfluss respiracion respiratoire",
        "hr": "hr hrate dhr heartrate pulserate pulsera pulser herzfrequenz herzrate pulsfrequenz"
        " frequencecardiaque frecuenciacardiaca",
        "temp": "temp tmp temperature skt skintemp bodytemp temperatur hauttemperatur temperatura",
        "acc": "acc accel acceleration accelerometer beschleunigung accelerometre aceleracion"
        " acelerometro",
        "spo2": "spo2 sao2 sp02 sa02 osat o2sat o2saturation oxygensaturation sauerstoffsattigung",
        "bp": "abp bp nbp nibp ibp cvp bloodpressure arterialpressure blutdruck pressionarterielle"
        " presionarterial",
        "scg": "scg",
    }
)
_EXACT_NAMES = {"art": "bp", "pap": "bp", "sc": "eda", "ea": "eda", "bpm": "hr"}
# Places and sensors that imply a type, but only among _QUALIFIERS: "Leg L", and not "Leg angle".
_PLACES = _by_word(
    {
        "eog": "loc roc e1 e2",
        "emg": "chin chinz submental submentalis mentalis leg legs tib tibial tibialis masseter"
        " tibia kinn bein menton jambe pierna corrugator zygomaticus trapezius",
        "resp": "thor thorax thoracic tho chest ribcage abd abdo abdm abdom abdomen abdominal"
        " effort flow cflow xflow nasal oronasal cannula canula therm thermist thermistor"
        " newair ptaf brust bauch torax flujo torace addome flusso thora",
    }
)
# The same, but only in µV or mV: "LAT" is the left anterior tibialis, or a latitude.
_ELECTRIC_PLACES = _by_word({"emg": "lat rat sx dx arm arms"})
_QUALIFIERS = _set(
    "l r c a left right center centre ctr upper lower ant anterior links rechts gauche droite"
    " res belt sum patient oral pressure pres press p ac dc cpap pap aux m1 m2 a1 a2 cz fpz"
    " inductance"
)
# "ECG_Rate" and "EDA quality" are about a signal, and are not that signal.
_ABOUT = _set(
    "quality qual sqi cq hsi snr confidence reliability valid validity status stat state flag flags"
    " error artifact artefact alarm contact off leadoff loff interpolated range gain mode setting"
    " threshold limit battery marker event events trigger label annotation id index count counter"
    " time timestamp timestamps duration interval intervals fs sampling freq frequency rate rr rri"
    " ibi ppi ptt hrv variability rmssd sdnn std zone peak peaks onset onsets offset offsets"
    " phase amplitude rvt symmetry st qt qtc qrs delta theta alpha beta gamma power pow ambient"
    " troughs photic snore qualitat qualite calidad zeit"
)
_NOT_OF_THE_BODY = _set(
    "board pcb chip cpu mcu imu mpu bmp die device internal room air water environment outside"
    " heater thermode stimulus"
)
_PULSE_WORDS = _set("pulse puls pouls pulso pr heart hf fc")  # a heart rate only if in bpm
_FILLERS = _set(
    "lead ref le raw signal channel ch axis ableitung derivation derivacion derivazione derivacao"
    " afleiding avledning kanal"
)
_BRACKETS = str.maketrans("（）［］", "()[]")
_LEAD = re.compile(r"(ml|d)?(i|ii|iii)|av[rlf]|v[1-9]r?|mcl[1-6]?|c[cm]5")
_SCALP = (  # the 10-05 system
    r"(?:fp|af[pf]?|f|ff[tc]|f[tc]|ftt|fcc|t|c|ttp|ccp|[tc]pp?|p|ppo|poo?|oi?)(?:z|(?:10|[1-9])h?)"
    r"|i[12]h?|[in]z"
)
_ELECTRODE = re.compile(_SCALP)
# Words that are written as one, in any case: C3M2, ECGII, LEOG, CHINEMG, LLeg, accx.
_JOINED = re.compile(
    rf"({_SCALP}|[aem][12])([am][12])([am][12])?"
    r"|([a-z]|chin|[lr]?leg)?(e[ckemo]g|ppg|gsr)(raw|chin|i{2,3}|av[rlf]|[a-z]\d*)?"
    r"|([lrc])?(chin|leg)([lrca]|\d)?"
    r"|(acc|accel)([xyz])|([xyz])(acc|accel)"
)
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])")
_SAME_SITE = {"mli": "i", "mlii": "ii", "mliii": "iii", "di": "i", "dii": "ii", "diii": "iii"}
_SAME_SITE |= {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "a1": "m1", "a2": "m2"}
_SAME_SITE |= {"loc": "e1", "roc": "e2", "left": "l", "right": "r"}
_SAME_SITE |= _by_word({"thorax": "thor tho thoracic", "abdomen": "abd abdo abdm abdom abdominal"})


def split_unit(label: str) -> tuple[str, str]:
    """Split a label into name and unit, which is "" if the label has none.

    "ECG (mV)", "ECG [mV]", "ECG/mV" and "ECG in mV" give ("ECG", "mV"); "ecg_mv" is split too.
    """
    label = " ".join(label.translate(_BRACKETS).split()).strip("'\"")
    if found := re.fullmatch(r"(.+?) ?(?:\[(.*)\]|\((.*)\))", label):
        # In "Leg (L)" and "ACC (ML)" the brackets hold a side, and no litres.
        is_side = found[3] and found[3].isalpha() and found[3].isupper()
        if found[2] is not None or (_is_plain_unit if is_side else is_unit)(found[3]):
            return found[1], (found[2] or found[3] or "").strip()
    elif found := re.fullmatch(r"(.+?)(?: in | ?/ ?|, ?|[_ ])([^_ ]+)", label):
        name, unit = found.groups()
        # A single letter is more often a lead or an axis, as in "ECG V".
        is_volts = unit in "vV" and label[-2] != " " and channel_type(name) in ("ecg", "emg", "eeg")
        is_clear = is_unit(unit) if "/" in unit else _is_plain_unit(unit)
        if is_volts or (len(unit) > 1 and unit.lower() != "raw" and is_clear):
            return name, unit
    return label, ""


def _is_plain_unit(text: str) -> bool:
    """Return whether `text` is an arbitrary unit or one that can be converted."""
    return not standard_unit(text) or bool(quantity(standard_unit(text)))


def words(name: str) -> list[str]:
    """Split a name into its lower-case runs of letters and digits."""
    return re.findall(r"[^\W_]+", name.casefold())


def name_key(name: str) -> str:
    """Return a name without its case, spaces and punctuation, for comparing names."""
    return "".join(words(name))


def _stem(word: str) -> str:
    """Return a word without its number, as in "ecg2" and in BIOPAC's module "ecg100c"."""
    return word if word in _TYPES or word in _PLACES else re.sub(r"(100[a-e]|\d{1,9})$", "", word)


def _pieces(word: str) -> list[str]:
    """Split a word that is several in one, such as "AccX" or "C3M2", into lower-case words."""
    lower = word.casefold()
    is_known = _stem(lower) in _TYPES or lower in _FILLERS
    if is_known or _LEAD.fullmatch(lower) or _ELECTRODE.fullmatch(lower):
        return [lower]
    if found := _JOINED.fullmatch(lower):
        return [piece for piece in found.groups() if piece]
    first, *others = _CAMEL_CASE.split(word)
    return [piece for part in (first, *others) for piece in _pieces(part)] if others else [lower]


def _parts(name: str) -> list[str]:
    """Return the words of a name that say something, with "heart rate" and the like as one."""
    # AcqKnowledge adds the filter's band, and ResMed the sampling interval.
    name = re.sub(r"\([^()]*Hz\)|\.\d+m?s$|(?i:index(?=.?finger))", "", name)
    name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))  # accents
    pieces = [piece for word in re.findall(r"[^\W_]+", name) for piece in _pieces(word)]
    parts = [piece for piece in pieces if piece not in _FILLERS]
    for at in range(len(parts)):
        for end in (at + 3, at + 2):
            phrase = "".join(parts[at:end])
            if end <= len(parts) and (phrase in _TYPES or phrase == "newair"):
                parts[at:end] = [phrase]
    return parts


def _is_about_a_signal(parts: list[str]) -> bool:
    stems = {*map(_stem, parts)}
    kinds = {_TYPES.get(stem) for stem in stems}
    return bool(
        stems & _ABOUT
        or ("temp" in kinds and stems & _NOT_OF_THE_BODY)
        or ("resp" not in kinds and stems & {"impedance", "imp"})  # of an electrode
    )


def _stated_type(parts: list[str]) -> str:
    """Return the type that a word of the name states, or ""."""
    kinds = [_TYPES[_stem(part)] for part in parts if _stem(part) in _TYPES]
    kinds += ["eog"] * (kinds == ["eeg"] and bool({"loc", "roc"}.intersection(parts)))
    # "ECG HR" names the source of a rate, and some clinics put "EEG" before every name.
    return min(kinds, key=lambda kind: (kind not in ("hr", "acc"), kind == "eeg"), default="")


def _implied_type(parts: list[str], unit: str) -> str:
    """Return the type that a lead, an electrode or a place on the body implies, or ""."""
    if len(parts) == 1 and (_LEAD.fullmatch(parts[0]) or parts[0] == "v"):
        return "ecg"
    named = [_stem(part) for part in parts if part not in _QUALIFIERS and not part.isdigit()]
    places = _PLACES | _ELECTRIC_PLACES if unit in ("µV", "mV") else _PLACES
    kinds = {places.get(stem, "") for stem in named}
    if len(kinds) == 1 and "" not in kinds:
        return kinds.pop()
    ears = [part in ("a1", "a2", "m1", "m2") for part in parts]
    scalp = [part for part, is_ear in zip(parts, ears, strict=True) if not is_ear]
    if scalp and len(parts) <= 3 and _ELECTRODE.fullmatch(scalp[0]) and "resp" not in kinds:
        return "eeg"
    is_mastoid = parts in (["m1"], ["m2"]) and unit == "µV"
    return "eeg" if not scalp and (len(ears) > 1 or is_mastoid) else ""


@lru_cache(maxsize=4096)
def channel_type(name: str, unit: str = "") -> str:
    """Infer the type: ecg, ppg, eda, emg, eeg, eog, resp, hr, temp, acc, spo2, bp, scg or other.

    The unit settles names that are unclear alone, such as "X" and "Pulse". In doubt it is "other".
    """
    parts, unit = _parts(name), standard_unit(unit)
    key, measured = "".join(parts), quantity(unit)
    if _is_about_a_signal(parts):
        return "other"
    kind = _stated_type(parts) or _EXACT_NAMES.get(key, "")
    if unit == "bpm" and (kind in ("ecg", "ppg", "spo2") or _PULSE_WORDS.intersection(parts)):
        return "hr"
    is_timing = unit in ("bpm", "rpm", "ms", "s") and kind in ("ecg", "ppg", "resp")
    if is_timing or (key, unit) == ("pap", "cmH2O"):  # the second is an airway's pressure
        return "other"
    if kind:
        return kind
    if measured == "conductance":
        return "eda"
    is_axis = key in ("x", "y", "z") and measured == "acceleration"
    if is_axis or unit == "m/s²" or key in ("ax", "ay", "az"):
        return "acc"
    # "O2" in % is no electrode, and "Chest" in g no breathing belt.
    kind = _implied_type(parts, unit)
    if kind == "resp":
        return "other" if measured in ("acceleration", "temperature", "frequency") else kind
    is_electric = measured in ("voltage", "counts") or not unit or not is_unit(unit)
    return kind if kind and is_electric else "other"


def states_type(name: str) -> bool:
    """Return whether a name holds a word for its type, as "EMG chin" does and "Chin" does not."""
    return bool(_stated_type(_parts(name)))


@lru_cache(maxsize=4096)
def site(name: str) -> str:
    """Return the lead, electrode or muscle in one spelling: "ii" for "MLII", and "" for "EKG"."""
    parts = _parts(name)
    key = "".join(parts)
    if key in _EXACT_NAMES or key in ("ax", "ay", "az"):
        return "" if key in _EXACT_NAMES else key[1]
    if not _is_about_a_signal(parts) and (kind := _stated_type(parts)):
        stems = ((part, _stem(part)) for part in parts)
        parts = [part[len(stem) :] if _TYPES.get(stem) == kind else part for part, stem in stems]
    parts = [_SAME_SITE.get(part, part) for part in parts if part]
    if {"thorax", "abdomen"}.intersection(parts):  # "THOR RES" and "Effort THO" are one belt
        parts = [part for part in parts if part not in ("res", "effort")]
    return "-".join(sorted(parts, key=lambda part: part in ("l", "r")))


def is_lead(name: str) -> bool:
    """Return whether a name denotes an ECG lead, such as II or V1."""
    return bool(_LEAD.fullmatch(site(name))) or site(name) == "v"


def placeholder(index: int) -> str:
    """Return the name for an unnamed column: "column_1" for index 0."""
    return f"column_{index + 1}"


def is_placeholder(name: str) -> bool:
    """Return whether a name was made by `placeholder`."""
    return bool(re.fullmatch(r"column_\d+", name))
