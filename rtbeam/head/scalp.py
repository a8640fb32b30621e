"""The scalp laid flat, for maps."""

import numpy as np

from rtbeam.head.geometry import Array, unit
from rtbeam.head.layout import Layout
from rtbeam.head.sites import template_sphere

_COARSE_PX = 40
_SMOOTHING = 1e-3


def flattened(layout: Layout) -> Array:
    """(electrodes, 2): the scalp seen from above and laid flat, within the unit circle; x right, y to the nose."""
    directions = unit(layout.positions_mm - template_sphere()[0])
    from_top = np.arccos(np.clip(directions[:, 2], -1, 1))
    points: Array = unit(directions[:, :2]) * (from_top / max(1.06 * from_top.max(), np.pi / 2))[:, None]
    return points


def interpolate(points: Array, values: Array, size: int) -> Array:
    """A thin-plate spline through the finite values, on a (size, size) image of the unit square; row 0 is the front."""
    # Written out because importing scipy.interpolate would stall the monitor at its first alert.
    points, values = points[np.isfinite(values)], values[np.isfinite(values)]

    def basis(at: Array) -> Array:
        squares = np.maximum((at**2).sum(axis=1)[:, None] + (points**2).sum(axis=1) - 2 * at @ points.T, 1e-12)
        return np.column_stack([squares * np.log(squares), np.ones(len(at)), at])

    top = basis(points)
    system = np.vstack([top, np.pad(top[:, -3:].T, ((0, 0), (0, 3)))])
    weights = np.linalg.solve(system + _SMOOTHING * np.eye(len(system)), np.pad(values, (0, 3)))
    # The spline is smooth, so a coarse grid and straight lines between its points will do.
    coarse, fine = np.linspace(-1, 1, _COARSE_PX), np.linspace(-1, 1, size)
    grid = np.stack(np.meshgrid(coarse, coarse[::-1]), axis=-1).reshape(-1, 2)
    stretch = np.maximum(1 - np.abs(fine[:, None] - coarse) / (coarse[1] - coarse[0]), 0)
    image: Array = stretch @ (basis(grid) @ weights).reshape(_COARSE_PX, _COARSE_PX) @ stretch.T
    return image
