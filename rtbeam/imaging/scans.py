"""Scans that fit one dipole at a time: the dipole scan, MUSIC and RAP-MUSIC."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtbeam.imaging.algebra import Array, gram, inverse_root, mix, unit

RAP_THRESHOLD = 0.95


class Peak(NamedTuple):
    """The best point of a scan."""

    position_mm: Array
    gain: Array
    """Its lead field, (channels, orientations)."""
    value: float
    values: Array
    """The scan over the whole source space."""


Search = Callable[[Callable[[Array], Array]], Peak]
"""Finds the source whose gain scores highest."""


def goodness_of_fit(gain: Array, fields: Array) -> Array:
    """Return the share of each field's power that a free dipole explains, (points, fields).

    `fields` is (channels, fields).
    """
    explained = inverse_root(gram(gain)).transpose(0, 2, 1) @ mix(unit(fields, axis=0).T, gain).transpose(0, 2, 1)
    return np.asarray(np.minimum((explained**2).sum(axis=1), 1.0))


def music(gain: Array, subspace: Array) -> Array:
    """Return each point's subspace correlation, 0 to 1, with the orthonormal columns of `subspace`."""
    overlap = mix(subspace.T, gain) @ inverse_root(gram(gain))
    return np.asarray(np.sqrt(np.linalg.eigvalsh(gram(overlap))[:, -1].clip(0, 1)))


def music_orientation(lead_field: Array, subspace: Array) -> Array:
    """Return the unit orientation whose field lies closest to `subspace`."""
    root = inverse_root(lead_field.T @ lead_field)
    return unit(root @ np.linalg.svd(subspace.T @ lead_field @ root)[2][0])


def rap_music(search: Search, subspace: Array) -> list[Peak]:
    """Find up to one source per column of `subspace`, projecting each out before the next is sought.

    The first is always returned; later ones must correlate by RAP_THRESHOLD.
    """
    n_channels, rank = subspace.shape
    peaks: list[Peak] = []
    found = np.empty((n_channels, 0))
    while len(peaks) < rank:
        away = np.eye(n_channels) - found @ np.linalg.pinv(found)
        # Without the truncation, what is left of a found source comes back as a ghost.
        rest = np.linalg.svd(away @ subspace, full_matrices=False)[0][:, : rank - len(peaks)]
        peak = search(_projected_music(away, rest))
        if peaks and peak.value < RAP_THRESHOLD:
            break
        peaks.append(peak)
        found = np.column_stack([found, peak.gain @ music_orientation(away @ peak.gain, rest)])
    return peaks


def _projected_music(away: Array, subspace: Array) -> Callable[[Array], Array]:
    return lambda gain: music(mix(away, gain), subspace)
