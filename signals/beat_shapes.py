"""How far one wave of each beat lies from the same wave of the normal beats around it."""

from typing import NamedTuple

import numba
import numpy as np

from .beat_families import P_WAVE_S
from .beat_waves import (
    TINY,
    best_lead,
    cut_waves,
    detrend,
    offsets_s,
    running_quantile,
    zero_gaps,
)

NOISE_BEATS = 7
P_GROUP, P_FLOOR = 75, 0.015  # so many beats, that a run does not become its own template
P_PRESENT = 0.75  # P waves that usually differ by more than this share are not there
OTHER_P_RATIO = 2.0


class Difference(NamedTuple):
    """A wave's distance from normal. Shares are of the normal wave, and NaN in a lost lead."""

    ratio: np.ndarray  # (beats,) over the usual distance, all leads together; about 1 if normal
    lead_ratio: np.ndarray  # (beats, leads), as are the rest; 0 in a lost lead
    share: np.ndarray
    usual_share: np.ndarray
    noise_share: np.ndarray  # how far the beats nearby are from repeating anything
    size: np.ndarray  # the root mean square of the normal wave

    def where(self, mask: np.ndarray, other: "Difference") -> "Difference":
        """Return this difference for the beats in `mask`, and `other` for the rest."""
        return Difference(*(np.where(mask, a.T, b.T).T for a, b in zip(self, other, strict=True)))


def compare_waves(
    waves: np.ndarray,
    family: np.ndarray,
    trust: np.ndarray,
    *,
    floor: float = 0.08,
    unit: np.ndarray | None = None,
    clear: np.ndarray | None = None,
    group: int = 15,
) -> Difference:
    """Compare `waves`, (beats, leads, time), with running templates of the normal families.

    Args:
        family: (beats,), each normal family's number from 0, and -1 for other beats.
        trust: (beats, leads), the weight of each lead.
        floor: Distances below this share of `unit` mean nothing, however clean the signal.
        unit: (beats, leads). By default the size of the normal wave.
        clear: (beats, time), False where a neighbouring beat overlaps the wave.
        group: So many beats make a template.
    """
    present = np.isfinite(waves.sum(axis=2)) & (trust > 0)
    waves, trust = detrend(zero_gaps(waves)), trust * present
    clear = np.ones(waves.shape[::2], dtype=bool) if clear is None else clear
    distance, size = _nearest_template(waves, clear, family, trust, group)
    unit = (size if unit is None else unit) + TINY
    # Noise does not repeat itself, whereas the beats of a ventricular run do.
    unrepeated = distance.copy()
    for lag in (1, 2, 3):
        earlier = np.maximum(np.indices(present.shape)[0] - lag, 0)
        apart = distances(waves, clear, waves, earlier)[lag:]
        unrepeated[lag:] = np.minimum(unrepeated[lag:], apart)
        unrepeated[:-lag] = np.minimum(unrepeated[:-lag], apart)
    usual, noise = np.zeros((2, *distance.shape))
    for lead, known in enumerate(present.T):
        usual[:, lead] = running_quantile(distance[:, lead], known & (family >= 0), 3 * group)
        noise[:, lead] = running_quantile(unrepeated[:, lead], known, NOISE_BEATS, 0.33)
    present &= np.isfinite(usual) & (size > 0)
    usual, noise = zero_gaps(usual), zero_gaps(noise)
    spread = np.hypot(np.maximum(usual, noise), floor * unit)
    lead_ratio = np.hypot(present * distance, floor * unit) / spread * present
    weights = present * trust * (unit / spread)
    # A change of the heart shows in all leads, and an artefact mostly in one: so a low-order mean.
    ratio = ((weights * np.sqrt(lead_ratio)).sum(axis=1) / (weights.sum(axis=1) + TINY)) ** 2
    shares = np.where(present, np.stack([distance, usual, noise]), np.nan) / (size + TINY)
    return Difference(ratio, lead_ratio, shares[0], shares[1], shares[2], size)


class PWaves:
    """The stretch before each QRS complex. `unit`, (beats, leads), is the size of a normal QRS."""

    def __init__(
        self,
        leads: np.ndarray,
        times_s: np.ndarray,
        intervals_s: np.ndarray,
        family: np.ndarray,
        trust: np.ndarray,
        unit: np.ndarray,
    ) -> None:
        self.waves, self.trust, self.unit = cut_waves(leads, times_s, P_WAVE_S, 2), trust, unit
        self.family = np.where(family < 0, np.bincount(family[family >= 0]).argmax(), family)
        # An early P wave lies on the T wave before it, which ends where Bazett's formula says.
        qt_s = 0.4 * np.sqrt(running_quantile(intervals_s, np.isfinite(intervals_s), 61))
        self.clear = ~(intervals_s[:, None] + offsets_s(P_WAVE_S, 2) < qt_s[:, None])
        self.clear[:, -6:] = True

    def compare(self, sinus: np.ndarray) -> Difference:
        """Compare all P waves with those of the beats that `sinus` marks."""
        family = np.where(sinus, self.family, -1)
        return compare_waves(
            self.waves,
            family,
            self.trust,
            floor=P_FLOOR,
            unit=self.unit,
            clear=self.clear,
            group=P_GROUP,
        )

    def present_and_other(self, sinus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark where the `sinus` beats have a P wave, and the beats there that have another."""
        found = self.compare(sinus)
        present = running_quantile(best_lead(found.share), sinus, 15) < P_PRESENT
        return present, present & (found.ratio > OTHER_P_RATIO)

    def differ(self, sinus: np.ndarray, others: np.ndarray) -> bool:
        """Return whether, in some lead, one set of beats has a P wave and the other another."""
        if min(sinus.sum(), others.sum()) < 4:
            return False
        waves = detrend(zero_gaps(self.waves[..., self.clear[others].mean(axis=0) > 0.5]))
        first, second = np.median(waves[sinus], axis=0), np.median(waves[others], axis=0)
        error = np.median((waves[sinus] - first).std(axis=2), axis=0) * np.sqrt(3 / sinus.sum())
        size, apart = first.std(axis=1), (first - second).std(axis=1)
        return bool(((apart > np.maximum(size / 2, 3 * error)) & (size > second.std(1) / 2)).any())


@numba.njit(cache=True)
def distances(
    waves: np.ndarray, clear: np.ndarray, others: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return the root mean square difference, (beats, leads), of each wave from another.

    `chosen`, (beats, leads), gives its row in `others`. Only `clear` samples count, and the best
    straight line through their differences is removed.
    """
    result = np.zeros(chosen.shape)
    for beat in range(len(waves)):
        for lead in range(waves.shape[1]):
            wave, other = waves[beat, lead], others[chosen[beat, lead], lead]
            count = times = times_squared = total = moment = power = 0.0
            for time in range(len(wave)):
                if clear[beat, time]:
                    value = wave[time] - other[time]
                    count, times, times_squared = count + 1, times + time, times_squared + time**2
                    total, moment, power = total + value, moment + time * value, power + value**2
            if count > 2:
                tilt = (moment - times * total / count) ** 2 / (times_squared - times**2 / count)
                result[beat, lead] = np.sqrt(max(power - total**2 / count - tilt, 0.0) / count)
    return result


def _nearest_template(
    waves: np.ndarray, clear: np.ndarray, family: np.ndarray, trust: np.ndarray, group: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance to the best template nearby, and that template's size: (beats, leads).

    Each family offers the template before the beat and the one after, so that either side of a
    sudden change of posture has its own.
    """
    count, lead_count, length = waves.shape
    families = np.unique(family[family >= 0])
    templates = np.zeros((count // group + 2 + len(families), lead_count, length))  # row 0 is none
    offers = np.zeros((2 * len(families), count, lead_count), dtype=np.int64)
    for lead in range(lead_count):
        used = 1
        for index, number in enumerate(families):
            if not len(own := np.flatnonzero((family == number) & (trust[:, lead] > 0))):
                continue
            width = min(group, len(own))
            starts = np.linspace(0, len(own) - width, -(-len(own) // width)).astype(int)
            groups = own[starts[:, None] + np.arange(width)]
            ordered = np.sort(waves[groups, lead], axis=1)
            medians = (ordered[:, width // 2] + ordered[:, (width - 1) // 2]) / 2
            templates[used : used + len(groups), lead] = medians
            later = np.searchsorted(groups[:, width // 2], np.arange(count))
            rows = used + np.clip([later - 1, later], 0, len(groups) - 1)
            offers[2 * index : 2 * index + 2, :, lead], used = rows, used + len(groups)
    if not len(families):
        return np.zeros(trust.shape), np.zeros(trust.shape)
    apart = np.stack([distances(waves, clear, templates, rows) for rows in offers])
    weights = trust / (np.sqrt(np.square(templates).mean(axis=(0, 2))) + TINY)
    best = (apart * weights).sum(axis=2).argmin(axis=0), np.arange(count)
    return apart[best], distances(np.zeros_like(waves), clear, templates, offers[best])
