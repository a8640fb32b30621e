import numpy as np
from scipy.interpolate import RBFInterpolator

from rtbeam.head.scalp import flattened, interpolate


def test_flat_map_has_the_nose_up_and_agrees_with_scipys_spline(dense):
    points = flattened(dense)
    assert np.linalg.norm(points, axis=1).max() < 1
    assert np.sign(points[dense.electrodes.index("F4")]).tolist() == [1, 1]
    values = np.sin(3 * points[:, 0]) + points[:, 1]
    values[5] = np.nan
    axis, known = np.linspace(-1, 1, 31), np.isfinite(values)
    grid = np.stack(np.meshgrid(axis, axis[::-1]), axis=-1).reshape(-1, 2)
    theirs = RBFInterpolator(points[known], values[known])(grid).reshape(31, 31)
    np.testing.assert_allclose(interpolate(points, values, 31), theirs, atol=0.02)
