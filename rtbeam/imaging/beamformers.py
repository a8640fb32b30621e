"""Beamformer scans: unit-noise-gain filters with their regularisation sweep, and the LCMV activity index."""

import numpy as np

from rtbeam.imaging.algebra import Array, gram, inverse_root, loaded_spectrum, mix, unit

SWEEP = np.linspace(0, 0.2, 101)
"""Neugebauer's loadings, as shares of the mean channel variance."""


def unit_noise_gain(gain: Array, covariance: Array, loading: float) -> Array:
    """Return scalar filters of unit norm, (points, channels), each oriented for the best output SNR."""
    vectors, inverse = loaded_spectrum(covariance, loading)
    return np.asarray(_filters(mix(vectors.T, gain), inverse) @ vectors.T)


def sweep(gain: Array, covariance: Array, field: Array, loadings: Array) -> Array:
    """Return the filters' output power for `field` at each loading, (loadings, points)."""
    vectors, inverses = loaded_spectrum(covariance, loadings)
    rotated = np.ascontiguousarray(mix(vectors.T, gain))
    return np.array([(_filters(rotated, inverse) @ (field @ vectors)) ** 2 for inverse in inverses])


def _filters(gain: Array, inverse: Array) -> Array:
    """Work in the covariance's eigenbasis, where its inverse is the diagonal `inverse`."""
    filtered = gain * inverse[:, None]
    root = inverse_root(gram(filtered))
    signal = root.transpose(0, 2, 1) @ (gain.transpose(0, 2, 1) @ filtered) @ root
    orientation = root @ np.linalg.eigh(signal)[1][:, :, -1:]
    return unit((filtered @ orientation)[:, :, 0])


def activity_index(gain: Array, covariance: Array, noise: Array, loading: float) -> Array:
    """Return Van Veen's index: the LCMV output power for `covariance` over that for `noise`."""
    floor = _power(gain, noise, loading)  # zero at a silent point, such as a sphere's centre for MEG
    return _power(gain, covariance, loading) / np.where(floor > 0, floor, 1.0)


def _power(gain: Array, covariance: Array, loading: float) -> Array:
    vectors, inverse = loaded_spectrum(covariance, loading)
    root = inverse_root(gram(mix((vectors * np.sqrt(inverse)).T, gain)))
    return np.asarray((root**2).sum(axis=(1, 2)))
