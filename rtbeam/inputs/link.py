"""What a replay and an rtbeam listener tell each other beside the signal.

LSL drops samples when a reader falls behind, and cannot tell an end from a failure. So the replay sends its markers and
its end on a `control` stream, and each listener answers with its newest stamp on a `progress` stream.
"""

import hashlib
import math
import time
from contextlib import suppress

import pylsl

PRIVATE_TYPE = "rtbeam-link"
DONE = math.inf
JOINT = 0.25
"""A joint loses no sample, so it shows as this fraction of a period between two stamps."""
_BUFFER_BYTES = 64e6


def buffer_s(n_channels: int, rate_hz: float) -> int:
    """Return the seconds that an inlet holds: LSL's usual 360, or fewer where memory would suffer."""
    return int(max(10, min(360, _BUFFER_BYTES / ((4 * n_channels + 64) * rate_hz))))


def link_id(replay_id: str, role: str) -> str:
    """Return a source id that is safe in a query, whatever `replay_id` holds."""
    return f"rtbeam-{role}-{hashlib.sha256(replay_id.encode()).hexdigest()[:24]}"


def link_outlet(replay_id: str, role: str, channel_format: str) -> pylsl.StreamOutlet:
    info = pylsl.StreamInfo(f"rtbeam-{role}", PRIVATE_TYPE, 1, 0, channel_format, link_id(replay_id, role))
    return pylsl.StreamOutlet(info)


def let_drain(*outlets: pylsl.StreamOutlet) -> None:
    """Call this before dropping outlets: liblsl can crash if one is destroyed while it is still sending."""
    if any(outlet.have_consumers() for outlet in outlets):
        time.sleep(0.1)


def take_leave(progress: pylsl.StreamOutlet) -> None:
    """Let the replay hang up first; otherwise liblsl logs an error on its side."""
    progress.push_sample([DONE])
    deadline_s = pylsl.local_clock() + 0.2
    while progress.have_consumers() and pylsl.local_clock() < deadline_s:
        time.sleep(0.005)


class Listeners:
    """The replay's view of the rtbeam processes that read it."""

    def __init__(self, replay_id: str) -> None:
        self._id = link_id(replay_id, "progress")
        self._resolver = pylsl.ContinuousResolver("source_id", self._id, forget_after=15.0)
        self._inlets: dict[str, pylsl.StreamInlet] = {}
        self._reached: dict[str, float] = {}
        self._seen_s: dict[str, float] = {}
        self._next_look_s = 0.0

    def greet(self, stamp: float) -> None:
        """Look for a listener that has just connected. This takes a moment if the newcomer is another program."""
        self._add(pylsl.resolve_byprop("source_id", self._id, 1, 1.5), stamp)

    def _add(self, streams: list[pylsl.StreamInfo], stamp: float) -> None:
        for stream in streams:
            uid = stream.uid()
            if uid not in self._seen_s:
                self._inlets[uid] = pylsl.StreamInlet(stream, max_buflen=1, recover=False)
                self._reached[uid] = stamp
            self._seen_s[uid] = pylsl.local_clock()

    def slowest(self, stamp: float) -> float:
        """Return the stamp that the slowest listener has reached. New ones are taken to begin at `stamp`."""
        now_s = pylsl.local_clock()
        if now_s > self._next_look_s:
            self._next_look_s = now_s + 0.2
            self._add(self._resolver.results(), stamp)
        for uid in list(self._reached):
            with suppress(RuntimeError):  # pylsl's LostError
                # Not pull_chunk, which first waits for the description, for ever if the listener hangs.
                while report := self._inlets[uid].pull_sample(0.0)[0]:
                    self._reached[uid] = report[0] or stamp  # zero: it has had nothing yet, and is ready
                if now_s - self._seen_s[uid] < 5 and self._reached[uid] != DONE:
                    continue
            del self._reached[uid], self._inlets[uid]
        return min(self._reached.values(), default=DONE)
