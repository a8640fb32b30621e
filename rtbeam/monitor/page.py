"""One bed's page: the header, the traces and the panels beside them."""

import time
from collections.abc import Callable

from PySide6.QtWidgets import QPushButton, QWidget

from rtbeam.events import Focus, VirtualChannel
from rtbeam.monitor.alerts import AlertList
from rtbeam.monitor.bed import Alert, Bed
from rtbeam.monitor.card import Card
from rtbeam.monitor.header import AlarmBar, Header
from rtbeam.monitor.maps import HeadMap
from rtbeam.monitor.review import ReviewBed
from rtbeam.monitor.rows import build_sections, most_active
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.theme import Panel, Text, button, column, row
from rtbeam.monitor.toolbar import Toolbar
from rtbeam.monitor.traces import Traces
from rtbeam.monitor.trend import Trend
from rtbeam.monitor.words import span_text
from rtbeam.outputs.review import Verdict

_GLIDE_S = 0.1
"""Samples come in bursts; the page follows them with this time constant."""
_HOLD_S = 3.0
"""How long an alert stays on the card before a newer one takes its place."""
_RANKING_S = 15.0
_EARLY_ALERTS = 8


class Page(QWidget):
    def __init__(self, bed: Bed, back: Callable[[], None], tools: list[QPushButton]) -> None:
        super().__init__()
        self.bed = bed
        self._review = bed if isinstance(bed, ReviewBed) else None
        self.paused = self._review is not None
        self.selected: Alert | None = None
        self._signals: Signals | None = None
        self._active: list[VirtualChannel] = []
        self._foci: tuple[Focus, ...] = ()
        self._recipe: object = None
        self._mapped: object = None
        self._n_ranked = 0
        self._frame_at = self._selected_at = self._rank_at = self._trend_at = 0.0

        self.header, self.alarms, self.traces = Header(bed, back), AlarmBar(bed), Traces(bed)
        self.card, self.alerts = Card(self.judge if self._review else None), AlertList(bed)
        self.map, self.trend = HeadMap(bed), Trend(bed)
        self._pause = button(
            "Pause", "Hold the page, to scroll back with ← and → (Space)", self.toggle_pause, checkable=True
        )
        self.toolbar = Toolbar(bed, self.refresh, [] if self._review else [self._pause], tools)
        self.traces.chosen.connect(self.choose)
        self.traces.scrolled.connect(self.scroll_by)
        self.alerts.chosen.connect(self.choose)
        if self._review:
            self.trend.pointed.connect(lambda at_s: self._move(at_s + self.traces.choices.page_s / 2))

        paper, head = Panel(), Panel()
        paper.fill(column(self.traces), margins=(0, 4))
        head.fill(column(Text("Where events cluster", "title"), (self.map, 1), gap=2))
        left = column((paper, 82), (self.trend, 18))
        right = column((self.card, 46), (self.alerts, 27), (head, 27))
        layout = column(self.header, self.alarms, self.toolbar, (row((left, 70), (right, 30)), 1))
        layout.setContentsMargins(10, 6, 10, 10)
        self.setLayout(layout)
        self.refresh()
        if self._review:
            self._move(0.0)
            if bed.alerts:
                self.choose(next((alert for alert in bed.alerts if alert.verdict is None), bed.alerts[0]))

    def frame(self) -> None:
        """Move the traces on."""
        now, signals, traces = time.monotonic(), self.bed.signals, self.traces
        elapsed_s, self._frame_at = now - self._frame_at, now
        if signals is not self._signals:
            self.refresh()
        if signals is None:
            return
        if not self.paused:
            ahead_s = signals.stop_s - traces.edge_s
            if abs(ahead_s) > 1e-3:
                share = 1.0 if abs(ahead_s) > 2 else min(1.0, elapsed_s / _GLIDE_S)
                traces.move_edge(traces.edge_s + share * ahead_s)

    def refresh(self) -> None:
        """Bring everything but the traces' position up to date."""
        bed, now = self.bed, time.monotonic()
        if bed.signals is not self._signals:
            self._signals, self._rank_at, self._active = bed.signals, 0.0, []
            self.paused = self._review is not None
        self.toolbar.refresh()
        self._pause.setChecked(self.paused)
        self._refresh_traces(now)
        self.header.refresh(paused=self.paused)
        self.alarms.refresh(now)
        if self.selected and not self._review and self.selected not in bed.alerts:
            self.selected = None
        if not self.paused and bed.alerts and (self.selected is None or now - self._selected_at > _HOLD_S):
            # The newest that has its pictures, unless there are none to wait for.
            recent = list(bed.alerts)[:-6:-1]
            latest = next((alert for alert in recent if alert.excerpt or alert.at_s is None), self.selected)
            if latest is not self.selected:
                self.selected, self._selected_at = latest, now
        self.traces.selected = self.map.selected = self.selected
        self.card.show_alert(self.selected, bed.excerpt(self.selected) if self.selected else None)
        self.alerts.refresh(self.selected)
        if self._mapped != (mapped := (bed.revision, self.selected, [focus.position_mm for focus in bed.foci])):
            self._mapped = mapped
            self.map.update()
        if now - self._trend_at > 1.0 or self._review:
            self._trend_at = now
            self.trend.refresh(self.traces.edge_s - self.traces.choices.page_s / 2 if self._review else None)
        self.traces.update()

    def toggle_pause(self) -> None:
        self.paused = self._review is not None or not self.paused
        self._selected_at = 0.0
        self.refresh()

    def go_to_end(self) -> None:
        if self._review:
            self._move(float("inf"))
        elif self.paused:
            self.toggle_pause()

    def scroll_by(self, pages: float) -> None:
        if self.paused or pages < 0:
            self._move(self.traces.edge_s + pages * self.traces.choices.page_s)

    def choose(self, alert: Alert) -> None:
        """Hold the page on this alert."""
        self.selected, self.paused = alert, True
        self.alerts.reveal(alert)
        signals = self.bed.signals
        if signals and alert.at_s is not None and alert.at_s >= signals.start_s:
            self._move(alert.at_s + self.traces.choices.page_s / 2)
        self.refresh()

    def step(self, by: int) -> None:
        """Choose a later or an earlier alert."""
        alerts = self.bed.alerts
        if alerts:
            index = alerts.index(self.selected) + by if self.selected and self.selected in alerts else len(alerts) - 1
            self.choose(alerts[min(max(index, 0), len(alerts) - 1)])

    def judge(self, verdict: Verdict | None) -> None:
        """Mark the chosen event and, once that is saved, go on to the next."""
        if self._review and self.selected:
            saved = self._review.judge(self.selected, verdict)
            self.step(1 if saved and verdict else 0)

    def _move(self, edge_s: float) -> None:
        if signals := self.bed.signals:
            self.paused = True
            earliest_s = signals.start_s + self.traces.choices.page_s
            latest_s = max(signals.stop_s, earliest_s) if self._review else signals.stop_s
            self.traces.edge_s = min(max(edge_s, earliest_s), latest_s)
            self.refresh()

    def _refresh_traces(self, now: float) -> None:
        bed, traces, choices, signals = self.bed, self.traces, self.toolbar.choices, self.bed.signals
        if self.paused and choices.page_s != traces.choices.page_s:
            traces.edge_s += (choices.page_s - traces.choices.page_s) / 2  # Zoom about the middle.
        traces.choices = choices
        condition = bed.condition()
        flowing = condition.level in ("good", "busy")
        traces.veil = None
        if condition.why and (signals is None or not (self.paused or condition.moving)):
            traces.veil = "No traces yet" if flowing else condition.words, condition.why
        traces.notice = condition.why if condition.moving else ""
        if signals is None:
            return
        if self.paused and not self._review:
            behind = f"{span_text(max(signals.stop_s - traces.edge_s, 0))} ago" if flowing else condition.words.lower()
            traces.notice = f"PAUSED · {behind} · Space to go on"
        if self._review:
            self._review.look_at(traces.edge_s - choices.page_s / 2)
        # Rows that keep changing places are hard to read, so they are ranked seldom, but for the first few alerts.
        due = now - self._rank_at > _RANKING_S or self._n_ranked != min(len(bed.alerts), _EARLY_ALERTS)
        if not self._active or (due and not self.paused):
            self._active = most_active(bed, signals, signals.stop_s)
            self._rank_at, self._n_ranked = now, min(len(bed.alerts), _EARLY_ALERTS)
        chosen = self.selected.event.channel if self.selected and self.paused else None
        active = sorted(self._active, key=lambda channel: channel.name != chosen)
        if self._review or not self.paused:
            self._foci = bed.foci_at(traces.edge_s)
        # Rates and counts change all the time; the rows do not.
        foci = [(f.number, f.channel, f.region, choices.view == "projected" and f.field) for f in self._foci]
        if self._recipe != (recipe := (signals, choices, foci, active, bed.bad)):
            self._recipe = recipe
            traces.sections = build_sections(signals, choices, bed.bad, self._foci, active)
