"""The results folder, kept off the sample path."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from rtbeam.inputs.signal import Gap, Marker, Samples
from rtbeam.live.worker import Worker
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Message

if TYPE_CHECKING:
    from rtbeam.pipeline import Result

QUEUE_BYTES = 48e6
_SYNC_S = 1.0
"""How long an alert waits for the disk before it is sent regardless."""
_HUNG_S = 3.0
_CLOSING_S = 0.4


class Storage:
    """Three threads: the signal, the alert log and the sending. A backlog of signal thus never delays an alert.

    With `patient`, `write` waits for a slow disk instead of skipping: a fast replay can be held up, an amplifier not.
    """

    def __init__(self, writer: ResultsWriter, *, patient: bool) -> None:
        self._writer, self._patient = writer, patient
        self._signal = Worker("disk-signal", when_idle=writer.flush)
        self._log = Worker("disk-alerts")
        self._courier = Worker("courier")
        # Each total is written by one thread only, so neither needs a lock.
        self._bytes_in = self._bytes_out = 0
        self._n_skipped = 0
        self._hurry_at = float("inf")

    @property
    def fault(self) -> str | None:
        """What is wrong with storing, if anything."""
        if (alarm := self._writer.alarm).active:
            return alarm.message
        if error := self._signal.error or self._log.error:
            return f"Storing has failed ({type(error).__name__}), so the results are not whole. Alerts go on."
        if self._n_skipped or max(self._signal.busy_s, self._log.busy_s) > _HUNG_S:
            return "The disk is too slow, so some signal may not be stored. Alerts go on. Store on a faster disk."
        return None

    def write(self, samples: Samples, result: "Result") -> None:
        arrays = (samples.data_uv, samples.raw, result.virtual, result.virtual_ripple)
        n_bytes = 1024 + sum(array.nbytes for array in arrays if array is not None)
        while self._patient and self._waiting_bytes > QUEUE_BYTES / 2 and self._signal.busy_s < _HUNG_S:
            time.sleep(0.005)
        # Once skipping, it goes on until the queue is half empty: one hole is of more use than a thousand.
        if self._waiting_bytes > (QUEUE_BYTES / 2 if self._n_skipped else QUEUE_BYTES):
            self._n_skipped += len(samples.data_uv)
            return
        self._bytes_in += n_bytes
        self._put(partial(self._store, samples, result, n_bytes))

    def gap(self, gap: Gap) -> None:
        self._put(partial(self._writer.gap, gap))

    def marker(self, marker: Marker) -> None:
        self._signal.put(partial(self._writer.marker, marker))

    def alert(self, message: Message, send: Callable[[], None]) -> None:
        """Call `send` once the alert is on the disk, or the disk has had its chance."""
        logged, deadline = threading.Event(), time.monotonic() + _SYNC_S
        self._log.put(partial(self._writer.alert, message))
        self._log.put(logged.set)
        self._courier.put(lambda: self._log.busy_s > _SYNC_S or logged.wait(deadline - time.monotonic()))
        self._courier.put(send)

    def close(self, deadline: float, state: str) -> bool:
        """Return whether the files were closed by `deadline`. Signal that cannot be stored by then is put on record."""
        self._hurry_at = deadline - _CLOSING_S
        self._courier.close(deadline)
        self._log.close(deadline)
        self._put(partial(self._writer.close, state))
        return self._signal.close(deadline) and self._signal.error is None

    @property
    def _waiting_bytes(self) -> int:
        return self._bytes_in - self._bytes_out

    def _put(self, call: Callable[[], None]) -> None:
        if self._n_skipped:
            self._signal.put(partial(self._writer.skip, self._n_skipped))
            self._n_skipped = 0
        self._signal.put(call)

    def _store(self, samples: Samples, result: "Result", n_bytes: int) -> None:
        self._bytes_out += n_bytes
        if time.monotonic() < self._hurry_at:
            self._writer.write(samples, result)
        else:
            self._writer.skip(len(samples.data_uv))
