"""Small matrix tools that the inverse methods share.

A `gain` is (points, channels, orientations): the lead field of each candidate source.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

RANK_TOLERANCE = 1e-12
"""Eigenvalues under this share of the largest count as zero."""


def _kept_power(values: Array, power: float) -> Array:
    kept = values > RANK_TOLERANCE * values.max(axis=-1, keepdims=True)
    return np.where(kept, np.where(kept, values, 1.0) ** power, 0.0)


def inverse_root(matrices: Array) -> Array:
    """Return R with R' M R = I for each symmetric M; directions that M lacks get a zero column."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * _kept_power(values, -0.5)[..., None, :])


def loaded_spectrum(covariance: Array, loading: float | Array) -> tuple[Array, Array]:
    """Return the eigenvectors of C, and the eigenvalues of the inverse of C + loading × its mean variance.

    Without loading this is the pseudo-inverse, as a referenced covariance is singular.
    An array of loadings gives a row of eigenvalues for each.
    """
    values, vectors = np.linalg.eigh(covariance)
    return vectors, _kept_power(values.clip(0) + np.asarray(loading)[..., None] * values.mean(), -1.0)


def gram(gain: Array) -> Array:
    """Return L'L for each point."""
    return gain.transpose(0, 2, 1) @ gain


def mix(matrix: Array, gain: Array) -> Array:
    """Apply a (rows, channels) matrix to every lead field, as one product."""
    return np.tensordot(gain, matrix, axes=(1, 1)).transpose(0, 2, 1)


def covariance_of(samples: Array) -> Array:
    """Return X'X / T over all leading axes; no mean is removed."""
    flat = samples.reshape(-1, samples.shape[-1])
    return np.asarray(flat.T @ flat / len(flat))


def unit(vectors: Array, axis: int = -1) -> Array:
    """Scale to unit norm; a zero vector stays zero."""
    norms = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return np.asarray(vectors / np.where(norms > 0, norms, 1.0))


def leading_fields(samples: Array, count: int = 1) -> Array:
    """Return the first `count` topographies, as columns, of (samples, channels) data."""
    return np.asarray(np.linalg.svd(samples, full_matrices=False)[2][:count].T)


def strongest_share(weights: Array, share: float) -> Indices:
    """Return the indices of the largest weights that hold `share` of the sum, with the one that crosses it."""
    order = np.argsort(-weights, kind="stable")
    return order[: count_for_share(weights[order], share)]


def count_for_share(weights: Array, share: float) -> int:
    """Return how many of the first weights it takes to reach `share` of the sum."""
    return min(len(weights), int(np.searchsorted(np.cumsum(weights), share * weights.sum())) + 1)


def robust_sd(values: Array, axis: int = 0) -> Array:
    """Return the standard deviation of zero-mean noise, unmoved by a few large values."""
    return np.asarray(np.median(np.abs(values), axis=axis) / 0.6745)
