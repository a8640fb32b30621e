"""Which alarms are active on a bed. Each is announced when it begins, when its words change, and when it ends."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from rtbeam.events import Alarm

_HOLD_S = 5.0
"""How long a passing fault, such as a gap, stays on show."""
_ALL_CLEAR = {
    "signal": "The signal is back.",
    "samples": "The signal is whole again.",
    "changed": "The changed stream is being processed.",
    "sampling": "Samples arrive at the declared rate.",
    "slow": "Processing has caught up.",
    "disk": "Storing works.",
    "broker": "Messages reach the broker.",
}


class AlarmBoard:
    """Safe to call from any thread. Messages go to the whole ward, so they name no stream, file or folder."""

    def __init__(self, announce: Callable[[Alarm], None]) -> None:
        self._announce = announce
        self._lock = threading.RLock()
        self._active: dict[str, Alarm] = {}
        self._held_until: dict[str, float] = {}

    @property
    def active(self) -> list[Alarm]:
        with self._lock:
            return list(self._active.values())

    def post(self, alarm: Alarm) -> None:
        """Announce `alarm`, unless it tells nothing new."""
        with self._lock:
            if alarm.active and self._active.get(alarm.kind) != alarm:
                self._active[alarm.kind] = alarm
                self._announce(alarm)
            elif not alarm.active and alarm.kind in self._active:
                del self._active[alarm.kind]
                self._announce(alarm)

    def set(self, kind: str, fault: str | None) -> None:
        """Keep a technical alarm active for as long as there is a fault."""
        self.post(Alarm(kind=kind, category="technical", active=bool(fault), message=fault or _ALL_CLEAR[kind]))

    def flash(self, kind: str, fault: str) -> None:
        """Raise an alarm that ends by itself. Repeats prolong it without a word, so that a storm is one alarm."""
        with self._lock:
            if kind not in self._held_until:
                self.set(kind, fault)
            self._held_until[kind] = time.monotonic() + _HOLD_S

    def expire(self) -> None:
        with self._lock:
            for kind in [kind for kind, end in self._held_until.items() if end < time.monotonic()]:
                del self._held_until[kind]
                self.set(kind, None)

    def clear(self, why: str) -> None:
        """End every alarm, since what it was about is no longer watched."""
        with self._lock:
            self._held_until.clear()
            for alarm in self.active:
                self.post(replace(alarm, active=False, message=why))
