"""The live job: it watches the sample loop from outside, so that a loop that hangs is as loud as a lost amplifier."""

import time
from collections import Counter

from rtbeam.errors import RtbeamError
from rtbeam.events import EventType, Focus
from rtbeam.live.loop import SampleLoop
from rtbeam.live.plan import Plan, Tell
from rtbeam.outputs.messages import Sender, Status
from rtbeam.outputs.mqtt import HEARTBEAT_S

SILENT_S = 2.0
"""Some connectors send one block a second, so a shorter silence is no fault."""
_TICK_S = 0.15
_LEAST_WAIT_S = 5.0
_AT_ONCE_S = (1.0, 0.4)
_AT_LEISURE_S = (30.0, 5.0)
"""What the files and then the broker are given at the end: after Ctrl-C, and otherwise."""


class LiveJob:
    """Building it starts the sample loop. `run` then sends status and alarms until the end, and closes everything."""

    def __init__(self, plan: Plan, tell: Tell) -> None:
        self.plan = plan
        self.status = Status(state="waiting", heartbeat_s=HEARTBEAT_S)
        self.is_interrupted = False
        self._tell = tell
        self._started_at = time.monotonic()
        self._beat_at = 0.0
        self._foci_sent: tuple[Sender, tuple[Focus, ...]] | None = None
        if plan.out is None:
            tell("Nothing is stored. To keep the signal and the alerts, add --out DIR.")
        self.loop = SampleLoop(plan, tell)

    @property
    def counts(self) -> Counter[EventType]:
        """The alerts so far, by type."""
        session = self.loop.session
        return self.loop.counts + Counter(dict(session.counts) if session else {})

    def stop(self) -> None:
        """Make `run` return within 2 s. It takes no lock, so a signal handler may call it."""
        self.is_interrupted = True

    def run(self) -> None:
        loop, has_failed = self.loop, True
        try:
            while not (self.is_interrupted or loop.publisher.failure or self._has_waited_out()):
                self._watch()
                if loop.ended.wait(_TICK_S):
                    break
                loop.wait_for_lull()
            if error := loop.publisher.failure or loop.error:
                raise error
            if not (loop.has_begun or self.is_interrupted):
                raise RtbeamError(
                    "The stream sent no signal. Start the acquisition in the amplifier's program."
                    if loop.feed.connected_at
                    else loop.feed.seen
                )
            has_failed = False
        finally:
            self._close("failed" if has_failed else "finished")

    def _has_waited_out(self) -> bool:
        """The loop ends a run whose signal flows. This ends one that has none, or a replay that it holds back."""
        since, duration_s = self.loop.feed.connected_at, self.plan.duration_s
        if since is None:
            return time.monotonic() > self._started_at + max(duration_s, _LEAST_WAIT_S)
        is_fast = (session := self.loop.session) is not None and session.info.speed > 1
        return time.monotonic() > since + duration_s and (is_fast or self._signal_fault() is not None)

    def _signal_fault(self) -> str | None:
        loop = self.loop
        session, inlet = loop.session, loop.feed.inlet
        if loop.unusable:
            return "The stream is back, but cannot be used. The run's terminal or log says why."
        if inlet is None:
            has_gone = loop.feed.connected_at and not loop.ended.is_set()
            return "The amplifier's stream has gone. Check its program, power and network." if has_gone else None
        # Reconnecting is not yet recovery.
        if session and (inlet.info is None or time.monotonic() - session.heard_at > SILENT_S):
            return "No samples are coming through. Check the amplifier and its program."
        if not session and inlet.info is None and inlet.silent_s > SILENT_S and not inlet.backlog_s:
            return "Connected, but no data comes. Start the acquisition in the amplifier's program."
        return None

    def _watch(self) -> None:
        loop = self.loop
        session, inlet, alarms = loop.session, loop.feed.inlet, loop.alarms
        fault = self._signal_fault()
        alarms.set("signal", fault)
        alarms.set("sampling", inlet.rate_fault if inlet and not fault else None)
        slow = "Processing has fallen behind, so alerts come late. Close other programs, or use fewer targets."
        alarms.set("slow", slow if loop.is_behind else None)
        alarms.set("disk", session.disk_fault if session else None)
        alarms.set("broker", loop.publisher.problem)
        alarms.expire()
        self._report(is_lost=fault is not None)

    def _report(self, is_lost: bool) -> None:
        loop, before = self.loop, self.status
        session, sender, publisher = loop.session, loop.sender, loop.publisher
        if session is None:
            self.status = Status(state="lost" if loop.has_begun else "waiting", heartbeat_s=HEARTBEAT_S)
        else:
            signal_s, lsl_time = session.newest or (None, None)
            self.status = Status(
                state="lost" if is_lost else session.state,
                heartbeat_s=HEARTBEAT_S,
                bad_electrodes=session.bad_electrodes,
                delay_ms=None if is_lost else session.delay_ms,
                lanes_off=session.pipeline.lanes_off,
                signal_s=signal_s,
                lsl_time=lsl_time,
                mains_hz=session.pipeline.mains_hz,
                gaps=session.n_gaps,
                alerts=self.counts.total(),
                dropped_alerts=publisher.n_dropped,
            )
        now = time.monotonic()
        if now >= self._beat_at or self.status.state != before.state:
            self._beat_at = now + HEARTBEAT_S - _TICK_S
            publisher.retain("status", sender.status(self.status))
        # The first, empty list replaces the foci of the patient before.
        if (foci := (sender, session.foci if session else ())) != self._foci_sent:
            self._foci_sent = foci
            publisher.retain("foci", sender.foci(foci[1]))

    def _close(self, state: str) -> None:
        loop, publisher = self.loop, self.loop.publisher
        files_s, broker_s = _AT_ONCE_S if self.is_interrupted else _AT_LEISURE_S
        try:
            loop.close(time.monotonic() + files_s, state)
        finally:
            loop.alarms.clear("The run has ended.")
            publisher.close(broker_s)
            self.status = Status(state="offline", heartbeat_s=HEARTBEAT_S)
        if n_missed := publisher.n_queued + publisher.n_dropped:
            kept = "They are in events.jsonl." if loop.folders else "Nothing was stored."
            self._tell(f"{n_missed} of the alerts did not reach the broker at {publisher.address}. {kept}")
