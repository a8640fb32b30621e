"""events.jsonl: every alert as it was sent."""

import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.outputs.disk import AppendFile
from rtbeam.outputs.messages import Message, decode, encode

MAX_WAITING = 10_000


class AlertLog:
    """Safe to call from any thread. Alerts that the disk refuses wait, and are written in order once it takes them."""

    def __init__(self, path: Path, *, synced: bool) -> None:
        self._file = AppendFile(path)
        self._synced = synced
        self._waiting: deque[bytes] = deque()
        self._lock = threading.Lock()
        self.unwritten = 0

    def append(self, alert: Message) -> None:
        with self._lock:
            self.unwritten += 1
            if len(self._waiting) < MAX_WAITING:
                self._waiting.append(encode(alert).encode() + b"\n")
        self.flush()

    def flush(self) -> None:
        with self._lock:
            while self._waiting:
                self._file.append(self._waiting[0])
                self._waiting.popleft()
                self.unwritten -= 1
                if self._synced and not self._waiting:
                    self._file.sync()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()


def read_alerts(path: Path) -> Iterator[Message]:
    """Yield the alerts of a log. A last line that a crash cut short was never sent, and is passed over."""
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    yield decode(line, "alert")
            except RtbeamError as error:
                if line.endswith(b"\n"):
                    raise RtbeamError(f"{path}, line {number}: {error}") from None
