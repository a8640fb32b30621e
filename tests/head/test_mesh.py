import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from rtbeam.head.geometry import spiral
from rtbeam.head.mesh import Mesh, Outline
from rtbeam.head.template import icosphere

AXES_MM = np.array([70.0, 90.0, 60.0])
SPHERE = icosphere(4)
ELLIPSOID = Mesh(SPHERE.points_mm * AXES_MM + 10, SPHERE.triangles)


def test_outline_of_an_ellipsoid():
    directions = np.vstack([spiral(300), np.eye(3), -np.eye(3)])
    expected_mm = 1 / np.linalg.norm(directions / AXES_MM, axis=1)
    np.testing.assert_allclose(Outline.of(ELLIPSOID).reach_mm(directions), expected_mm, atol=0.4)


@given(st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda v: np.linalg.norm(v) > 0.1), st.floats(70, 120))
def test_nearest_point_of_a_sphere_is_on_the_radius(vector, distance_mm):
    direction = np.array(vector) / np.linalg.norm(vector)
    _, shares, nearest_mm = Mesh(90 * SPHERE.points_mm, SPHERE.triangles).nearest(distance_mm * direction[None])
    assert shares.min() >= 0
    assert np.linalg.norm(nearest_mm[0] - 90 * direction) < 1.2


def test_coarser_gives_the_icosahedron_before_with_outward_triangles():
    coarse = SPHERE.coarser()
    assert set(map(frozenset, coarse.triangles)) == set(map(frozenset, ConvexHull(coarse.points_mm).simplices))
    np.testing.assert_allclose(coarse.normals(), coarse.points_mm, atol=0.02)
    with pytest.raises(ValueError, match="reshape"):
        Mesh(spiral(642), ConvexHull(spiral(642)).simplices).coarser()
