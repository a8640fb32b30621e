"""All the beds on a broker, and their overview: one tile a bed."""

import math
import re
from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QFrame, QGridLayout, QPushButton, QScrollArea, QWidget

from rtbeam.monitor import theme
from rtbeam.monitor.header import AlarmLine, Badge, Numbers, State
from rtbeam.monitor.live import LiveBed
from rtbeam.monitor.notes import Note
from rtbeam.monitor.subscriber import Subscriber
from rtbeam.monitor.theme import Align, Text, column, font_of, row, write
from rtbeam.monitor.words import kind_text, span_text

_MOST_BEDS = 200
_TILE_EM = 27


class Ward:
    """The beds that a subscriber has heard of."""

    def __init__(self, subscriber: Subscriber, bed: str | None) -> None:
        self.subscriber = subscriber
        self.beds = {bed: LiveBed(bed, subscriber)} if bed else {}

    def refresh(self) -> None:
        inbox = self.subscriber.inbox
        for _ in range(min(len(inbox), 2000)):
            delivery = inbox.popleft()
            if delivery.bed not in self.beds and isinstance(delivery.content, Note) and len(self.beds) < _MOST_BEDS:
                self.beds[delivery.bed] = LiveBed(delivery.bed, self.subscriber)
            if bed := self.beds.get(delivery.bed):
                bed.deliver(delivery)
        for bed in self.beds.values():
            bed.refresh()


class _Sparkline(QWidget):
    """Each focus's rate over up to the last hour."""

    def __init__(self, bed: LiveBed) -> None:
        super().__init__()
        self._bed = bed
        self.setMinimumHeight(20)

    def paintEvent(self, event: QPaintEvent) -> None:
        rates = self._bed.rates
        span_s = float(np.clip(rates.now_s - rates.first_s, 120, 3600))
        times_s, by_focus = rates.curves(span_s)
        top = max([4.0, *(float(np.nanmax(each)) for each in by_focus.values())])
        x = (1 + (times_s - rates.now_s) / span_s) * self.width()
        with QPainter(self) as painter:
            painter.fillRect(0, self.height() - 2, self.width(), 1, QColor(theme.GRID))
            if by_focus:
                painter.setFont(font_of(self, 0.86))
                caption = f"Events per minute (0 to {top:.0f}), last {span_text(span_s)}"
                write(painter, QRectF(0, 0, self.width(), 18), caption, theme.MUTED)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for focus, per_minute in list(by_focus.items())[:4]:
                y = self.height() - 2 - per_minute / top * max(self.height() - 20, 10)
                painter.setPen(QPen(QColor(theme.focus_colour(focus)), 1.5))
                for run in np.split(np.column_stack([x, y]), np.flatnonzero(np.diff(np.isnan(y))) + 1):
                    if np.isfinite(run).all():
                        painter.drawPolyline(QPolygonF([QPointF(*point) for point in run]))


class Tile(QFrame):
    def __init__(self, bed: LiveBed, open_bed: Callable[[str], None]) -> None:
        super().__init__()
        self._bed, self._open = bed, open_bed
        self.setObjectName("tile")
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.badge, self.state, self.numbers = Badge(), State(role="large"), Numbers("huge")
        self.alarm, self._last, self._trend = AlarmLine("title"), Text(role="muted", elide=True), _Sparkline(bed)
        name = row((Text(bed.name, "large", elide=True), 1), column(None, self.badge, None))
        layout = column(name, self.state, row(self.numbers, None), (self._trend, 1), self._last, self.alarm, gap=5)
        layout.setContentsMargins(14, 10, 14, 12)
        self.setLayout(layout)

    def refresh(self) -> None:
        bed, alarms = self._bed, self._bed.loudest()
        self.badge.refresh(bed, brief=True)
        self.state.refresh(bed)
        self.numbers.refresh(bed)
        last = bed.alerts[-1] if bed.alerts else None
        self._last.put(f"{last.when}  {kind_text(last.event)}, {last.event.region}" if last else "No alerts yet")
        self.alarm.setVisible(bool(alarms))
        if alarms:
            self.alarm.refresh(alarms[0], len(alarms) - 1)
        self._trend.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._open(self._bed.name)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space:
            self._open(self._bed.name)
        else:
            super().keyPressEvent(event)


class Overview(QWidget):
    def __init__(self, ward: Ward, open_bed: Callable[[str], None], tools: list[QPushButton]) -> None:
        super().__init__()
        self._ward, self._open = ward, open_bed
        self.tiles: dict[str, Tile] = {}
        self._shape = 0, 0
        self.summary, self._empty = Text(role="value", elide=True), Text(role="value")
        self._empty.setWordWrap(True)
        self._empty.setAlignment(Align.AlignCenter)
        self._grid, floor, self._area = QGridLayout(), QWidget(), QScrollArea()
        self._grid.setSpacing(10)
        self._grid.setContentsMargins(0, 0, 0, 0)
        floor.setObjectName("floor")
        floor.setLayout(self._grid)
        self._area.setWidget(floor)
        self._area.setWidgetResizable(True)
        self._area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        head = row(Text("Ward", "large"), (self.summary, 1), row(*tools, gap=3), gap=18)
        layout = column(head, (self._empty, 1), (self._area, 1), gap=12)
        layout.setContentsMargins(14, 12, 14, 10)
        self.setLayout(layout)

    def refresh(self) -> None:
        beds, subscriber = self._ward.beds, self._ward.subscriber
        most_columns = self.width() // (_TILE_EM * self.fontInfo().pixelSize())
        n_columns = max(1, min(most_columns, math.ceil(math.sqrt(max(len(beds), 4)))))
        if self._shape != (len(beds), n_columns):
            self._shape = len(beds), n_columns
            self._arrange(n_columns)
        for tile in self.tiles.values():
            tile.refresh()
        n_ringing = sum(any(not each.acknowledged for each in bed.alarms.values()) for bed in beds.values())
        summary = f"{len(beds)} bed{'s' * (len(beds) != 1)}" + (f", {n_ringing} with an alarm" if n_ringing else "")
        self.summary.put(subscriber.problem or summary, theme.TECHNICAL if subscriber.problem else theme.MUTED)
        self._area.setVisible(bool(beds))
        self._empty.setVisible(not beds)
        hint = "name the ward's broker with --mqtt" if subscriber.problem else "try 'rtbeam demo'"
        self._empty.put(f"No beds yet. Start one with 'rtbeam run', or {hint}.", theme.MUTED)

    def _arrange(self, n_columns: int) -> None:
        def natural(name: str) -> str:
            return re.sub(r"\d+", lambda digits: digits[0].zfill(32), name.lower())

        for index in range(max(n_columns, self._grid.columnCount())):
            self._grid.setColumnStretch(index, int(index < n_columns))
        n_rows = max(2, math.ceil(len(self._ward.beds) / n_columns))
        for index in range(max(n_rows, self._grid.rowCount())):
            self._grid.setRowStretch(index, int(index < n_rows))
        for index, name in enumerate(sorted(self._ward.beds, key=natural)):
            if name not in self.tiles:
                self.tiles[name] = Tile(self._ward.beds[name], self._open)
            self._grid.addWidget(self.tiles[name], *divmod(index, n_columns))
