"""The list of alerts."""

from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QPointF, Qt, Signal
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from rtbeam.events import EventType
from rtbeam.monitor import theme
from rtbeam.monitor.bed import Alert, Bed
from rtbeam.monitor.theme import Align, Panel, column, one_line

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_COLUMNS = {"Time": 5.0, "Alert": 6.0, "Region": 0.0, "Focus": 3.4, "Score": 3.4, "": 1.7}
"""Heading and width in ems; the one of no width takes what is left."""
_MARGINS = (12, 6)
_MARKS = {"accepted": "✓", "rejected": "✕", None: ""}


class _Model(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.alerts: list[Alert] = []
        self.icon_px = 12
        self._icons: dict[tuple[EventType, str, int], QPixmap] = {}

    def rowCount(self, parent: _Index | None = None) -> int:
        return len(self.alerts)

    def columnCount(self, parent: _Index | None = None) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        return list(_COLUMNS)[section] if role == _Role.DisplayRole and section < len(_COLUMNS) else None

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            alert = self.alerts[index.row()]
            event = alert.event
            cells = (alert.when, event.type.capitalize(), one_line(event.region), str(event.focus or "–"))
            return (*cells, f"{event.score:.2f}", _MARKS[alert.verdict])[index.column()]
        if role == _Role.DecorationRole and index.column() == 1:
            event = self.alerts[index.row()].event
            return self._icon(event.type, theme.focus_colour(event.focus))
        if role == _Role.ForegroundRole and self.alerts[index.row()].verdict == "rejected":
            return QColor(theme.ECG)
        return None

    def _icon(self, kind: EventType, colour: str) -> QPixmap:
        size = self.icon_px
        if (kind, colour, size) not in self._icons:
            icon = self._icons[kind, colour, size] = QPixmap(2 * size, 2 * size)
            icon.setDevicePixelRatio(2)
            icon.fill(Qt.GlobalColor.transparent)
            with QPainter(icon) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                theme.draw_mark(painter, QPointF(size / 2, size / 2), 0.45 * size, kind, QColor(colour))
        return self._icons[kind, colour, size]


class AlertList(Panel):
    """Newest first on a live bed; in order of time in a review."""

    chosen = Signal(object)

    def __init__(self, bed: Bed) -> None:
        super().__init__()
        self._bed, self._model = bed, _Model()
        self._drawn: tuple[int, Alert | None, int] = -1, None, 0
        self.table = table = QTableView()
        table.setModel(self._model)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        table.verticalHeader().hide()
        table.verticalHeader().setMinimumSectionSize(1)
        header = table.horizontalHeader()
        header.setDefaultAlignment(Align.AlignLeft | Align.AlignVCenter)
        header.setSectionsClickable(False)
        header.setMinimumSectionSize(1)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setSectionResizeMode(list(_COLUMNS.values()).index(0), QHeaderView.ResizeMode.Stretch)
        table.setColumnHidden(len(_COLUMNS) - 1, bed.source != "file")
        table.clicked.connect(lambda index: self.chosen.emit(self._model.alerts[index.row()]))
        self.fill(column((table, 1000), None, gap=0), _MARGINS)

    def refresh(self, selected: Alert | None) -> None:
        em, table, model = self.fontInfo().pixelSize(), self.table, self._model
        revision, was_selected, old_em = self._drawn
        self._drawn = self._bed.revision, selected, em
        if em != old_em:
            model.icon_px = round(0.85 * em)
            table.verticalHeader().setDefaultSectionSize(round(1.5 * em))
            for index, width in enumerate(_COLUMNS.values()):
                if width:
                    table.setColumnWidth(index, round(width * em))
        # Whole rows only: half a line of text looks like a fault.
        heading, pitch = table.horizontalHeader().height(), table.verticalHeader().defaultSectionSize()
        room = self.height() - 2 * _MARGINS[1] - heading
        table.setMaximumHeight(heading + max(room // pitch, 1) * pitch)
        if revision == self._bed.revision and selected is was_selected:
            return
        # Someone who has scrolled down keeps their place while new alerts come in above.
        top = table.verticalScrollBar().value()
        held = model.alerts[top] if 0 < top < len(model.alerts) else None
        model.beginResetModel()
        model.alerts = list(self._bed.alerts if self._bed.source == "file" else reversed(self._bed.alerts))
        model.endResetModel()
        table.setAutoScroll(False)
        if held and held in model.alerts:
            table.scrollTo(model.index(model.alerts.index(held), 0), QAbstractItemView.ScrollHint.PositionAtTop)
        if selected and selected in model.alerts:
            table.selectRow(model.alerts.index(selected))

    def reveal(self, alert: Alert) -> None:
        self.refresh(alert)
        if alert in self._model.alerts:
            self.table.scrollTo(self._model.index(self._model.alerts.index(alert), 0))
