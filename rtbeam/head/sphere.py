"""Ward's three-shell sphere, fitted to the electrodes."""

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.head.base import TEMPLATE_TO_MNI, Anatomy, Conductivities, Head
from rtbeam.head.geometry import Array, as_points, unit
from rtbeam.head.sites import template_sphere

BRAIN, SKULL = 80 / 92, 85 / 92
"""Outer radii, as shares of the scalp's."""
WARD_CONDUCTIVITIES = (0.33, 0.33 / 80, 0.33)
_TERMS = 100


class SphereHead(Head):
    """Brain, skull and scalp as concentric shells."""

    def __init__(
        self,
        electrodes_mm: Array,
        conductivities: Conductivities = WARD_CONDUCTIVITIES,
        sphere: tuple[Array, float] | None = None,
    ) -> None:
        centre_mm, self.radius_mm = sphere or _fit(electrodes_mm)
        usual_centre_mm, usual_radius_mm = template_sphere()
        scale = usual_radius_mm / self.radius_mm
        to_template = np.eye(4)
        to_template[:3] = np.column_stack([scale * np.eye(3), usual_centre_mm - scale * centre_mm])
        super().__init__("sphere", centre_mm, Anatomy(TEMPLATE_TO_MNI @ to_template))
        self._directions = unit(electrodes_mm - centre_mm)
        # Volts per ampere-metre over metres squared, in µV per nAm over mm squared.
        self._weights = 1e3 * _shell_weights(*conductivities) / (4 * np.pi * self.radius_mm**2)

    def reach_mm(self, directions: Array) -> Array:
        return np.full(len(directions), BRAIN * self.radius_mm)

    def lead_fields(self, points_mm: ArrayLike) -> Array:
        offsets = (as_points(points_mm) - self.centre_mm) / self.radius_mm
        outward = unit(offsets)
        eccentricity = np.minimum(np.linalg.norm(offsets, axis=1, keepdims=True), BRAIN)
        cosine = outward @ self._directions.T
        terms = int(np.clip(np.log(1e-5) / np.log(eccentricity.max(initial=0.1)), 2, _TERMS))
        weights = self._weights[:terms] * eccentricity ** np.arange(terms)
        radial, tangential = np.zeros_like(cosine), np.zeros_like(cosine)
        before, legendre, slope = np.ones_like(cosine), cosine, np.ones_like(cosine)
        for n in range(1, terms + 1):
            radial += (n * weights[:, n - 1, None]) * legendre
            tangential += weights[:, n - 1, None] * slope
            slope = (n + 1) * legendre + cosine * slope
            before, legendre = legendre, ((2 * n + 1) * cosine * legendre - n * before) / (n + 1)
        fields: Array = (radial - cosine * tangential)[..., None] * outward[:, None]
        return fields + tangential[..., None] * self._directions


def _shell_weights(brain: float, skull: float, scalp: float) -> Array:
    """Return the factor of each Legendre term, by carrying potential and current inwards from the insulated scalp."""
    n = np.arange(1.0, _TERMS + 1)
    # The potential is grow * r**n + decay * r**-(n + 1); both parts are kept as their values at the current radius.
    grow, decay, radius = (n + 1) / (2 * n + 1), n / (2 * n + 1), 1.0
    for boundary, ratio in ((SKULL, scalp / skull), (BRAIN, skull / brain)):
        grow, decay = grow * (boundary / radius) ** n, decay * (radius / boundary) ** (n + 1)
        potential, current = grow + decay, ratio * (n * grow - (n + 1) * decay)
        decay = (n * potential - current) / (2 * n + 1)
        grow, radius = potential - decay, boundary
    weights: Array = 1 / (brain * decay * BRAIN ** (n + 1))
    return weights


def _fit(electrodes_mm: Array) -> tuple[Array, float]:
    """Fit the centre and radius. A slight pull to the template's centre settles caps that cover a part of the head."""
    usual_mm = template_sphere()[0]
    centre_mm = usual_mm
    for _ in range(10):
        distances = np.linalg.norm(electrodes_mm - centre_mm, axis=1)
        slopes = unit(electrodes_mm - centre_mm)
        slopes -= slopes.mean(axis=0)
        pull = 0.01 * len(electrodes_mm)
        step = slopes.T @ (distances - distances.mean()) + pull * (usual_mm - centre_mm)
        centre_mm = centre_mm + np.linalg.solve(slopes.T @ slopes + pull * np.eye(3), step)
    return centre_mm, float(np.linalg.norm(electrodes_mm - centre_mm, axis=1).mean())
