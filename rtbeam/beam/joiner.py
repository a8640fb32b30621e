"""Makes the input continuous, so that offsets, gaps and NaN never reach a filter."""

import numpy as np

from rtbeam.beam.arrays import Double, Mask

_LARGEST_UV = 1e9


class Joiner:
    """Starts each channel at zero, holds it over invalid samples, and resumes it from where it was held."""

    def __init__(self, n_channels: int) -> None:
        self._offset_uv = np.zeros(n_channels)
        self._broken = np.ones(n_channels, bool)
        self._whole = False
        self.last_uv = np.zeros(n_channels)

    def cut(self) -> None:
        """Note that the next sample does not follow the last."""
        self._broken[:] = True
        self._whole = False

    def process(self, block_uv: Double) -> tuple[Double, Mask | None]:
        """Return the joined block, which must not be empty, and which samples were invalid, if any."""
        invalid = None
        # NaN fails this comparison too.
        if self._whole and np.abs(block_uv).max() < _LARGEST_UV:
            joined_uv = block_uv - self._offset_uv
        else:
            invalid = ~(np.abs(block_uv) < _LARGEST_UV)
            joined_uv = self._mend(np.where(invalid, 0.0, block_uv), invalid)
        self.last_uv = joined_uv[-1]
        return joined_uv, invalid if invalid is not None and invalid.any() else None

    def _mend(self, block_uv: Double, invalid: Mask) -> Double:
        steps_uv = np.diff(block_uv, axis=0, prepend=[self.last_uv + self._offset_uv])
        steps_uv[invalid | np.vstack([self._broken, invalid[:-1]])] = 0
        joined_uv: Double = self.last_uv + steps_uv.cumsum(axis=0)
        self._offset_uv = block_uv[-1] - joined_uv[-1]
        self._broken = invalid[-1].copy()
        self._whole = not self._broken.any()
        return joined_uv
