"""The tables that devices and lab software write, as descriptions for the one table reader.

To add one, append a `Vendor` to `VENDORS`. docs/your-data.md has an example.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..units import standard_unit
from . import vendor_headers
from .column_kinds import COUNTER, STATUS, Column
from .vendor_headers import Header

_SIGNATURE_LINES = 40


@dataclass(frozen=True)
class Vendor:
    """One layout of a text table. Columns are matched by regular expressions on the whole name.

    Attributes:
        name: As `physioad inspect` shows it.
        signature: A regular expression for the file's first lines, in which each separator is a
            comma and quotes are gone.
        signals: The type and unit of columns whose names do not tell them.
        left_out: The reason, for columns that are no signals. `signals` takes precedence.
        header: Reads a header that is more than a row of names and a row of units.
        rates_hz: The rates that the device offers. Loose stamps near one are taken to mean it.
        uneven: The rows follow no rate, and keep the times of their stamps.
        block: The text with which the header of each further block begins.
        refusal: Why the file cannot be read, and the mend.
    """

    name: str
    signature: str
    signals: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    header: Callable[[Sequence[str]], Header] | None = None
    rates_hz: Sequence[float] = ()
    uneven: bool = False
    block: str = ""
    refusal: str = ""

    def describe(self, column: Column) -> Column:
        """Return the column with the type and unit, or the reason, that this layout gives it."""
        for pattern, (type, unit) in self.signals.items():
            if re.fullmatch(pattern, column.name, re.IGNORECASE):
                return replace(column, type=type, unit=standard_unit(column.unit, type) or unit)
        for pattern, reason in self.left_out.items():
            if re.fullmatch(pattern, column.name, re.IGNORECASE):
                return replace(column, left_out=reason)
        return column


VENDORS = [
    Vendor(
        "Apple Watch ECG",
        r"^[^,\n]+,Watch\d+,\d+$|^[^,\n]+,[^,\n]*\bI\b[^,\n]*\n[^,\n]+,(Â?µ|μ|u)V\n+[-−]?\d",
        header=vendor_headers.apple_watch,
    ),
    Vendor(
        "Polar Sensor Logger",
        r"\bPhone (Data RX )?timestamp\b",
        signals={r"channel \d": ("ppg", ""), r"Breathing interval.*|(?-i:. \[G\])": ("other", "")},
        left_out={
            "ambient": "ambient light",
            r"error estimate.*|blocker|(skin )?contact.*": STATUS,
        },
    ),
    Vendor(
        "Polar Flow",
        r"^Sample rate,Time,HR \(bpm\)",
        left_out={r"(?!Time$|HR ).+": "no physiological signal"},
    ),
    Vendor("Polar HRM", r"\A\[Params\]$", header=vendor_headers.polar_hrm),
    Vendor(
        "Fitbit heart rate",
        r"^(Id,Time,Value\n\d{7}|timestamp,beats per minute\b|dateTime,value.bpm)",
        signals={"Value(.bpm)?|beats per minute": ("hr", "bpm")},
        uneven=True,
    ),
    Vendor(
        "Movesense",
        r"^#.*\bMovesense\b|\bECG\b(.*\n){1,8}Timestamp,Sample\b(?! )",
        signals={"Sample": ("ecg", "")},
        rates_hz=(125, 128, 200, 250, 256, 500, 512),
    ),
    Vendor("Shimmer Capture", r"^((RAW|CAL),)+(RAW|CAL)$", header=vendor_headers.shimmer_capture),
    Vendor("Shimmer Consensys", r"^[^,\n]*Timestamp\w*_(UN)?CAL,"),
    Vendor(
        "EmotiBit",
        "EmotiBitTimestamp",
        signals={
            "EA": ("eda", "µS"),
            "P[IRG]": ("ppg", ""),
            "A[XYZ]": ("acc", "g"),
            "T[01H]": ("temp", "°C"),
            "HR": ("hr", "bpm"),
            "BI": ("rr", "ms"),
            "EmotiBitTimestamp": ("", "ms"),
        },
        left_out={"DataLength|TypeTag|ProtocolVersion|DataReliability": "about the packet"},
        rates_hz=(7.5, 15, 25, 100),
    ),
    Vendor(
        "EmotiBit raw",
        r"(^\d+,\d+,\d+,[A-Z][A-Z\d%],\d,\d+\b.*\n){8}",
        refusal="its sensors share the rows. Split it with EmotiBit's DataParser first.",
    ),
    Vendor(
        "OpenBCI",
        r"^%OpenBCI",
        signals={r"EXG Channel \d+": ("", "µV"), r"Accel Channel \d": ("acc", "g")},
        left_out={r"Other.*|Not Used|Digital Channel.*": "no signal", "Sample ?Index": COUNTER},
        header=vendor_headers.openbci,
    ),
    Vendor(
        "Mind Monitor",
        r"\bRAW_TP9\b",
        signals={
            r"RAW_\w+": ("eeg", "µV"),
            r"(Delta|Theta|Alpha|Beta|Gamma)_\w+|PPG_Ambient": ("other", ""),
            "Accelerometer_[XYZ]": ("acc", "g"),
        },
        left_out={r"HeadBandOn|HSI_\w+": STATUS, "Elements": "events"},
        rates_hz=(220, 256),
    ),
    Vendor(
        "BIOPAC text",
        r"^[\d.,]+ ?\w*sec/sample\n\d+ channels?$",
        left_out={"horizontal axis": "rounded times; the header states the rate"},
        header=vendor_headers.biopac,
    ),
    Vendor(
        "LabChart text",
        r"^(Interval=,[\d.,e-]+ ?\w+|ChannelTitle=,.*)$",
        header=vendor_headers.labchart,
        block="Interval=",
    ),
    Vendor(
        "Empatica E4 beat intervals", r"\A[^,\n]+,IBI\n[\d.]+,[012]\.", header=vendor_headers.e4
    ),
]


def recognise(lines: Sequence[str]) -> Vendor | None:
    """Return the layout that a file's first lines show, if it is a known one."""
    plain = (line[:2000].replace('"', "") for line in lines[:_SIGNATURE_LINES])
    top = "\n".join(
        ",".join(map(str.strip, re.split("[,;\t|]", line))).rstrip(",") for line in plain
    )
    flags = re.MULTILINE | re.IGNORECASE
    return next((vendor for vendor in VENDORS if re.search(vendor.signature, top, flags)), None)
