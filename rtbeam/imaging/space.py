"""Where sources may lie, and what each would show on the channels."""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse, spatial

from rtbeam.head.base import Head
from rtbeam.head.cortex import Cortex, load_cortex
from rtbeam.imaging.algebra import Array, gram, mix
from rtbeam.imaging.mem import Neighbours
from rtbeam.imaging.scans import Peak
from rtbeam.imaging.sensors import Sensors

SPACING_MM = 5.0
_STEPS_MM = [2.5, 2.0, 1.0, 0.5]
_MARGIN_MM = 3.0
_STENCIL = np.array(list(product((0, -1, 1), repeat=3)), dtype=float)


class SourceSpace:
    """A head's volume grid and cortex, with lead fields for the sensors' channels before any reference."""

    def __init__(self, head: Head, sensors: Sensors, spacing_mm: float = SPACING_MM) -> None:
        self.head, self.sensors, self.spacing_mm = head, sensors, spacing_mm
        self.points_mm = head.volume_mm(spacing_mm)
        self._neighbours: dict[int, Neighbours] = {}

    def lead_fields(self, points_mm: Array) -> Array:
        """Return (points, channels, 3). MEG is known at the forward solution's own points, so the nearest stands in."""
        layout, meg = self.sensors.layout, self.sensors.meg
        parts = [mix(layout.matrix, self.head.lead_fields(points_mm))] if layout else []
        parts += [meg.gain[self._forward_points.query(points_mm)[1]]] if meg else []
        return np.concatenate(parts, axis=1)

    @cached_property
    def _forward_points(self) -> Any:
        return spatial.KDTree(1000 * self.head.forward["source_rr"])

    @cached_property
    def gain(self) -> Array:
        return self.lead_fields(self.points_mm)

    @cached_property
    def cortex(self) -> Cortex:
        return load_cortex(self.head)

    @cached_property
    def cortex_gain(self) -> Array:
        """Channels × vertices, for dipoles normal to the cortex."""
        return np.asarray(np.einsum("vck,vk->cv", self.lead_fields(self.cortex.points_mm), self.cortex.normals))

    def neighbours(self, parcel_edges: int) -> Neighbours:
        """Return which vertices of the cortex lie near which. It is slow, and every group needs the same."""
        if parcel_edges not in self._neighbours:
            corners, count = self.cortex.triangles, len(self.cortex.points_mm)
            edges = (corners.ravel(), np.roll(corners, 1, axis=1).ravel())
            links = sparse.csr_array((np.ones(corners.size), edges), shape=(count, count))
            self._neighbours[parcel_edges] = Neighbours(((links + links.T) > 0).astype(float), parcel_edges)
        return self._neighbours[parcel_edges]


class Scanner:
    """A source space as seen through one (rows, channels) matrix, such as a reference or a whitener."""

    def __init__(self, space: SourceSpace, matrix: Array) -> None:
        self._space, self._matrix = space, matrix
        self.gain = self._seen(space.gain)

    def _seen(self, lead_fields: Array) -> Array:
        gain = np.ascontiguousarray(mix(self._matrix, lead_fields))
        if self._space.sensors.modality == "meg":
            # MEG hardly sees a radial source, and fitting one would only amplify noise.
            gain = gain @ np.linalg.eigh(gram(gain))[1][:, :, 1:]
        return gain

    def gain_at(self, points_mm: Array) -> Array:
        return self._seen(self._space.lead_fields(points_mm))

    def search(self, score: Callable[[Array], Array], *also_mm: Array) -> Peak:
        """Scan the grid, then close in on the highest score between its points.

        A beamformer's peak can be so narrow that the grid misses it. So `also_mm` gives more places to start from.
        """
        points_mm, values = self._space.points_mm, score(self.gain)
        climbs = [self._climb(score, start_mm) for start_mm in (points_mm[values.argmax()], *also_mm)]
        position_mm, gain, value = max(climbs, key=lambda climb: climb[2])
        values[np.linalg.norm(points_mm - position_mm, axis=1).argmin()] = value
        return Peak(position_mm, gain, value, values)

    def _climb(self, score: Callable[[Array], Array], position_mm: Array) -> tuple[Array, Array, float]:
        # A forward solution is known only at its own points.
        for step_mm in _STEPS_MM if self._space.head.forward is None else [0.0]:
            points_mm = position_mm + step_mm * _STENCIL
            points_mm = points_mm[(self._space.head.depth_mm(points_mm) >= _MARGIN_MM) | ~_STENCIL.any(axis=1)]
            gain = self.gain_at(points_mm)
            best = (values := score(gain)).argmax()
            position_mm = points_mm[best]
        return position_mm, gain[best], float(values[best])
