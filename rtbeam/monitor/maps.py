"""Pictures of the head: where events cluster, and one event's potential on the scalp."""

from itertools import islice

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainter, QPainterPath, QPaintEvent, QPen, QTransform
from PySide6.QtWidgets import QWidget

from rtbeam.events import Position
from rtbeam.head.scalp import flattened, interpolate
from rtbeam.monitor import theme
from rtbeam.monitor.bed import Alert, Bed
from rtbeam.monitor.excerpt import Excerpt
from rtbeam.monitor.theme import Align, font_of, tint, write

# Outlines in the head frame, in mm, drawn around the template's electrodes.
_HALF_FROM_ABOVE = ((0, 118), (30, 111), (58, 86), (77, 48), (86, 8), (82, -32), (62, -68), (32, -87), (0, -92))
_FROM_ABOVE = (*_HALF_FROM_ABOVE, *((-x, y) for x, y in _HALF_FROM_ABOVE[-2::-1]))
_FROM_THE_SIDE = (
    (-44, -42), (-54, -16), (-76, 14), (-91, 54), (-80, 100), (-46, 133), (4, 146), (54, 134), (95, 100), (115, 56),
    (116, 22), (113, 4), (120, -12), (129, -30), (117, -37), (112, -42),
)  # fmt: skip
_SHOWN_EVENTS = 400
_SHOWN_FOCI = 4
_MAP_PX = 300
_LEVELS = 7


def _smooth(corners: tuple[tuple[int, int], ...]) -> QPainterPath:
    """A Catmull-Rom curve through the corners; closed if the last is the first."""
    points = [QPointF(*corner) for corner in corners]
    padded = [points[-2], *points, points[1]] if corners[0] == corners[-1] else [points[0], *points, points[-1]]
    path = QPainterPath(points[0])
    for before, start, end, after in zip(padded, padded[1:], padded[2:], padded[3:], strict=False):
        path.cubicTo(start + (end - before) / 6, end - (after - start) / 6, end)
    return path


def _nose_and_ears(front: float, side: float, middle: float, size: float) -> QPainterPath:
    path = QPainterPath(QPointF(-size, front - size / 4))
    path.lineTo(0, front + 1.1 * size)
    path.lineTo(size, front - size / 4)
    for x in (-side, side):
        path.addEllipse(QPointF(x, middle), 0.65 * size, 1.6 * size)
    return path


class HeadMap(QWidget):
    """Recent events and the foci, from above and from the right."""

    def __init__(self, bed: Bed) -> None:
        super().__init__()
        self._bed = bed
        self.selected: Alert | None = None

    def paintEvent(self, event: QPaintEvent) -> None:
        em = self.fontInfo().pixelSize()
        scale = min(self.height() / 232, self.width() / 520)
        spare = (self.width() - 440 * scale) / 3
        above = QTransform(scale, 0, 0, -scale, spare + 105 * scale, self.height() / 2 + 19 * scale)
        side = QTransform(scale, 0, 0, -scale, 2 * spare + 305 * scale, self.height() / 2 + 50 * scale)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme.OUTLINE), 1.5))
            painter.drawPath(above.map(_nose_and_ears(118, 87, 0, 11)))
            painter.setBrush(QColor(theme.BACKGROUND))
            painter.drawPath(above.map(_smooth(_FROM_ABOVE)))
            painter.drawPath(side.map(_smooth(_FROM_THE_SIDE)))
            painter.setPen(QPen(QColor(theme.RAISED), 1.5))
            painter.drawLine(above.map(QPointF(0, 112)), above.map(QPointF(0, -86)))
            painter.drawEllipse(side.map(QPointF(-4, 2)), 11 * scale, 19 * scale)
            painter.setFont(font_of(self, bold=True))
            for x, letter, colour in ((-92, "L", theme.LEFT), (92, "R", theme.RIGHT)):
                box = QRectF(-em, -em, 2 * em, 2 * em).translated(above.map(QPointF(x, 104)))
                write(painter, box, letter, colour, Align.AlignHCenter)
            self._draw_view(painter, above, (0, 1))
            self._draw_view(painter, side, (1, 2))

    def _draw_view(self, painter: QPainter, to_screen: QTransform, axes: tuple[int, int]) -> None:
        em = self.fontInfo().pixelSize()

        def at(position_mm: Position) -> QPointF:
            return to_screen.map(QPointF(*(np.clip(position_mm[axis], -200, 200) for axis in axes)))

        kept = (alert.event for alert in reversed(self._bed.alerts) if alert.verdict != "rejected")
        stride = max(1, len(self._bed.alerts) // _SHOWN_EVENTS)
        for event in islice(kept, 0, None, stride):
            theme.draw_mark(
                painter, at(event.position_mm), 0.27 * em, event.type, tint(theme.focus_colour(event.focus), 0.55)
            )
        painter.setFont(font_of(self, 0.9, bold=True))
        shown = sorted(self._bed.foci, key=lambda each: -sum(each.counts.values()))[:_SHOWN_FOCI]
        taken = [at(focus.position_mm) for focus in shown]
        for focus in sorted(shown, key=lambda each: each.number):
            colour, centre = theme.focus_colour(focus.number), at(focus.position_mm)
            # The number stands beside the cluster, so that it hides neither the events nor another number.
            spots = [centre + QPointF(x, y) * 1.25 * em for x in (-1, 1) for y in (-1, 1)]
            spots.sort(key=lambda spot: (spot - at((0, 12, 50))).manhattanLength())
            spot = next((s for s in spots if all((s - t).manhattanLength() > 1.9 * em for t in taken)), spots[0])
            taken.append(spot)
            painter.setPen(QPen(QColor(colour), 1))
            painter.drawLine(centre, spot)
            painter.setBrush(QColor(colour))
            painter.drawEllipse(spot, 0.62 * em, 0.62 * em)
            box = QRectF(-em, -em, 2 * em, 2 * em).translated(spot)
            write(painter, box, str(focus.number), theme.BACKGROUND, Align.AlignHCenter)
        if self.selected:
            painter.setPen(QPen(QColor(theme.TEXT), 1.5))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawEllipse(at(self.selected.event.position_mm), 0.55 * em, 0.55 * em)


class ScalpMap(QWidget):
    """Blue is negative and red positive, in bands, so that it reads as contours."""

    def __init__(self) -> None:
        super().__init__()
        self._image: QImage | None = None
        self._points = np.empty((0, 2))
        self._marked: int | None = None
        self._limit_uv = 0.0
        stops = ["#12439c", "#4a97dd", "#eef0f2", "#f0904d", "#a81c12"]
        self._colours = pg.ColorMap(None, stops).getLookupTable(nPts=2 * _LEVELS + 1, alpha=True)

    def show_field(self, excerpt: Excerpt | None, electrode: str) -> None:
        self._image = None
        if excerpt and np.isfinite(excerpt.field_uv).sum() >= 4 and np.nanmax(np.abs(excerpt.field_uv)) > 0:
            self._points, electrodes = flattened(excerpt.layout), excerpt.layout.electrodes
            self._marked = electrodes.index(electrode) if electrode in electrodes else None
            self._limit_uv = float(np.nanmax(np.abs(excerpt.field_uv)))
            shares = interpolate(self._points, excerpt.field_uv.astype(float) / self._limit_uv, _MAP_PX)
            bands = np.round(np.clip(shares, -1, 1) * _LEVELS).astype(int) + _LEVELS
            self._image = pg.functions.ndarray_to_qimage(self._colours[bands], QImage.Format.Format_RGBA8888).copy()
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._image is None:
            return
        em = self.fontInfo().pixelSize()
        radius = min(self.width() / 2.25, (self.height() - 1.9 * em) / 2.15)
        centre = QPointF(self.width() / 2, (self.height() - 1.9 * em) / 2 + 0.06 * radius)
        to_screen = QTransform(radius, 0, 0, -radius, centre.x(), centre.y())
        with QPainter(self) as painter:
            painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform)
            painter.setPen(QPen(QColor(theme.MUTED), 1.5))
            painter.drawPath(to_screen.map(_nose_and_ears(1, 1.02, 0, 0.12)))
            brush, zoom = QBrush(self._image), 2 * radius / self._image.width()
            brush.setTransform(QTransform(zoom, 0, 0, zoom, centre.x() - radius, centre.y() - radius))
            painter.setBrush(brush)
            painter.drawEllipse(centre, radius, radius)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(tint(theme.BACKGROUND, 0.6))
            dot = 1.3 if len(self._points) < 100 else 0.7
            for x, y in self._points:
                painter.drawEllipse(to_screen.map(QPointF(x, y)), dot, dot)
            if self._marked is not None:
                painter.setPen(QPen(QColor(theme.BACKGROUND), 1.2))
                painter.setBrush(QColor(theme.TEXT))
                painter.drawEllipse(to_screen.map(QPointF(*self._points[self._marked])), 3.5, 3.5)
            self._draw_key(painter, QRectF(0, centre.y() + radius + 0.4 * em, self.width(), 1.3 * em))

    def _draw_key(self, painter: QPainter, box: QRectF) -> None:
        painter.setFont(font_of(self, 0.86))
        limit = f"{self._limit_uv:.0f}" if self._limit_uv >= 10 else f"{self._limit_uv:.1f}"
        low, high = f"−{limit}", f"+{limit} µV"
        write(painter, box, low, theme.MUTED)
        write(painter, box, high, theme.MUTED, Align.AlignRight)
        left, right = (painter.fontMetrics().horizontalAdvance(text) + 5 for text in (low, high))
        step = (box.width() - left - right) / len(self._colours)
        for index, colour in enumerate(self._colours.tolist()):
            painter.fillRect(QRectF(left + index * step, box.center().y() - 3, step + 1, 6), QColor(*colour))
