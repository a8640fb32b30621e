"""A bed's signals, mixed into montages and filtered."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rtbeam.events import VirtualChannel
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.monitor.bands import Band
from rtbeam.monitor.timeline import Block, Lane


class Store(Protocol):
    """Samples by index. Scalp columns are the layout's names, then the ECG."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...

    def read(self, lane: Lane, start: int, stop: int) -> Block: ...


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
        lead = round(band.settling_s * self.rate_hz)
        used = np.flatnonzero(np.abs(matrix).max(axis=0, initial=0) > 1e-9)
        block = self.store.read(lane, start - lead, stop)
        if len(used) < block.shape[1]:
            block, matrix = block[:, used], matrix[:, used]
        missing = ~np.isfinite(block)
        weights = matrix.T.astype(np.float32)
        if not missing.any():
            return band.apply((block @ weights).astype(np.float64), self.rate_hz)[lead:]
        holes = missing.astype(np.float32) @ (np.abs(matrix.T) > 1e-9).astype(np.float32) > 0
        rows = (np.where(missing, np.float32(0), block) @ weights).astype(np.float64)
        return np.where(holes, np.nan, band.apply(_bridged(rows, holes), self.rate_hz))[lead:]

    def field_at(self, index: int, band: Band, bad: Mapping[str, str]) -> Array:
        """Each electrode's filtered potential at one sample, in µV; NaN at bad ones. `band` has a low cut."""
        block = self.store.read("scalp", index - round(band.settling_s * self.rate_hz), index + 1)
        missing = ~np.isfinite(block)
        if missing.any():
            block = _bridged(np.where(missing, 0.0, block), missing).astype(np.float32)
        # One sample of a filter's output is a dot product with its impulse response: far cheaper than all of them.
        response = band.impulse_response(len(block), self.rate_hz)
        channels_uv = response[::-1].astype(np.float32) @ (block - block[0])
        lost = {name: "" for name, gone in zip(self.layout.names, missing[-1], strict=False) if gone}
        unusable = {**bad, **lost}
        known = [name not in unusable and not missing[-1].all() for name in self.layout.electrodes]
        return np.where(known, self.potentials(unusable) @ channels_uv, np.nan)


def _bridged(rows: Array, holes: NDArray[np.bool_]) -> Array:
    """Hold each row's last value through its holes, and its first one before it: zeros would make filters ring."""
    latest = np.maximum.accumulate(np.where(holes, 0, np.arange(len(rows))[:, None]), axis=0)
    return np.take_along_axis(rows, np.maximum(latest, holes.argmin(axis=0)), axis=0)
