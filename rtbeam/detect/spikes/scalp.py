"""How a field looks on the scalp: like the eyes, the heart or one electrode, or like the brain."""

import numpy as np

from rtbeam.beam.arrays import TINY, Mask, Single
from rtbeam.beam.covariance import Precision, Subspace
from rtbeam.detect.sources import Sources, View, unit
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout

_EYES_MM = np.array([[-31.0, 72.0, -8.0], [31.0, 72.0, -8.0]])


class Scalp:
    """Compares fields with those of sources outside the brain. Nothing here is whitened."""

    def __init__(self, layout: Layout, head: Head, sources: Sources, subspace: Subspace) -> None:
        self._layout, self._sources = layout, sources
        self._depths_mm = head.depth_mm(sources.scanned_mm)
        places_mm = layout.positions_mm
        self._directions = unit((places_mm - head.centre_mm).astype(np.float32))
        self._mirror = (self._directions @ (self._directions * [-1, 1, 1]).T).argmax(axis=0)
        offsets_mm = places_mm[:, None] - _EYES_MM
        eyes = (offsets_mm / np.linalg.norm(offsets_mm, axis=2, keepdims=True) ** 3).sum(axis=1).T
        # The heart is so far away that its field is close to a plane.
        self._outside = np.stack([eyes, places_mm.T]) @ layout.matrix.T
        self.confine(subspace)

    def confine(self, subspace: Subspace) -> None:
        self._subspace = subspace
        good: Mask = (subspace.null**2).sum(axis=1) < 1 - 1e-9
        self._to_scalp = self._layout.to_scalp(good).astype(np.float32)
        outside = subspace.project(self._outside.astype(np.float32))
        self._gaze, self._blink = unit(outside[0, 0]), unit(outside[0, 2] + 0.4 * outside[0, 1])
        self._bases = np.linalg.qr(outside.mT).Q.mT
        self._plain = View(self._sources, Precision(np.eye(len(good), dtype=np.float32), 0.0, subspace))

    def project(self, samples_uv: Single, field_uv: Single) -> Single:
        """Return the average-referenced trace of the electrode where `field_uv` is largest."""
        return samples_uv @ self._to_scalp[np.abs(self._to_scalp @ field_uv).argmax()]  # type: ignore[no-any-return]

    def describe(self, field_uv: Single) -> list[float]:
        field = unit(field_uv)
        scalp = unit(self._to_scalp @ field)
        top = int(np.abs(scalp).argmax())
        signed = np.sort(scalp / (scalp[top] + TINY))
        fits = self._plain.dipole_energies((field @ self._plain.whitener)[None])[0]
        eyes, plane = ((self._bases @ field) ** 2).sum(axis=1)
        x, y, z = scalp**2 @ self._directions
        return [
            *np.log(1.01 - np.array([fits.max(), eyes, plane])),
            self._depths_mm[fits.argmax()],
            abs(float(self._gaze @ field)),
            float(self._blink @ field),
            scalp @ scalp[self._mirror],
            np.sign(scalp[top]),
            signed[0],
            signed[-2],
            (scalp**2 * (self._directions @ self._directions[top] > 0.7)).sum(),
            abs(x),
            y,
            z,
            abs(self._directions[top, 0]),
            *self._directions[top, 1:],
        ]
