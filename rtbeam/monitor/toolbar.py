"""The controls over the traces."""

from collections.abc import Callable
from typing import Generic, TypeVar

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QComboBox, QPushButton, QWidget

from rtbeam.head.display import MontageKind
from rtbeam.monitor.bed import Bed
from rtbeam.monitor.rows import Choices, View
from rtbeam.monitor.theme import MUTED, button, row

T = TypeVar("T")
_VIEWS: dict[View, tuple[str, str]] = {
    "eeg": ("EEG", "The electrodes as recorded (V)"),
    "ripple": ("Ripple band", "80–250 Hz, before and after beamforming (V)"),
    "projected": ("Back-projected", "What the foci alone would give on the scalp (V)"),
}
_MONTAGES: dict[MontageKind, str] = {"bipolar": "Double banana", "average": "Average", "referential": "Referential"}
_ROW_UV = (1000.0, 500.0, 300.0, 200.0, 150.0, 100.0, 70.0, 50.0, 30.0, 20.0, 10.0, 5.0, 2.0)
_PAGES_S = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0)


class _Box(QComboBox):
    def paintEvent(self, event: QPaintEvent) -> None:
        """A styled box loses its arrow."""
        super().paintEvent(event)
        size = self.fontInfo().pixelSize() / 4.5
        tip = QPointF(self.width() - 2.6 * size, self.height() / 2 + size / 2)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(MUTED), 1.3))
            painter.drawPolyline([tip + QPointF(-size, -size), tip, tip + QPointF(size, -size)])


class Menu(Generic[T]):
    """A drop-down list of values."""

    def __init__(self, texts: dict[T, str], value: T, tip: str, changed: Callable[[], None]) -> None:
        self._values = list(texts)
        self.box = _Box()
        self.box.addItems(list(texts.values()))
        self.box.setMaxVisibleItems(len(texts))
        self.box.setToolTip(tip)
        self.box.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.value = value
        self.box.currentIndexChanged.connect(lambda _: changed())

    @property
    def value(self) -> T:
        return self._values[self.box.currentIndex()]

    @value.setter
    def value(self, value: T) -> None:
        self.box.setCurrentIndex(self._values.index(value))

    def step(self, by: int) -> None:
        self.box.setCurrentIndex(min(max(self.box.currentIndex() + by, 0), len(self._values) - 1))

    def cycle(self) -> None:
        self.box.setCurrentIndex((self.box.currentIndex() + 1) % len(self._values))


class Toolbar(QWidget):
    def __init__(
        self, bed: Bed, changed: Callable[[], None], left: list[QPushButton], right: list[QPushButton]
    ) -> None:
        super().__init__()
        self._bed, self._changed = bed, changed
        self._view: View = "eeg"
        self._sheet = 0
        self._other_scale = 10.0, 2.0
        """The gain and time base of the ripple view while the EEG is shown, and the other way round."""
        start = Choices()
        self.views = {
            view: button(text, tip, lambda view=view: self.set_view(view), checkable=True)  # type: ignore[misc]
            for view, (text, tip) in _VIEWS.items()
        }
        self.montage = Menu(_MONTAGES, start.montage, "Montage (M)", changed)
        self.gain = Menu(
            {uv: f"Gain {uv:g} µV" for uv in _ROW_UV}, start.row_uv, "From one trace to the next (↑ ↓)", changed
        )
        self.page = Menu({s: f"Page {s:g} s" for s in _PAGES_S}, start.page_s, "Time across the page (+ −)", changed)
        lows: dict[float | None, str] = {hz: f"Low cut {hz:g} Hz" for hz in (0.3, 0.5, 1.0, 3.0, 5.0)}
        highs: dict[float | None, str] = {hz: f"High cut {hz:g} Hz" for hz in (15.0, 35.0, 70.0, 100.0)}
        notches: dict[tuple[float, ...] | None, str] = {(hz,): f"Notch {hz:g} Hz" for hz in (50.0, 60.0)}
        self.low = Menu(lows, start.low_hz, "For the display only (L)", changed)
        self.high = Menu(highs | {None: "High cut off"}, start.high_hz, "For the display only (H)", changed)
        self.notch = Menu({None: "Notch auto", **notches, (): "Notch off"}, None, "For the display only (F)", changed)
        menus = [menu.box for menu in (self.montage, self.gain, self.page)]
        filters = [menu.box for menu in (self.low, self.high, self.notch)]
        groups = (row(*group, gap=3) for group in (left, self.views.values(), menus, filters) if group)
        self.setLayout(row(*groups, None, row(*right, gap=3), gap=14))

    @property
    def choices(self) -> Choices:
        return Choices(
            view=self._view,
            montage=self.montage.value,
            row_uv=self.gain.value,
            page_s=self.page.value,
            low_hz=self.low.value,
            high_hz=self.high.value,
            mains_hz=self._bed.notches_hz if self.notch.value is None else self.notch.value,
            sheet=self._sheet,
        )

    def set_view(self, view: View) -> None:
        swap = (view == "ripple") != (self._view == "ripple")
        self._view = view
        if swap:
            scale, self._other_scale = self._other_scale, (self.gain.value, self.page.value)
            self.gain.value, self.page.value = scale
        self._changed()

    def next_view(self) -> None:
        views = [view for view, choice in self.views.items() if choice.isEnabled()]
        self.set_view(views[(views.index(self._view) + 1) % len(views)])

    def turn_sheet(self, by: int) -> None:
        self._sheet += by
        self._changed()

    def refresh(self) -> None:
        has_ripple = self._bed.signals is None or self._bed.signals.has_ripple
        if self._view == "ripple" and not has_ripple:
            self.set_view("eeg")
        self.views["ripple"].setEnabled(has_ripple)
        self.views["ripple"].setToolTip(
            _VIEWS["ripple"][1] if has_ripple else "Ripples need 500 samples a second or more"
        )
        for view, choice in self.views.items():
            choice.setChecked(view == self._view)
        for menu in (self.low, self.high):
            menu.box.setEnabled(self._view != "ripple")
