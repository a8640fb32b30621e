"""The brain as the channels see it: dipoles on a grid, in a few spatial modes, whitened by a background."""

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.beam.covariance import Precision
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout

_MAX_MODES = 36
"""The skull blurs fields so much that further modes hold next to nothing of a brain source."""
_FINE_MM = 10.0
_MODEL_ERROR = 0.06
"""The share of a field's power that a template head and a point source get wrong."""


def channel_fields(layout: Layout, head: Head, points_mm: Double) -> tuple[Single, Single]:
    """Return the points' lead fields at the channels and at the average-referenced electrodes, (points, 3, ·)."""
    scalp = head.lead_fields(points_mm).mT
    scalp = (scalp - scalp.mean(axis=2, keepdims=True)).astype(np.float32, order="C")
    if layout.referential:
        return scalp, scalp
    return scalp @ layout.matrix.T.astype(np.float32), scalp


class Sources:
    """A fine grid for placing events, every eighth point of which is scanned for them."""

    def __init__(self, layout: Layout, head: Head) -> None:
        self.fine_mm = head.volume_mm(_FINE_MM)
        fields = channel_fields(layout, head, self.fine_mm)[0].transpose(1, 0, 2)
        fields = fields / np.sqrt((fields**2).sum(axis=(0, 2), keepdims=True))
        scanned = (np.round(self.fine_mm / _FINE_MM) % 2 == 0).all(axis=1)
        flat = fields[:, scanned].reshape(-1, fields.shape[2]).astype(np.float64)
        powers, modes = np.linalg.eigh(flat.T @ flat)
        count = min(_MAX_MODES, int((powers > 1e-9 * powers[-1]).sum()))
        self.modes: Single = modes.T[-count:].astype(np.float32)
        """(modes, n), orthonormal."""
        self.fine: Single = fields @ self.modes.T
        """(3, points, modes)."""
        self.scanned: Single = np.ascontiguousarray(self.fine[:, scanned])
        self.scanned_mm = self.fine_mm[scanned]


class View:
    """Coordinates in which one band's background is white. A brain source loses nothing on the way there."""

    def __init__(self, sources: Sources, precision: Precision) -> None:
        self.precision = precision
        self._sources = sources
        modes = precision.subspace.project(sources.modes)
        solved = precision.subspace.project(modes @ precision.inverse)
        gains, axes = np.linalg.eigh((solved @ modes.T).astype(np.float64))
        kept = gains > 1e-6 * gains[-1]
        self._gains = gains[kept].astype(np.float32)
        axes = axes[:, kept].astype(np.float32)
        self.whitener: Single = solved.T @ (axes / np.sqrt(self._gains))
        """(n, k): samples @ whitener have unit variance in every direction."""
        self._from_modes = axes * np.sqrt(self._gains)
        self._dipoles = orthonormal(sources.scanned @ self._from_modes).reshape(-1, len(self._gains))

    def dipole_energies(self, whitened: Single) -> Single:
        """Return the energy of each of (m, k) whitened samples that each scanned dipole explains, (m, points)."""
        moments = (whitened @ self._dipoles.T).reshape(len(whitened), 3, -1)
        return np.einsum("mjp,mjp->mp", moments, moments)  # type: ignore[no-any-return]

    def tolerant(self, field: Single, snr: float, error: float) -> tuple[Single, float]:
        """Return a scale for each coordinate, and the noise variance, for a field measured at `snr`.

        Whitening magnifies quiet directions, and any `error` of a model with them. The scales undo that where
        the error outweighs the noise.
        """
        whitened = field @ self.whitener
        noise = float(whitened @ whitened) / snr**2 + TINY
        mismatch = error * float(field @ field) / len(self._gains) * self._gains
        return (1 + mismatch / noise) ** np.float32(-0.5), noise

    def locate(self, field: Single, snr: float) -> Double:
        """Return the expected position, in mm, of the dipole behind a field measured at `snr`."""
        scales, noise = self.tolerant(field, snr, _MODEL_ERROR)
        whitened = field @ self.whitener * scales
        explained = ((orthonormal(self._sources.fine @ (self._from_modes * scales)) @ whitened) ** 2).sum(axis=0)
        best = explained.argmax()
        misfit = float(whitened @ whitened - explained[best]) / max(len(whitened) - 6, 1)
        weights = np.exp((explained - explained[best]) / (2 * max(misfit, noise)))
        # A second, distant solution must not pull the answer to a place between the two.
        points_mm = self._sources.fine_mm
        weights *= ((points_mm - points_mm[best]) ** 2).sum(axis=1) < (3 * _FINE_MM) ** 2
        return weights @ points_mm / weights.sum()  # type: ignore[no-any-return]


def orthonormal(fields: Single) -> Single:
    """Make each point's three fields, (3, points, k), orthonormal, in place."""
    for index, axis in enumerate(fields):
        for earlier in fields[:index]:
            axis -= earlier * np.einsum("pk,pk->p", earlier, axis)[:, None]
        axis /= np.sqrt(np.einsum("pk,pk->p", axis, axis) + TINY)[:, None]
    return fields


def unit(rows: Single) -> Single:
    return rows / np.sqrt(np.vecdot(rows, rows) + TINY)[..., None]  # type: ignore[no-any-return]
