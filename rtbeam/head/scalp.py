"""The scalp laid flat, for maps."""

import numpy as np

from rtbeam.head.geometry import Array, unit
from rtbeam.head.layout import Layout
from rtbeam.head.sites import template_sphere


def flattened(layout: Layout) -> Array:
    """(electrodes, 2): the scalp seen from above and laid flat, within the unit circle; x right, y to the nose."""
    directions = unit(layout.positions_mm - template_sphere()[0])
    from_top = np.arccos(np.clip(directions[:, 2], -1, 1))
    points: Array = unit(directions[:, :2]) * (from_top / max(1.06 * from_top.max(), np.pi / 2))[:, None]
    return points


def interpolate(points: Array, values: Array, size: int) -> Array:
    """A thin-plate spline through the finite values, on a (size, size) image of the unit square; row 0 is the front."""
    from scipy.interpolate import RBFInterpolator

    known = np.isfinite(values)
    axis = np.linspace(-1, 1, size)
    grid = np.stack(np.meshgrid(axis, axis[::-1]), axis=-1).reshape(-1, 2)
    image: Array = RBFInterpolator(points[known], values[known], smoothing=1e-4)(grid).reshape(size, size)
    return image
