"""Small pieces of geometry that electrodes and head models share. Lengths are in mm."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.events import Position

Array = NDArray[np.float64]


def as_points(points_mm: ArrayLike) -> Array:
    """Return one point or many as an array of shape (P, 3)."""
    return np.asarray(points_mm, dtype=np.float64).reshape(-1, 3)


def as_position(point_mm: Array) -> Position:
    x, y, z = point_mm.tolist()
    return x, y, z


def unit(vectors: Array) -> Array:
    """Return `vectors` (..., 3) at unit length; a zero vector stays zero."""
    scaled: Array = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
    return scaled


def transform(affine: Array, points_mm: ArrayLike) -> Array:
    """Apply a 4 x 4 affine matrix to points (..., 3)."""
    return np.asarray(points_mm, dtype=np.float64) @ affine[:3, :3].T + affine[:3, 3]


def inverse(affine: Array) -> Array:
    return np.linalg.inv(affine).astype(np.float64)


def spiral(count: int) -> Array:
    """Return `count` directions spread evenly over the sphere, from the top down."""
    index = np.arange(count) + 0.5
    z = 1 - 2 * index / count
    turn = np.pi * (3 - np.sqrt(5)) * index
    return np.column_stack([np.sqrt(1 - z**2) * np.sin(turn), np.sqrt(1 - z**2) * np.cos(turn), z])


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius of the least-squares sphere through `points`."""
    middle = points.mean(axis=0)
    design = np.column_stack([2 * (points - middle), np.ones(len(points))])
    centre = middle + np.linalg.lstsq(design, ((points - middle) ** 2).sum(axis=1), rcond=None)[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def fit_similarity(source: Array, target: Array, *, scale: bool = True) -> Array:
    """Return the rotation, shift and scaling (4 x 4) that best lay `source` on `target`. It never mirrors."""
    start, end = source.mean(axis=0), target.mean(axis=0)
    left, values, right = np.linalg.svd((target - end).T @ (source - start))
    signs = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    affine = np.eye(4)
    affine[:3, :3] = (left * signs) @ right
    if scale:
        affine[:3, :3] *= values @ signs / ((source - start) ** 2).sum()
    affine[:3, 3] = end - affine[:3, :3] @ start
    return affine
