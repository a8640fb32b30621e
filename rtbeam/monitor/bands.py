"""Display filters: causal Butterworths and notches, applied through the FFT.

They keep no state, so any stretch can be drawn on its own. The responses are written out because importing
scipy.signal would more than double the time until the window opens.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.beam.lane import BANDS
from rtbeam.head.geometry import Array

_NOTCH_WIDTH_HZ = 3.0
_HIGHEST_EDGE = 0.45
_FFT_STEP = 256


@dataclass(frozen=True)
class Band:
    """None is off."""

    low_hz: float | None = None
    high_hz: float | None = None
    notches_hz: tuple[float, ...] = ()
    order: int = 2

    @property
    def settling_s(self) -> float:
        """How much earlier signal the filters need, to join the stretch before without a visible step."""
        if self == Band():
            return 0.0
        return max(1.5 / self.low_hz if self.low_hz else 0.0, 0.8 if self.notches_hz else 0.2)

    def without_hum(self, mains_hz: tuple[float, ...]) -> Self:
        """This band, with a notch at each harmonic of the mains that it would let through."""
        low_hz, high_hz = self.low_hz or 0.0, self.high_hz or np.inf
        lines_hz = {hz * n for hz in mains_hz for n in range(1, 7) if 0.6 * low_hz < hz * n < 1.25 * high_hz}
        return replace(self, notches_hz=tuple(sorted(lines_hz)))

    def apply(self, rows: Array, rate_hz: float) -> Array:
        """Filter (samples, rows). The first `settling_s` of the result are not to be used."""
        if self == Band():
            return rows
        # A second-order low cut lets nothing of a straight line through. Without it, the ends would meet in a step.
        line: Array = np.linspace(rows[0], rows[-1], len(rows))
        size = -(-len(rows) // _FFT_STEP) * _FFT_STEP
        spectra = np.fft.rfft((rows - line).T, size) * _response(self, size, rate_hz)
        filtered = np.fft.irfft(spectra, size).T[: len(rows)]
        return filtered if self.low_hz else filtered + line

    def impulse_response(self, size: int, rate_hz: float) -> Array:
        return np.fft.irfft(_response(self, size, rate_hz), size)


BROADBAND, GAMMA, RIPPLE = (
    Band(BANDS[lane].low_hz, BANDS[lane].high_hz, order=BANDS[lane].order) for lane in ("broadband", "gamma", "ripple")
)
"""The run's own bands, so that a trace before beamforming differs from the one after in nothing else."""


@lru_cache(maxsize=32)
def _response(band: Band, size: int, rate_hz: float) -> NDArray[np.complex128]:
    """The analogue prototype, read at the frequencies of the bilinear transform."""

    def warped(hz: float) -> float:
        return float(np.tan(np.pi * min(hz / rate_hz, _HIGHEST_EDGE)))

    s = 1j * np.tan(np.pi * np.fft.rfftfreq(size).clip(1e-12, 0.5 - 1e-12))
    low, high = warped(band.low_hz or 0.0), warped(band.high_hz or 0.0)
    prototype = (s**2 + low * high) / (s * (high - low)) if high > low else low / s
    poles = np.exp(1j * np.pi * (band.order + 1 + 2 * np.arange(band.order)) / (2 * band.order))
    response: NDArray[np.complex128] = 1 / np.prod(prototype[:, None] - poles, axis=1)
    for centre in (np.tan(np.pi * hz / rate_hz) for hz in band.notches_hz if hz < 0.49 * rate_hz):
        response *= (s**2 + centre**2) / (s**2 + s * warped(_NOTCH_WIDTH_HZ) * (1 + centre**2) + centre**2)
    return response
