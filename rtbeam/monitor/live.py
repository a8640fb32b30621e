"""A live bed: its MQTT messages, and, while it is on screen, its LSL streams. Either alone is of use."""

import time
from collections import Counter, deque
from itertools import takewhile

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, EventType, Focus, Source
from rtbeam.inputs.description import decode
from rtbeam.monitor.bed import Alert, Bed, Condition, Fact, Ringing
from rtbeam.monitor.conditions import Beat, condition_of
from rtbeam.monitor.excerpt import Excerpt
from rtbeam.monitor.notes import Note, read_note
from rtbeam.monitor.placer import Placer
from rtbeam.monitor.rates import Rates
from rtbeam.monitor.streams import Finder, Link
from rtbeam.monitor.subscriber import Delivery, Subscriber
from rtbeam.monitor.theme import one_line
from rtbeam.monitor.words import clock_text, span_text
from rtbeam.outputs.messages import Status

_KEPT_ALERTS = 500
_KEPT_ALARMS = 32
_COMPLAINT_S = 60.0


class LiveBed(Bed):
    def __init__(self, name: str, subscriber: Subscriber) -> None:
        super().__init__(name)
        self._subscriber = subscriber
        self._finder: Finder | None = None
        self._link: Link | None = None
        self._retained: dict[str, Note] = {}
        """Foci and alarms, by topic. They count only if they are of the run on show."""
        self._complaint = ("", -_COMPLAINT_S)
        self._begin(None, None)

    def open_streams(self) -> None:
        self._finder = Finder(self.name, self._live_run)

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
            if self._live_run not in (None, found.run):
                self.open_streams()
            else:
                if found.run != self._run:
                    self._begin(found.run, found.source)
                self._attach(found)
        if self._finder:
            self._finder.run = self._live_run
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
        self._placer.markers.extend((stamp, one_line(decode(text))) for text, stamp in link.texts("markers"))
        self._placer.place(link, self)
        if link.lost:
            link.close()  # Its samples stay, to scroll back through.
            self.open_streams()

    def refresh(self) -> None:
        """Bring the foci and the alarms up to date."""
        bodies = [note.body for note in self._retained.values() if note.run == self._run]
        self.foci = next((body for body in bodies if isinstance(body, tuple)), ())
        # What a bed that has gone silent last said is no longer known to be so.
        active = {f"run/{a.kind}": a for a in bodies if isinstance(a, Alarm) and a.active and self._status}
        active |= {alarm.kind: alarm for alarm in self._own_alarms()}
        self.alarms = {
            key: Ringing(alarm, key in self.alarms and self.alarms[key].acknowledged) for key, alarm in active.items()
        }
        link = self._link
        if link and link.flowing and not self._status and (now_s := self._signal_s(link.newest_stamp)) is not None:
            self.rates.watch(now_s, now_s)

    def condition(self) -> Condition:
        searching = self._finder.news if self._finder else "Waiting for the first samples…"
        return condition_of(self.name, self._beat, self._link, self._subscriber, searching)

    def facts(self) -> list[Fact]:
        electrodes, delay = Fact("Electrodes", "–"), Fact("Delay", "–")
        if (status := self._status) and status.state in ("adapting", "running"):
            bad = ", ".join(self.bad) if len(self.bad) <= 3 else len(self.bad)
            electrodes = Fact("Electrodes", f"{bad} bad" if self.bad else "All good", bool(self.bad))
            if (ms := status.delay_ms) is not None:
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
        off = self._beat.status.lanes_off if self._beat else ()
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
    def _status(self) -> Status | None:
        """What the run says of itself, while its heart beats."""
        return self._beat.status if self._beat and self._beat.current else None

    @property
    def _live_run(self) -> str | None:
        return self._run if self._status else None

    def _begin(self, run: str | None, source: Source | None) -> None:
        """Start afresh: another run may be another patient."""
        self._run, self.source = run, source
        self._beat: Beat | None = None
        self._anchor: tuple[float, float] | None = None
        """One moment, on the clock of `peak_s` and as a stamp."""
        self._gamma_seen = False
        self._placer = Placer()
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
        self._placer.markers.clear()
        self.markers = deque(maxlen=1000)
        for alert in self.alerts:
            alert.at_s = None

    def _take_status(self, note: Note, status: Status, retained: bool) -> None:
        # A retained status may have lain there for days.
        age_s = max(0.0, time.time() - note.time_s) if retained else 0.0
        beat = Beat(status, time.monotonic() - age_s)
        if note.run != self._run:
            if self._run is not None and not beat.current:
                return
            self._begin(note.run, note.source)
        before, self._beat = self._status, beat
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
            self._placer.alerts.append(alert)
            self._anchor = self._anchor if self._status and self._anchor else (event.peak_s, event.lsl_time)

    def _signal_s(self, stamp: float | None) -> float | None:
        return None if stamp is None or not self._anchor else self._anchor[0] + (stamp - self._anchor[1]) * self.speed

    def _own_alarms(self) -> list[Alarm]:
        """What the run cannot say for itself."""
        condition, lines = self.condition(), {}
        if condition.level == "fault" and not (self._status and self._status.state == "lost"):
            lines[condition.words] = f"{condition.words}. {condition.why}"
        if self._subscriber.problem and self._run is not None and condition.words != "Offline":
            lines["broker"] = f"{self._subscriber.problem} The run's alarms and foci cannot be shown."
        if time.monotonic() - self._complaint[1] < _COMPLAINT_S:
            lines["messages"] = self._complaint[0]
        return [Alarm(kind=kind, category="technical", active=True, message=line) for kind, line in lines.items()]
