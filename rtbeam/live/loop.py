"""The sample path: a thread that carries the feed's samples through a session, and starts a new one when it must."""

import threading
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, EventType
from rtbeam.inputs.discovery import StreamEnded
from rtbeam.inputs.signal import Item, SignalInfo
from rtbeam.live.alarms import AlarmBoard
from rtbeam.live.feed import Feed
from rtbeam.live.pace import Pace, in_pieces
from rtbeam.live.plan import Plan, Tell
from rtbeam.live.tuning import tuned_for_samples
from rtbeam.outputs.messages import Sender
from rtbeam.outputs.mqtt import Publisher

if TYPE_CHECKING:
    from rtbeam.live.session import Session

_CLAIM_S = 8.0
_CLOSE_S = 10.0
_LEAVE_S = 0.3


class SampleLoop:
    """Nothing on this thread waits for the broker, the disk or the terminal."""

    def __init__(self, plan: Plan, tell: Tell) -> None:
        self.sender = Sender(plan.bed, plan.source)
        self.publisher = Publisher(plan.broker, self.sender)
        self.alarms = AlarmBoard(self._announce)
        self.feed = Feed(plan, tell)
        self.session: Session | None = None
        self.unusable: str | None = None
        """Why the stream that came back cannot be processed."""
        self.counts: Counter[EventType] = Counter()
        self.signal_s = 0.0
        """Both are of the sessions that have ended."""
        self.folders: list[Path] = []
        self.has_begun = False
        self.error: Exception | None = None
        self.ended = threading.Event()
        self._plan, self._tell = plan, tell
        self._pace = Pace(1.0, may_shed=False)
        self._left_s = plan.duration_s
        self._is_stopping = False
        self._busy = threading.Lock()
        self._lull = threading.Event()
        self._tuning = ExitStack()
        # A daemon: LSL cannot be interrupted while it connects, and Ctrl-C must not wait for that.
        self._thread = threading.Thread(target=self._work, name="samples", daemon=True)
        self._thread.start()

    @property
    def is_behind(self) -> bool:
        return self._pace.is_behind(time.monotonic()) and self.feed.inlet is not None

    def wait_for_lull(self) -> None:
        """Return just after a block has left. Work that is begun then is over before the next one comes."""
        self._lull.clear()
        self._lull.wait(0.05)

    def close(self, deadline: float, state: str) -> None:
        """Stop, and close the session by `deadline` on the monotonic clock."""
        self._is_stopping = True
        if self._busy.acquire(timeout=max(deadline - time.monotonic(), 0)):
            try:
                self._end_session(deadline, state)
            finally:
                self._busy.release()
        self._thread.join(min(_LEAVE_S, max(deadline - time.monotonic(), 0)))

    def _announce(self, alarm: Alarm) -> None:
        self.publisher.alarm(self.sender.alarm(alarm))
        # Alarms are withdrawn from the broker at the end. On the screen that would read as a recovery.
        if not self._is_stopping:
            self._tell(alarm)

    def _work(self) -> None:
        try:
            self.feed.connect()
            # The slow imports happen while the first second, which is held back, gathers in LSL's buffer.
            import_module("rtbeam.live.session")
            while not (self._is_stopping or self._is_time_up()):
                self._turn()
        except StreamEnded:
            self._tell("The replay has ended.")
        except Exception as error:
            self.error = error
        finally:
            self.ended.set()
            self.feed.close()

    def _is_time_up(self) -> bool:
        session = self.session
        return session is not None and session.signal_s / session.info.speed >= self._left_s

    def _turn(self) -> None:
        try:
            items: list[Item] = []
            for item in self.feed.pull():
                if isinstance(item, SignalInfo):
                    self._begin(item)
                else:
                    items.append(item)
        except (RtbeamError, OSError) as error:
            # At the start someone is at the keyboard. Days later nobody is, so the run stays, under an alarm.
            if not self.has_begun or isinstance(error, StreamEnded):
                raise
            if self.unusable != str(error):
                self.unusable = str(error)
                self._tell(self.unusable)
            self.feed.refuse()
            return
        if items:
            self._process(items)

    def _process(self, items: list[Item]) -> None:
        with self._busy:
            if self._is_stopping or self.session is None or self.feed.inlet is None:
                return
            info = self.session.info
            # A fast replay waits for its listener, so its backlog is no fault.
            if info.speed <= 1:
                items = list(self._pace.admit(items, self.feed.inlet.backlog_s, time.monotonic()))
            for piece in (piece for item in items for piece in in_pieces(item, info.rate_hz)):
                if self._is_stopping:
                    break
                self.session.take(piece)
        self._lull.set()

    def _begin(self, info: SignalInfo) -> None:
        from rtbeam.live.session import Session

        # No outlet is opened and no folder touched until the broker has said that the bed is free.
        self.publisher.settled.wait(_CLAIM_S)
        with self._busy:
            if self._is_stopping or self.publisher.failure:
                return
            if self.session:
                self._left_s -= self.session.signal_s / self.session.info.speed
                self._end_session(time.monotonic() + _CLOSE_S, "finished")
                self.alarms.clear("The stream has changed.")
            # Alert ids and focus numbers start again, so the run id must change.
            sender = Sender(self._plan.bed, info.source) if self.has_begun else replace(self.sender, source=info.source)
            out = self._plan.folder(is_first := not self.has_begun)
            session = Session(
                info,
                sender,
                self.publisher,
                self.alarms,
                self._tell,
                out=out,
                overwrite=self._plan.overwrite,
                is_first=is_first,
            )
            if sender != self.sender:
                self.sender = sender
                self.publisher.set_sender(sender)
            if self.has_begun:
                self.alarms.flash("changed", "The stream came back changed. Weights, foci and files start afresh.")
            self._pace = Pace(info.rate_hz, may_shed=info.source == "live")
            self.session, self.has_begun, self.unusable = session, True, None
            self.folders += [out] if out and session.storage else []
            self._tuning.enter_context(tuned_for_samples())

    def _end_session(self, deadline: float, state: str) -> None:
        session, self.session = self.session, None
        if session:
            with self._tuning:
                session.close(deadline, state)
            self.publisher.retain("foci", self.sender.foci(session.foci))
            self.counts += session.counts
            self.signal_s += session.signal_s
