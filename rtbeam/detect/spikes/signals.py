"""The broadband lane at one rate whatever the amplifier's, and split by how sharp a wave is."""

import numpy as np

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.history import History
from rtbeam.beam.lane import Lane

HOP = 40
"""Samples in a hop, which makes the rate about 160 Hz."""
RATE_HZ = 160.0
BAND_LAG = 20
"""The bands are filtered without delay, so they end this many samples before the wide signal."""
LONG = 560
"""How far back a candidate's rhythm is judged."""
_KEEP = LONG + 4 * HOP
_KERNEL_S = 0.03
_HIGHEST_HZ = 62.0


def _low_pass(lags_s: Double, cutoff_hz: float, half_width_s: float) -> Double:
    window = np.cos(np.pi / 2 * np.clip(lags_s / half_width_s, -1, 1)) ** 2
    taps = np.sinc(2 * cutoff_hz * lags_s) * window
    return taps / taps.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _bands() -> Single:
    lags_s = (np.arange(HOP + 2 * BAND_LAG) - BAND_LAG - np.arange(HOP)[:, None]) / RATE_HZ
    reach_s = (BAND_LAG + 1) / RATE_HZ
    sharp = _low_pass(lags_s, 38, 0.05) - _low_pass(lags_s, 10, 0.075)
    blunt = _low_pass(lags_s, 15, 0.06) - _low_pass(lags_s, 1, reach_s)
    return np.stack([sharp, blunt]).astype(np.float32)


class Signals:
    """`wide` is 1-60 Hz; `bands` are sharp (12-38 Hz) and blunt (4-15 Hz); `ecg` is the ECG's sharp band."""

    def __init__(self, lane: Lane, raw: History, has_ecg: bool, n_channels: int) -> None:
        self._lane, self._raw = lane, raw
        self._step = lane.hop / HOP
        self._reach = int(np.ceil(_KERNEL_S * lane.rate_hz))
        centres = self._reach + (np.arange(HOP) + 1) * self._step - 1
        lags_s = (np.arange(lane.hop + 2 * self._reach) - centres[:, None]) / lane.rate_hz
        self._resample = _low_pass(lags_s, min(_HIGHEST_HZ, 0.45 * lane.rate_hz), _KERNEL_S).astype(np.float32)
        self._split = _bands()
        self.wide = History(_KEEP, n_channels)
        self.bands = History(_KEEP, n_channels), History(_KEEP, n_channels)
        self._wide_ecg = History(_KEEP, 1)
        self.ecg = History(_KEEP, 1) if has_ecg else None
        self.wide.grow(BAND_LAG)
        self._wide_ecg.grow(BAND_LAG)

    def advance(self, end: int) -> None:
        """Take in the hop that ends at the lane's sample `end`."""
        start = end - self._resample.shape[1]
        np.matmul(self._resample, self._lane.history.read(start, end), out=self.wide.grow(HOP))
        span = self.wide.end - self._split.shape[2], self.wide.end
        for band, taps in zip(self.bands, self._split, strict=True):
            np.matmul(taps, self.wide.read(*span), out=band.grow(HOP))
        if self.ecg:
            self._wide_ecg.grow(HOP)[:] = self._resample @ self._raw.read(start, end)[:, -1:]
            self.ecg.grow(HOP)[:] = self._split[0] @ self._wide_ecg.read(*span)

    def time_s(self, index: float) -> float:
        """Return the time, on the lane's clock, of a sample of any of these signals."""
        return ((index - BAND_LAG + 1) * self._step - 1 - self._reach) / self._lane.rate_hz
