"""Colours, type and the small building blocks that every panel shares.

Colour never carries a meaning alone: a focus also has its number, an event its shape, an alarm its words.
"""

import math
from collections.abc import Callable

from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QBoxLayout, QFrame, QLabel, QPushButton, QSizePolicy, QWidget

from rtbeam.events import EventType

BACKGROUND = "#0b0f14"
PANEL = "#131922"
RAISED = "#212a37"
GRID = "#232c39"
OUTLINE = "#566376"
TEXT = "#e9eef5"
MUTED = "#98a5b6"

LEFT = "#6cb8f5"
RIGHT = "#f59a6b"
MIDLINE = "#c3cbd6"
ECG = "#7d8a9b"
FOCI = ("#f5e356", "#2fbf9b", "#a98bff", "#e8566c")

GOOD = "#4fd6a5"
TECHNICAL = "#5fd4f4"
PHYSIOLOGICAL = "#ffb62e"
NOT_LIVE = "#d5c4ff"

Align = Qt.AlignmentFlag


def focus_colour(number: int | None) -> str:
    return MIDLINE if number is None else FOCI[(number - 1) % len(FOCI)]


def tint(colour: str, alpha: float) -> QColor:
    tinted = QColor(colour)
    tinted.setAlphaF(alpha)
    return tinted


def style_sheet(text_px: int) -> str:
    """The whole window's style, for body text of this height."""

    def px(ratio: float) -> str:
        return f"{round(text_px * ratio)}px"

    return f"""
    * {{ color: {TEXT}; font-size: {px(1)};
         font-family: Inter, "Segoe UI", "Helvetica Neue", "Noto Sans", "Liberation Sans", sans-serif; }}
    QMainWindow, QDialog {{ background: {BACKGROUND}; }}
    #panel, #tile {{ background: {PANEL}; border-radius: 8px; }}
    #muted {{ color: {MUTED}; }}
    #caption {{ color: {MUTED}; font-size: {px(0.9)}; }}
    #title {{ font-weight: bold; }}
    #value {{ font-size: {px(1.25)}; font-weight: bold; }}
    #large {{ font-size: {px(1.9)}; font-weight: bold; }}
    #huge {{ font-size: {px(2.9)}; font-weight: bold; }}
    QPushButton, QComboBox {{ background: {RAISED}; border: none; border-radius: 5px; padding: {px(0.42)} {px(0.75)}; }}
    QPushButton:hover, QComboBox:hover {{ background: #303c4d; }}
    QPushButton:checked {{ background: {TEXT}; color: {BACKGROUND}; }}
    QPushButton:disabled, QComboBox:disabled {{ background: {PANEL}; color: {OUTLINE}; }}
    QComboBox::drop-down {{ border: none; width: {px(0.4)}; }}
    QComboBox QAbstractItemView, QToolTip {{ background: {RAISED}; border: 1px solid {OUTLINE}; }}
    QAbstractItemView {{ background: {PANEL}; border: none; outline: none; selection-background-color: #33445c; }}
    QScrollArea, #floor {{ background: {BACKGROUND}; border: none; }}
    QHeaderView::section {{ background: {PANEL}; color: {MUTED}; border: none; padding: 3px; font-size: {px(0.9)}; }}
    QScrollBar:vertical {{ background: transparent; width: 8px; }}
    QScrollBar::handle:vertical {{ background: {OUTLINE}; border-radius: 4px; min-height: 24px; }}
    QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
    QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
    """


class Text(QLabel):
    """One line that is never read as markup. If `elide`, it ends in an ellipsis rather than widen the window."""

    def __init__(self, text: str = "", role: str = "", *, elide: bool = False) -> None:
        super().__init__()
        self._elide = elide
        self._colour = ""
        self.setObjectName(role)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.put(text)

    def put(self, text: str, colour: str = "") -> None:
        self.setText(one_line(text))
        if colour != self._colour:
            self._colour = colour
            self.setStyleSheet(f"color: {colour}" if colour else "")

    def minimumSizeHint(self) -> QSize:
        size = super().minimumSizeHint()
        return QSize(min(size.width(), 4 * size.height()), size.height()) if self._elide else size

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._elide:
            super().paintEvent(event)
            return
        with QPainter(self) as painter:
            colour = self.palette().color(self.foregroundRole()).name()
            write(painter, QRectF(self.contentsRect()), self.text(), colour, self.alignment())


def one_line(text: str, limit: int = 300) -> str:
    """Text from outside, without line breaks or control characters, and no longer than a screen can use."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:limit])


def button(text: str, tip: str, act: Callable[[], object], *, checkable: bool = False) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setCheckable(checkable)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The keys belong to the traces.
    made.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    made.clicked.connect(lambda: act())
    return made


Part = QWidget | QBoxLayout | tuple[QWidget | QBoxLayout, int] | None
"""What a row or column holds: optionally with its share of the spare room. None is an empty stretch."""


def row(*parts: Part, gap: int = 8) -> QBoxLayout:
    return _box(QBoxLayout.Direction.LeftToRight, parts, gap)


def column(*parts: Part, gap: int = 8) -> QBoxLayout:
    return _box(QBoxLayout.Direction.TopToBottom, parts, gap)


def _box(direction: QBoxLayout.Direction, parts: tuple[Part, ...], gap: int) -> QBoxLayout:
    box = QBoxLayout(direction)
    box.setSpacing(gap)
    box.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        item, stretch = part if isinstance(part, tuple) else (part, 0)
        if item is None:
            box.addStretch(1)
        elif isinstance(item, QWidget):
            box.addWidget(item, stretch)
        else:
            box.addLayout(item, stretch)
    return box


class Panel(QFrame):
    """A rounded card. Its size follows the window's, never its contents, so that nothing jumps."""

    def fill(self, layout: QBoxLayout, margins: tuple[int, int] = (12, 8)) -> None:
        self.setObjectName("panel")
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumSize(200, 80)
        layout.setContentsMargins(*margins, *margins)
        self.setLayout(layout)


def font_of(widget: QWidget, ratio: float = 1.0, *, bold: bool = False) -> QFont:
    font = QFont(widget.font())
    font.setPixelSize(max(8, round(widget.fontInfo().pixelSize() * ratio)))
    font.setBold(bold)
    return font


def write(painter: QPainter, box: QRectF, text: str, colour: str, align: Align = Align.AlignLeft) -> None:
    """Draw one line of plain text, centred in the box's height and shortened to its width."""
    painter.setPen(QColor(colour))
    fitted = painter.fontMetrics().elidedText(one_line(text), Qt.TextElideMode.ElideRight, math.ceil(box.width()) + 1)
    painter.drawText(box, int(align | Align.AlignVCenter) | int(Qt.TextFlag.TextDontClip), fitted)


def draw_mark(painter: QPainter, at: QPointF, radius: float, kind: EventType, colour: QColor) -> None:
    """A triangle for a spike, a ring for a ripple, a diamond for gamma."""
    if kind == "ripple":
        painter.setPen(QPen(colour, radius * 0.42))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(at, radius * 0.75, radius * 0.75)
        return
    corners = ((0, -1), (1, 0.85), (-1, 0.85)) if kind == "spike" else ((0, -1), (1, 0), (0, 1), (-1, 0))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour)
    painter.drawPolygon(QPolygonF([at + QPointF(x * radius, y * radius) for x, y in corners]))
