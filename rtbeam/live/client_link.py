"""The open streams of one run, read as blocks: both lanes in step, cut at each gap, on this machine's clock."""

import socket
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pylsl
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.events import Event
from rtbeam.inputs.description import describe_stream
from rtbeam.live.search import FAULTS, NOT_OURS, TIMEOUT_S, Found, virtual_channels
from rtbeam.outputs.messages import decode, to_event
from rtbeam.outputs.outlets import Kind

_CHUNK = 4096
_GAP_PERIODS = 1.75
"""A bed's stamps stray by under half a period, and one lost sample makes a step of two."""
_SAME_CLOCK_S = 0.5
"""On one host, a smaller difference between two clocks is the noise of measuring it under load."""


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Samples that follow each other without a gap. Signals have columns as in `Bed.channels`."""

    virtual: NDArray[np.float32]
    """1-70 Hz, in µV. It has no rows only when alerts have come and the signal has stopped."""
    virtual_ripple: NDArray[np.float32] | None
    """80-250 Hz, in µV; None where the rate is too low for it."""
    timestamps: NDArray[np.float64]
    """One for each row, on this machine's LSL clock."""
    events: list[Event]
    """The alerts that have come since the last block. Their `lsl_time` is on the same clock, and lies earlier."""
    gap_s: float = 0.0
    """The time that is missing between the last block and this one."""
    restarted: bool = False
    """A new run begins here: perhaps another patient, with other channels and another rate."""


class Link:
    """It belongs to one thread. Building it, and `pull`, raise one of `FAULTS` if the run has gone."""

    def __init__(self, found: Found) -> None:
        root = found.roots["virtual"]
        description = describe_stream(root)
        self.run = root.findtext("desc/rtbeam/run", "")
        self.source, self.rate_hz, self.channels = description.source, description.rate_hz, virtual_channels(root)
        self.source_ids = {kind: root.findtext("source_id", "") for kind, root in found.roots.items()}
        self._events = found.inlets.get("events")
        kinds: tuple[Kind, ...] = ("virtual", "ripple")
        self._lanes = [found.inlets[kind] for kind in kinds if kind in found.inlets]
        shapes = {(lane.channel_count, lane.channel_format) for lane in self._lanes}
        if not (self.run and self.rate_hz > 0 and shapes == {(len(self.channels), pylsl.cf_float32)}):
            raise RtbeamError(NOT_OURS)
        if self._events is None or self._events.channel_format != pylsl.cf_string:
            raise RtbeamError(NOT_OURS)
        self.period_s = 1 / (self.rate_hz * description.speed)
        self._held = [(np.empty((0, len(self.channels)), np.float32), np.empty(0)) for _ in self._lanes]
        self._last_stamp: float | None = None
        for inlet in (self._events, *self._lanes):
            inlet.open_stream(TIMEOUT_S)
        correction_s: float = self._lanes[0].time_correction(TIMEOUT_S)
        self.shares_clock = root.findtext("hostname") == socket.gethostname() and abs(correction_s) < _SAME_CLOCK_S
        self._correction_s = 0.0 if self.shares_clock else correction_s
        self.heard_at = time.monotonic()

    def pull_events(self) -> list[Event]:
        texts: Any = self._events.pull_chunk(0.0, 256, as_numpy=True)[0] if self._events else ()
        events = [to_event(decode(text, "alert")) for [text] in texts]
        return [replace(e, lsl_time=e.lsl_time and e.lsl_time + self._correction_s) for e in events]

    def pull(self, wait_s: float) -> list[Block]:
        """Return the samples that have come, or that come within `wait_s`. The blocks hold no events."""
        for index, (lane, held) in enumerate(zip(self._lanes, self._held, strict=True)):
            values, stamps = lane.pull_chunk(0.0 if len(held[1]) else wait_s, _CHUNK, min_samples=1, as_numpy=True)
            if len(stamps):
                self._held[index] = np.concatenate([held[0], values]), np.concatenate([held[1], stamps])
        stamps, signals = self._in_step()
        if not len(stamps):
            return []
        self.heard_at = time.monotonic()
        if not self.shares_clock:
            self._follow_clock()
        steps_s = np.diff(stamps, prepend=stamps[0] if self._last_stamp is None else self._last_stamp)
        self._last_stamp = float(stamps[-1])
        gaps_s = np.where(steps_s > _GAP_PERIODS * self.period_s, steps_s - self.period_s, 0.0)
        starts = [0, *(np.flatnonzero(gaps_s[1:]) + 1)]
        return [
            Block(
                signals[0][rows],
                signals[1][rows] if len(signals) > 1 else None,
                stamps[rows] + self._correction_s,
                [],
                float(gaps_s[rows.start]),
            )
            for rows in map(slice, starts, [*starts[1:], None])
        ]

    def empty_block(self) -> Block:
        nothing = np.empty((0, len(self.channels)), np.float32)
        return Block(nothing, nothing if "ripple" in self.source_ids else None, np.empty(0), [])

    def close(self) -> None:
        # pylsl has no close that frees an inlet: it ends with its last reference.
        self._events, self._lanes = None, []

    def _in_step(self) -> tuple[NDArray[np.float64], list[NDArray[np.float32]]]:
        """Take the samples that every lane has. The lanes open at different moments, and may lose different ones."""
        reached = min(stamps[-1] if len(stamps) else -np.inf for _, stamps in self._held)
        common = np.intersect1d(self._held[0][1], self._held[-1][1])
        signals = [values[np.searchsorted(stamps, common)] for values, stamps in self._held]
        self._held = [(values[stamps > reached], stamps[stamps > reached]) for values, stamps in self._held]
        return common, signals

    def _follow_clock(self) -> None:
        with suppress(*FAULTS):
            error_s = self._lanes[0].time_correction(0.0) - self._correction_s
            # In small steps, so that the stamps keep rising.
            self._correction_s += max(-self.period_s / 4, min(error_s, self.period_s / 4))
