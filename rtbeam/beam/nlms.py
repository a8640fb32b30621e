"""Ward's canceller as published: normalised LMS, one sample at a time."""

import numpy as np
from numba import njit

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.cancellers import Canceller, invert
from rtbeam.beam.covariance import Batch, Precision

STEP_AT_200_HZ = 0.05
_RUN = 64


class Nlms(Canceller):
    """Starts from the fixed weights, and uses the covariance only for the data's subspace."""

    def __init__(self, lead_fields: Single, precision: Precision, rate_hz: float) -> None:
        super().__init__(lead_fields, precision, rate_hz)
        self._power_uv2 = np.zeros(len(lead_fields), np.float32)
        # Compile now rather than on the sample path.
        silence_uv = np.zeros_like(self.weights[0])
        self.adapt(Batch(silence_uv, silence_uv, 0.0))

    def adapt(self, batch: Batch) -> None:
        """Apply W -= step B B'x y' / power for each sample, with the long products done a run of samples at a time.

        With Q the orthonormal axes of a target's lead field, B B'x = x - Q'Q x. The part along Q is summed apart.
        """
        targets, _, size = self.weights.shape
        weights = self.weights.swapaxes(0, 1).reshape(-1, size)
        along = batch.samples_uv @ self._axes.swapaxes(0, 1).reshape(-1, size).T
        owed = np.zeros((3, 3, targets), np.float32)
        step, smoothing = np.float32(STEP_AT_200_HZ * 200 / self._rate_hz), np.float32(1 / self._rate_hz)
        for start in range(0, len(along), _RUN):
            run_uv, run_along = batch.samples_uv[start : start + _RUN], along[start : start + _RUN]
            outputs = run_uv @ weights.T
            _scale_outputs(outputs, run_along, run_uv @ run_uv.T, owed, self._power_uv2, step, smoothing)
            weights -= outputs.T @ run_uv
        self.weights = owed.transpose(2, 0, 1).copy() @ self._axes
        self.weights += weights.reshape(3, targets, size).swapaxes(0, 1)

    def refit(self, precision: Precision) -> None:
        super().refit(precision)
        self._restore_gains(precision.subspace.project(self.weights))

    def mixture(self, orientations: Double) -> Double:
        """Ward's inline output."""
        return orientations

    def _solve(self, some: slice) -> None:
        super()._solve(some)
        constraints = self.constraints.astype(np.float64)
        self._axes = (np.linalg.cholesky(invert(constraints @ constraints.mT)).mT @ constraints).astype(np.float32)


@njit(cache=True, fastmath=True, nogil=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _scale_outputs(
    outputs: Single, along: Single, gram: Single, owed: Single, powers: Single, step: float, smoothing: float
) -> None:
    """Turn the `outputs` of a run's first weights into those of each sample's own weights, times its step.

    `outputs` and `along` are (samples, 3 * targets). An earlier update reaches a later output through `gram`.
    """
    count = len(powers)
    gains = np.empty_like(powers)
    for index in range(len(outputs)):
        row, q, energy = outputs[index], along[index], gram[index, index]
        if index:
            row -= gram[index, :index] @ outputs[:index]
        q0, q1, q2 = q[:count], q[count : 2 * count], q[2 * count :]
        # The floor stays above the rounding error of `blocked`, for input that lies wholly along the target.
        floor = max(np.float32(1e-3) * energy, np.float32(1e-12))
        for t in range(count):
            blocked, power = max(energy - q0[t] * q0[t] - q1[t] * q1[t] - q2[t] * q2[t], np.float32(0)), powers[t]
            powers[t] = power = power + smoothing * (blocked - power) if power > 0 else blocked
            gains[t] = step / max(power, blocked, floor)
        for k in range(3):
            y, o0, o1, o2 = row[k * count : (k + 1) * count], owed[k, 0], owed[k, 1], owed[k, 2]
            for t in range(count):
                y[t] = g = gains[t] * (y[t] + o0[t] * q0[t] + o1[t] * q1[t] + o2[t] * q2[t])
                o0[t] += g * q0[t]
                o1[t] += g * q1[t]
                o2[t] += g * q2[t]
