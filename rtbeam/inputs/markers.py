"""Follow a marker stream on a thread of its own, so that finding it again never holds up the samples."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import pylsl

from rtbeam.inputs.description import decode
from rtbeam.inputs.discovery import StreamLost, full_xml

_FIRST_LOOK_S = 2.5
ROLL_CALL_S = 30.0
_LOOK_S = 0.7


class MarkerFeed:
    """Collects `(stamp, correction, text)`; the stamp plus the correction is on the local clock."""

    def __init__(self, wanted: Callable[[pylsl.StreamInfo], bool]) -> None:
        self.received: deque[tuple[float, float, str]] = deque(maxlen=100_000)
        self.connected = threading.Event()
        self._wanted = wanted
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="markers", daemon=True)
        self._thread.start()

    def wait(self) -> bool:
        """Give the stream a moment to be found, so that its first markers are not missed."""
        return self.connected.wait(_FIRST_LOOK_S)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        while not self._stop.is_set():
            if stream := self._find():
                with suppress(StreamLost, RuntimeError):  # pylsl's LostError and TimeoutError
                    self._follow(stream)
                self.connected.clear()
                self._stop.wait(0.2)

    def _find(self) -> pylsl.StreamInfo | None:
        resolver = pylsl.ContinuousResolver(forget_after=3.0)
        while not self._stop.wait(0.05):
            if found := next(filter(self._wanted, resolver.results()), None):
                return found
        return None

    def _follow(self, stream: pylsl.StreamInfo) -> None:
        inlet = pylsl.StreamInlet(stream, recover=False, as_numpy=True)
        full_xml(inlet)  # or the first pull would fetch it, and wait for ever whatever its timeout
        inlet.open_stream(2.0)
        self.connected.set()
        is_text = stream.channel_format() == pylsl.cf_string
        last, correction_s, heard_at = None, 0.0, time.monotonic()
        while not self._stop.is_set():
            rows, stamps = inlet.pull_chunk(0.1, 64, min_samples=1)
            if len(stamps):
                heard_at = time.monotonic()
                with suppress(RuntimeError):  # the markers in hand count, even if their sender has gone
                    correction_s = inlet.time_correction(5.0)
            elif time.monotonic() - heard_at > ROLL_CALL_S:
                if self._is_replaced(stream):
                    return
                heard_at = time.monotonic()
            for row, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
                # A stream with a rate repeats its state, and only a change is a marker.
                if stream.nominal_srate() == 0 or (row != last and any(row)):
                    text = " ".join(decode(value) if is_text else f"{value:.10g}" for value in row)
                    self.received.append((stamp, correction_s, text.strip()))
                last = row

    def _is_replaced(self, stream: pylsl.StreamInfo) -> bool:
        """A host that loses power closes no connection, so ask whether a successor is on offer in its place."""
        uids = {other.uid() for other in filter(self._wanted, pylsl.resolve_streams(_LOOK_S))}
        return bool(uids) and stream.uid() not in uids
