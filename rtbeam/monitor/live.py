"""A live bed: its MQTT messages, and, while it is on screen, its LSL streams. Either alone is of use."""

import time
from collections import Counter, deque
from dataclasses import replace
from itertools import takewhile

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, EventType, Focus, Source
from rtbeam.inputs.description import decode
from rtbeam.monitor.bed import Alert, Bed, Condition, Fact, Ringing
from rtbeam.monitor.excerpt import HALF_SPAN_S, Excerpt, cut
from rtbeam.monitor.notes import Note, read_note
from rtbeam.monitor.rates import Rates
from rtbeam.monitor.streams import Finder, Link
from rtbeam.monitor.subscriber import Delivery, Subscriber
from rtbeam.monitor.theme import one_line
from rtbeam.monitor.words import clock_text, span_text
from rtbeam.outputs.messages import Status

_SILENCE_S = 2.0
"""No sample for this long is a lost signal. Some connectors send one block a second."""
_LATE_S = 3.0
_MISSED_BEATS = 3
_SEARCH_S = 6.0
_KEPT_ALERTS = 500
_KEPT_ALARMS = 32
_COMPLAINT_S = 60.0


class LiveBed(Bed):
    def __init__(self, name: str, subscriber: Subscriber) -> None:
        super().__init__(name)
        self._subscriber = subscriber
        self._finder: Finder | None = None
        self._link: Link | None = None
        self._searching_since = 0.0
        self._retained: dict[str, Note] = {}
        """Foci and alarms, by topic. They count only if they are of the run on show."""
        self._complaint = ("", -_COMPLAINT_S)
        self._begin(None, None)

    def open_streams(self) -> None:
        self._finder, self._searching_since = Finder(self.name), time.monotonic()

    def close_streams(self, wait_s: float = 0.0) -> None:
        if self._finder:
            self._finder.close(wait_s)
        self._finder = None
        self._attach(None)

    def deliver(self, delivery: Delivery) -> None:
        note = delivery.content
        if isinstance(note, RtbeamError):
            self._complaint = str(note), time.monotonic()
        elif note is None:
            self._retained.pop(delivery.topic, None)
        elif isinstance(note.body, Event):
            self._take_alert(note, note.body)
        elif isinstance(note.body, Status):
            self._take_status(note, note.body, delivery.retained)
        elif delivery.topic in self._retained or len(self._retained) < _KEPT_ALARMS:
            self._retained[delivery.topic] = note
            ringing = self.alarms.get(f"run/{note.body.kind}") if isinstance(note.body, Alarm) else None
            if ringing and ringing.alarm != note.body:
                ringing.acknowledged = False  # It has new words, or has ended and may return at once.

    def pull(self) -> None:
        """Take in what the streams have brought. Call it for every frame."""
        if self._finder and (found := self._finder.link):
            self._finder = None
            if self._beating and found.run != self._run:
                self.open_streams()
            else:
                if found.run != self._run:
                    self._begin(found.run, found.source)
                self._attach(found)
        if self._finder:
            self._finder.run = self._run if self._beating else None
        link = self._link
        if link is None or link.lost:
            return
        link.pull()
        for payload, _ in link.texts("events"):
            try:
                note = read_note(payload, "alert", self.name)
            except RtbeamError as error:
                self._complaint = str(error), time.monotonic()
            else:
                self.deliver(Delivery(self.name, "events", note, retained=False))
        self._markers_due.extend((stamp, one_line(decode(text))) for text, stamp in link.texts("markers"))
        self._place(link)
        if link.lost:
            link.close()  # Its samples stay, to scroll back through.
            self.open_streams()

    def refresh(self) -> None:
        """Bring the foci and the alarms up to date."""
        bodies = [note.body for note in self._retained.values() if note.run == self._run]
        self.foci = next((body for body in bodies if isinstance(body, tuple)), ())
        # What a bed that has gone silent last said is no longer known to be so.
        active = {f"run/{a.kind}": a for a in bodies if isinstance(a, Alarm) and a.active and self._beating}
        active |= {alarm.kind: alarm for alarm in self._own_alarms()}
        self.alarms = {
            key: Ringing(alarm, key in self.alarms and self.alarms[key].acknowledged) for key, alarm in active.items()
        }
        if self._flowing and not self._beating and (now_s := self._signal_s(self._newest_stamp())) is not None:
            self.rates.watch(now_s, now_s)

    def condition(self) -> Condition:
        state = self._status.state if self._status else None
        link, working = (
            self._link,
            Condition("Running", "good") if state == "running" else Condition("Adapting", "busy"),
        )
        if self._flowing and link and not (self._beating and state == "lost"):
            stamp = self._newest_stamp()
            wall_s = None if stamp is None else link.wall_s(stamp)
            if wall_s is not None and (late_s := time.time() - wall_s) > _LATE_S:
                return Condition("Delayed", "fault", f"The newest sample is {span_text(late_s)} old.", moving=True)
            if not self._beating:
                return Condition("Receiving", "busy")
            return working
        started = link is not None and link.timeline.stop > 0
        since = f"The last sample came {span_text(time.monotonic() - link.heard_at)} ago. " if started and link else ""
        if state is None and not started:
            where = self._subscriber.problem or f"Start it with: rtbeam run --bed {self.name}"
            return Condition("Waiting", "still", f"Nothing has been heard from {self.name}. {where}")
        if state == "offline" or (not self._beating and self._subscriber.connected):
            return Condition("Offline", "fault", f"{since}rtbeam is not running on this bed, so nothing is detected.")
        if not self._beating and not started:
            return Condition("No contact", "fault", "The broker does not answer, so this bed's state is unknown.")
        if state == "waiting":
            return Condition("Waiting", "still", "rtbeam is waiting for the amplifier's stream.")
        if state == "lost" or started:
            return Condition("Signal lost", "fault", f"{since}Check the amplifier and the network.")
        return replace(working, why=self._search())

    def facts(self) -> list[Fact]:
        electrodes, delay = Fact("Electrodes", "–"), Fact("Delay", "–")
        if self._beating and self._status and self._status.state in ("adapting", "running"):
            bad = ", ".join(self.bad) if len(self.bad) <= 3 else len(self.bad)
            electrodes = Fact("Electrodes", f"{bad} bad" if self.bad else "All good", bool(self.bad))
            if (ms := self._status.delay_ms) is not None:
                delay = Fact("Delay", f"{ms:.0f} ms" if ms < 1000 else span_text(ms / 1000), ms >= 1000)
        return [
            electrodes,
            delay,
            Fact("Broker", "Connected" if self._subscriber.connected else "No contact", not self._subscriber.connected),
        ]

    def numbers(self) -> dict[EventType, float | None]:
        since_s = self.rates.now_s - 60
        recent = takewhile(lambda alert: alert.event.peak_s > since_s - 5, reversed(self.alerts))
        counts = Counter(alert.event.type for alert in recent if alert.event.peak_s > since_s)
        off = self._status.lanes_off if self._status else ()
        ripples = self.signals.has_ripple if self.signals else "ripple" not in off
        kinds: list[EventType] = ["spike", "ripple"] if ripples else ["spike"]
        if self._gamma_seen:
            kinds.append("gamma")
        if self.condition().level in ("fault", "still"):
            return dict.fromkeys(kinds)
        # In the window's first minute, the run knows of events that came before it.
        foci = self.foci if self.rates.first_s > since_s else ()
        return {kind: max(counts[kind], sum(focus.per_minute.get(kind, 0) for focus in foci)) for kind in kinds}

    def clock_s(self, at_s: float) -> float | None:
        link = self._link
        stamp = link.timeline.stamp_at(round(at_s * link.timeline.rate_hz)) if link else None
        if link is None or stamp is None:
            return None
        clock_s = self._signal_s(stamp) if self.recorded else link.wall_s(stamp)
        return clock_s if clock_s is not None and -1 < clock_s < 2**33 else None

    def foci_at(self, at_s: float) -> tuple[Focus, ...]:
        return tuple(sorted((focus for focus in self.foci if focus.channel), key=lambda focus: focus.number))

    def excerpt(self, alert: Alert) -> Excerpt | None:
        return alert.excerpt

    @property
    def _beating(self) -> bool:
        status = self._status
        if status is None or status.state == "offline":
            return False
        return time.monotonic() - self._status_at < _MISSED_BEATS * status.heartbeat_s

    @property
    def _flowing(self) -> bool:
        link = self._link
        if link is None or link.lost or link.timeline.stop == 0:
            return False
        return time.monotonic() - link.heard_at < _SILENCE_S

    def _begin(self, run: str | None, source: Source | None) -> None:
        """Start afresh: another run may be another patient."""
        self._run, self.source = run, source
        self._status: Status | None = None
        self._status_at = 0.0
        self._anchor: tuple[float, float] | None = None
        """One moment, on the clock of `peak_s` and as a stamp."""
        self._gamma_seen = False
        self._unplaced: deque[Alert] = deque(maxlen=_KEPT_ALERTS)
        self.alerts, self.rates = deque(maxlen=_KEPT_ALERTS), Rates()
        self.foci, self.bad, self.alarms, self.speed = (), {}, {}, 1.0
        self.mains_hz = self.started_s = None
        self.revision += 1
        was_open = self._link is not None
        self._attach(None)
        if was_open and self._finder is None:
            self.open_streams()

    def _attach(self, link: Link | None) -> None:
        if self._link:
            self._link.close()
        self._link, self.signals = link, link.signals if link else None
        self.speed = link.speed if link else self.speed
        self._markers_due: deque[tuple[float, str]] = deque(maxlen=200)
        self.markers = deque(maxlen=1000)
        for alert in self.alerts:
            alert.at_s = None

    def _take_status(self, note: Note, status: Status, retained: bool) -> None:
        # A retained status may have lain there for days.
        age_s = max(0.0, time.time() - note.time_s) if retained else 0.0
        if note.run != self._run:
            over = status.state == "offline" or age_s > _MISSED_BEATS * status.heartbeat_s
            if self._run is not None and over:
                return
            self._begin(note.run, note.source)
        before = self._status if self._beating else None
        self._status, self._status_at = status, time.monotonic() - age_s
        self.source, self.bad = note.source, status.bad_electrodes
        self.mains_hz = status.mains_hz if status.mains_hz in (50, 60) else None
        if status.signal_s is not None and status.state in ("adapting", "running"):
            # Two beats in a row, with no gap counted between them, vouch for the signal from one to the other.
            since_s = before.signal_s if before and before.gaps == status.gaps else None
            self.rates.watch(status.signal_s if since_s is None else since_s, status.signal_s)
            self.started_s = note.time_s - status.signal_s
            if status.lsl_time is not None:
                self._anchor = status.signal_s, status.lsl_time

    def _take_alert(self, note: Note, event: Event) -> None:
        if self._run is None:
            self._begin(note.run, note.source)
        if note.run != self._run or any(alert.event.id == event.id for alert in reversed(self.alerts)):
            return
        alert = Alert(event, clock_text(event.peak_s if self.recorded else note.time_s, elapsed=self.recorded))
        self.alerts.append(alert)
        self.rates.count(event.peak_s, event.focus)
        self._gamma_seen |= event.type == "gamma"
        self.revision += 1
        if event.lsl_time is not None:
            self._unplaced.append(alert)
            self._anchor = self._anchor if self._beating and self._anchor else (event.peak_s, event.lsl_time)

    def _place(self, link: Link) -> None:
        """Put alerts and markers on the axis once their samples have come, and cut each alert's excerpt."""
        timeline, newest = link.timeline, self._newest_stamp()
        if newest is None:
            return
        while self._markers_due and not newest < self._markers_due[0][0] < newest + 60:
            stamp, text = self._markers_due.popleft()
            if (index := timeline.index_at(stamp)) is not None:
                self.markers.append((index / timeline.rate_hz, text))
        for alert in list(self._unplaced):
            stamp = alert.event.lsl_time or 0.0
            if alert.at_s is None and (index := timeline.index_at(stamp)) is not None:
                alert.at_s = index / timeline.rate_hz
            if alert.at_s is None:
                if not newest < stamp < newest + 60:
                    self._unplaced.remove(alert)
            elif link.signals.stop_s > alert.at_s + HALF_SPAN_S[alert.event.type] or not self._flowing:
                alert.excerpt = cut(link.signals, alert.event, alert.at_s, self.bad, self.notches_hz)
                self._unplaced.remove(alert)
                return  # One a frame keeps the traces smooth.

    def _newest_stamp(self) -> float | None:
        return self._link.timeline.stamp_at(self._link.timeline.stop - 1) if self._link else None

    def _signal_s(self, stamp: float | None) -> float | None:
        return None if stamp is None or not self._anchor else self._anchor[0] + (stamp - self._anchor[1]) * self.speed

    def _search(self) -> str:
        if self._finder and self._finder.problem:
            return self._finder.problem
        if time.monotonic() - self._searching_since < _SEARCH_S:
            return "Connecting to the bed's streams…"
        return (
            "Alerts and alarms arrive, but the bed's LSL streams are not found from this machine. "
            "Add the bed's host to KnownPeers in lsl_api.cfg."
        )

    def _own_alarms(self) -> list[Alarm]:
        """What the run cannot say for itself."""
        condition, lines = self.condition(), {}
        if condition.level == "fault" and not (self._beating and self._status and self._status.state == "lost"):
            lines[condition.words] = f"{condition.words}. {condition.why}"
        if self._subscriber.problem and self._run is not None and condition.words != "Offline":
            lines["broker"] = f"{self._subscriber.problem} The run's alarms and foci cannot be shown."
        if time.monotonic() - self._complaint[1] < _COMPLAINT_S:
            lines["messages"] = self._complaint[0]
        return [Alarm(kind=kind, category="technical", active=True, message=line) for kind, line in lines.items()]
