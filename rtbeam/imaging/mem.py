"""Maximum entropy on the mean (MEM), with the coherent prior (cMEM) that Avigdor et al. used for spikes.

The cortex is cut into parcels. Each is either silent or Gaussian and smooth, and the estimate is the
mean of the distribution that explains the data while staying closest to that prior. Sources have one
fixed orientation, so a gain here is (channels, vertices).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from rtbeam.imaging.algebra import Array, Indices, count_for_share, unit

SMOOTHNESS = 0.6
CERTAIN_ABOVE = 0.8
_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Parcels:
    """A parcellation, with the parts of its prior that no sample changes."""

    members: list[Indices]
    spread: list[Array]
    """Per parcel, (W'W) G': from the dual variable to its sources."""
    fields: Array
    """Per parcel, G (W'W) G'; (parcels, channels, channels)."""


def dual(lam: Array, field: Array, noise: Array, priors: Array, active: Array) -> tuple[float, Array, Array]:
    """Return the dual function's value and gradient, and each parcel's posterior chance of being active.

    `priors` holds each parcel's covariance at the sensors, and `active` its prior chance.
    """
    pulls = priors @ lam
    energies = pulls @ lam / 2
    with np.errstate(divide="ignore"):
        log_on, log_off = np.log(active) + energies, np.log1p(-active)
    posterior = special.expit(log_on - log_off)
    value = lam @ field - lam @ noise @ lam / 2 - np.logaddexp(log_on, log_off).sum()
    return float(value), field - noise @ lam - posterior @ pulls, posterior


def maximise_dual(field: Array, noise: Array, priors: Array, active: Array) -> tuple[Array, Array]:
    """Return the dual's maximum and the posterior chances there, by Newton's method with backtracking."""
    lam = np.zeros(len(field))
    value, gradient, posterior = dual(lam, field, noise, priors, active)
    for _ in range(_NEWTON_STEPS):
        if np.linalg.norm(gradient) <= 1e-6 * np.linalg.norm(field):
            break
        pulls = priors @ lam
        curvature = noise + np.tensordot(posterior, priors, 1) + pulls.T * (posterior * (1 - posterior)) @ pulls
        step = np.linalg.solve(curvature, gradient)
        for size in 0.5 ** np.arange(40):
            trial = dual(lam + size * step, field, noise, priors, active)
            if trial[0] >= value + 1e-4 * size * (gradient @ step):
                break
        else:
            break  # no step gains more than rounding
        lam, (value, gradient, posterior) = lam + size * step, trial
    return lam, posterior


def smoothing_matrix(adjacency: Any) -> Any:
    """Return the sparse diffusion kernel W of a mesh."""
    step = SMOOTHNESS / 2 * (adjacency - sparse.diags_array(adjacency.sum(axis=1)))
    term = total = sparse.eye_array(adjacency.shape[0], format="csr")
    for order in range(1, 8):
        term = term @ step / order
        total = total + term
    return total.multiply(total > np.exp(-8)).tocsr()


class Neighbours:
    """What MEM needs of a mesh, whatever the channels. Parcels reach `parcel_edges` edges from their seed."""

    def __init__(self, adjacency: Any, parcel_edges: int) -> None:
        smoothing = smoothing_matrix(adjacency)
        self.coherence = (smoothing.T @ smoothing).tocsr().tocoo()
        reach = sparse.eye_array(adjacency.shape[0], format="csr")
        for _ in range(parcel_edges):
            reach = ((reach + reach @ adjacency) > 0).astype(float)
        self.near: list[Indices] = np.split(reach.indices.astype(np.intp), reach.indptr[1:-1])


class Mem:
    """The MEM solver for one gain and mesh."""

    def __init__(self, gain: Array, neighbours: Neighbours) -> None:
        self.gain, self._near, self._coherence = gain, neighbours.near, neighbours.coherence
        self._unit_gain = unit(gain, axis=0)
        self._modes, self._sizes, _ = np.linalg.svd(self._unit_gain, full_matrices=False)
        power = gain @ gain.T
        self._minimum_norm = np.linalg.solve(power + np.trace(power) / (9 * len(gain)) * np.eye(len(gain)), gain).T

    def prelocalise(self, fields: Array) -> Array:
        """Return each vertex's multivariate source prelocalisation score, 0 to 1, for (channels, k) fields."""
        shares = self._modes.T @ unit(fields, axis=0)
        order = np.argsort(-(shares**2).sum(axis=1))
        kept = order[: count_for_share(self._sizes[order], 0.95)]
        basis, sizes, _ = np.linalg.svd(self._modes[:, kept] @ shares[kept], full_matrices=False)
        return np.asarray(((self._unit_gain.T @ basis[:, sizes > 1e-10 * sizes[0]]) ** 2).sum(axis=1))

    def scores_over_time(self, window: Array) -> Array:
        """Return (samples, vertices) scores, at most 1, for a (samples, channels) window."""
        courses, sizes, fields = np.linalg.svd(window, full_matrices=False)
        count = count_for_share(sizes**2, 0.95)
        scores = np.abs(courses[:, :count]) @ [self.prelocalise(field[:, None]) for field in fields[:count]]
        return np.asarray(scores / scores.max())

    def parcellate(self, scores: Array) -> Parcels:
        """Grow parcels from the vertices that score highest."""
        labels, count = np.full(len(scores), -1), 0
        for seed in np.argsort(-scores, kind="stable").tolist():
            if labels[seed] < 0 and len(free := self._near[seed][labels[self._near[seed]] < 0]) >= 3:
                labels[free], count = count, count + 1
        grown = labels.copy()
        for vertex in np.flatnonzero(grown < 0):
            near = grown[self._near[vertex]]
            # A vertex that the mesh leaves on its own becomes a parcel by itself.
            labels[vertex] = near[near >= 0].min() if near.max() >= 0 else labels.max() + 1
        order = np.argsort(labels, kind="stable")
        cuts = np.flatnonzero(np.diff(labels[order])) + 1
        links = self._coherence
        inner = labels[links.row] == labels[links.col]
        within = sparse.csr_array((links.data[inner], (links.row[inner], links.col[inner])), shape=links.shape)
        members, spread = np.split(order, cuts), np.split((within @ self.gain.T)[order], cuts)
        fields = np.array([self.gain[:, parcel] @ rows for parcel, rows in zip(members, spread, strict=True)])
        return Parcels(members, spread, fields)

    def variances(self, field: Array, parcels: Parcels) -> Array:
        """Return the scale of each parcel's prior: a twentieth of its minimum-norm power."""
        power = (self._minimum_norm @ field) ** 2
        return np.array([0.05 * power[parcel].mean() for parcel in parcels.members])

    def solve(self, field: Array, noise: Array, parcels: Parcels, active: Array) -> Array:
        """Return the source of each vertex for one field, given each parcel's prior chance of being active."""
        variances = self.variances(field, parcels)
        active = np.where(active > CERTAIN_ABOVE, 1.0, active)
        lam, posterior = maximise_dual(field, noise, variances[:, None, None] * parcels.fields, active)
        sources = np.zeros(self.gain.shape[1])
        for parcel, spread, weight in zip(parcels.members, parcels.spread, posterior * variances, strict=True):
            sources[parcel] = weight * (spread @ lam)
        return sources

    def coherent(self, window: Array, noise: Array, samples: Indices) -> Array:
        """Return cMEM's (samples, vertices) sources at some samples of a window that sets the prior."""
        scores = self.scores_over_time(window)
        parcels = self.parcellate(scores.mean(axis=0))
        active = np.array([np.median(scores[np.ix_(samples, parcel)], axis=1) for parcel in parcels.members])
        return np.array([self.solve(window[at], noise, parcels, active[:, row]) for row, at in enumerate(samples)])
