"""How a map lies against a region, such as a resection: the measures of Neugebauer, Avigdor and van Klink."""

import numpy as np
from scipy import spatial, stats

from rtbeam.imaging.algebra import Array, Mask

MAP_THRESHOLD = 0.5


def map_measures(points_mm: Array, amplitudes: Array, inside: Mask) -> dict[str, float]:
    """Return relative power, Dmin, spatial dispersion and intersection; nothing if no point is inside."""
    if not inside.any():
        return {}
    distances_mm = spatial.KDTree(points_mm[inside]).query(points_mm)[0]
    shown = amplitudes >= MAP_THRESHOLD * amplitudes.max()
    measures = {
        "dmin_mm": float(distances_mm[amplitudes.argmax()]),
        "dispersion_mm": float(np.sqrt(np.average(distances_mm[shown] ** 2, weights=amplitudes[shown] ** 2))),
        "intersection": float(inside[shown].mean()),
    }
    if amplitudes[inside].max() > 1e-100:
        measures["relative_power"] = float(relative_power(amplitudes**2, inside))
    return measures


def relative_power(powers: Array, inside: Mask) -> Array:
    """Return the largest power outside over the largest inside, for each of (..., points) maps."""
    return np.asarray(powers[..., ~inside].max(axis=-1, initial=0) / powers[..., inside].max(axis=-1))


def area_under_curve(counts: Array, inside: Mask) -> float:
    """Return the chance that a channel inside counts more than one outside; a tie counts half."""
    n_inside, n_outside = inside.sum(), (~inside).sum()
    return float((stats.rankdata(counts)[inside].sum() - n_inside * (n_inside + 1) / 2) / (n_inside * n_outside))
