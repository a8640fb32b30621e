"""From a sample's index back to the time at which it was taken."""

import time
from collections import deque
from datetime import UTC, datetime

import numpy as np
import pylsl
from numpy.typing import NDArray

_KEPT_S = 30.0


class StampLog:
    """The stamps of the latest samples. An amplifier's clock drifts, so an index over the rate will not do."""

    def __init__(self, rate_hz: float) -> None:
        self.n_samples = 0
        """The next sample's index; gaps count."""
        self._rate_hz = rate_hz
        self._blocks: deque[tuple[int, NDArray[np.float64]]] = deque()
        self._n_kept = 0

    def add(self, stamps: NDArray[np.float64]) -> None:
        # Trimmed first: the events of a long block may lie in the blocks before it.
        while self._blocks and self._n_kept - len(self._blocks[0][1]) > _KEPT_S * self._rate_hz:
            self._n_kept -= len(self._blocks.popleft()[1])
        self._blocks.append((self.n_samples, stamps))
        self._n_kept += len(stamps)
        self.n_samples += len(stamps)

    def skip(self, n_samples: int) -> None:
        self.n_samples += n_samples

    def lsl_time(self, time_s: float) -> float:
        """The stamp at `time_s`, which is a sample index over the nominal rate."""
        index = time_s * self._rate_hz
        start, stamps = next((block for block in reversed(self._blocks) if block[0] <= index + 0.5), self._blocks[0])
        nearest = min(max(round(index - start), 0), len(stamps) - 1)
        # A whole index gives that sample's own stamp. Beyond what is kept, the nominal rate has to do.
        rest = index - start - nearest
        return float(stamps[nearest]) + (rest / self._rate_hz if abs(rest) > 0.5 else 0.0)


def utc_of(lsl_time: float) -> datetime:
    return datetime.fromtimestamp(time.time() - (pylsl.local_clock() - lsl_time), UTC)
