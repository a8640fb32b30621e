"""The ongoing EEG: cortex, rhythms, tonic muscle, electrode noise, mains and offsets.

It is made in overlapping frames, each from its own seed, so that any stretch can be had without those before it.
"""

from functools import lru_cache

import numpy as np
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len

from rtbeam.simulate.anatomy import Anatomy, Array, unit
from rtbeam.simulate.artefacts import MUSCLES
from rtbeam.simulate.specs import BackgroundSpec

_HOP_S = 2.0
_BAND_EDGES_HZ = (4.0, 13.0, 30.0)
_CORTICAL_SOURCES = 400
_REGIONAL_SOURCES = 10


def _cortical_fields(anatomy: Anatomy, rng: Generator, count: int) -> Array:
    """Fields of dipoles all over the cortex, mostly shallow and radial: (count, electrodes)."""
    outward = unit(rng.normal(size=(count, 3)))
    outward[:, 2] = np.where(outward[:, 2] < -0.45, -outward[:, 2], outward[:, 2])
    radii_mm = anatomy.brain_mm * (0.95 - 0.55 * rng.random((count, 1)) ** 2)
    moments = unit(outward + 0.8 * rng.normal(size=(count, 3)))
    return np.asarray(np.einsum("pek,pk->pe", anatomy.lead_fields(anatomy.centre_mm + radii_mm * outward), moments))


def _sized(fields: Array, rms_uv: float) -> Array:
    """Scale the fields of independent unit sources to `rms_uv` against the average reference."""
    return np.asarray(fields * rms_uv / np.sqrt(fields.var(1).sum()))


def _normalised(power: Array) -> Array:
    """Amplitude spectra, one a column, of unit total power."""
    return np.asarray(np.sqrt(power / power.sum(0)))


class Background:
    """Electrode potentials in blocks of `hop` samples."""

    def __init__(self, anatomy: Anatomy, rate_hz: float, spec: BackgroundSpec, seed: int) -> None:
        self.hop: int = next_fast_len(round(_HOP_S * rate_hz), real=True)
        self._rate_hz, self._spec, self._seed = rate_hz, spec, seed
        self._n_electrodes = n_electrodes = len(anatomy.sites)
        rng = default_rng([seed, 0])
        hz = np.arange(self.hop + 1)[:, None] * rate_hz / (2 * self.hop)
        slope = spec.slope or rng.uniform(1.4, 2.2)
        # Flat below a knee, gone at DC, and steeper from the gamma band on.
        power = hz**2 / (hz**2 + 0.2) / (1 + (hz / rng.uniform(1.5, 4)) ** slope) / (1 + (hz / 45) ** 2)
        self._cortex_spectrum = _normalised(power).astype(np.float32)
        self._band_starts = [0, *np.searchsorted(hz[:, 0], _BAND_EDGES_HZ), len(hz)]
        fields = _cortical_fields(anatomy, rng, _CORTICAL_SOURCES + _REGIONAL_SOURCES)
        self._band_roots = [
            self._band_root(anatomy, rng, fields[_REGIONAL_SOURCES:], shared) for shared in (0.6, 0.5, 0.35, 0.25)
        ]
        regional = _sized(fields[:_REGIONAL_SOURCES], 0.4 * spec.cortex_uv)
        groups = [
            (regional, np.tile(_normalised(power), _REGIONAL_SOURCES)),
            self._rhythms(anatomy, rng, hz),
            self._muscles(anatomy, rng, hz),
        ]
        self._fields = np.vstack([group[0] for group in groups]).astype(np.float32)
        self._spectra = np.hstack([group[1] for group in groups]).astype(np.float32)
        self._tides = rng.uniform(0.005, 0.05, len(self._fields)), rng.random(len(self._fields))
        # Squares of overlapping sine windows add to one, so the variance is steady.
        self._window = np.sin(np.pi * (np.arange(2 * self.hop)[:, None] + 0.5) / (2 * self.hop)).astype(np.float32)
        self._sensor_uv = 1e-3 * spec.sensor_nv * np.sqrt(rate_hz / 2) * rng.lognormal(0, 0.25, n_electrodes)
        self._offsets_uv = rng.normal(0, spec.offset_uv, n_electrodes)
        self._mains_orders = np.array([n for n in (1, 2, 3, 4, 5, 7) if n * (spec.mains_hz or np.inf) < rate_hz / 2])
        strengths = np.where(self._mains_orders % 2, 1.0, 0.25) / self._mains_orders**1.5
        pickup = rng.normal(size=(2, n_electrodes))  # in phase and in quadrature
        self._mains_uv = np.kron(pickup / np.sqrt((pickup**2).mean()), spec.mains_uv * strengths[:, None])
        self._frame = lru_cache(maxsize=2)(self._make_frame)

    def _band_root(self, anatomy: Anatomy, rng: Generator, fields: Array, shared: float) -> NDArray[np.float32]:
        """A square root of one band's covariance: as good as all its sources, with no more rows than electrodes."""
        local = _sized(fields * rng.lognormal(0, 0.5, (len(fields), 1)), np.sqrt(1 - shared))
        # Wide stretches of cortex move together, the more so the slower they are.
        wide = _sized(np.exp(3 * unit(rng.normal(size=(30, 3))) @ anatomy.sites.T), np.sqrt(shared))
        powers, modes = np.linalg.eigh(local.T @ local + wide.T @ wide)
        powers_uv2 = np.maximum(powers, 0) * (0.85 * self._spec.cortex_uv) ** 2 + self._spec.contact_uv**2
        return np.asarray((modes * np.sqrt(powers_uv2)) @ modes.T, dtype=np.float32)

    def _rhythms(self, anatomy: Anatomy, rng: Generator, hz: Array) -> tuple[Array, Array]:
        alpha_hz = rng.uniform(8.5, 11.5)
        rhythms = [  # direction, centre and width in Hz, strength
            *(((side * 0.3, -0.9, 0.1), alpha_hz, 0.6, 1.0) for side in (-1, 1)),
            ((0, -0.7, 0.6), alpha_hz - 0.4, 0.8, 0.8),
            *(((side * 0.6, -0.1, 0.8), alpha_hz + 0.8, 1.0, 0.35) for side in (-1, 1)),
            ((0, 0.6, 0.8), rng.uniform(5, 7), 1.0, 0.4),
            *(((side * 0.4, 0.4, 0.8), rng.uniform(16, 24), 3.5, 0.25) for side in (-1, 1)),
        ]
        fields = [
            strength * rng.lognormal(0, 0.3) * anatomy.cortex(rng, direction, 32, rng.uniform(0, 45), 20)
            for direction, _, _, strength in rhythms
        ]
        power = np.hstack([(1 + ((hz - centre) / width) ** 2) ** -2 for _, centre, width, _ in rhythms])
        return _sized(np.array(fields), self._spec.rhythms_uv), _normalised(power)

    def _muscles(self, anatomy: Anatomy, rng: Generator, hz: Array) -> tuple[Array, Array]:
        directions = np.repeat(MUSCLES, 2, axis=0) + rng.normal(0, 0.2, (2 * len(MUSCLES), 3))
        fields = anatomy.skin(directions, 30) * rng.lognormal(0, 0.6, (len(directions), 1))
        peaks_hz = rng.uniform(45, 110, len(directions))
        power = (hz / peaks_hz) ** 2 / (1 + (hz / peaks_hz) ** 2) ** 2
        # Over the integral to infinity, so that the density does not depend on the rate.
        return _sized(fields, self._spec.muscle_uv), np.sqrt(power * hz[1] / (np.pi / 4 * peaks_hz))

    def _make_frame(self, index: int) -> NDArray[np.float32]:
        """The frame that is centred on the start of block `index`."""
        rng = default_rng([self._seed, 1, index])
        noise = rng.standard_normal((2, self.hop + 1, self._n_electrodes + len(self._fields)), dtype=np.float32)
        tide = np.sin(2 * np.pi * (self._tides[0] * index * _HOP_S + self._tides[1]))
        gains = np.exp(0.4 * tide + 0.25 * rng.normal(size=len(tide)) - 0.14).astype(np.float32)
        parts = (noise[..., self._n_electrodes :] * self._spectra) @ (gains[:, None] * self._fields)
        cortex = noise[..., : self._n_electrodes] * self._cortex_spectrum
        for start, stop, root in zip(self._band_starts, self._band_starts[1:], self._band_roots, strict=False):
            parts[:, start:stop] += cortex[:, start:stop] @ root
        return np.asarray(irfft(parts[0] + 1j * parts[1], axis=0) * (self._window * self.hop))

    def ecg_noise(self, index: int) -> Array:
        """(hop,): what an ECG lead shows besides the heart: muscle, and a baseline that moves with the breath."""
        times_s = (index * self.hop + np.arange(self.hop)) / self._rate_hz
        return default_rng([self._seed, 3, index]).normal(40 * np.sin(1.6 * times_s), 6)

    def block(self, index: int) -> Array:
        """(hop, electrodes), in µV."""
        noise = default_rng([self._seed, 2, index]).standard_normal((self.hop, self._n_electrodes), dtype=np.float32)
        block_uv: Array = noise * self._sensor_uv + self._offsets_uv
        block_uv += self._frame(index)[self.hop :] + self._frame(index + 1)[: self.hop]
        if self._spec.mains_hz:
            times_s = (index * self.hop + np.arange(self.hop)[:, None]) / self._rate_hz
            # The grid's frequency strays by some hundredths of a hertz.
            phases = 2 * np.pi * self._mains_orders * (self._spec.mains_hz * times_s + 0.3 * np.sin(0.1 * times_s))
            block_uv += np.hstack([np.cos(phases), np.sin(phases)]) @ self._mains_uv
        return block_uv
