"""One frequency band: its filter, its recent samples and its beamformer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.beamformer import Beamformer
from rtbeam.beam.covariance import Subspace
from rtbeam.beam.filters import BlockFilter, Section, butterworth, group_delay, notch
from rtbeam.beam.history import History, Spans
from rtbeam.beam.mains import MAINS_HZ
from rtbeam.settings import Settings

HOP_S = 0.25
LAG_HOPS = 2
"""Adaptation stays this far behind, so that the detectors can mark events first."""
KEEP_S = 2.0
_HIGHEST_EDGE = 0.45


@dataclass(frozen=True)
class Band:
    low_hz: float
    high_hz: float
    order: int
    notch_width_hz: float
    min_rate_hz: float
    learning_rate_hz: float
    """Faster input is thinned to about this rate for adaptation: aliasing leaves a covariance as it is."""

    def top_hz(self, rate_hz: float) -> float:
        return min(self.high_hz, _HIGHEST_EDGE * rate_hz)

    def passband(self, rate_hz: float) -> list[Section]:
        return butterworth(self.order, self.low_hz, self.top_hz(rate_hz), rate_hz)

    def sections(self, rate_hz: float, mains_hz: float | None) -> list[Section]:
        """Return the passband, then notches for this mains frequency or, given None, for both."""
        lines_hz = {line * harmonic for line in ([mains_hz] if mains_hz else MAINS_HZ) for harmonic in range(1, 7)}
        # Hum is strong enough to matter some way outside the band.
        lowest_hz, highest_hz = 0.6 * self.low_hz, min(1.2 * self.top_hz(rate_hz), 0.495 * rate_hz)
        inside_hz = sorted(line for line in lines_hz if lowest_hz <= line <= highest_hz)
        return self.passband(rate_hz) + [notch(line, self.notch_width_hz, rate_hz) for line in inside_hz]


BANDS = {
    "broadband": Band(1, 70, order=2, notch_width_hz=1.5, min_rate_hz=100, learning_rate_hz=200),
    "gamma": Band(40, 80, order=2, notch_width_hz=1.5, min_rate_hz=200, learning_rate_hz=200),
    "ripple": Band(80, 250, order=4, notch_width_hz=2.0, min_rate_hz=500, learning_rate_hz=400),
}


def hop_samples(rate_hz: float) -> int:
    return int(HOP_S * rate_hz)


class Lane:
    """Filters each block, and applies weights that change only between hops.

    Times are in seconds on the lane's own clock: samples taken in, over the rate.
    """

    def __init__(
        self,
        band: Band,
        rate_hz: float,
        lead_fields: Single,
        scalp_fields: Single,
        subspace: Subspace,
        settings: Settings,
    ) -> None:
        self.band, self.rate_hz, self.hop = band, rate_hz, hop_samples(rate_hz)
        self.high_hz = band.top_hz(rate_hz)
        self._passband = band.passband(rate_hz)
        self.mains_hz = self._tuned_hz = settings.mains_hz
        self._filter = BlockFilter(band.sections(rate_hz, settings.mains_hz), lead_fields.shape[2])
        self.stride = max(1, int(rate_hz / band.learning_rate_hz))
        self.history = History(round(KEEP_S * rate_hz) + 2 * self.hop, lead_fields.shape[2])
        """The filtered channels, in µV, as referenced by the amplifier. It reaches `KEEP_S` behind the last hop."""
        self.skipped = Spans()
        """What adaptation leaves out."""
        self.beamformer = Beamformer(lead_fields, scalp_fields, subspace, rate_hz / self.stride, settings)
        self.commit()

    def process(self, block_uv: Double) -> Single:
        """Return the filtered block, which is at most a hop long."""
        filtered_uv = self.history.grow(len(block_uv))
        self._filter.process(block_uv, filtered_uv)
        return filtered_uv

    def adaptation(self, end: int) -> Iterator[None]:
        """Learn, step by step, from the hop that lies `LAG_HOPS` behind sample `end`."""
        stop = end - LAG_HOPS * self.hop
        if stop <= 0:
            return
        samples_uv = self.history.read(stop - self.hop, stop)[:: self.stride]
        span_s = (stop - self.hop) / self.rate_hz, stop / self.rate_hz
        if self.skipped.touches(*span_s):
            samples_uv = samples_uv[self.skipped.outside(*span_s, len(samples_uv))]
        yield from self.beamformer.adaptation(samples_uv)

    def commit(self) -> None:
        """Put the adapted weights, and a new `mains_hz`, to use. This is for the moment between two hops."""
        self.filters = np.ascontiguousarray(self.beamformer.filters())
        """(n, targets)."""
        self.weights = self.beamformer.canceller.weights.copy()
        """(targets, 3, n)."""
        if self.mains_hz != self._tuned_hz:
            self._tuned_hz = self.mains_hz
            self._filter.retune(self.band.sections(self.rate_hz, self.mains_hz))

    def delay_s(self, frequency_hz: float) -> float:
        """Return how late an event of this frequency shows in the filtered signal."""
        return group_delay(self._passband, frequency_hz, self.rate_hz) / self.rate_hz
