"""Generalized sidelobe cancellers: all targets at once, three outputs each.

Weights and constraints are (targets, 3, channels). Only W = Wf - B Wa is kept, so no target needs a blocking matrix.
A constraint row of zeros is unused, and so is its output: that is how a target of known orientation fits in.
"""

from abc import ABC, abstractmethod

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.beam.covariance import Batch, Precision


def times(rows: Single, matrix: Single) -> Single:
    """Return rows @ matrix for (targets, 3, n) rows, in one product."""
    return (rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(*rows.shape[:-1], -1)


class Canceller(ABC):
    """Passes each target's lead field with unit gain, and learns to cancel the rest."""

    weights: Single
    constraints: Single
    """The lead fields, inside the data's subspace."""
    optimum: Single
    """The closed form for the last covariance."""
    information: Double
    """H' C^-1 H, (targets, 3, 3): the inverse covariance of the optimum's outputs."""

    def __init__(self, lead_fields: Single, precision: Precision, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._lead_fields = lead_fields.copy()
        self._precision = precision
        self._constrain()
        self.weights = self.optimum.copy()

    @abstractmethod
    def adapt(self, batch: Batch) -> None:
        """Learn from background samples."""

    def prepare(self) -> None:  # noqa: B027
        """Do part of the coming `refit` now, to spread its cost. The weights are of no use until then."""

    def refit(self, precision: Precision) -> None:
        """Take a new covariance."""
        moved = precision.subspace is not self._precision.subspace
        self._precision = precision
        if moved:
            self._constrain()
            self.weights = self.optimum.copy()
        else:
            self._solve(slice(None))

    def steer(self, target: int, lead_field: Single) -> None:
        """Give one target another (3, n) lead field, starting it from the closed form."""
        one = slice(target, target + 1)
        self._lead_fields[one] = lead_field
        self.constraints[one] = self._precision.subspace.project(self._lead_fields[one])
        self._gains[one] = _unit_gains(self.constraints[one])
        self._solve(one)
        self.weights[one] = self.optimum[one]

    def mixture(self, orientations: Double) -> Double:
        """Return how to mix each target's outputs into the quietest trace with unit gain on its orientation."""
        mixed: Double = np.einsum("tij,tj->ti", self.information, orientations)
        return mixed / (np.einsum("ti,ti->t", mixed, orientations)[:, None] + TINY)  # type: ignore[no-any-return]

    def _constrain(self) -> None:
        self.constraints = self._precision.subspace.project(self._lead_fields)
        self._gains = _unit_gains(self.constraints)
        self.optimum = np.empty_like(self.constraints)
        self.information = np.empty(self._gains.shape)
        self._solve(slice(None))

    def _solve(self, some: slice) -> None:
        constraints = self.constraints[some]
        solved = times(constraints, self._precision.inverse)
        self.information[some] = solved @ constraints.mT
        np.matmul(invert(self.information[some]).astype(np.float32), solved, out=self.optimum[some])

    def _restore_gains(self, weights: Single) -> None:
        """Keep `weights`, moved back onto the constraints by the way that adds the least output power."""
        weights -= (weights @ self.constraints.mT - self._gains) @ self.optimum
        self.weights = weights


class Lms(Canceller):
    """Block LMS, preconditioned by the covariance so that every mode settles at one rate."""

    def __init__(self, lead_fields: Single, precision: Precision, rate_hz: float) -> None:
        super().__init__(lead_fields, precision, rate_hz)
        self._leak = 0.0

    def adapt(self, batch: Batch) -> None:
        samples_uv = batch.samples_uv
        solved = samples_uv @ self._precision.inverse if batch.share > 0.05 else batch.solved
        # The covariance is up to a second old, so the samples may hold a mode that it does not damp.
        # This norm bounds that mode's gain, and the step stays below its inverse.
        bound = float(np.linalg.norm(solved @ samples_uv.T))
        step = min(batch.share / len(samples_uv), 1.5 / (bound + TINY))
        self._leak += step * len(samples_uv)
        self._restore_gains(self.weights - times(times(self.weights, samples_uv.T), step * solved))

    def prepare(self) -> None:
        # The load's part of the gradient barely changes from hop to hop, so it is applied here, all at once.
        if leak := min(self._leak, 1.0) * self._precision.load_uv2:
            self.weights -= times(self.weights, leak * self._precision.inverse)
        self._leak = 0.0

    def refit(self, precision: Precision) -> None:
        self.prepare()
        super().refit(precision)
        self._restore_gains(precision.subspace.project(self.weights))


class Lcmv(Canceller):
    """The closed form, renewed at each refit."""

    def adapt(self, batch: Batch) -> None:
        """The covariance does all the learning."""

    def refit(self, precision: Precision) -> None:
        super().refit(precision)
        self.weights = self.optimum.copy()

    def unit_noise_gain(self) -> Single:
        """Return van Klink's scalar filters, (targets, n): Sekihara's orientation, unit norm, either sign."""
        solved = times(self.constraints, self._precision.inverse).astype(np.float64)
        root = np.linalg.cholesky(invert(solved @ solved.mT))
        best = np.linalg.eigh(root.mT @ self.information @ root).eigenvectors[:, :, -1:]
        filters = ((root @ best).mT @ solved)[:, 0]
        return np.asarray(filters / (np.linalg.norm(filters, axis=1, keepdims=True) + TINY), np.float32)


def invert(matrices: Double) -> Double:
    """Invert a stack of 3 x 3 Gram matrices, some of which have empty rows."""
    diagonal = np.einsum("tii->ti", matrices)
    ridge = np.where(diagonal > 0, 1e-9 * diagonal.sum(axis=1, keepdims=True), 1.0)
    return np.asarray(np.linalg.inv(matrices + ridge[:, :, None] * np.eye(3)), np.float64)


def _unit_gains(constraints: Single) -> Single:
    return np.eye(3, dtype=np.float32) * constraints.any(axis=2, keepdims=True)
