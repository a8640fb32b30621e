"""One amplifier's signal across any number of connections."""

import time
from collections.abc import Sequence

import pylsl

from rtbeam.errors import RtbeamError
from rtbeam.inputs.discovery import StreamEnded, StreamLost, address, choose_stream, find_streams, not_found, outline
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.signal import Item, SignalInfo
from rtbeam.live.plan import Plan, Tell
from rtbeam.live.tuning import release_memory
from rtbeam.outputs.mqtt_claim import taken
from rtbeam.outputs.outlets import stream_name

_LOOK_S = 0.7
"""liblsl asks its KnownPeers only after 0.5 s. A shorter look could see one of two streams, and take it."""
_PULL_S = 0.1
_EXPLAIN_AFTER_S = 2.0
_RETRY_REFUSED_S = 2.0


class Feed:
    """Waits for the stream, and after a loss for that same amplifier: any other might be on another patient."""

    def __init__(self, plan: Plan, tell: Tell) -> None:
        self.inlet: Inlet | None = None
        """None between connections."""
        self.connected_at: float | None = None
        """When the first connection was made, on the monotonic clock."""
        self.seen = not_found([], plan.stream)
        """What the latest search found in place of the stream."""
        self._plan, self._tell = plan, tell
        self._lost: Inlet | None = None
        self._home: pylsl.StreamInfo | None = None
        self._strangers: set[str] = set()
        """The uids and source ids of the other streams that were there at the start."""
        self._is_described = False
        self._explain_at = time.monotonic() + _EXPLAIN_AFTER_S
        self._explained = ""
        self._retry_at = 0.0

    def connect(self) -> None:
        """Look once for the stream, and open it if it is there."""
        if self._home is not None:
            release_memory()
        streams = find_streams(_LOOK_S)
        stream = self._first(streams) if self._home is None else self._again(streams)
        if stream is None:
            self.seen = not_found(streams, self._plan.stream) if self._home is None else self._awaited()
            if time.monotonic() > self._explain_at and self.seen != self._explained:
                self._explained = self.seen
                self._tell(self.seen)
            return
        try:
            self.inlet = Inlet(stream, self._plan.settings, self._plan.markers, self._lost)
        except StreamLost as loss:
            self.seen = str(loss)
            return
        self._home, self._is_described, self._explained = stream, False, ""
        self.connected_at = self.connected_at or time.monotonic()

    def pull(self) -> Sequence[SignalInfo | Item]:
        """Return what has arrived, led by a description whenever a new signal begins. It waits briefly at most.

        Raises StreamEnded when a replay is over, and RtbeamError for a stream that cannot be used.
        """
        if (inlet := self.inlet) is None:
            if time.monotonic() < self._retry_at:
                time.sleep(_PULL_S)
            else:
                self.connect()
            return []
        try:
            items = inlet.pull(_PULL_S)
        except StreamEnded:
            raise
        except StreamLost as loss:
            self._tell(f"Lost the signal: {loss}")
            self._lost = inlet
            self.close()
            self._explain_at = time.monotonic() + _EXPLAIN_AFTER_S
            return []
        for note in inlet.take_notes():
            self._tell(note)
        if self._is_described or inlet.info is None:
            return items
        self._is_described, self._lost = True, None
        return items if inlet.continues else [inlet.info, *items]

    def refuse(self) -> None:
        """Let go of a stream that cannot be used, and look again in a while: its operator may mend it."""
        self.close()
        self._lost = None
        self._retry_at = time.monotonic() + _RETRY_REFUSED_S

    def close(self) -> None:
        inlet, self.inlet = self.inlet, None
        if inlet:
            inlet.close()

    def _awaited(self) -> str:
        return f"Waiting for {address(self._home)!r} to come back. To read another stream, start the run again."

    def _first(self, streams: list[pylsl.StreamInfo]) -> pylsl.StreamInfo | None:
        # The broker tells this too, but the other run may use another broker.
        if any(outline(stream).name == stream_name(self._plan.bed, "virtual") for stream in streams):
            raise taken(self._plan.bed)
        chosen = choose_stream(streams, self._plan.stream)
        if chosen is not None:
            self._strangers = {handle for stream in streams for handle in _handles(stream)} - _handles(chosen)
        return chosen

    def _again(self, streams: list[pylsl.StreamInfo]) -> pylsl.StreamInfo | None:
        home = outline(self._home)
        namesakes = [
            stream
            for stream in streams
            if address(stream) == address(self._home)
            and outline(stream).type.lower() == home.type.lower()
            and not _handles(stream) & self._strangers
        ]
        fitting = [stream for stream in namesakes if outline(stream).source_id == home.source_id]
        # Some connectors draw a new id at each start. An id that the user gave is binding, though.
        if not fitting and not self._plan.stream == home.source_id != home.name:
            fitting = namesakes
        if len(fitting) > 1:
            raise RtbeamError("Several streams now bear the amplifier's name. Close all but this bed's.")
        return fitting[0] if fitting else None


def _handles(stream: pylsl.StreamInfo) -> set[str]:
    return {stream.uid(), outline(stream).source_id}
