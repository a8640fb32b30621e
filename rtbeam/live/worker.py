"""A thread that does jobs in order, so that the sample path need not wait for them."""

import queue
import threading
import time
from collections.abc import Callable

_IDLE_S = 0.25


class Worker:
    """Runs the calls that it is given, one after another, and `when_idle` whenever none has come for a while."""

    def __init__(self, name: str, when_idle: Callable[[], None] | None = None) -> None:
        self.error: Exception | None = None
        """The latest exception of a call. The calls after it are still made."""
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._when_idle = when_idle
        self._busy_since: float | None = None
        # A daemon, so that a disk or a terminal that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def n_waiting(self) -> int:
        return self._calls.qsize()

    @property
    def busy_s(self) -> float:
        """How long the current call has taken."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def put(self, call: Callable[[], object]) -> None:
        self._calls.put(call)

    def close(self, deadline: float) -> bool:
        """Finish the waiting calls by `deadline`, on the monotonic clock. Return whether that was managed."""
        self._calls.put(None)
        self._thread.join(max(deadline - time.monotonic(), 0))
        return not self._thread.is_alive()

    def _work(self) -> None:
        while True:
            try:
                call = self._calls.get(timeout=_IDLE_S if self._when_idle else None)
            except queue.Empty:
                call = self._when_idle
            if call is None:
                return
            self._busy_since = time.monotonic()
            try:
                call()
            except Exception as error:
                self.error = error
            self._busy_since = None
