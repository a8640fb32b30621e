"""Events per minute for each focus, over the last day, in memory that never grows."""

import numpy as np
from numpy.typing import NDArray

_BINS = 44_000
"""A day of two-second bins, and the window of its first rate."""
_MOST_FOCI = 16


class Rates:
    """Counts events in short bins of signal time, and remembers which bins were watched at all."""

    def __init__(self, span_s: float = 86_400.0) -> None:
        self._bin_s = max(2.0, span_s / 43_200)
        self._counts: dict[int | None, NDArray[np.int32]] = {}
        self._watched = np.zeros(_BINS, bool)
        self._newest: int | None = None
        self.first_s = self.now_s = 0.0

    def watch(self, start_s: float, stop_s: float) -> None:
        """Note that there was signal from `start_s` to `stop_s`."""
        self._reach(start_s)
        last = self._reach(stop_s)
        self._watched[np.arange(max(int(start_s // self._bin_s), last - _BINS + 1), last + 1) % _BINS] = True

    def count(self, time_s: float, focus: int | None, change: int = 1) -> None:
        index = self._reach(time_s)
        if self.now_s - time_s >= (_BINS - 1) * self._bin_s:
            return
        if focus not in self._counts:
            if len(self._counts) >= _MOST_FOCI:
                # The smallest focus makes room; its events still count, as those of no focus.
                smallest = min((key for key in self._counts if key is not None), key=self._total)
                self._counts[None] = self._counts.pop(smallest) + self._counts.get(None, 0)
            self._counts.setdefault(focus, np.zeros(_BINS, np.int32))
        self._counts[focus][index % _BINS] += change
        self._watched[index % _BINS] = True

    def curves(self, span_s: float) -> tuple[NDArray[np.float64], dict[int | None, NDArray[np.float64]]]:
        """Times over the last `span_s`, and each focus's rate at them, busiest first; NaN where nothing was watched.

        A rate is the count in the minute before; on a span of hours, the mean over a 120th of the span.
        """
        if self._newest is None:
            return np.empty(0), {}
        window = round(max(60.0, span_s / 120) / self._bin_s) or 1
        shown = min(int(span_s / self._bin_s) + 2, _BINS)
        bins = np.arange(self._newest - shown - window + 1, self._newest + 1)
        held = bins > self._newest - _BINS
        points = np.arange(len(bins) - 1, window - 1, -max(1, shown // 400))[::-1]

        def summed(values: NDArray[np.int32] | NDArray[np.bool_]) -> NDArray[np.int64]:
            total = np.cumsum(values[bins % _BINS] * held, dtype=np.int64)
            return total[points] - total[points - window]

        # Less than a minute of signal is not scaled up to one: that would overstate the first events.
        minutes = np.maximum(summed(self._watched) * self._bin_s / 60, 1.0)
        blank = np.where(self._watched[bins[points] % _BINS], 0.0, np.nan)
        rates = {focus: summed(counts) / minutes + blank for focus, counts in self._counts.items()}
        busiest = sorted((key for key in rates if np.nansum(rates[key]) > 0), key=lambda key: -np.nansum(rates[key]))
        return np.minimum((bins[points] + 1) * self._bin_s, self.now_s), {focus: rates[focus] for focus in busiest}

    def _total(self, focus: int | None) -> int:
        return int(self._counts[focus].sum())

    def _reach(self, time_s: float) -> int:
        """Move the ring on to `time_s`, if that is new; return its bin."""
        index = int(time_s // self._bin_s)
        if self._newest is None:
            self._newest, self.first_s = index, time_s
        if index > self._newest:
            reused = np.arange(max(self._newest + 1, index - _BINS + 1), index + 1) % _BINS
            for ring in (self._watched, *self._counts.values()):
                ring[reused] = 0
            self._newest = index
        self.first_s, self.now_s = min(self.first_s, time_s), max(self.now_s, time_s)
        return index
