"""Place a stream's samples on the local LSL clock, and on the sample-index clock."""

from bisect import bisect_right
from collections import deque

import numpy as np

from rtbeam.inputs.gaps import GapFinder, Span, Stamps
from rtbeam.inputs.signal import Gap

FOREIGN_S = 10.0
"""Stamps that are further than this from the local clock are not on the LSL clock."""
_SAME_CLOCK_S = 2.0
_SMOOTHING_S = 1.0
_SLEW = 1e-3


class StreamClock:
    """Turns spans of raw stamps into gaps and rising local times. It reads no clock itself."""

    def __init__(self, finder: GapFinder, rate_hz: float, *, is_replay: bool) -> None:
        self._finder, self._rate_hz, self._is_replay = finder, rate_hz, is_replay
        self.index = 0
        """Of the next sample."""
        self.last_s: float | None = None
        """The newest sample's local time."""
        self.notes: list[str] = []
        self._correction_s: float | None = None
        self._shift_s = 0.0
        self._is_foreign = False
        self._anchors: deque[tuple[float, int]] = deque(maxlen=4096)

    @property
    def offset_s(self) -> float:
        """What to add to a raw stamp."""
        return (self._correction_s or 0.0) + self._shift_s

    def correct(self, correction_s: float) -> None:
        """Take LSL's latest measure of the sender's clock."""
        if self._correction_s is not None and abs(change_s := correction_s - self._correction_s) > 1:
            self._shift_s -= change_s  # the same jump shows in the stamps, and is taken out there
        self._correction_s = correction_s

    def start(self, newest_stamp: float, now_s: float, before: "StreamClock | None" = None) -> None:
        """Check which clock the stamps are on, before the first span is placed. `before` is of the last connection."""
        skew_s = now_s - (newest_stamp + self.offset_s)
        if self._is_replay:
            return
        if before and abs(before._shift_s) > 2 * _SAME_CLOCK_S and abs(skew_s - before._shift_s) < _SAME_CLOCK_S:
            # Anchoring afresh would add this connection's delay to the gap, and to every time after it.
            self._shift_s, self._is_foreign = before._shift_s, before._is_foreign
        elif abs(skew_s) > FOREIGN_S:
            self._shift_s += skew_s
            self._is_foreign = True
            self.notes.append(
                f"The time stamps are {abs(skew_s):.0f} s off the LSL clock (Unix time?): mapped to local time."
            )

    def follow(self, newest_stamp: float, now_s: float, duration_s: float) -> None:
        """Track the drift of a foreign clock, which LSL's own correction knows nothing of."""
        if self._is_foreign:
            limit_s = _SLEW * duration_s
            self._shift_s += max(-limit_s, min(limit_s, now_s - newest_stamp - self.offset_s))

    def place(self, span: Span, now_s: float) -> tuple[Gap | None, Stamps]:
        """Return the gap before `span`, if there is one, and the local time of each of its samples."""
        gap = None if span.step_s is None else self._gap(span.step_s, float(span.stamps[0]), now_s)
        times = span.stamps + self.offset_s
        period_s, n = self._finder.period_s, len(times)
        if self._finder.jitter_s > period_s / 2:  # steadier stamps are passed on as they are
            times = self._fitted(times, None if gap else self.last_s)
        floor_s = -np.inf if self.last_s is None else self.last_s
        if times[0] <= floor_s:
            times = np.maximum(times, floor_s + np.arange(1, n + 1) * period_s / 2)
        self.index += gap.n_samples if gap else 0
        self._anchors.append((float(times[0]), self.index))
        self.index += n
        self.last_s = float(times[-1])
        return gap, times

    def _gap(self, step_s: float, stamp: float, now_s: float) -> Gap:
        n_samples = round(step_s / self._finder.period_s)
        if self._is_replay:
            return Gap.of(max(n_samples, 0), self._rate_hz, f"a {'gap' if n_samples else 'joint'} in the replay")
        # Samples cannot come from the future: if they seem to, it is the clock that moved.
        ahead_s = stamp + self.offset_s - now_s
        if step_s < 0 or (step_s > 1 and ahead_s > 1 and (ahead_s - step_s < 1 or step_s > 3600)):
            self._shift_s -= step_s
            return Gap(0, f"the sender's clock jumped by {step_s:+.1f} s")
        return Gap.of(n_samples, self._rate_hz, "samples were lost")

    def _fitted(self, times: Stamps, last_s: float | None) -> Stamps:
        """Count on from the last sample, drawing gently towards the stamps."""
        counted = np.arange(1, len(times) + 1) * self._finder.period_s
        origin_s = float((times - counted).min())
        if last_s is None:
            return origin_s + counted
        pull = (origin_s - last_s) / max(_SMOOTHING_S, counted[-1])
        return last_s + counted * (1 + max(-0.5, min(pull, 1.0)))

    def time_s(self, local_s: float) -> float:
        """Return a local time as the sample index over the nominal rate."""
        nearest = max(bisect_right(self._anchors, local_s, key=lambda anchor: anchor[0]) - 1, 0)
        anchor_s, index = self._anchors[nearest]
        return max(round((index + (local_s - anchor_s) / self._finder.period_s) / self._rate_hz, 7), 0.0)
