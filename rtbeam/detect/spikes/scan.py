"""Finds candidates: moments at which some dipole, or a known focus, stands out of the background."""

from dataclasses import dataclass

import numpy as np

from rtbeam.beam.arrays import TINY, Single
from rtbeam.beam.covariance import Covariance, Subspace
from rtbeam.beam.history import History, Spans
from rtbeam.beam.lane import Lane
from rtbeam.detect.sources import Sources, View, unit
from rtbeam.detect.spikes.signals import HOP, RATE_HZ, Signals

_THRESHOLD = 3.4
"""Energy over its usual level. About one candidate a second passes."""
_FOCUS_BONUS = 1.25
"""A known field is one guess where the scan makes hundreds, so the same energy means more."""
_PLAIN_SHARE = 0.25
"""Plain sharp-band power is scanned too, against its lower quartile. Whitening alone goes blind to discharges
that were there from the first sample, and so became part of the background."""
_APART = 16
_LOOK_BACK = 20
_HALF_WIDTHS = 5, 9
_MEMORY_S = 30.0
_LOADING = 0.001
_HOPS_PER_VIEW = 8
_LAG_HOPS = 2


@dataclass(frozen=True, eq=False)
class Candidate:
    peak: int
    field_uv: Single
    """(n,), in the band that shows it best, signed as at the peak."""
    band: int
    strengths: Single
    """Over their usual levels: the best dipole in each band, and plain power."""


class Scan:
    """Scans both bands, each through its own whitening: the sharp band's own, and the lane's for the blunt one."""

    def __init__(self, lane: Lane, signals: Signals, sources: Sources) -> None:
        self._lane, self._signals, self._sources = lane, signals, sources
        precision = lane.beamformer.covariance.precision
        self._covariance = Covariance(precision.subspace, _MEMORY_S * RATE_HZ, _LOADING)
        self.skipped = Spans()
        self.views = [View(sources, precision)] * 2
        self.usual = np.ones(3, np.float32)
        """The usual energy of the best dipole in each band, and the usual plain power."""
        self._strengths = History(2 * HOP, 3)
        self._middle = np.ones(3, np.float32)
        self._hops = 0

    @property
    def maturity(self) -> float:
        """Samples learned from, for each dimension."""
        return self._covariance.count / self.views[0].precision.subspace.rank

    def find(self, focus_fields: Single) -> list[Candidate]:
        """Scan the newest hop, and return the candidates that are now known to be the strongest around."""
        end = self._signals.bands[0].end
        energies = self._strengths.grow(HOP)
        for index, (band, view) in enumerate(zip(self._signals.bands, self.views, strict=True)):
            whitened = band.read(end - HOP, end) @ view.whitener
            energies[:, index] = view.dipole_energies(whitened).max(axis=1)
            self._middle[index] = np.sort(energies[:, index])[HOP // 2]
            if len(focus_fields):
                steered = ((whitened @ unit(focus_fields @ view.whitener).T) ** 2).max(axis=1)
                np.maximum(energies[:, index], _FOCUS_BONUS * steered, out=energies[:, index])
        sharp_uv = self.views[0].precision.subspace.project(self._signals.bands[0].read(end - HOP, end))
        energies[:, 2] = np.vecdot(sharp_uv, sharp_uv)
        self._middle[2] = np.sort(energies[:, 2])[HOP // 4] / _PLAIN_SHARE
        energies /= self.usual

        start = end - HOP - 2 * _APART
        each = self._strengths.read(start, end)
        strengths = each.max(axis=1)
        found = []
        for at in np.flatnonzero(strengths[_APART:-_APART] > _THRESHOLD):
            if strengths[at : at + 2 * _APART + 1].argmax() == _APART:
                at += _APART
                found.append(self._anchor(start + int(at), each[at].copy()))
        return found

    def learn(self) -> None:
        """Update the sharp band's covariance, the usual energies and, in turn, the views."""
        stop = self._signals.bands[0].end - _LAG_HOPS * HOP
        samples_uv = self._signals.bands[0].read(stop - HOP, stop)
        span_s = self._signals.time_s(stop - HOP), self._signals.time_s(stop)
        if self.skipped.touches(*span_s):
            samples_uv = samples_uv[self.skipped.outside(*span_s, HOP)]
        if stop <= 0 or self._covariance.update(samples_uv) is None:
            return
        self._hops += 1
        young = self._hops <= 2 * _HOPS_PER_VIEW
        if self._middle.min() > 1e-6:
            ratio = self._middle / self.usual
            self.usual = self.usual * (ratio**0.5 if young else ratio.clip(0.5, 2) ** max(0.03, 2 / self._hops))
        period = 2 if young else _HOPS_PER_VIEW
        if self._hops % period == 1:
            self.views[0] = View(self._sources, self._covariance.refit())
        elif self._hops % period == (1 + period // 2) % period:
            self.views[1] = View(self._sources, self._lane.beamformer.covariance.precision)

    def confine(self, subspace: Subspace) -> None:
        self._covariance.confine(subspace)
        covariances = self._covariance, self._lane.beamformer.covariance
        self.views = [View(self._sources, covariance.precision) for covariance in covariances]

    def _anchor(self, peak: int, strengths: Single) -> Candidate:
        band = int(strengths.argmax() == 1)
        signal, view, half = self._signals.bands[band], self.views[band], _HALF_WIDTHS[band]
        whitened = signal.read(peak - _LOOK_BACK, peak + 1) @ view.whitener
        trace = whitened @ unit(whitened[-1])
        # The phase that follows a spike can be as large as the spike: go back to the first of the two.
        if -trace.min() > 0.8 * trace[-1]:
            peak += int(trace.argmin()) - _LOOK_BACK
        samples_uv = signal.read(peak - half, peak + half + 1)
        whitened = samples_uv @ view.whitener
        gram = whitened @ whitened.T
        course = unit(gram @ unit(gram[half]))
        course /= course[half] + TINY
        field_uv = view.precision.subspace.project(course @ samples_uv / (course @ course + TINY))
        return Candidate(peak, field_uv, band, strengths)
