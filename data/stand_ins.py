"""Choose the channels of a recording that lie nearest, on the body, to ones that it lacks."""

import math
import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from .channel_names import site

# Each lead's axis in degrees from the patient's left: limb leads towards the feet, and chest leads
# towards the front. A monitor's "V" is usually placed as V1.
LIMB_LEADS = {"i": 0, "ii": 60, "iii": 120, "avr": -150, "avl": -30, "avf": 90}
CHEST_LEADS = {"v1": 115, "v2": 90, "v3": 75, "v4": 60, "v5": 30, "v6": 0, "v": 115}
CHEST_LEADS |= {"v7": -25, "v8": -50, "v9": -75, "v3r": 130, "v4r": 145, "v5r": 160, "v6r": 180}
OTHER_PLANE = 0.6  # the distance between a limb lead and a chest lead on one axis, as I and V6
UNPLACED = 3.0  # further than any two known sites
# The rows of the 10-20 system, counted forwards from the vertex.
ROWS = {"fp": 4, "af": 3, "f": 2, "ft": 1, "fc": 1, "t": 0, "c": 0}
ROWS |= {"tp": -1, "cp": -1, "p": -2, "po": -3, "o": -4}
ELECTRODE = re.compile(rf"\b({'|'.join(ROWS)})(z|10|[1-9])\b")


def nearest_channels(missing: Sequence[str], free: Sequence[str], type: str) -> dict[str, str]:
    """Pair missing names with free ones of this type, so that the distances are least in all.

    No free name is used twice, so where they are too few, some missing ones get none.
    """
    from scipy.optimize import linear_sum_assignment

    distances = np.array([[_distance(one, other, type) for other in free] for one in missing])
    pairs = zip(*linear_sum_assignment(distances**2), strict=True)
    return {missing[row]: free[column] for row, column in pairs}


def _distance(one: str, other: str, type: str) -> float:
    locate = {"ecg": _lead_axis, "eeg": _scalp_position}.get(type, lambda _: None)
    here, there = locate(site(one)), locate(site(other))
    if here is None or there is None:
        return UNPLACED + 1 - SequenceMatcher(None, site(one), site(other)).ratio()
    return math.dist(here, there)


def _lead_axis(lead: str) -> tuple[float, ...] | None:
    """Return the lead's direction (left, down, front), and a fourth number for its plane."""
    lead = re.sub("^mcl", "v", lead)  # modified chest leads
    if lead in LIMB_LEADS:
        angle = math.radians(LIMB_LEADS[lead])
        return math.cos(angle), math.sin(angle), 0.0, 0.0
    if lead in CHEST_LEADS:
        angle = math.radians(CHEST_LEADS[lead])
        return math.cos(angle), 0.0, math.sin(angle), OTHER_PLANE
    return None


def _scalp_position(derivation: str) -> tuple[float, ...] | None:
    """Return where an electrode lies on a unit sphere, or the middle of a bipolar pair.

    References, such as the ears in C3-M2, are no scalp electrodes and do not count.
    """
    positions = []
    for row, number in ELECTRODE.findall(derivation):
        # Rows lie 22.5° apart on the midline, and end on the rim 18° apart, at 7 and 8.
        steps = 0 if number == "z" else (int(number) + 1) // 2 * (-1) ** int(number)
        if row in ("fp", "o"):  # these have only their ends
            steps *= 4
        forward = math.radians(ROWS[row] * (22.5 - 4.5 * abs(steps) / 4))
        right = math.radians(22.5 * steps)
        across = math.cos(forward)
        positions.append((math.sin(forward), across * math.sin(right), across * math.cos(right)))
    return tuple(np.mean(positions, axis=0)) if positions else None
