"""Finds candidates: moments at which one narrow band holds more than the bands below and above it."""

from dataclasses import dataclass
from math import atan2, cos, sin

import numpy as np
from scipy.linalg import lapack

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.lane import Lane
from rtbeam.detect.sources import Sources, View, unit

SHIFT_CYCLES = 1.5
"""How far a burst's centre may lie from its candidate."""
_OLDEST_S = 0.665
"""No centre is older than this when its hop ends, so that its alert leaves within 0.7 s."""
_SPACING = 1.14
_FLANK = 2
"""Rows between a band and those that it is set against."""
_SIGMA_CYCLES = 1.7
_THRESHOLD = 5.1
"""In standard deviations of a cell's energy."""
_FOCUS_THRESHOLD = 9.0
"""A known field's energy, over its usual level."""
_RESTLESS = 1.35
_MAX_AREA = 16
"""In cells. A burst covers about seven."""
_MAX_PEAKS = 3
_MAX_CANDIDATES = 2
_HOPS_PER_VIEW = 24
_USUAL_HOPS = 24


@dataclass(frozen=True, eq=False)
class Candidate:
    centre: int
    """A sample of the lane, which shows it late."""
    frequency_hz: float
    parts: Single
    """(2, n): the channels under the atom's cosine and sine, over the usual size of a whitened coordinate there."""


def atoms(lags_s: Double, frequency_hz: Double | float, sigma_s: Double | float) -> Single:
    """Return Gabor atoms as (cosine and sine, ..., lags). The two parts each have about unit energy."""
    envelope = np.exp(-0.5 * (lags_s / sigma_s) ** 2)
    envelope /= np.sqrt(0.5 * np.vecdot(envelope, envelope))[..., None]
    phase = 2 * np.pi * frequency_hz * lags_s
    return np.asarray(np.array([np.cos(phase), np.sin(phase)]) * envelope, np.float32)


def phase_turn(whitened: Single) -> Single:
    """Return the rotation that puts the most of a cosine and a sine part, (2, k), into the first."""
    (first, cross), (_, second) = (whitened @ whitened.T).tolist()
    phase = 0.5 * atan2(2 * cross, first - second)
    return np.array([[cos(phase), sin(phase)], [-sin(phase), cos(phase)]], np.float32)


def inverse_root(samples: Single, load: float) -> Single:
    """Return a matrix that whitens the sum of the samples' outer products, with `load` added to its diagonal."""
    loaded = (samples.T @ samples).astype(np.float64)
    diagonal = loaded.ravel()[:: len(loaded) + 1]
    diagonal += load + 1e-5 * diagonal.max()
    factor = lapack.dpotrf(loaded.T, overwrite_a=True)[0]
    return lapack.dtrtri(factor, overwrite_c=True)[0].astype(np.float32)  # type: ignore[no-any-return]


class Scan:
    """A time-frequency map of the whitened lane, a hop at a time: of all its energy, and of each known focus's."""

    def __init__(self, lane: Lane, sources: Sources) -> None:
        self._lane, self._sources = lane, sources
        self.stride = max(1, int(lane.rate_hz / (2.6 * lane.band.high_hz)))
        """The lane holds nothing that needs more samples than this leaves."""
        rate_hz, low_hz, high_hz = lane.rate_hz / self.stride, 1.05 * lane.band.low_hz, 0.96 * lane.high_hz
        steps = round(np.log(high_hz / low_hz) / np.log(_SPACING))
        rows_hz = low_hz * (high_hz / low_hz) ** (np.arange(-_FLANK, steps + _FLANK + 1) / steps)
        rows_hz = np.minimum(rows_hz, 0.48 * rate_hz)
        self._frequencies_hz: list[float] = rows_hz[_FLANK:-_FLANK].tolist()
        self.delays_s = {frequency_hz: lane.delay_s(frequency_hz) for frequency_hz in self._frequencies_hz}
        """The lane's delay at each frequency that a candidate can have."""
        reach = round(2.15 * _SIGMA_CYCLES / low_hz * rate_hz)
        sigmas_s = _SIGMA_CYCLES / np.maximum(rows_hz, low_hz)
        bank = atoms(np.arange(-reach, reach + 1) / rate_hz, rows_hz[:, None], sigmas_s[:, None])
        self._bank = np.ascontiguousarray(bank.swapaxes(0, 1)).reshape(2 * len(rows_hz), -1)
        self._step = round(1.2 / low_hz * rate_hz)
        # One more cell at each end shows whether a peak belongs to the next hop or the last.
        self._cells = -(-lane.hop // (self._step * self.stride)) + 2
        self._length = ((self._cells - 1) * self._step + 2 * reach + 1) * self.stride
        self._oldest = int((_OLDEST_S - max(self.delays_s.values()) - SHIFT_CYCLES / low_hz) * lane.rate_hz)
        self._lead = (self._step + reach) * self.stride
        self._usual = np.ones(len(rows_hz), np.float32)
        self._middles = np.ones((_USUAL_HOPS, len(rows_hz)), np.float32)
        self._energies = np.zeros((self._cells, len(rows_hz)), np.float32)
        self._hops = 0
        self._fields = lane.filters.T[:0]
        self.look_again()

    def look_again(self) -> None:
        """Whiten by the lane's covariance as it now stands."""
        self.view = View(self._sources, self._lane.beamformer.covariance.precision)
        self._aim(self._fields)

    def find(self, end: int, focus_fields: Single) -> list[Candidate]:
        """Return the candidates in the hop that has just become old enough, strongest first."""
        if focus_fields is not self._fields:
            self._aim(focus_fields)
        start = end - self._oldest - self._lead
        samples_uv = self._lane.history.read(start, start + self._length)[:: self.stride]
        signals = samples_uv @ self._projection
        cells, maps = self._transform(signals)
        self._energies = maps[0]
        maps = maps / self._usual
        if not (maps[:, 1:-1, _FLANK:-_FLANK] > self._bars).any():
            return []
        if sorted(maps[0].sum(axis=1).tolist())[self._cells // 2] > _RESTLESS * len(self._usual):
            cells, maps = self._transform(self._calmed(signals))
            maps /= self._usual
        # The geometric mean of the flanks cancels any spectrum that is a power law, as a transient's nearly is.
        flanks = np.sqrt(np.maximum(maps[..., : -2 * _FLANK] * maps[..., 2 * _FLANK :], 1))
        strengths = ((maps[..., _FLANK:-_FLANK] / flanks - 1) / (self._bars - 1)).max(axis=0)
        found: list[Candidate] = []
        for peak, band in _peaks(strengths):
            # A large burst raises its own flanks, so the cell or band that stands out most may be the one next to it.
            earliest = max(peak - 1, 1)
            cell = earliest + int(maps[0, earliest : peak + 2, band + _FLANK].argmax())
            lowest, first = max(band - 1, 0), cell * self._step
            loudest = lowest + int(maps[0, cell, _FLANK:-_FLANK][lowest : band + 2].argmax())
            rows = (one + _FLANK for one in dict.fromkeys((band, loudest)))
            if row := next((row for row in rows if self._is_island(cells, cell, row)), None):
                pair = self._bank[2 * row : 2 * row + 2]
                parts = pair @ samples_uv[first : first + pair.shape[1]] * self._usual[row] ** -0.5
                centre = end - self._oldest + (first - self._step) * self.stride
                found.append(Candidate(centre, self._frequencies_hz[row - _FLANK], parts))
            if len(found) == _MAX_CANDIDATES:
                break
        return found

    def learn(self) -> None:
        """Follow each band's usual energy, and now and then the covariance."""
        middle = np.sort(self._energies, axis=0)[self._cells // 2]
        if not middle.min() > 1e-9:
            return
        settled = self._lane.beamformer.settled
        self._hops += 1
        # While the whitening still changes fast, earlier levels say nothing.
        self._middles[self._hops % _USUAL_HOPS if settled else slice(None)] = middle
        if self._hops % 4 == 0 or not settled:
            self._usual = np.sort(self._middles, axis=0)[_USUAL_HOPS // 2]
        if self._hops % (_HOPS_PER_VIEW if self._hops > _HOPS_PER_VIEW else 4) == 0:
            self.look_again()

    def _aim(self, focus_fields: Single) -> None:
        whitener, count = self.view.whitener, len(focus_fields)
        size = whitener.shape[1]
        self._fields = focus_fields
        self.foci = unit(focus_fields @ whitener)
        """The known foci's fields, whitened and of unit length."""
        self._projection = np.hstack([whitener, whitener @ self.foci.T])
        pooling = np.zeros((1 + count, size + count), np.float32)
        pooling[0, :size], pooling[1:, size:] = 0.5 / size, 0.5 * np.eye(count)
        self._pooling = np.hstack([pooling, pooling])
        self._bars = np.array([1 + _THRESHOLD / size**0.5] + [_FOCUS_THRESHOLD] * count, np.float32)[:, None, None]

    def _calmed(self, signals: Single) -> Single:
        """Whiten anew by this stretch's own covariance, which nulls lasting muscle that would hide a burst."""
        whitened = signals[:, : self.view.whitener.shape[1]]
        root = inverse_root(whitened * np.float32((0.7 / len(whitened)) ** 0.5), 0.4)
        return whitened @ np.hstack([root, root @ unit(self.foci @ root).T])

    def _transform(self, signals: Single) -> tuple[Single, Single]:
        """Return the atoms' coefficients, (cells, bands, 2, signals), and the maps, (1 + foci, cells, bands).

        The first map is the mean energy of the whitened coordinates.
        """
        row, column = signals.strides
        count, shape = signals.shape[1], (self._cells, len(self._usual))
        windows: Single = np.ndarray(
            (self._cells, self._bank.shape[1], count), signals.dtype, signals, strides=(self._step * row, row, column)
        )
        cells = (self._bank @ windows).reshape(-1, 2 * count)
        return cells.reshape(*shape, 2, count), (self._pooling @ (cells * cells).T).reshape(-1, *shape)

    def _is_island(self, cells: Single, cell: int, row: int) -> bool:
        """Return whether, seen through its own field, a peak is small enough in time and frequency to be a burst."""
        parts = cells[cell, row, :, : self.view.whitener.shape[1]]
        field = phase_turn(parts)[0] @ parts
        seen = (cells.reshape(-1, cells.shape[3])[:, : len(field)] @ field).reshape(cells.shape[:3])
        energies = np.vecdot(seen, seen, dtype=np.float64) / self._usual
        return bool(energies[cell].sum() * energies[:, row].sum() < _MAX_AREA * energies[cell, row] ** 2)


def _peaks(strengths: Single) -> list[tuple[int, int]]:
    """Return the cell and row of the highest local maxima above 1, leaving out the first cell and the last."""
    found: list[tuple[int, int]] = []
    left = strengths[1:-1].copy()
    for _ in range(_MAX_PEAKS):
        cell, row = divmod(int(left.argmax()), left.shape[1])
        if not (strength := left[cell, row]) > 1:
            break
        near = slice(max(row - 1, 0), row + 2)
        if strength >= strengths[cell : cell + 3, near].max():
            found.append((cell + 1, row))
        left[max(cell - 3, 0) : cell + 4, near] = 0
    return found
