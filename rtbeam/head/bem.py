"""A solved three-layer head, in a form that gives lead fields at any point in microseconds.

By reciprocity, an electrode's lead field is the gradient of a function that is harmonic inside the brain. So it can be
written as the field of a few hundred point charges (poles) set just outside, and only their strengths need be kept.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.head.base import Anatomy, Head
from rtbeam.head.geometry import Array, as_points, inverse, transform, unit
from rtbeam.head.mesh import Mesh, Outline

_BATCH = 64


@dataclass(frozen=True)
class Conductor:
    """A head without electrodes, in the head frame. `scalp_modes @ strengths` is each scalp point's pole strengths."""

    scalp: Mesh
    brain: Outline
    poles_mm: Array
    scalp_modes: Array
    """(scalp points, modes)"""
    strengths: Array
    """(modes, poles)"""

    def resized(self, affine: Array) -> Self:
        """Return the head after a scaling and a shift."""
        return replace(
            self,
            scalp=Mesh(transform(affine, self.scalp.points_mm), self.scalp.triangles),
            brain=Outline(transform(affine, self.brain.centre_mm), affine[0, 0] * self.brain.radii_mm),
            poles_mm=transform(affine, self.poles_mm),
        )

    def size_for(self, electrodes_mm: Array) -> Array:
        """Return the scaling and shift (4 x 4) that lay the scalp on measured electrodes."""
        affine, normals = np.eye(4), self.scalp.normals()
        # The frames already agree, so shifts are held back: else a cap could slide down a head that has grown.
        restraint = np.diag([0.0, 1.0, 1.0, 1.0]) * 0.02 * len(electrodes_mm)
        for _ in range(6):
            vertices, _, nearest_mm = self.scalp.nearest(transform(inverse(affine), electrodes_mm))
            outward = unit(normals[vertices].sum(axis=1))
            design = np.column_stack([(outward * nearest_mm).sum(axis=1), outward])
            fit = np.linalg.solve(design.T @ design + restraint, design.T @ (outward * electrodes_mm).sum(axis=1))
            affine[:3] = np.column_stack([np.clip(fit[0], 0.5, 1.25) * np.eye(3), fit[1:]])
        return affine


def pole_fields(points_mm: Array, poles_mm: Array) -> Array:
    """Return the gradient of each pole's potential at each point, (P, 3, poles)."""
    offsets = poles_mm.T[None] - points_mm[:, :, None]
    squares = np.einsum("pjk,pjk->pk", offsets, offsets)
    offsets /= (squares * np.sqrt(squares))[:, None]
    return offsets


class BemHead(Head):
    """A conductor with electrodes, each moved to the nearest point of the scalp."""

    def __init__(self, name: str, conductor: Conductor, anatomy: Anatomy, electrodes_mm: Array) -> None:
        super().__init__(name, conductor.brain.centre_mm, anatomy)
        vertices, shares = conductor.scalp.seat(electrodes_mm, name)
        self._brain, self._poles_mm = conductor.brain, np.asfortranarray(conductor.poles_mm)
        self._strengths = (np.einsum("ec,ecm->em", shares, conductor.scalp_modes[vertices]) @ conductor.strengths).T

    def reach_mm(self, directions: Array) -> Array:
        return self._brain.reach_mm(directions)

    def lead_fields(self, points_mm: ArrayLike) -> Array:
        points = as_points(points_mm) - self.centre_mm
        # The poles' field means nothing outside the brain, so a point there counts as the one beneath it.
        inside = np.minimum(1, self.reach_mm(points) / np.maximum(np.linalg.norm(points, axis=1), 1e-9))
        points = self.centre_mm + points * inside[:, None]
        n_poles, n_electrodes = self._strengths.shape
        fields = np.empty((len(points), n_electrodes, 3))
        for start in range(0, len(points), _BATCH):
            batch = pole_fields(points[start : start + _BATCH], self._poles_mm).reshape(-1, n_poles) @ self._strengths
            fields[start : start + _BATCH] = batch.reshape(-1, 3, n_electrodes).transpose(0, 2, 1)
        return fields
