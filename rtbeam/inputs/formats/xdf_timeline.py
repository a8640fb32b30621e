"""The gaps and the time line of a stream in an XDF file, worked out from its stamps as for a live one."""

from array import array
from bisect import bisect_right

import numpy as np

from rtbeam.inputs.formats.reader import Break
from rtbeam.inputs.gaps import GapFinder, Stamps, mend

LONGEST_GAP_S = 6 * 3600
"""A recorder does not run on for longer than this without its amplifier: a larger step is the clock's."""


class Offsets:
    """One stream's measured offsets from the recorder's clock."""

    def __init__(self) -> None:
        self._places, self._times, self._values = array("q"), array("d"), array("d")

    def add(self, place: int, time_s: float, value_s: float) -> None:
        if np.isfinite(time_s + value_s):
            self._places.append(place)
            self._times.append(time_s)
            self._values.append(value_s)

    def at(self, place: int, stamp: float) -> float:
        """Return the offset for a stamp found at `place` in the file. A clock that was reset repeats its times."""
        after = bisect_right(self._places, place)
        near = range(max(after - 2, 0), min(after + 2, len(self._places)))
        return self._values[min(near, key=lambda n: abs(self._times[n] - stamp))] if near else 0.0


class Timeline:
    """Takes a stream's stamps chunk by chunk. `finish` needs the offsets, which may come later in the file."""

    def __init__(self, rate_hz: float, *, replay_speed: float | None) -> None:
        self.rate_hz = rate_hz
        self.finder = GapFinder(1 / (rate_hz * (replay_speed or 1)), exact=replay_speed is not None)
        self._last, self._n_rows, self._place = 0.0, 0, 0
        # About one anchor a second, and one after each break.
        self._rows, self._places, self._stamps = array("q"), array("q"), array("d")
        self._steps: dict[int, tuple[float, float]] = {}
        self._times_s: Stamps = np.empty(0)
        self._indices: Stamps = np.empty(0)

    def add(self, place: int, stamps: Stamps, *, flush: bool = False) -> None:
        self._place = place
        if len(stamps):
            stamps = mend(stamps, self._last, 1 / self.rate_hz)
            self._last = float(stamps[-1])
        for span in self.finder.feed(stamps, flush=flush):
            if span.step_s is not None:
                self._steps[len(self._rows)] = span.step_s, self.finder.period_s
            if span.step_s is not None or not self._rows or self._n_rows - self._rows[-1] >= self.rate_hz:
                self._rows.append(self._n_rows)
                self._places.append(place)
                self._stamps.append(span.stamps[0])
            self._n_rows += len(span.stamps)

    def finish(self, offsets: Offsets) -> list[Break]:
        """Return the breaks, and get `time_s` ready."""
        self.add(self._place, np.empty(0), flush=True)
        offsets_s = np.array([offsets.at(*anchor) for anchor in zip(self._places, self._stamps, strict=True)])
        self._times_s = np.array(self._stamps) + offsets_s
        missing, breaks = np.zeros(len(self._rows)), []
        for n, (step_s, period_s) in self._steps.items():
            reset_s = offsets_s[n] - offsets_s[n - 1]
            lost_s = step_s + (reset_s if abs(reset_s) > 1 else 0)
            if 0 < lost_s <= LONGEST_GAP_S:
                missing[n] = round(lost_s / period_s)
                reason = "samples were lost" if missing[n] else "two segments were joined"
            else:
                reason = f"the sender's clock jumped by {step_s:+.1f} s"
            breaks.append(Break(self._rows[n], int(missing[n]), reason))
        self._indices = np.array(self._rows) + missing.cumsum()
        return breaks

    def time_s(self, place: int, recorder_s: float) -> float:
        """Return a time on the recorder's clock, found at `place` in the file, as the sample index over the rate."""
        after = bisect_right(self._places, place)
        first = max(after - 60, 0)
        nearest = first + int(np.abs(self._times_s[first : after + 60] - recorder_s).argmin())
        if abs(self._times_s[nearest] - recorder_s) > 2:  # the file is not in order of time
            nearest = int(np.abs(self._times_s - recorder_s).argmin())
        index = self._indices[nearest] + (recorder_s - self._times_s[nearest]) / self.finder.period_s
        return float(index / self.rate_hz)
