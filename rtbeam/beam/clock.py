"""From the lanes' clock, which counts the samples taken in, to the recording's, which also counts those lost."""

from collections import deque

_MEMORY_S = 5.0


class Clock:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._shifts = deque([(0, 0)])

    def skip(self, at: int, n_samples: int) -> None:
        """Note that the recording moved on by `n_samples` before the lanes' sample `at`."""
        self._shifts.append((at, self._shifts[-1][1] + n_samples))
        while self._shifts[1][0] < at - _MEMORY_S * self._rate_hz:
            self._shifts.popleft()

    def time_s(self, lane_s: float) -> float:
        """Return the recording's time of the sample nearest to a recent moment."""
        index = max(round(lane_s * self._rate_hz), 0)
        return (index + next(shift for at, shift in reversed(self._shifts) if at <= index)) / self._rate_hz
