"""The last minutes of a live bed's streams, on one sample axis, in memory that never grows."""

from collections import deque
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Lane = Literal["scalp", "virtual", "ripple"]
Block = NDArray[np.float32]
Stamps = NDArray[np.float64]

_MEMORY_BYTES = 160e6
_HISTORY_S = (40.0, 600.0)
_LONGEST_GAP_S = 3.0
"""A longer gap is drawn this long; the clock under the traces still tells the true time."""
_JITTER_S = 0.02
_WAITING_CHUNKS = 300


class Timeline:
    """The scalp stream sets the axis. The other lanes carry the same stamps, and are placed by them."""

    def __init__(self, rate_hz: float, widths: dict[Lane, int]) -> None:
        self.rate_hz = rate_hz
        history_s = np.clip(_MEMORY_BYTES / (4 * rate_hz * sum(widths.values())), *_HISTORY_S)
        self._size = int(history_s * rate_hz)
        self._rings = {lane: np.full((self._size, width), np.nan, np.float32) for lane, width in widths.items()}
        self._stamps = np.full(self._size, -np.inf)
        self._waiting: dict[Lane, deque[tuple[Block, Stamps]]] = {
            lane: deque(maxlen=_WAITING_CHUNKS) for lane in widths if lane != "scalp"
        }
        self._ends = dict.fromkeys(widths, 0)
        self._period_s = 1 / rate_hz

    @property
    def start(self) -> int:
        """The oldest sample still held."""
        return max(0, self._ends["scalp"] - self._size)

    @property
    def stop(self) -> int:
        """One past the newest sample that every lane has reached; a lane a second behind is not waited for."""
        return max(min(self._ends.values()), self._ends["scalp"] - round(self.rate_hz))

    def add(self, lane: Lane, values: Block, stamps: Stamps) -> None:
        usable = np.isfinite(stamps)
        values, stamps = values[usable], stamps[usable]  # Also copies: an inlet may reuse its buffer.
        if len(stamps) == 0:
            return
        if lane == "scalp":
            self._extend(values, stamps)
        else:
            self._waiting[lane].append((values, stamps))
        for other in self._waiting:
            self._place(other)

    def read(self, lane: Lane, start: int, stop: int) -> Block:
        """Samples `start` to `stop`, (n, channels) in µV; NaN where there are none. It may be a view."""
        ring, slot = self._rings[lane], start % self._size
        if self.start <= start and stop <= self._ends["scalp"] and slot + stop - start <= self._size:
            return ring[slot : slot + stop - start]
        block = np.full((stop - start, ring.shape[1]), np.nan, np.float32)
        first, last = max(start, self.start), min(stop, self._ends["scalp"])
        if first < last:
            ring.take(np.arange(first, last), axis=0, mode="wrap", out=block[first - start : last - start])
        return block

    def stamp_at(self, index: int) -> float | None:
        return float(self._stamps[index % self._size]) if self.start <= index < self._ends["scalp"] else None

    def index_at(self, stamp: float) -> int | None:
        """The sample that bears this stamp, or None if it has not come or has gone."""
        [index] = self._indices(np.array([stamp]))
        return int(index) if self.start <= index < self._ends["scalp"] else None

    def _indices(self, stamps: Stamps) -> NDArray[np.intp]:
        """The nearest sample to each stamp; outside the span held for one that is too old or too new."""
        end, early = self._ends["scalp"], stamps - self._period_s / 2
        older, newer = np.split(self._stamps, [end % self._size])[::-1]
        indices = end - self._size + older.searchsorted(early) + newer.searchsorted(early)
        oldest = self._stamps[self.start % self._size]
        return np.where(stamps < oldest - self._period_s / 2, -1, indices)

    def _extend(self, values: Block, stamps: Stamps) -> None:
        newest = self.stamp_at(self._ends["scalp"] - 1)
        steps = np.diff(stamps, prepend=stamps[0] if newest is None else newest)
        if len(steps) > 2 and (period_s := float(np.median(steps))) > 0:
            self._period_s = period_s  # Not 1 / rate in a fast or slow replay.
        done = 0
        for gap in np.flatnonzero(steps > 2.5 * self._period_s + _JITTER_S):
            self._append(values[done:gap], stamps[done:gap])
            n_missing = round(min(steps[gap] / self._period_s - 1, _LONGEST_GAP_S * self.rate_hz))
            bridge = np.linspace(stamps[gap] - steps[gap], stamps[gap], n_missing + 2)[1:-1]
            self._append(np.full((n_missing, 1), np.nan, np.float32), bridge)
            done = int(gap)
        self._append(values[done:], stamps[done:])

    def _append(self, values: Block, stamps: Stamps) -> None:
        slots = (self._ends["scalp"] + np.arange(len(stamps))) % self._size
        self._stamps[slots] = stamps
        for lane, ring in self._rings.items():
            ring[slots] = values if lane == "scalp" else np.nan
        self._ends["scalp"] += len(stamps)

    def _place(self, lane: Lane) -> None:
        waiting = self._waiting[lane]
        while waiting and self._ends["scalp"]:
            values, stamps = waiting[0]
            indices = self._indices(stamps)
            early = indices >= self._ends["scalp"]
            held = (indices >= self.start) & ~early
            if held.any():
                self._rings[lane][indices[held] % self._size] = values[held]
                self._ends[lane] = max(self._ends[lane], int(indices[held].max()) + 1)
            if early.any():
                waiting[0] = values[early], stamps[early]
                return
            waiting.popleft()
