"""How far one wave of each beat lies from the same wave of the normal beats around it."""

from typing import NamedTuple

import numpy as np

from .beat_families import detrend

NOISE_BEATS = 7


class Difference(NamedTuple):
    """A wave's distance from normal. Shares are of the normal wave; NaN in a lost lead."""

    ratio: np.ndarray  # (beats,) over the usual distance, all leads together; about 1 if normal
    lead_ratio: np.ndarray  # (beats, leads); 0 where the lead is lost
    share: np.ndarray  # (beats, leads)
    usual_share: np.ndarray  # (beats, leads)
    noise_share: np.ndarray  # (beats, leads): how far the beats nearby are from repeating anything
    size: np.ndarray  # (beats, leads): the root mean square of the normal wave


def running_quantile(
    values: np.ndarray, known: np.ndarray, width: int, quantile: float = 0.5
) -> np.ndarray:
    """Return, at every position, a quantile of the nearest `width` known values; NaN if none."""
    from scipy.ndimage import rank_filter

    if not (count := int(known.sum())):
        return np.full(len(values), np.nan)
    if count <= width:
        return np.full(len(values), np.quantile(values[known], quantile))
    smooth = rank_filter(values[known], round(quantile * (width - 1)), width, mode="mirror")
    return np.interp(np.arange(len(values)), np.flatnonzero(known), smooth)


def compare_waves(
    waves: np.ndarray,
    family: np.ndarray,
    trust: np.ndarray,
    floor: float,
    unit: np.ndarray | None = None,
    clear: np.ndarray | None = None,
    group: int = 15,
) -> Difference:
    """Compare `waves`, (beats, leads, time), with templates of the families numbered from 0.

    Args:
        trust: (beats, leads), the weight of each lead.
        floor: Distances below this share of `unit` mean nothing, however clean the signal.
        unit: (beats, leads). By default the size of the normal wave.
        clear: (beats, time), False where a neighbouring beat overlaps the wave.
        group: So many beats make a template.
    """
    present = np.isfinite(waves).all(axis=2) & (trust > 0)
    waves, trust = np.nan_to_num(waves), trust * present
    clear = np.ones(waves.shape[::2], dtype=bool) if clear is None else clear
    measure = _Ruler(clear)
    distance, size = _nearest_template(detrend(waves), family, present, trust, measure, group)
    unit = (size if unit is None else unit) + 1e-300
    # Noise does not repeat itself, whereas the beats of a ventricular run do.
    unrepeated = distance.copy()
    for lag in (1, 2, 3):
        apart = measure(waves - np.roll(waves, lag, axis=0))
        unrepeated[lag:] = np.minimum(unrepeated[lag:], apart[lag:])
        unrepeated[:-lag] = np.minimum(unrepeated[:-lag], apart[lag:])
    usual, noise = np.zeros((2, *distance.shape))
    for lead, known in enumerate(present.T):
        usual[:, lead] = running_quantile(distance[:, lead], known & (family >= 0), 3 * group)
        noise[:, lead] = running_quantile(unrepeated[:, lead], known, NOISE_BEATS, 0.33)
    present &= np.isfinite(usual)
    usual, noise = np.nan_to_num(usual), np.nan_to_num(noise)
    spread = np.hypot(np.maximum(usual, noise), floor * unit)
    lead_ratio = present * np.hypot(distance, floor * unit) / spread
    weights = present * trust * (unit / spread)
    # A change of the heart shows in all leads, and an artefact mostly in one: so a low-order mean.
    ratio = ((weights * np.sqrt(lead_ratio)).sum(axis=1) / (weights.sum(axis=1) + 1e-300)) ** 2
    shares = np.where(present & (size > 0), np.stack([distance, usual, noise]), np.nan) / (size + 1e-300)
    return Difference(ratio, lead_ratio, *shares, size)


class _Ruler:
    """Measures the root mean square of the clear part of each wave, less its straight line."""

    def __init__(self, clear: np.ndarray) -> None:
        count = np.maximum(clear.sum(axis=1, keepdims=True), 1)
        ramp = np.arange(clear.shape[1])
        ramp = clear * (ramp - (clear * ramp).sum(axis=1, keepdims=True) / count)
        ramp /= np.linalg.norm(ramp, axis=1, keepdims=True) + 1e-300
        self.clear, self.count = clear * 1.0, count
        self.line = np.stack([clear / np.sqrt(count), ramp], axis=2)

    def __call__(self, waves: np.ndarray) -> np.ndarray:
        power = np.einsum("blt,blt,bt->bl", waves, waves, self.clear)
        power -= np.square(waves @ self.line).sum(axis=2)
        return np.sqrt(np.maximum(power, 0) / self.count)


def _nearest_template(
    waves: np.ndarray, family: np.ndarray, present: np.ndarray, trust: np.ndarray, measure: _Ruler, group: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance to the best template nearby, and that template's size: (beats, leads).

    Each family offers the template before the beat and the one after, so that either side of a
    sudden change of posture has its own.
    """
    count, lead_count, _ = waves.shape
    least = np.full(count, np.inf)
    distance, size = np.zeros((2, count, lead_count))
    unit = (trust * measure(waves)).sum(axis=0) / (trust.sum(axis=0) + 1e-300) + 1e-300
    for number in np.unique(family[family >= 0]):
        templates = np.zeros((2, *waves.shape))
        for lead in range(lead_count):
            if not len(own := np.flatnonzero((family == number) & present[:, lead])):
                continue
            width = min(group, len(own))
            starts = np.linspace(0, len(own) - width, -(-len(own) // width)).astype(int)
            groups = own[starts[:, None] + np.arange(width)]
            ordered = np.sort(waves[groups, lead], axis=1)
            medians = (ordered[:, width // 2] + ordered[:, (width - 1) // 2]) / 2
            later = np.searchsorted(groups[:, width // 2], np.arange(count))
            templates[:, :, lead] = medians[np.clip([later - 1, later], 0, len(groups) - 1)]
        for template in templates:
            apart = measure(waves - template)
            total = (trust * apart / unit).sum(axis=1)
            better, least = total < least, np.minimum(total, least)
            distance[better], size[better] = apart[better], measure(template)[better]
    return distance, size
