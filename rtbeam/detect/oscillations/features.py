"""Points a beamformer at a candidate, and describes its waveform, its field and its surroundings."""

from dataclasses import dataclass
from math import atan2, cos, sin

import numpy as np

from rtbeam.beam.arrays import TINY, Single
from rtbeam.beam.history import History
from rtbeam.beam.lane import Lane
from rtbeam.detect.oscillations.scan import Candidate, Scan, atoms, inverse_root
from rtbeam.detect.oscillations.waveform import BEFORE_S, Waveform
from rtbeam.detect.sources import Sources, unit

_CONTEXT_S = 0.3
_RINGS_CYCLES = np.array([2, 4.5, 8, 14, 1000])
"""The stretches, by their distance from the centre, whose power is compared."""
_MODEL_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Description:
    centre_s: float
    """With the lane's delay taken out."""
    frequency_hz: float
    cycles: float
    field_uv: Single
    """(n,), at the peak of the envelope."""
    snr: float
    features: Single


class Describer:
    def __init__(self, lane: Lane, raw: History, scan: Scan, sources: Sources) -> None:
        self._lane, self._raw, self._scan, self._sources = lane, raw, scan, sources
        self._waveform = Waveform(lane.rate_hz, lane.band.high_hz)
        # Aliasing leaves a covariance as it is.
        self._thinning = max(1, int(lane.rate_hz / (1.25 * lane.band.high_hz)))
        self._reach = int(_CONTEXT_S * lane.rate_hz) // self._thinning * self._thinning
        self._lags_s = np.arange(-self._reach, self._reach + 1, self._thinning) / lane.rate_hz
        self._apart = (np.abs(self._lags_s) > 5.5 / lane.band.low_hz)[:, None].astype(np.float32)
        self._apart *= np.sqrt(0.5 / self._apart.sum())

    def describe(self, candidate: Candidate) -> Description:
        lane, view, rate_hz = self._lane, self._scan.view, self._lane.rate_hz
        around_uv = lane.history.read(candidate.centre - self._reach, candidate.centre + self._reach + 1)
        around = around_uv[:: self._thinning] @ view.whitener
        apart = around * self._apart
        # Whatever goes on around the candidate, such as muscle, is nulled along with the usual background.
        root = inverse_root(apart.T @ apart, 0.5)
        local = view.whitener @ root
        parts_uv, _ = self._parts(candidate.centre, candidate.frequency_hz, 1.7, local)
        direction = root @ unit(parts_uv[0] @ local)

        centre = candidate.centre - round(self._scan.delay_s(candidate.frequency_hz) * rate_hz)
        start = centre - round(BEFORE_S * rate_hz)
        raw_uv = self._raw.read(start, start + self._waveform.length)[:, : len(local)]
        shape = self._waveform.measure(raw_uv @ (view.whitener @ direction), candidate.frequency_hz, lane.mains_hz)
        centre_s = centre / rate_hz + shape.shift_s

        shown = round((centre_s + self._scan.delay_s(shape.frequency_hz)) * rate_hz)
        parts_uv, gain = self._parts(shown, shape.frequency_hz, min(max(shape.cycles / 3.6, 1.5), 2.5), local)
        parts_uv = view.precision.subspace.project(parts_uv)
        snr, spatial = self._field(parts_uv / np.float32(candidate.noise**0.5), root)
        rings = self._rings(around, direction, shape.frequency_hz)
        features = np.concatenate([shape.features, spatial, rings], dtype=np.float32)
        return Description(centre_s, shape.frequency_hz, shape.cycles, parts_uv[0] * gain, snr, features)

    def _parts(self, centre: int, frequency_hz: float, sigma_cycles: float, whitener: Single) -> tuple[Single, float]:
        """Return the channels under one atom, in the phase that holds most and in quadrature, and its height."""
        stride, rate_hz = self._scan.stride, self._lane.rate_hz
        reach = int(2.6 * sigma_cycles / frequency_hz * rate_hz / stride) * stride
        pair = atoms(np.arange(-reach, reach + 1, stride) / rate_hz, frequency_hz, sigma_cycles / frequency_hz)
        parts_uv = pair @ self._lane.history.read(centre - reach, centre + reach + 1)[::stride]
        whitened = parts_uv @ whitener
        (first, cross), (_, second) = (whitened @ whitened.T).tolist()
        phase = 0.5 * atan2(2 * cross, first - second)
        turn = np.array([[cos(phase), sin(phase)], [-sin(phase), cos(phase)]], np.float32)
        return turn @ parts_uv, float(pair[0, reach // stride])

    def _field(self, parts: Single, root: Single) -> tuple[float, list[float]]:
        """Describe a field and its quadrature, (2, n), given in units of the band's noise."""
        view, foci, field = self._scan.view, self._scan.foci, parts[0]
        whitened = parts @ view.whitener
        local = whitened @ root
        size, rank = whitened.shape[1], view.precision.subspace.rank
        energy, quadrature = (np.vecdot(whitened, whitened) + 1e-6).tolist()
        local_energy, local_quadrature = (np.vecdot(local, local) + 1e-6).tolist()
        solved = field @ view.precision.inverse
        whole = float(solved @ field) + 1e-6
        one_channel = float((solved**2 / view.precision.inverse.diagonal()).max())
        dipole = float(view.dipole_energies(whitened[:1]).max())
        plain = float(field @ field) + TINY
        smooth = (self._sources.modes @ field)[::-1] ** 2 / plain
        focus = local_focus = 0.0
        if len(foci):
            focus = float(((foci @ whitened[0]) ** 2).max())
            local_focus = float(((unit(foci @ root) @ local[0]) ** 2).max())
        expected = size + _MODEL_ERROR * energy
        logs = [
            size,
            rank,
            energy,
            energy / size,
            local_energy,
            local_energy / size,
            local_energy / energy,
            quadrature / size,
            local_quadrature / size,
            0.01 + quadrature / energy,
            dipole + 1,
            0.05 + abs(energy - dipole) / expected,
            0.1 + (abs(whole - energy) + 3) / (rank - size + 3),
            0.3 + whole / energy,
            0.003 + abs(1 - float(smooth[:8].sum())),
            0.003 + abs(1 - float(smooth[:15].sum())),
            0.003 + abs(1 - float(smooth.sum())),
            1 + focus,
            1 + local_focus,
            0.05 + abs(local_energy - local_focus) / (size + _MODEL_ERROR * local_energy),
        ]
        shares = [
            dipole / energy,
            one_channel / whole,
            float((field**2).max()) / plain,
            focus / energy,
            local_focus / local_energy,
            float(len(foci) > 0),
        ]
        return max(local_energy**0.5, 1), [*np.log(logs).tolist(), *shares]

    def _rings(self, around: Single, direction: Single, frequency_hz: float) -> Single:
        """Return the whole band's power in the candidate's direction, and in all others, near it and further off."""
        own = (around @ direction) ** 2
        axis = unit(around.T @ ((around @ direction) * (np.abs(self._lags_s) < 3 / frequency_hz)))
        others = np.abs(np.vecdot(around, around) - (around @ axis) ** 2) / around.shape[1]
        rings = np.searchsorted(_RINGS_CYCLES, np.abs(self._lags_s) * frequency_hz)
        member = (rings == np.arange(len(_RINGS_CYCLES))[:, None]).astype(np.float32)
        powers = (member @ np.array([own, others]).T + 1) / (member.sum(axis=1, keepdims=True) + 1)
        return np.log(powers).ravel()  # type: ignore[no-any-return]
