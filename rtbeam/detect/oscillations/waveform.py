"""Measures a burst in one unfiltered trace. Time is counted in its own cycles, so one measure serves every band."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.beam.arrays import TINY, Single
from rtbeam.beam.mains import MAINS_HZ
from rtbeam.detect.oscillations.scan import SHIFT_CYCLES, atoms

BEFORE_S = 0.64
"""The trace lasts one second, which puts each mains harmonic in a bin of its own. This much precedes the burst."""
_CYCLES = np.arange(-13 * 6, 13 * 6 + 1) / 6
_PITCHES = 1.025 ** np.arange(-5, 6)
_SHIFTS = np.linspace(-SHIFT_CYCLES, SHIFT_CYCLES, 7)
_SIGMAS = 0.5 * 2 ** (np.arange(8) / 2)
_CYCLES_PER_SIGMA = 2 * np.sqrt(2 * np.log(5))
"""A burst is counted from a fifth of its peak to a fifth."""
_RATIOS = np.array([0.22, 0.33, 0.5, 0.63, 0.76, 0.88, 1, 1.13, 1.3, 1.55, 2])
_MOMENTS = np.array([-9, -5.5, -2.5, 0, 2.5, 5.5, 9])
_BEATS = np.array([-6, -4.5, -3.25, -2.25, -1.5, -0.75, 0, 0.75, 1.5, 2.25, 3.25, 4.5, 6])
_AROUND = np.array([[0.7], [1], [1.35]])
_SLOTS = 128


def _bank(shifts: ArrayLike, ratios: ArrayLike, sigmas: ArrayLike) -> Single:
    """Return complex atoms over `_CYCLES`, a row for each real and imaginary part. Phases count from the middle."""
    shifts, ratios, sigmas = (part.reshape(-1, 1) for part in np.broadcast_arrays(shifts, ratios, sigmas))
    cosines, sines = atoms(_CYCLES - shifts, ratios, sigmas)
    waves = (cosines - 1j * sines) * np.exp(-2j * np.pi * ratios * shifts)
    return np.stack([waves.real, waves.imag], axis=1).reshape(-1, len(_CYCLES)).astype(np.float32)


_SEARCH = _bank(_SHIFTS[:, None], _PITCHES, 2.2)
_PARTS = (
    _bank(0, 1, _SIGMAS),
    _bank(_BEATS, 1, 0.55),
    _bank(_MOMENTS[:, None], _RATIOS, np.maximum(1.7, 0.6 / _RATIOS)),
)
_MEASURES = np.vstack(_PARTS)
_WIDTHS, _PHASES = slice(len(_SIGMAS)), slice(len(_SIGMAS), len(_SIGMAS) + len(_BEATS))
_REFERENCE = 4


@dataclass(frozen=True, eq=False)
class Shape:
    shift_s: float
    """From the moment that was asked about to the burst's centre."""
    frequency_hz: float
    cycles: float
    features: Single


class Waveform:
    def __init__(self, rate_hz: float, high_hz: float) -> None:
        count = round(rate_hz)
        self.length = count + 1
        """The samples that `measure` takes."""
        self._rate_hz = rate_hz
        fine = 2 ** int(np.ceil(np.log2(16 * high_hz)))
        self._fine_s = (np.arange(fine) * count / fine + 0.5 - round(BEFORE_S * rate_hz)) / rate_hz
        ramp = np.arange(count)
        self._taper = np.minimum(1, np.minimum(ramp, ramp[::-1]) / (0.04 * rate_hz)).astype(np.float32)
        # A first difference falls short of the slope at low rates.
        self._response = (1 / np.sinc(np.arange(min(count, fine) // 2 + 1) / count)).astype(np.float32)

    def measure(self, trace_uv: Single, frequency_hz: float, mains_hz: float | None) -> Shape:
        """Describe the burst near `frequency_hz` that lies `BEFORE_S` into the trace."""
        # The slope of a trace has a far flatter spectrum than the trace, above all under a spike.
        spectrum = np.fft.rfft((trace_uv[1:] - trace_uv[:-1]) * self._taper)[: len(self._response)] * self._response
        lines_hz = [mains_hz] if mains_hz else MAINS_HZ
        for line_hz in lines_hz:
            spectrum[:: round(line_hz)] = 0
        fine = np.fft.irfft(spectrum[: int(3 * frequency_hz)], len(self._fine_s)).astype(np.float64)

        def project(bank: Single, shift_s: float, frequency_hz: float) -> np.ndarray:
            cut = np.interp(shift_s + _CYCLES / frequency_hz, self._fine_s, fine)
            return (bank @ cut.astype(np.float32)).view(np.complex64)

        levels = _surroundings(spectrum, frequency_hz)
        shift, pitch = divmod(int(np.abs(project(_SEARCH, 0, frequency_hz)).argmax()), len(_PITCHES))
        shift_s, frequency_hz = float(_SHIFTS[shift]) / frequency_hz, frequency_hz * float(_PITCHES[pitch])
        measures = project(_MEASURES, shift_s, frequency_hz)
        measures /= complex(measures[_REFERENCE]) + TINY
        sizes = np.abs(measures)
        off_mains = min(abs((frequency_hz / line_hz + 0.5) % 1 - 0.5) * line_hz for line_hz in lines_hz) / frequency_hz
        features = np.concatenate(
            [
                np.arcsinh(2 * measures[_PHASES].view(np.float32)),
                np.log(sizes + 0.12),
                levels,
                [min(off_mains, 0.06), min(self._rate_hz / frequency_hz, 5), abs(pitch - len(_PITCHES) // 2)],
            ],
            dtype=np.float32,
        )
        return Shape(shift_s, frequency_hz, _cycles(sizes[_WIDTHS].tolist()), features)


def _surroundings(spectrum: np.ndarray, frequency_hz: float) -> Single:
    """Return how large this band and its two neighbours are in the rest of the second, against the burst."""
    bins, gains, own, ranks = _neighbourhood(frequency_hz)
    envelopes = np.abs(np.fft.ifft(spectrum.take(bins, mode="clip") * gains))
    peak = float(envelopes[1, round(BEFORE_S * _SLOTS)]) + TINY
    envelopes[:, own] = 0
    envelopes.sort()
    return np.log(envelopes.take(ranks) / peak + 0.01)


@lru_cache(maxsize=32)
def _neighbourhood(frequency_hz: float) -> tuple[np.ndarray, Single, slice, np.ndarray]:
    """Return the three bands' bins and gains, the moments that are the burst's own, and where the quantiles lie."""
    offsets = np.arange(_SLOTS) - _SLOTS // 2
    gains = np.exp(-0.5 * (2 * np.pi * 1.7 / frequency_hz * offsets) ** 2).astype(np.float32)
    half, middle = round(7 / frequency_hz * _SLOTS), round(BEFORE_S * _SLOTS)
    ranks = _SLOTS - 1 - ((_SLOTS - 2 * half - 1) * np.array([0.75, 0.5, 0.125, 0])).astype(int)
    ranks = (ranks + _SLOTS * np.arange(len(_AROUND))[:, None]).ravel()
    return (_AROUND * frequency_hz).astype(int) + offsets, gains, slice(middle - half, middle + half + 1), ranks


def _cycles(sizes: list[float]) -> float:
    """Return the length of the atom that fits best, given the fit at each of `_SIGMAS`."""
    best = sizes.index(max(sizes))
    step = 0.0
    if 0 < best < len(sizes) - 1:
        before, peak, after = sizes[best - 1 : best + 2]
        step = 0.5 * (after - before) / (2 * peak - before - after + TINY)
    return float(_CYCLES_PER_SIGMA * _SIGMAS[best] * 2 ** (step / 2))
