"""Points a beamformer at a candidate, and describes its waveform, its field and its surroundings."""

from dataclasses import dataclass
from math import log

import numpy as np

from rtbeam.beam.arrays import TINY, Single
from rtbeam.beam.history import History
from rtbeam.beam.lane import Lane
from rtbeam.detect.oscillations.scan import Candidate, Scan, atoms, inverse_root, phase_turn
from rtbeam.detect.oscillations.waveform import BEFORE_S, Waveform
from rtbeam.detect.sources import Sources, unit

_CONTEXT_S = 0.3
_APART_CYCLES = 5.5
_RINGS_CYCLES = np.array([2, 4.5, 8, 13])
"""The borders, by distance from the centre, of the stretches whose power is compared."""
_MODEL_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Description:
    centre_s: float
    """With the lane's delay taken out."""
    frequency_hz: float
    cycles: float
    snr: float
    from_focus: float
    """The share of the burst that a known focus explains."""
    features: Single


class Describer:
    def __init__(self, lane: Lane, raw: History, scan: Scan, sources: Sources) -> None:
        self._lane, self._raw, self._scan, self._modes = lane, raw, scan, sources.modes[::-1].copy()
        self._waveform = Waveform(lane.rate_hz, lane.band.high_hz)
        # Aliasing leaves a covariance as it is.
        self._thinning = max(1, int(lane.rate_hz / (1.25 * lane.band.high_hz)))
        self._reach = int(_CONTEXT_S * lane.rate_hz) // self._thinning * self._thinning
        lags_s = np.abs(np.arange(-self._reach, self._reach + 1, self._thinning)) / lane.rate_hz
        apart = lags_s > _APART_CYCLES / lane.band.low_hz
        self._apart = (apart * np.sqrt(0.5 / apart.sum())).astype(np.float32)[:, None]
        self._rings = {}
        for frequency_hz in scan.delays_s:
            # At the lowest frequencies the context ends before the last border.
            rings = np.searchsorted(np.minimum(_RINGS_CYCLES / frequency_hz, 0.8 * _CONTEXT_S), lags_s)
            members = rings == np.arange(len(_RINGS_CYCLES) + 1)[:, None]
            self._rings[frequency_hz] = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)

    def describe(self, candidate: Candidate) -> Description:
        lane, whitener, rate_hz = self._lane, self._scan.view.whitener, self._lane.rate_hz
        around_uv = lane.history.read(candidate.centre - self._reach, candidate.centre + self._reach + 1)
        around = around_uv[:: self._thinning] @ whitener
        # Whatever goes on around the candidate, such as muscle, is nulled along with the usual background.
        root = inverse_root(around * self._apart, 0.5)
        whitened = candidate.parts @ whitener
        local = whitened @ root
        turn = phase_turn(local)
        whitened, local = turn @ whitened, turn @ local
        snr = (float(local[0] @ local[0]) + TINY) ** 0.5
        direction = root @ local[0] / snr

        centre = candidate.centre - round(self._scan.delays_s[candidate.frequency_hz] * rate_hz)
        start = centre - round(BEFORE_S * rate_hz)
        raw_uv = self._raw.read(start, start + self._waveform.length)[:, : len(whitener)]
        shape = self._waveform.measure(raw_uv @ (whitener @ direction), candidate.frequency_hz, lane.mains_hz)

        # The whole band's power in the candidate's direction and in all others, near it and further off.
        others = around - (around @ whitened[0] / (whitened[0] @ whitened[0] + TINY))[:, None] * whitened[0]
        powers = np.array([(around @ direction) ** 2, np.vecdot(others, others) / len(root)])
        rings = np.log(self._rings[candidate.frequency_hz] @ powers.T + 0.05).ravel()
        spatial, from_focus = self._field(turn[0] @ candidate.parts, whitened, local, root)
        features = np.concatenate([shape.features, spatial, rings], dtype=np.float32)
        centre_s = centre / rate_hz + shape.shift_s
        return Description(centre_s, shape.frequency_hz, shape.cycles, snr, from_focus, features)

    def field_uv(self, seen: Description) -> Single:
        """Return the burst's size at each channel, at the peak of its envelope, through the atom that fits it."""
        lane, view, stride = self._lane, self._scan.view, self._scan.stride
        sigma_s = min(max(seen.cycles / 3.6, 1.5), 3) / seen.frequency_hz
        reach = int(2.5 * sigma_s * lane.rate_hz / stride) * stride
        pair = atoms(np.arange(-reach, reach + 1, stride) / lane.rate_hz, seen.frequency_hz, sigma_s)
        centre = round((seen.centre_s + lane.delay_s(seen.frequency_hz)) * lane.rate_hz)
        parts_uv = pair @ lane.history.read(centre - reach, centre + reach + 1)[::stride] * pair[0, reach // stride]
        return view.precision.subspace.project(phase_turn(parts_uv @ view.whitener)[0] @ parts_uv)

    def _field(self, field: Single, whitened: Single, local: Single, root: Single) -> tuple[list[float], float]:
        """Return a field's features, and the share of it that a focus explains.

        `whitened` and `local` hold it and its quadrature, whitened by the usual background and by the local one.
        """
        view, foci = self._scan.view, self._scan.foci
        field = view.precision.subspace.project(field)
        size, rank = len(root), view.precision.subspace.rank
        energy, quadrature = np.vecdot(whitened, whitened).tolist()
        local_energy, local_quadrature = np.vecdot(local, local).tolist()
        solved = field @ view.precision.inverse
        energy, local_energy, whole = energy + 1e-6, local_energy + 1e-6, abs(float(solved @ field)) + 1e-6
        one_channel = float((solved * solved / view.precision.inverse.diagonal()).max())
        dipole = float(view.dipole_energies(whitened[:1]).max())
        squares, modes = (field * field).tolist(), ((self._modes @ field) ** 2).tolist()
        plain = sum(squares) + TINY
        focus = local_focus = 0.0
        if len(foci):
            focus = max(map(abs, (foci @ whitened[0]).tolist())) ** 2
            local_focus = max(map(abs, (unit(foci @ root) @ local[0]).tolist())) ** 2
        ratios = [
            size,
            min(rank, 100),
            energy,
            energy / size,
            local_energy,
            local_energy / size,
            local_energy / energy,
            0.1 + quadrature / size,
            0.1 + local_quadrature / size,
            0.01 + quadrature / energy,
            1 + dipole,
            0.05 + abs(energy - dipole) / (size + _MODEL_ERROR * energy),
            (abs(whole - energy) + 3) / (abs(rank - size) + 3),
            0.3 + whole / energy,
            *(0.003 + abs(1 - sum(modes[:count]) / plain) for count in (8, 15, None)),
            1 + focus,
            1 + local_focus,
            0.05 + abs(local_energy - local_focus) / (size + _MODEL_ERROR * local_energy),
        ]
        shares = [
            dipole / energy,
            one_channel / whole,
            max(squares) / plain,
            focus / energy,
            local_focus / local_energy,
            len(foci) > 0,
        ]
        return [*map(log, ratios), *shares], local_focus / local_energy
