"""A bed's signals, and the display filters. Filters keep no state, so any stretch can be drawn on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, iirnotch, sosfilt, tf2sos

from rtbeam.beam.lane import BANDS
from rtbeam.events import VirtualChannel
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.monitor.timeline import Block, Lane


class Store(Protocol):
    """Samples by index. Scalp columns are the layout's names, then the ECG."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...

    def read(self, lane: Lane, start: int, stop: int) -> Block: ...


@dataclass(frozen=True)
class Band:
    """Display filters; None is off."""

    low_hz: float | None = None
    high_hz: float | None = None
    notches_hz: tuple[float, ...] = ()
    order: int = 2

    @property
    def settling_s(self) -> float:
        """How much earlier signal the filters need, to join the stretch before without a visible step."""
        return max(1.5 / self.low_hz if self.low_hz else 0.0, 0.8 if self.notches_hz else 0.0, 0.2)


BROADBAND, GAMMA, RIPPLE = (
    Band(BANDS[lane].low_hz, BANDS[lane].high_hz, order=BANDS[lane].order) for lane in ("broadband", "gamma", "ripple")
)
"""The run's own bands, so that a trace before beamforming differs from the one after in nothing else."""


@dataclass(frozen=True, eq=False)
class Signals:
    store: Store
    rate_hz: float
    layout: Layout
    channels: tuple[VirtualChannel, ...]
    has_ripple: bool

    @property
    def start_s(self) -> float:
        return self.store.start / self.rate_hz

    @property
    def stop_s(self) -> float:
        return self.store.stop / self.rate_hz

    @property
    def n_scalp(self) -> int:
        return len(self.layout.names) + (self.layout.ecg is not None)

    def potentials(self, bad: Mapping[str, str]) -> Array:
        """(electrodes, scalp columns): each electrode against the average of the good ones."""
        good = np.array([name not in bad for name in self.layout.names])
        if self.layout.referential:
            # Unlike the beamformer, a reader wants to see what a bad electrode is doing.
            matrix = np.eye(len(good)) - good / max(good.sum(), 1)
        else:
            matrix = self.layout.to_scalp(good)
        return np.pad(matrix, ((0, 0), (0, self.n_scalp - len(good))))

    def pick(self, names: list[str]) -> Array:
        """(names, virtual channels): selects those channels."""
        return np.array([[float(channel.name == name) for channel in self.channels] for name in names])

    def mixed(self, lane: Lane, matrix: Array, band: Band, start: int, stop: int) -> Array:
        """(stop - start, rows) in µV: `matrix` times the lane, filtered. NaN wherever a row lacks a sample."""
        sections = _sections(band, self.rate_hz)
        lead = 0 if sections is None else round(band.settling_s * self.rate_hz)
        used = np.flatnonzero(np.abs(matrix).max(axis=0, initial=0) > 1e-9)
        block = self.store.read(lane, start - lead, stop)
        if len(used) < block.shape[1]:
            block, matrix = block[:, used], matrix[:, used]
        missing = ~np.isfinite(block)
        if not missing.any():
            rows: Array = block @ matrix.T
            return rows if sections is None else _filtered(sections, rows, band)[lead:]
        holes = missing.astype(np.float32) @ (np.abs(matrix.T) > 1e-9).astype(np.float32) > 0
        rows = np.where(missing, np.float32(0), block) @ matrix.T
        if sections is not None:
            rows = _filtered(sections, _bridged(rows, holes), band)
        return np.where(holes, np.nan, rows)[lead:]


def _bridged(rows: Array, holes: NDArray[np.bool_]) -> Array:
    """Hold each row's last value through its holes, and its first one before it: zeros would make filters ring."""
    latest = np.maximum.accumulate(np.where(holes, 0, np.arange(len(rows))[:, None]), axis=0)
    return np.take_along_axis(rows, np.maximum(latest, holes.argmin(axis=0)), axis=0)


def _filtered(sections: Array, rows: Array, band: Band) -> Array:
    # Starting from the first value is starting in steady state, so an electrode's offset leaves no trace.
    filtered: Array = sosfilt(sections, rows - rows[0], axis=0)
    return filtered if band.low_hz else filtered + rows[0]


@lru_cache(maxsize=64)
def _sections(band: Band, rate_hz: float) -> Array | None:
    top_hz = 0.45 * rate_hz
    parts = [tf2sos(*iirnotch(hz, hz / 3, fs=rate_hz)) for hz in band.notches_hz if hz < 0.49 * rate_hz]
    high_hz = min(band.high_hz, top_hz) if band.high_hz else None
    if band.low_hz and high_hz and band.low_hz < high_hz:
        parts.append(butter(band.order, (band.low_hz, high_hz), "bandpass", fs=rate_hz, output="sos"))
    elif band.low_hz:
        parts.append(butter(band.order, min(band.low_hz, top_hz), "highpass", fs=rate_hz, output="sos"))
    elif high_hz:
        parts.append(butter(band.order, high_hz, "lowpass", fs=rate_hz, output="sos"))
    return np.concatenate(parts) if parts else None
