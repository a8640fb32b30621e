"""The background's covariance, estimated as the samples come."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rtbeam.beam.arrays import TINY, Double, Single

_CAP = 3.0
"""No sample counts for more than this many typical ones."""
_EMPTY = 1e-5
"""A direction with less than this share of the median variance holds no data."""
_REFITS_PER_RANK_CHECK = 8


class Subspace:
    """The directions in which the channels carry data, described by the few in which they do not."""

    def __init__(self, null: Double) -> None:
        self.null = null
        """(n, n - rank), orthonormal."""
        self.rank: int = null.shape[0] - null.shape[1]
        self._null = null.astype(np.float32)
        self._used = ((null**2).sum(axis=1) < 1 - 1e-9).astype(np.float32)

    @classmethod
    def of(cls, projector: Double) -> "Subspace":
        rest = np.eye(len(projector)) - projector
        # The pivoted Cholesky factor of a projector is an orthonormal basis of its range.
        factor, order, rank, _ = lapack.dpstrf(rest, tol=1e-8, lower=True)
        null = np.empty((len(rest), rank))
        null[order - 1] = np.tril(factor)[:, :rank]
        return cls(null)

    def project(self, rows: Single) -> Single:
        """Return `rows`, (..., n), without their part outside. Unused channels become exactly zero."""
        flat: Single = rows.reshape(-1, rows.shape[-1]) * self._used
        flat -= np.dot(flat @ self._null, self._null.T)
        flat *= self._used
        return flat.reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Precision:
    """The inverse of a loaded covariance, for vectors inside `subspace`."""

    inverse: Single
    load_uv2: float
    subspace: Subspace

    @classmethod
    def of(cls, covariance_uv2: Double, subspace: Subspace, loading: float) -> "Precision":
        size = len(covariance_uv2)
        variance_uv2 = max(float(covariance_uv2.trace()) / size, 1e-12)
        # Filling the empty directions keeps rounding errors in them from being amplified.
        loaded = np.dot(subspace.null, variance_uv2 * subspace.null.T)
        loaded += covariance_uv2
        loaded.flat[:: size + 1] += loading * variance_uv2
        factor, failed = lapack.dpotrf(loaded.T, lower=True, overwrite_a=True)
        if failed:
            # Rounding can outweigh a very small load.
            return cls.of(covariance_uv2, subspace, 10 * loading + 1e-7)
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].astype(np.float32)
        return cls(root.T @ root, loading * variance_uv2, subspace)

    def one_channel(self, field: Single) -> float:
        """Return the share of a whitened field, (n,), that a single channel explains: near 1 for a pop."""
        solved = field @ self.inverse
        return float((solved**2 / self.inverse.diagonal()).max() / (solved @ field + TINY))


@dataclass(frozen=True, eq=False)
class Batch:
    """Background samples as they entered the covariance."""

    samples_uv: Single
    solved: Single
    """The samples times the inverse covariance of the last refit."""
    share: float
    """Their part of all that the covariance remembers."""


class Covariance:
    """An exponentially forgetting covariance in which outliers are scaled down."""

    def __init__(self, subspace: Subspace, memory: float, loading: float) -> None:
        size = len(subspace.null)
        self._subspace, self._memory, self._loading = subspace, memory, loading
        self._occupied = subspace
        self._typical = np.zeros(2)
        self._refits = 0
        self._sum_uv2 = np.zeros((size, size), np.float32)
        self.count = 0.0
        """The number of samples that it remembers."""
        self.precision = Precision(np.eye(size, dtype=np.float32), 0.0, subspace)

    @property
    def matrix_uv2(self) -> Double:
        return self._sum_uv2 / np.float64(max(self.count, 1.0))

    def update(self, samples_uv: Single) -> Batch | None:
        """Take in background samples, (m, n). Return None if they hold nothing to learn from."""
        if not len(samples_uv):
            return None
        samples_uv = self._subspace.project(samples_uv)
        solved = samples_uv @ self.precision.inverse
        # Plain power catches large events that the covariance has already absorbed; whitened power, new directions.
        sizes = np.array([np.einsum("mn,mn->m", samples_uv, samples_uv), np.einsum("mn,mn->m", samples_uv, solved)])
        middle = np.sort(sizes, axis=1)[:, len(samples_uv) // 2]
        if not middle.min() > 1e-9:
            return None
        decay = float(np.exp(-len(samples_uv) / self._memory))
        self.count = decay * self.count + len(samples_uv)
        share = len(samples_uv) / self.count
        if share > 0.2:
            self._typical = middle
        else:
            self._typical = self._typical * np.clip(middle / self._typical, 0.25, 4) ** 0.15
        excess = (sizes / (_CAP * self._typical[:, None]).astype(np.float32)).max(axis=0)
        scale = np.maximum(excess, 1)[:, None] ** np.float32(-0.5)
        samples_uv *= scale
        solved *= scale
        self._sum_uv2 *= decay
        self._sum_uv2 += samples_uv.T @ samples_uv
        return Batch(samples_uv, solved, share)

    def refit(self) -> Precision:
        """Invert the covariance as it now stands."""
        if self.count:
            matrix_uv2 = self.matrix_uv2
            scarcity = self._subspace.rank / self.count
            if scarcity < 0.25:
                if self._refits % _REFITS_PER_RANK_CHECK == 0:
                    self._occupied = _occupied(matrix_uv2, self._subspace)
                self._refits += 1
            # Few samples leave the small eigenvalues too small.
            loading = max(self._loading, min(0.1 * scarcity**2, 0.3))
            self.precision = Precision.of(matrix_uv2, self._occupied, loading)
        return self.precision

    def confine(self, subspace: Subspace) -> None:
        """Go on in another subspace, after channels were dropped or taken back."""
        returned = subspace.project(self._subspace.null.T.astype(np.float32))
        self._sum_uv2 = subspace.project(subspace.project(self._sum_uv2).T.copy())
        if np.abs(returned).max(initial=0) > 1e-3:
            # Nothing is known about a channel that returns: distrust it, and learn faster for a while.
            self._sum_uv2 += self._sum_uv2.trace() / subspace.rank * (returned.T @ returned)
            kept = min(1.0, 0.25 * self._memory / (self.count + TINY))
            self._sum_uv2 *= kept
            self.count *= kept
        self._subspace = self._occupied = subspace
        self._refits = 0
        self.precision = Precision(self.precision.inverse, 0.0, subspace)
        self.refit()


def _occupied(covariance_uv2: Double, subspace: Subspace) -> Subspace:
    """Return the part of `subspace` that the data fill: less than all of it if components were removed upstream."""
    floor_uv2 = _EMPTY * float(np.median(covariance_uv2.diagonal()))
    factor, order, rank, _ = lapack.dpstrf(covariance_uv2, tol=floor_uv2, lower=True)
    if not max(6, subspace.rank // 3) <= rank < subspace.rank:
        return subspace
    basis = np.empty((len(factor), rank))
    basis[order - 1] = np.tril(factor)[:, :rank]
    basis -= subspace.null @ (subspace.null.T @ basis)
    return Subspace(np.linalg.qr(basis, mode="complete").Q[:, rank:])
