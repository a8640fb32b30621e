"""The page of traces: scalp EEG above, virtual channels below, on one time axis."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice

from PySide6.QtCore import QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QWidget

from rtbeam.monitor import theme
from rtbeam.monitor.bed import Alert, Bed
from rtbeam.monitor.rows import Choices, Section
from rtbeam.monitor.theme import Align, font_of, tint, write
from rtbeam.monitor.tiles import Placed, Tiles
from rtbeam.monitor.words import clock_text

_LOWER_SHARE = 0.32
_LOWER_GAIN = 1.5
"""The virtual channels have this much more room for each µV; their own scale bar says so."""
_CHAIN_SPACE = 0.35


class Traces(QWidget):
    chosen = Signal(object)
    scrolled = Signal(float)
    """By this many pages."""

    def __init__(self, bed: Bed) -> None:
        super().__init__()
        self._bed = bed
        self._tiles: Tiles | None = None
        self.sections: tuple[Section, Section] | None = None
        self.choices = Choices()
        self.edge_s = 0.0
        """The place on the axis at the right edge."""
        self.selected: Alert | None = None
        self.notice = ""
        """A short note over traces that are real but not of this moment."""
        self.veil: tuple[str, str] | None = None
        """Why there are no traces or they have stopped: a heading and a line."""
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    @property
    def plot(self) -> QRectF:
        """Where the traces are, without their names and the clock."""
        em = self.fontInfo().pixelSize()
        return QRectF(self.rect()).adjusted(round(7.6 * em), 0, -round(3.9 * em), -round(1.7 * em))

    @property
    def _moving(self) -> QRect:
        plot = self.plot.toRect()
        return QRect(plot.left(), 0, plot.width(), self.height())

    def move_edge(self, edge_s: float) -> None:
        """Scroll, and repaint only what scrolls."""
        self.edge_s = edge_s
        self.update(self._moving)

    def x_of(self, at_s: float) -> float:
        plot = self.plot
        px_per_s = plot.width() / self.choices.page_s
        return plot.right() + at_s * px_per_s - round(self.edge_s * px_per_s)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.PANEL))
            if self._bed.signals and self.sections:
                placed = self._place(*self.sections)
                self._draw_traces(painter, placed)
                self._draw_clock(painter, placed)
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                if event.rect() != self._moving:
                    for each in placed:
                        self._draw_names(painter, each)
                        self._draw_scale(painter, each)
                painter.setClipRect(self.plot)
                self._draw_markers(painter, placed)
                self._draw_alerts(painter, placed)
                painter.setClipping(False)
            self._draw_notices(painter)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        distances = {alert: abs(x - event.position().x()) for alert, x in self._alerts_in_view()}
        if distances and distances[nearest := min(distances, key=distances.__getitem__)] < 24:
            self.chosen.emit(nearest)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.scrolled.emit(-(event.angleDelta().x() + event.angleDelta().y()) / 1200)

    def _place(self, upper: Section, lower: Section) -> tuple[Placed, Placed]:
        heading, height = 1.9 * self.fontInfo().pixelSize(), self.plot.height()
        middle = round(height * (1 - _LOWER_SHARE))
        first = _spread(upper, heading, middle, None, self.choices.row_uv)
        return first, _spread(lower, middle + 3, height, _LOWER_GAIN * first.px_per_uv, self.choices.row_uv)

    def _draw_traces(self, painter: QPainter, placed: tuple[Placed, Placed]) -> None:
        assert self._bed.signals
        plot = self.plot.toRect()
        px_per_s = plot.width() / self.choices.page_s
        key = (self._bed.signals, placed, px_per_s, plot.height(), self.devicePixelRatioF())
        if self._tiles is None or self._tiles.key != key:
            self._tiles = Tiles(*key)
        painter.setClipRect(plot)
        self._tiles.paint(painter, round(self.edge_s * px_per_s) - plot.width(), plot.width(), plot.left())
        painter.setClipping(False)
        painter.fillRect(QRectF(0, placed[0].bottom, self.width(), 3), QColor(theme.BACKGROUND))

    def _draw_clock(self, painter: QPainter, placed: tuple[Placed, Placed]) -> None:
        plot, page_s = self.plot, self.choices.page_s
        step_s = 0.2 if page_s <= 2 else 1.0
        label_px = (7 if step_s < 1 else 5.5) * self.fontInfo().pixelSize()
        every = next(n for n in (1, 2, 5, 10) if n * step_s / page_s * plot.width() > label_px)
        phase_s = ((self._bed.clock_s(self.edge_s - 0.05) or 0.0) - self.edge_s + 0.05) % step_s
        painter.setFont(font_of(self, 0.9))
        for tick in range(math.ceil((self.edge_s - page_s) / step_s), math.floor(self.edge_s / step_s) + 2):
            at_s = tick * step_s - phase_s
            if not plot.left() <= (x := round(self.x_of(at_s))) <= plot.right():
                continue
            for each in placed:
                painter.fillRect(QRectF(x, each.top, 1, each.bottom - each.top), tint(theme.MUTED, 0.16))
            if (clock_s := self._bed.clock_s(at_s)) is not None and round(clock_s / step_s) % every == 0:
                text = clock_text(round(clock_s / step_s) * step_s, elapsed=self._bed.recorded, tenths=step_s < 1)
                half = painter.fontMetrics().horizontalAdvance(text) / 2 + 1
                box = QRectF(x - half, plot.bottom(), 2 * half, self.height() - plot.bottom())
                if plot.left() <= box.left() and box.right() <= plot.right():
                    write(painter, box, text, theme.MUTED, Align.AlignHCenter)

    def _draw_names(self, painter: QPainter, placed: Placed) -> None:
        em, width = self.fontInfo().pixelSize(), self.plot.left() - 18
        lower = placed.section is (self.sections and self.sections[1])
        size = min(1.0, placed.pitch / (2.25 if lower else 1.1) / em)
        for row, y in zip(placed.section.rows, placed.baselines, strict=True):
            box = QRectF(12, y - em / 2, width, em)
            painter.setFont(font_of(self, size, bold=row.colour in theme.FOCI))
            write(painter, box.translated(0, -0.52 * size * em if lower else 0), row.name, row.colour)
            if row.note:
                painter.setFont(font_of(self, 0.86 * size))
                if lower:
                    write(painter, box.translated(0, 0.52 * size * em), row.note, theme.MUTED)
                else:
                    colour = theme.TECHNICAL if row.note == "bad" else theme.MUTED
                    write(painter, box, row.note, colour, Align.AlignRight)

    def _draw_scale(self, painter: QPainter, placed: Placed) -> None:
        em = self.fontInfo().pixelSize()
        length = self.choices.row_uv * placed.px_per_uv
        x, bottom = (self.plot.right() + self.width()) / 2, placed.bottom - 1.7 * em
        painter.setPen(QPen(QColor(theme.TEXT), 1.5))
        painter.drawLine(QPointF(x, bottom), QPointF(x, bottom - length))
        for y in (bottom, bottom - length):
            painter.drawLine(QPointF(x - 3, y), QPointF(x + 3, y))
        painter.setFont(font_of(self, 0.86))
        box = QRectF(x - 2 * em, bottom + 2, 4 * em, 1.2 * em)
        write(painter, box, f"{self.choices.row_uv:g} µV", theme.TEXT, Align.AlignHCenter)
        write(painter, box.translated(0, -length - 1.5 * em), "neg. up", theme.MUTED, Align.AlignHCenter)

    def _draw_markers(self, painter: QPainter, placed: tuple[Placed, Placed]) -> None:
        em, free_until = self.fontInfo().pixelSize(), self.plot.right()
        painter.setFont(font_of(self, 0.9))
        for at_s, text in reversed(self._bed.markers):
            if at_s < self.edge_s - self.choices.page_s:
                break
            if at_s > self.edge_s or (x := round(self.x_of(at_s))) > free_until + 2:
                continue
            painter.setPen(QPen(tint(theme.TEXT, 0.6), 0, Qt.PenStyle.DashLine))
            painter.drawLine(QPointF(x + 0.5, placed[0].top), QPointF(x + 0.5, placed[0].bottom))
            width = min(painter.fontMetrics().horizontalAdvance(text) + 10, 16 * em, free_until - x)
            if width > 2 * em or width > painter.fontMetrics().horizontalAdvance(text):
                flag = QRectF(x, placed[0].top - 1.4 * em, width, 1.4 * em)
                painter.fillRect(flag, QColor(theme.RAISED))
                write(painter, flag.adjusted(4, 0, -4, 0), text, theme.TEXT)
            free_until = x - 3

    def _alerts_in_view(self) -> Iterator[tuple[Alert, float]]:
        alerts, left_s = self._bed.alerts, self.edge_s - self.choices.page_s
        # A recording may hold very many, in order; a live bed holds few, some without a place yet.
        first = bisect_left(alerts, left_s, key=lambda each: each.at_s or 0.0) if self._bed.source == "file" else 0
        for alert in islice(alerts, first, first + 2000):
            if alert.at_s is not None and left_s <= alert.at_s <= self.edge_s:
                yield alert, self.x_of(alert.at_s)

    def _draw_alerts(self, painter: QPainter, placed: tuple[Placed, Placed]) -> None:
        em = self.fontInfo().pixelSize()
        for alert, x in self._alerts_in_view():
            colour = theme.OUTLINE if alert.verdict == "rejected" else theme.focus_colour(alert.event.focus)
            half = max(min(alert.event.duration_s, 1) / self.choices.page_s * self.plot.width() * 0.75, 0.5 * em)
            for each in placed:
                band = QRectF(x - half, each.top, 2 * half, each.bottom - each.top)
                painter.fillRect(band, tint(colour, 0.17 if alert is self.selected else 0.08))
            # The mark of a ripple that rides on a spike stands beside the spike's.
            at = QPointF(x + (1.1 * em if alert.event.on_spike else 0), placed[0].top + 0.45 * em)
            radius = em * (0.5 if alert is self.selected else 0.4)
            theme.draw_mark(painter, at, radius, alert.event.type, QColor(colour))

    def _draw_notices(self, painter: QPainter) -> None:
        em = self.fontInfo().pixelSize()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self._bed.signals and self.sections:
            painter.setFont(font_of(self, bold=True))
            upper, lower = self._place(*self.sections)
            for title, top in ((upper.section.title, 2), (lower.section.title, lower.top + 2)):
                box = QRectF(0, top, painter.fontMetrics().horizontalAdvance(title) + 18, 1.5 * em)
                painter.fillRect(box, QColor(theme.PANEL))
                write(painter, box.adjusted(12, 0, 0, 0), title, theme.TEXT)
        if self.notice:
            painter.setFont(font_of(self, bold=True))
            width = painter.fontMetrics().horizontalAdvance(self.notice) + 2 * em
            pill = QRectF(self.width() - width - 12, 0.25 * em, width, 1.55 * em)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.TEXT))
            painter.drawRoundedRect(pill, 5, 5)
            write(painter, pill, self.notice, theme.BACKGROUND, Align.AlignHCenter)
        if self.veil:
            painter.fillRect(self.rect(), tint(theme.PANEL, 0.82))
            box = QRectF(2 * em, self.height() * 0.38, self.width() - 4 * em, 3.6 * em)
            painter.setFont(font_of(self, 2.9, bold=True))
            write(painter, box, self.veil[0], theme.TEXT, Align.AlignHCenter)
            painter.setFont(font_of(self, 1.15))
            flags = int(Align.AlignHCenter | Align.AlignTop) | int(Qt.TextFlag.TextWordWrap)
            painter.drawText(box.adjusted(4 * em, 4 * em, -4 * em, 8 * em), flags, self.veil[1])


def _spread(section: Section, top: float, bottom: float, px_per_uv: float | None, row_uv: float) -> Placed:
    """Space the rows evenly; by default, `row_uv` then reaches from one to the next."""
    steps, position = [], 0.65 if px_per_uv else 0.8
    for row in section.rows:
        position += _CHAIN_SPACE * row.spaced
        steps.append(position + 0.6)
        position += 1
    # A cap of few electrodes is not stretched to fill the page.
    pitch = (bottom - top) / max(position + (0.3 if px_per_uv else 0.6), 4 if px_per_uv else 14)
    baselines = tuple(top + step * pitch for step in steps)
    return Placed(section, top, bottom, baselines, pitch, px_per_uv or pitch / row_uv)
