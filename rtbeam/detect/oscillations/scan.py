"""Finds candidates: moments at which one narrow band holds more than the bands below and above it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.beam.lane import Lane
from rtbeam.detect.sources import Sources, View, unit

SHIFT_CYCLES = 1.5
"""How far a burst's centre may lie from its candidate."""
_OLDEST_S = 0.67
"""No centre is older than this when its hop ends, so that its alert leaves within 0.7 s."""
_SPACING = 1.14
_FLANK = 2
"""Rows between a band and those that it is set against."""
_SIGMA_CYCLES = 1.7
_MARGIN = 2
_THRESHOLD = 4.2
"""In standard deviations of a cell's energy."""
_FOCUS_THRESHOLD = 9.0
"""A known field's energy, over its usual level."""
_RESTLESS = 1.35
_MAX_CANDIDATES = 2
_HOPS_PER_VIEW = 16


@dataclass(frozen=True)
class Candidate:
    centre: int
    """A sample of the lane, which shows it late."""
    frequency_hz: float
    noise: float
    """The usual variance, in this band, of a whitened coordinate under an atom of unit energy."""


def atoms(lags_s: Double, frequency_hz: Double | float, sigma_s: Double | float) -> Single:
    """Return Gabor atoms as (cosine and sine, ..., lags). The two parts each have about unit energy."""
    envelope = np.exp(-0.5 * (lags_s / sigma_s) ** 2)
    envelope /= np.sqrt(0.5 * np.vecdot(envelope, envelope))[..., None]
    phase = 2 * np.pi * frequency_hz * lags_s
    return (np.array([np.cos(phase), np.sin(phase)]) * envelope).astype(np.float32)


class Scan:
    """A time-frequency map of the whitened lane, a hop at a time."""

    def __init__(self, lane: Lane, sources: Sources) -> None:
        self._lane, self._sources = lane, sources
        self.stride = max(1, int(lane.rate_hz / (2.6 * lane.band.high_hz)))
        """The lane holds nothing that needs more samples than this leaves."""
        rate_hz, low_hz = lane.rate_hz / self.stride, 1.05 * lane.band.low_hz
        count = round(np.log(0.96 * lane.high_hz / low_hz) / np.log(_SPACING)) + 1
        ratio = (0.96 * lane.high_hz / low_hz) ** (1 / (count - 1))
        rows_hz = np.minimum(low_hz * ratio ** np.arange(-_FLANK, count + _FLANK), 0.48 * rate_hz)
        self._frequencies_hz = rows_hz[_FLANK:-_FLANK]
        self._delays_s = [lane.delay_s(frequency_hz) for frequency_hz in self._frequencies_hz]
        reach = round(2.4 * _SIGMA_CYCLES / low_hz * rate_hz)
        sigmas_s = _SIGMA_CYCLES / np.maximum(rows_hz, low_hz)
        bank = atoms(np.arange(-reach, reach + 1) / rate_hz, rows_hz[:, None], sigmas_s[:, None])
        self._bank = np.ascontiguousarray(bank.swapaxes(0, 1)).reshape(2 * len(rows_hz), -1)
        self._step = round(1.1 / low_hz * rate_hz)
        self._cells = -(-lane.hop // (self._step * self.stride)) + 2 * _MARGIN
        self._length = (self._cells - 1) * self._step + 2 * reach + 1
        self._oldest = int((_OLDEST_S - max(self._delays_s) - SHIFT_CYCLES / low_hz) * lane.rate_hz)
        self._lead = (_MARGIN * self._step + reach) * self.stride
        self._usual = np.ones(len(rows_hz), np.float32)
        self._energies: Single | None = None
        self._hops = 0
        self.look_again()

    def look_again(self) -> None:
        """Whiten by the lane's covariance as it now stands."""
        self.view = View(self._sources, self._lane.beamformer.covariance.precision)
        self._fields: Single | None = None

    def delay_s(self, frequency_hz: float) -> float:
        return float(np.interp(frequency_hz, self._frequencies_hz, self._delays_s))

    def find(self, end: int, focus_fields: Single) -> list[Candidate]:
        """Return the strongest candidates in the hop that has just become old enough, strongest first."""
        start = end - self._oldest - self._lead
        samples_uv = self._lane.history.read(start, start + self._length * self.stride)
        whitened = samples_uv[:: self.stride] @ self.view.whitener
        if focus_fields is not self._fields:
            self._fields, self.foci = focus_fields, unit(focus_fields @ self.view.whitener)
            """The known foci's fields, whitened and of unit length."""
        cells = self._transform(whitened)
        energies = self._energies = np.vecdot(cells, cells) / np.float32(cells.shape[2])
        size, foci = whitened.shape[1], self.foci
        levels = np.sort((energies / self._usual).sum(axis=1))
        if levels[self._cells // 2] > _RESTLESS * len(self._usual):
            # Lasting muscle would hide a burst. It is nulled by this stretch's own covariance.
            root = self._local_root(whitened)
            cells = (cells.reshape(-1, size) @ root).reshape(cells.shape)
            energies, foci = np.vecdot(cells, cells) / np.float32(cells.shape[2]), unit(foci @ root)
        strengths = (_contrast(energies / self._usual) - 1) * np.float32(size**0.5 / _THRESHOLD)
        if len(foci):
            steered = ((foci @ cells.reshape(-1, size).T) ** 2).reshape(len(foci), self._cells, -1, 2)
            steered = (steered[..., 0] + steered[..., 1]).max(axis=0) / (2 * self._usual)
            strengths = np.maximum(strengths, _contrast(steered) / _FOCUS_THRESHOLD)
        return self._peaks(strengths, end - self._oldest)

    def learn(self) -> None:
        """Follow each band's usual energy, and now and then the covariance."""
        if self._energies is None:
            return
        middle, self._energies = np.sort(self._energies, axis=0)[self._cells // 2], None
        if not middle.min() > 1e-9:
            return
        self._hops += 1
        if self._hops == 1:
            self._usual = middle
        self._usual = self._usual * (middle / self._usual).clip(0.7, 1.3) ** max(0.05, 2 / (self._hops + 2))
        if self._hops % (_HOPS_PER_VIEW if self._hops > _HOPS_PER_VIEW else 4) == 0:
            self.look_again()

    def _transform(self, whitened: Single) -> Single:
        """Return (cells, bands, 2 x coordinates): the cosine parts, then the sine parts."""
        row, column = whitened.strides
        shape = self._cells, self._bank.shape[1], whitened.shape[1]
        windows: Single = np.ndarray(shape, np.float32, whitened, strides=(self._step * row, row, column))
        return (self._bank @ windows).reshape(self._cells, len(self._usual), -1)

    def _local_root(self, whitened: Single) -> Single:
        covariance = whitened.T @ whitened * np.float32(0.3 / len(whitened))
        return inverse_root(covariance, 0.7)

    def _peaks(self, strengths: Single, first: int) -> list[Candidate]:
        found: list[Candidate] = []
        left = strengths[_MARGIN:-_MARGIN]
        while len(found) < _MAX_CANDIDATES:
            cell, row = divmod(int(left.argmax()), left.shape[1])
            strength = left[cell, row]
            if not strength > 1:
                break
            near = slice(max(row - 1, 0), row + 2)
            # The flank of a peak in the next or the last hop belongs to that hop.
            if strength >= strengths[cell : cell + 2 * _MARGIN + 1, near].max():
                centre = first + cell * self._step * self.stride
                found.append(Candidate(centre, float(self._frequencies_hz[row]), float(self._usual[row + _FLANK])))
            if left.base is not None:
                left = left.copy()
            left[max(cell - 3, 0) : cell + 4, near] = 0
        return found


def inverse_root(covariance: Single, load: float) -> Single:
    """Return a matrix that whitens samples of this covariance, with `load` added to its diagonal."""
    loaded = covariance.astype(np.float64)
    loaded.flat[:: len(loaded) + 1] += load + 1e-6 * loaded.trace()
    factor = lapack.dpotrf(loaded.T, overwrite_a=True)[0]
    return lapack.dtrtri(factor, overwrite_c=True)[0].astype(np.float32)  # type: ignore[no-any-return]


def _contrast(energies: Single) -> Single:
    """Set each band against the geometric mean of its flanks, which cancels any spectrum that is a power law."""
    roots = np.sqrt(energies + TINY)
    return energies[:, _FLANK:-_FLANK] / np.maximum(roots[:, : -2 * _FLANK] * roots[:, 2 * _FLANK :], 1)
