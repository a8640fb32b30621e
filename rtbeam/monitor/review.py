"""A results folder, to step through and mark."""

from bisect import bisect_left
from collections import Counter, deque
from dataclasses import replace

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, EventType, Focus
from rtbeam.monitor.bed import Alert, Bed, Condition, Fact, Ringing
from rtbeam.monitor.excerpt import Excerpt, cut
from rtbeam.monitor.notes import fits
from rtbeam.monitor.rates import Rates
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.theme import one_line
from rtbeam.monitor.timeline import Block, Lane
from rtbeam.monitor.words import clock_text
from rtbeam.outputs.reader import Results
from rtbeam.outputs.review import Verdict

_UNFINISHED = {
    "running": "This run is still going. Open the folder again to see what it has added.",
    "crashed": "This run did not end cleanly, so its last seconds may be missing.",
    "failed": "This run ended with an error, before the end of its input.",
}


class ReviewBed(Bed):
    def __init__(self, results: Results) -> None:
        super().__init__(results.folder.resolve().name, source="file")
        self.folder, self._results = results.folder, results
        if not all(fits(each, type(each)) for each in (*results.events, *results.foci)):
            raise RtbeamError(f"{self.folder} holds a malformed alert or focus. Make it again with 'rtbeam process'.")
        self.start, self.stop = 0, results.n_samples
        layout = results.layout
        self._columns = [*layout.picks, *([] if layout.ecg is None else [layout.ecg])]
        self.signals = Signals(self, results.rate_hz, layout, results.channels, "ripple" in results.lanes)
        self.foci, self.mains_hz = results.foci, results.run.get("mains_hz")
        self.alerts = deque(
            Alert(
                event,
                clock_text(event.peak_s, elapsed=True, tenths=True),
                event.peak_s,
                None,
                results.verdicts.get(event.id),
            )
            for event in results.events
        )
        notes = [(marker.time_s, one_line(marker.text)) for marker in results.markers]
        notes += [(gap.start_s, one_line(f"No signal: {gap.reason}")) for gap in results.gaps]
        self.markers = deque(sorted(notes))
        self._count(results)
        self._holders: dict[str, list[Alert]] = {
            channel.name: [] for channel in results.channels if channel.kind == "focus"
        }
        for alert in self.alerts:
            if alert.event.focus is not None and alert.event.channel in self._holders:
                self._holders[alert.event.channel].append(alert)
        self._formed_s = {event.focus: event.peak_s for event in reversed(results.events)}
        self._last_cut: tuple[Alert, Excerpt] | None = None
        if results.state in _UNFINISHED:
            self._complain("state", _UNFINISHED[results.state])

    def read(self, lane: Lane, start: int, stop: int) -> Block:
        """A file that has gone leaves its traces blank, with an alarm; the rest can still be reviewed."""
        results = self._results
        start_s, stop_s = start / results.rate_hz, stop / results.rate_hz
        try:
            if lane == "scalp":
                return results.read_input(start_s, stop_s)[:, self._columns]
            return results.read_virtual(start_s, stop_s, "broadband" if lane == "virtual" else lane)
        except (RtbeamError, OSError) as error:
            self._complain(lane, str(error))
            return np.full(
                (stop - start, len(self._columns if lane == "scalp" else results.channels)), np.nan, np.float32
            )

    def judge(self, alert: Alert, verdict: Verdict | None) -> bool:
        """Save a verdict, or with None take it back. Returns whether it was saved."""
        try:
            self._results.set_verdict(alert.event.id, verdict)
        except (RtbeamError, OSError) as error:
            self.alarms.pop("verdict", None)
            self._complain("verdict", f"The mark was not saved: {error}")
            return False
        self.alarms.pop("verdict", None)
        self.rates.count(alert.event.peak_s, alert.event.focus, (alert.verdict == "rejected") - (verdict == "rejected"))
        alert.verdict = verdict
        self.revision += 1
        return True

    def look_at(self, at_s: float) -> None:
        """Take the electrodes that were bad at this time for the bad ones."""
        self.bad = self._bad_at(at_s)

    def condition(self) -> Condition:
        n_marked = sum(alert.verdict is not None for alert in self.alerts)
        done = bool(self.alerts) and n_marked == len(self.alerts)
        return Condition(f"{n_marked} of {len(self.alerts)} marked", "good" if done else "still")

    def facts(self) -> list[Fact]:
        verdicts = Counter(alert.verdict for alert in self.alerts)
        return [
            Fact("Accepted", str(verdicts["accepted"])),
            Fact("Rejected", str(verdicts["rejected"])),
            Fact("Length", clock_text(self._results.duration_s, elapsed=True)),
        ]

    def numbers(self) -> dict[EventType, float | None]:
        counts = Counter(alert.event.type for alert in self.alerts if alert.verdict != "rejected")
        lanes: dict[EventType, str] = {"spike": "broadband", "ripple": "ripple", "gamma": "gamma"}
        return {kind: counts[kind] for kind, lane in lanes.items() if lane in self._results.run["lanes"]}

    def clock_s(self, at_s: float) -> float | None:
        return at_s if at_s > -1e-6 else None

    def foci_at(self, at_s: float) -> tuple[Focus, ...]:
        """Foci take turns on the channels, so each channel is named after its alert nearest in time."""
        by_number = {focus.number: focus for focus in self.foci}
        held = {focus.channel: focus for focus in self.foci if focus.channel}
        for channel, alerts in self._holders.items():
            after = bisect_left(alerts, at_s, key=lambda alert: alert.event.peak_s)
            near = min(alerts[max(after - 1, 0) : after + 1], key=lambda a: abs(a.event.peak_s - at_s), default=None)
            if near and near.event.focus in by_number:
                held[channel] = replace(by_number[near.event.focus], channel=channel)
        formed = (focus for focus in held.values() if self._formed_s.get(focus.number, 0.0) <= at_s)
        return tuple(sorted(formed, key=lambda focus: focus.number))

    def excerpt(self, alert: Alert) -> Excerpt | None:
        assert self.signals
        if self._last_cut is None or self._last_cut[0] is not alert:
            at_s = alert.event.peak_s
            self._last_cut = alert, cut(self.signals, alert.event, at_s, self._bad_at(at_s), self.notches_hz)
        return self._last_cut[1]

    def _bad_at(self, at_s: float) -> dict[str, str]:
        return {bad.name: bad.reason for bad in self._results.bad_channels if bad.start_s <= at_s <= bad.stop_s}

    def _count(self, results: Results) -> None:
        self.rates = Rates(results.duration_s)
        edges_s = [0.0, *(edge for gap in results.gaps for edge in (gap.start_s, gap.stop_s)), results.duration_s]
        for start_s, stop_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            self.rates.watch(start_s, stop_s)
        for event in results.kept_events:
            self.rates.count(event.peak_s, event.focus)

    def _complain(self, kind: str, message: str) -> None:
        self.alarms.setdefault(kind, Ringing(Alarm(kind=kind, category="technical", active=True, message=message)))
