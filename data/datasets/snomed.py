"""Labels of 12-lead ECGs from their SNOMED CT diagnoses, by the rule of TSAD-C."""

import re
from collections.abc import Iterable

from ...errors import DataError
from ..formats.wfdb_header import Header
from ..recording import Interval

NORMAL = {"426783006", "426177001"}  # sinus rhythm, sinus bradycardia
ANOMALIES = {
    "AF": {"164889003"},
    "I-AVB": {"270492004"},
    "RBBB": {"59118001", "713427006"},
    "PVC": {"427172004", "17338001", "164884008"},
    "STE": {"164931005"},
}


def codes_of(header: Header) -> list[str]:
    """Return the diagnosis codes in a header's "Dx" comment."""
    codes = re.findall(r"[^\s,;]+", header.comment("Dx"))
    if not codes:
        raise DataError(f"{header.path} has no '# Dx:' line, so it has no label. Copy it again.")
    return codes


def label_codes(codes: Iterable[str]) -> Interval | None:
    """Return an interval that labels the entire record, or None if the study leaves it out.

    With several anomalies, the kind is the first that the record lists.
    """
    codes = list(codes)
    for code in codes:
        for kind, known in ANOMALIES.items():
            if code in known:
                return Interval(label=1, kind=kind)
    return Interval(label=0, kind="normal") if codes and set(codes) <= NORMAL else None
