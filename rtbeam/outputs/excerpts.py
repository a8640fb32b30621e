"""A stretch of signal on its way to disk, and the choice of the stretches that lie around events."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.inputs.signal import Samples

MARGIN_S = 3.0
"""Kept on each side of an event."""
HOLD_S = MARGIN_S + 4.0
"""Also covers an alert's delay and the rounding to whole records."""


@dataclass(frozen=True)
class Block:
    first: int
    """The first sample's index in the run."""
    samples: Samples
    lanes: dict[str, NDArray[np.float32]]

    @property
    def stop(self) -> int:
        return self.first + len(self.samples.data_uv)

    def cut(self, start: int, stop: int) -> "Block":
        """Return the part that lies between two indices of the run."""
        if start <= self.first and self.stop <= stop:
            return self
        rows = slice(max(start - self.first, 0), stop - self.first)
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self.samples).items() if isinstance(value, np.ndarray)
        }
        lanes = {lane: values[rows] for lane, values in self.lanes.items()}
        return Block(max(start, self.first), replace(self.samples, **arrays), lanes)


class Excerpts:
    """Holds blocks back until it is known whether an event lies near, and lets through whole records of those."""

    def __init__(self, rate_hz: float, record_length: int) -> None:
        self._rate_hz, self._length = rate_hz, record_length
        self._held: deque[Block] = deque()
        self._records: set[int] = set()
        self._n_seen = self._n_kept = 0

    @property
    def share(self) -> float:
        """How much of the signal has been kept. It starts from 1, as if a first minute had been kept whole."""
        return (self._n_kept + 60 * self._rate_hz) / (self._n_seen + 60 * self._rate_hz)

    def keep(self, peak_s: float) -> None:
        low, high = (int((peak_s + margin) * self._rate_hz // self._length) for margin in (-MARGIN_S, MARGIN_S))
        self._records.update(range(low, high + 1))

    def hold(self, block: Block) -> None:
        self._held.append(block)

    def release(self, *, everything: bool = False) -> Iterator[Block]:
        while self._held and (everything or self._held[0].stop <= self._held[-1].stop - HOLD_S * self._rate_hz):
            block = self._held.popleft()
            last = (block.stop - 1) // self._length
            wanted = sorted(self._records.intersection(range(block.first // self._length, last + 1)))
            self._records = {record for record in self._records if record >= last}
            self._n_seen += block.stop - block.first
            for record in wanted:
                piece = block.cut(record * self._length, (record + 1) * self._length)
                self._n_kept += piece.stop - piece.first
                yield piece
