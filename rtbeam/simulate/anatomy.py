"""The true head, and the scalp fields of what lies in and around it.

It shares no code with the pipeline's head models, so that a fault in those cannot cancel itself in a test.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from rtbeam.simulate.specs import HeadSpec

Array = NDArray[np.float64]

_BRAIN_S_PER_M = 0.33
_FLUID_S_PER_M = 1.79
_ORDERS = np.arange(1, 61)
_USUAL_CENTRE_MM = np.array([0.0, 15.0, 42.0])


def unit(vectors: ArrayLike) -> Array:
    """Scale each vector along the last axis to length one."""
    array = np.asarray(vectors, dtype=np.float64)
    return np.asarray(array / np.maximum(np.sqrt((array * array).sum(-1, keepdims=True)), 1e-12))


def tilted(rng: Generator, direction: Array, angle_deg: float) -> Array:
    """The unit vector `angle_deg` away from `direction`, to a random side."""
    side = rng.normal(size=3)
    side = unit(side - (side @ direction) * direction)
    return np.asarray(np.cos(np.radians(angle_deg)) * direction + np.sin(np.radians(angle_deg)) * side)


def _shell_gains(radii: tuple[float, ...], conductivities: tuple[float, ...]) -> Array:
    """Scalp potential per unit source term, for each spherical harmonic order.

    In a shell the potential is a growing plus a decaying power of the radius. Start from no current leaving the scalp,
    and carry potential and radial current inwards across each boundary.
    """
    n = _ORDERS.astype(np.float64)
    growing, decaying = n + 1, n
    for shell in reversed(range(len(radii))):
        rising, falling = radii[shell] ** n, radii[shell] ** -(n + 1)
        potential = growing * rising + decaying * falling
        slope = n * growing * rising - (n + 1) * decaying * falling
        slope *= conductivities[shell + 1] / conductivities[shell]
        growing = ((n + 1) * potential + slope) / (2 * n + 1) / rising
        decaying = (n * potential - slope) / (2 * n + 1) / falling
    return (2 * n + 1) / decaying


def _fit_centre_mm(positions_mm: Array) -> Array:
    """A sphere's centre, pulled a little towards the usual one so that a small cap cannot send it far off."""
    offsets = positions_mm - _USUAL_CENTRE_MM
    design = np.vstack([np.column_stack([2 * offsets, np.ones(len(offsets))]), 40 * np.eye(3, 4)])
    target = np.concatenate([(offsets**2).sum(1), np.zeros(3)])
    return np.asarray(_USUAL_CENTRE_MM + np.linalg.lstsq(design, target)[0][:3])


class Anatomy:
    """Concentric shells under a cap. Directions are unit vectors from the centre; a field has a value per electrode."""

    def __init__(self, positions_mm: Array, spec: HeadSpec, rng: Generator) -> None:
        self.centre_mm = _fit_centre_mm(positions_mm)
        offsets_mm = positions_mm - self.centre_mm
        self.radius_mm = float(np.linalg.norm(offsets_mm, axis=1).mean())
        self.brain_mm = self.radius_mm * spec.radii[0]
        self.sites = unit(offsets_mm + rng.normal(0, spec.jitter_mm, offsets_mm.shape))
        self._electrode_gains = rng.normal(1, spec.gain_error, len(self.sites))
        skull = _BRAIN_S_PER_M / (spec.skull_ratio or rng.uniform(20, 80))
        gains = _shell_gains(spec.radii, (_BRAIN_S_PER_M, _FLUID_S_PER_M, skull, _BRAIN_S_PER_M))
        self._gains_uv = gains * 1e3 / (4 * np.pi * _BRAIN_S_PER_M * self.radius_mm**2)

    def below(self, direction: ArrayLike, depth_mm: float) -> Array:
        """The point `depth_mm` under the scalp."""
        return self.centre_mm + unit(direction) * (self.radius_mm - depth_mm)

    def lead_fields(self, points_mm: Array) -> Array:
        """(points, electrodes, 3), in µV per nAm. A point outside the brain is moved to its surface."""
        offsets = points_mm - self.centre_mm
        outward = unit(offsets)
        eccentricity = np.minimum(np.linalg.norm(offsets, axis=1), self.brain_mm) / self.radius_mm
        weights = self._gains_uv[:, None, None] * eccentricity[None, :, None] ** (_ORDERS - 1)[:, None, None]
        cosine = outward @ self.sites.T
        radial, tangential = np.zeros_like(cosine), np.zeros_like(cosine)
        before, legendre, slope = np.ones_like(cosine), cosine, np.ones_like(cosine)
        for n, weight in enumerate(weights, 1):
            radial += n * weight * legendre
            tangential += weight * slope
            slope = (n + 1) * legendre + cosine * slope
            before, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * before) / (n + 1)
        fields = (radial - cosine * tangential)[..., None] * outward[:, None] + tangential[..., None] * self.sites
        return np.asarray(fields * self._electrode_gains[:, None])

    def patch(self, rng: Generator, centre_mm: Array, moment: Array, radius_mm: float) -> Array:
        """Fields of a patch of folded cortex: (7, electrodes), one for its centre and six for a ring around it."""
        outward = unit(centre_mm - self.centre_mm + 1e-6)
        first = tilted(rng, outward, 90)
        second = np.cross(outward, first)
        angles = np.arange(6)[:, None] * np.pi / 3
        ring = np.vstack([np.zeros(3), np.cos(angles) * first + np.sin(angles) * second])
        folds = rng.normal(0, min(radius_mm / 40, 0.4), (7, 3))
        moments = moment + folds - folds.mean(0)
        return np.asarray(np.einsum("pek,pk->pe", self.lead_fields(centre_mm + 0.8 * radius_mm * ring), moments))

    def cortex(self, rng: Generator, direction: ArrayLike, depth_mm: float, tilt_deg: float, radius_mm: float) -> Array:
        """The field of a whole patch, positive above it."""
        outward = unit(direction)
        field = self.patch(rng, self.below(outward, depth_mm), tilted(rng, outward, tilt_deg), radius_mm).sum(0)
        return np.asarray(field / np.abs(field).max())

    def outside(self, place: ArrayLike, moment: ArrayLike, falloff: float = 3.0) -> Array:
        """The field of a dipole outside the skull, such as an eye. `place` is in head radii from the centre."""
        offsets = self.sites - np.asarray(place)
        return np.asarray(offsets @ np.asarray(moment) / ((offsets**2).sum(1) + 0.04) ** (falloff / 2))

    def skin(self, directions: Array, reach_mm: float) -> Array:
        """Fields of sources just under the skin, such as muscle: (sources, electrodes), each with a peak of one."""
        distances_mm = self.radius_mm * np.sqrt(np.maximum(2 - 2 * unit(directions) @ self.sites.T, 0))
        fields = (1 + (distances_mm / reach_mm) ** 2) ** -1.5
        return np.asarray(fields / fields.max(1, keepdims=True))
