"""The last seconds of a signal, and stretches of it that are marked."""

import numpy as np

from rtbeam.beam.arrays import Mask, Single


class History:
    """Keeps at least `keep` samples, read by their index since the start. Samples before the start are zero."""

    def __init__(self, keep: int, n_channels: int) -> None:
        self._keep = keep
        self._rows = np.zeros((3 * keep, n_channels), np.float32)
        self._first = -keep
        self.end = 0

    def grow(self, count: int) -> Single:
        """Return the next `count` rows, at most `keep`, for the caller to fill."""
        used = self.end - self._first
        if used + count > len(self._rows):
            self._rows[: self._keep] = self._rows[used - self._keep : used]
            self._first, used = self.end - self._keep, self._keep
        self.end += count
        return self._rows[used : used + count]

    def read(self, start: int, stop: int) -> Single:
        """Return a view that is good until the next `grow`."""
        if start < self.end - self._keep or stop > self.end:
            raise IndexError(f"samples {start} to {stop} are not among the {self._keep} before {self.end}")
        return self._rows[start - self._first : stop - self._first]


class Spans:
    """Stretches of time, in seconds, of which only the recent ones are remembered."""

    _MEMORY_S = 10.0

    def __init__(self) -> None:
        self._spans: list[tuple[float, float]] = []

    def add(self, start_s: float, stop_s: float) -> None:
        self._spans = [span for span in self._spans if span[1] > start_s - self._MEMORY_S]
        if self._spans and self._spans[-1][0] <= start_s <= self._spans[-1][1]:
            start_s, earlier_stop_s = self._spans.pop()
            stop_s = max(stop_s, earlier_stop_s)
        self._spans.append((start_s, stop_s))

    def touches(self, start_s: float, stop_s: float) -> bool:
        return any(begin < stop_s and end > start_s for begin, end in self._spans)

    def outside(self, start_s: float, stop_s: float, count: int) -> Mask:
        """Return which of `count` evenly spaced samples lie in no span."""
        free = np.ones(count, bool)
        rate_hz = count / (stop_s - start_s)
        for begin, end in self._spans:
            if begin < stop_s and end > start_s:
                free[max(0, int((begin - start_s) * rate_hz)) : int((end - start_s) * rate_hz) + 1] = False
        return free
