"""MNE's `Raw` objects as recordings, with their samples in the units that people use."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..channel_names import channel_type
from ..recording import Interval, Recording
from ..samples import Lazy, finite
from ..units import conversion, quantity, standard_unit
from .base import check_channel_count, make_channel, reading
from .detection import bare_name
from .multichannel import TRIGGER, is_trigger

_TYPES = {kind: kind for kind in ("ecg", "emg", "eog", "resp")}
_TYPES |= {"gsr": "eda", "temperature": "temp", "seeg": "eeg", "ecog": "eeg", "dbs": "eeg"}
_NO_SIGNALS = {"stim": TRIGGER}
_NO_SIGNALS |= dict.fromkeys(("chpi", "exci", "ias", "syst"), "a status channel of the device")
_SI_UNITS = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_S: "S", FIFF.FIFF_UNIT_CEL: "°C"}
_SI_UNITS |= {FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_SEC: "s"}
_USUAL_UNITS = {"eeg": "µV", "eog": "µV", "ecg": "mV", "emg": "mV", "eda": "µS"}
_KEPT_VALUES = 2**23


@contextmanager
def quietly(name: Path | str, form: str) -> Iterator[None]:
    """Silence MNE, and turn its errors into DataError."""
    with reading(name, form), mne.use_log_level("CRITICAL"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def read_raw(raw: Any) -> Recording:
    """Turn any MNE `Raw` into a recording, which reads its samples from that object."""
    first = raw.filenames[0] if raw.filenames else None
    return from_raw(raw, Path(first or "the MNE Raw"), "an MNE Raw")


def from_raw(
    raw: Any, path: Path, form: str, scales: Sequence[tuple[str, float]] = ()
) -> Recording:
    """Build a recording from `raw`.

    `scales` gives each channel's unit, with the factor that brings MNE's values to it, where the
    caller knows them from the file.
    """
    with quietly(path, form):
        check_channel_count(path, len(raw.ch_names))
        notes = raw.annotations
        starts_s = notes.onset - raw.first_time
        ends_s = starts_s + np.nan_to_num(notes.duration)
        events = tuple(
            Interval(float(start_s), float(end_s), kind=str(kind))
            for start_s, end_s, kind in zip(starts_s, ends_s, notes.description, strict=True)
        )
        samples = _RawSamples(raw, path, form, events)
        channels, left_out = [], []
        for index, (name, kind) in enumerate(
            zip(raw.ch_names, raw.get_channel_types(), strict=True)
        ):
            if kind in _NO_SIGNALS or is_trigger(name):
                left_out.append((name, _NO_SIGNALS.get(kind, TRIGGER)))
                continue
            unit, gain = scales[index] if scales else _scale(raw, index, kind)
            values = Lazy(int(raw.n_times), partial(samples.read, index, gain))
            channels.append(
                make_channel(name, values, raw.info["sfreq"], unit, type_of(name, kind, unit))
            )
    return Recording(bare_name(path), tuple(channels), events=events, left_out=tuple(left_out))


def type_of(name: str, kind: str, unit: str) -> str:
    """Map MNE's channel type to ours. Most of its readers call everything EEG, so names win."""
    named = channel_type(name, unit)
    if kind in _TYPES:
        return _TYPES[kind]
    if kind == "eeg":
        is_voltage = quantity(standard_unit(unit)) == "voltage"
        return "eeg" if named == "other" and is_voltage else named
    return named if kind in ("misc", "bio") else "other"


def _scale(raw: Any, index: int, kind: str) -> tuple[str, float]:
    """Return the unit of the file that `raw` came from, or else the usual one, and its factor."""
    info = raw.info["chs"][index]
    held = _SI_UNITS.get(info["unit"], "")
    stored = getattr(raw, "_orig_units", {}).get(info["ch_name"])
    unit = standard_unit(stored or "")
    if stored is not None and quantity(unit) != "voltage":
        return unit, 1 / info["range"]  # MNE claims volts for the % and °C of an EDF file too
    if unit:
        held = "V"
    unit = unit or _USUAL_UNITS.get(type_of(info["ch_name"], kind, held), "")
    if quantity(held) == quantity(unit) and (convert := conversion(held, unit)):
        return unit, float(convert(np.ones(1))[0])
    return held, 1.0


class _RawSamples:
    """Reads stretches of a `Raw`. Files interleave their channels, so it keeps the last stretch."""

    def __init__(self, raw: Any, path: Path, form: str, events: Sequence[Interval]) -> None:
        self.raw, self.path, self.form = raw, path, form
        self.span, self.block = (0, 0), np.empty((0, 0))
        # MNE fills the pauses of an acquisition with zeros.
        pauses_s = [(item.start_s, item.end_s) for item in events if item.kind == "BAD_ACQ_SKIP"]
        self.pauses = np.round(np.array(pauses_s) * raw.info["sfreq"]).astype(int)

    def read(self, index: int, gain: float, first: int, last: int) -> np.ndarray:
        with quietly(self.path, self.form):
            if self.raw.preload or (last - first) * len(self.raw.ch_names) > _KEPT_VALUES:
                values = self.raw.get_data([index], first, last)[0]
            else:
                if self.span != (first, last):
                    self.span, self.block = (first, last), self.raw.get_data(None, first, last)
                values = self.block[index]
            values = finite(values * gain)
        for start, end in np.maximum(self.pauses - first, 0):
            values[start:end] = np.nan
        return values
