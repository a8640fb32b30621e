"""Follows a bed from run to run in a thread, since liblsl throws away what is unread when a stream ends."""

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from rtbeam.errors import RtbeamError
from rtbeam.events import Event
from rtbeam.live.client_link import Block, Link
from rtbeam.live.search import FAULTS, NOT_OPENING, SHORTEST_SEARCH_S, TIMEOUT_S, find_bed

HELD_S = 60.0
"""The signal that waits for a slow program."""
_HELD_EVENTS = 10_000
_TICK_S = 0.02
_SILENT_S = 3.0
"""A host that loses power closes no connection, so after this much silence the bed is looked for again."""
_ALONE_S = 0.2
"""How long an alert waits for samples to travel with."""


class Reader:
    """Read its attributes, and call `take`, while holding `changed`."""

    def __init__(self, bed: str) -> None:
        self.changed = threading.Condition()
        self.first: Link | None = None
        self.problem: str | None = None
        """Why the latest search found nothing usable, if that is known."""
        self.failure: Exception | None = None
        self.is_closed = False
        self.listeners: list[Callable[[Event], None]] = []
        """Each is called, in the reader's thread, as an alert comes."""
        self._bed = bed
        self._queue: deque[tuple[Link, Block]] = deque()
        self._held_s = 0.0
        self._events: list[Event] = []
        self._recent_ids: deque[str] = deque(maxlen=256)
        self._newest: tuple[Link, float] | None = None
        """The link that the newest sample came by, and its time."""
        self._thread = threading.Thread(target=self._work, name=f"rtbeam-{bed}", daemon=True)
        # liblsl can crash if the process ends in the middle of one of its calls.
        atexit.register(self._finish)
        self._thread.start()

    def take(self) -> tuple[Link, Block] | None:
        if not self._queue:
            return None
        link, block = self._queue.popleft()
        self._held_s -= len(block.timestamps) / link.rate_hz
        return link, block

    def close(self) -> None:
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()

    def _finish(self) -> None:
        self.close()
        self._thread.join(TIMEOUT_S)

    def _work(self) -> None:
        link = None
        try:
            while not self.is_closed:
                link = self._read(link) if link else self._search()
        except Exception as error:  # raised again in the program's own thread
            with self.changed:
                self.failure = error
                self.changed.notify_all()
        finally:
            if link:
                link.close()
            atexit.unregister(self._finish)

    def _search(self) -> Link | None:
        link, problem = None, None
        try:
            if found := find_bed(self._bed, SHORTEST_SEARCH_S):
                link = Link(found)
        except FAULTS:
            problem = NOT_OPENING
        except RtbeamError as error:
            problem = str(error)
        with self.changed:
            self.first, self.problem = self.first or link, problem
            self.changed.notify_all()
        return link

    def _read(self, link: Link) -> Link | None:
        """Read once, and return the link to go on with."""
        is_silent = time.monotonic() - link.heard_at > _SILENT_S
        fresh = self._search() if is_silent else None
        try:
            blocks = link.pull(_TICK_S)
            for block in blocks:
                self._put(link, block)
            self._note(link.pull_events())
            is_over = fresh is not None and not blocks
        except FAULTS:
            is_over = True
        if self._events and (is_over or time.monotonic() - link.heard_at > _ALONE_S):
            self._put(link, link.empty_block())
        if spare := (link if is_over else fresh):
            spare.close()
        return fresh if is_over else link

    def _note(self, events: list[Event]) -> None:
        # While an old link and a new one are both open, each may bring the same alert.
        events = [event for event in events if event.id not in self._recent_ids]
        self._recent_ids.extend(event.id for event in events)
        self._events += events
        for listener in self.listeners.copy():
            for event in events:
                listener(event)

    def _put(self, link: Link, block: Block) -> None:
        block, self._events = replace(block, events=self._events), []
        if len(block.timestamps):
            if self._newest and self._newest[0] is not link:
                block = replace(block, gap_s=max(float(block.timestamps[0]) - self._newest[1] - link.period_s, 0.0))
            self._newest = link, float(block.timestamps[-1])
        with self.changed:
            self._queue.append((link, block))
            self._held_s += len(block.timestamps) / link.rate_hz
            while self._held_s > HELD_S and len(self._queue) > 1:
                self._drop_oldest()
            self.changed.notify_all()

    def _drop_oldest(self) -> None:
        """Its samples become a gap, and its alerts go with the next block."""
        taken = self.take()
        assert taken
        (old_link, old), (link, block) = taken, self._queue[0]
        gap_s = old.gap_s + len(old.timestamps) * old_link.period_s + block.gap_s
        events = (old.events + block.events)[-_HELD_EVENTS:] if block.events else old.events
        self._queue[0] = link, replace(block, gap_s=gap_s, events=events)
