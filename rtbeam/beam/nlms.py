"""Ward's canceller as published: normalised LMS, one sample at a time."""

import numpy as np
from numba import njit

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.cancellers import Canceller, invert
from rtbeam.beam.covariance import Batch, Precision

STEP_AT_200_HZ = 0.05


class Nlms(Canceller):
    """Starts from the fixed weights, and uses the covariance only for the data's subspace."""

    def __init__(self, lead_fields: Single, precision: Precision, rate_hz: float) -> None:
        super().__init__(lead_fields, precision, rate_hz)
        self._power_uv2 = np.zeros(len(lead_fields), np.float32)
        # Compile now rather than on the sample path.
        self.adapt(Batch(self.weights[0, :0], self.weights[0, :0], 0.0))

    def adapt(self, batch: Batch) -> None:
        samples_uv = np.ascontiguousarray(batch.samples_uv)
        along = (self._axes.reshape(-1, samples_uv.shape[1]) @ samples_uv.T).reshape(len(self._axes), 3, -1)
        step = np.float32(STEP_AT_200_HZ * 200 / self._rate_hz)
        _adapt(self.weights, self._axes, samples_uv, along, self._power_uv2, step, np.float32(1 / self._rate_hz))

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
def _adapt(
    weights: Single, axes: Single, samples: Single, along: Single, powers: Single, step: float, smoothing: float
) -> None:
    """Apply W -= step B B'x y' / power for each sample.

    With Q the orthonormal `axes` of a target's lead field, B B'x = x - Q'Q x. The part along Q is summed apart,
    in a 3 x 3 matrix, which leaves two multiplications a weight for each sample.
    """
    count, size = samples.shape
    zero = np.float32(0)
    energies = (samples * samples).sum(axis=1)
    for target in range(len(weights)):
        w0, w1, w2 = weights[target, 0], weights[target, 1], weights[target, 2]
        owed = np.zeros((3, 3), np.float32)
        power = powers[target]
        g0 = g1 = g2 = zero
        for index in range(count):
            before, sample = samples[max(index - 1, 0)], samples[index]
            y0 = y1 = y2 = zero
            # The last sample's update and this sample's output share one pass over the weights.
            for n in range(size):
                v0, v1, v2 = w0[n] - g0 * before[n], w1[n] - g1 * before[n], w2[n] - g2 * before[n]
                y0 += v0 * sample[n]
                y1 += v1 * sample[n]
                y2 += v2 * sample[n]
                w0[n], w1[n], w2[n] = v0, v1, v2
            q0, q1, q2 = along[target, 0, index], along[target, 1, index], along[target, 2, index]
            blocked = max(energies[index] - q0 * q0 - q1 * q1 - q2 * q2, zero)
            power = power + smoothing * (blocked - power) if power > 0 else blocked
            # The floor stays above the rounding error of `blocked`, for input that lies wholly along the target.
            gain = step / max(power, blocked, np.float32(1e-3) * energies[index], np.float32(1e-12))
            g0 = gain * (y0 + owed[0, 0] * q0 + owed[0, 1] * q1 + owed[0, 2] * q2)
            g1 = gain * (y1 + owed[1, 0] * q0 + owed[1, 1] * q1 + owed[1, 2] * q2)
            g2 = gain * (y2 + owed[2, 0] * q0 + owed[2, 1] * q1 + owed[2, 2] * q2)
            for axis, q in enumerate((q0, q1, q2)):
                owed[0, axis] += g0 * q
                owed[1, axis] += g1 * q
                owed[2, axis] += g2 * q
        if count:
            last, a0, a1, a2 = samples[count - 1], axes[target, 0], axes[target, 1], axes[target, 2]
            for output, g in enumerate((g0, g1, g2)):
                row, c0, c1, c2 = weights[target, output], owed[output, 0], owed[output, 1], owed[output, 2]
                for n in range(size):
                    row[n] += c0 * a0[n] + c1 * a1[n] + c2 * a2[n] - g * last[n]
        powers[target] = power
