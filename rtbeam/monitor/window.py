"""The window: it holds a bed's page or the ward overview, keeps them moving, and takes the keys."""

import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QKeySequence, QResizeEvent, QShortcut
from PySide6.QtWidgets import QApplication, QDialog, QGridLayout, QMainWindow, QPushButton, QWidget

from rtbeam.monitor import theme
from rtbeam.monitor.live import LiveBed
from rtbeam.monitor.page import Page
from rtbeam.monitor.review import ReviewBed
from rtbeam.monitor.sound import Sound
from rtbeam.monitor.theme import Text, button
from rtbeam.monitor.ward import Overview, Ward

_FRAME_MS = 25
_REFRESH_MS = 200
_ROLL_CALL_S = 0.7
"""How long the first bed is given to prove the only one."""
_TOAST_MS = 6000

_PageKey = tuple[tuple[str, ...], str, Callable[[Page], object]]
PAGE_KEYS: tuple[_PageKey, ...] = (
    (("Space",), "Pause, or go on", Page.toggle_pause),
    (("Left",), "Back half a page", lambda page: page.scroll_by(-0.5)),
    (("Right",), "On half a page", lambda page: page.scroll_by(0.5)),
    (("End", "Esc"), "To the newest signal", Page.go_to_end),
    (("Up",), "Larger traces", lambda page: page.toolbar.gain.step(1)),
    (("Down",), "Smaller traces", lambda page: page.toolbar.gain.step(-1)),
    (("+", "="), "Fewer seconds on the page", lambda page: page.toolbar.page.step(-1)),
    (("-",), "More seconds on the page", lambda page: page.toolbar.page.step(1)),
    (("V",), "EEG, ripple band, back-projected", lambda page: page.toolbar.next_view()),
    (("M",), "Montage", lambda page: page.toolbar.montage.cycle()),
    (("L",), "Low cut", lambda page: page.toolbar.low.cycle()),
    (("H",), "High cut", lambda page: page.toolbar.high.cycle()),
    (("F",), "Notch", lambda page: page.toolbar.notch.cycle()),
    (("PgDown",), "Next electrodes of a large cap", lambda page: page.toolbar.turn_sheet(1)),
    (("PgUp",), "Previous electrodes", lambda page: page.toolbar.turn_sheet(-1)),
    (("N",), "Next event", lambda page: page.step(1)),
    (("P",), "Previous event", lambda page: page.step(-1)),
    (("A",), "In a review: accept", lambda page: page.judge("accepted")),
    (("R",), "In a review: reject", lambda page: page.judge("rejected")),
    (("U",), "In a review: take the mark back", lambda page: page.judge(None)),
    (("Return", "Enter"), "Acknowledge this bed's alarms", lambda page: page.bed.acknowledge()),
)


class Window(QMainWindow):
    """Shows a results folder, or the live beds of a ward. A ward of one bed opens on that bed."""

    def __init__(self, subject: ReviewBed | Ward, bed: str | None = None) -> None:
        super().__init__()
        self.ward = subject if isinstance(subject, Ward) else None
        self._review = subject if isinstance(subject, ReviewBed) else None
        self.page: Page | None = None
        self.overview: Overview | None = None
        self.sound = Sound()
        self._sound_button: QPushButton | None = None
        self._undecided = bed is None
        self._first_heard_at: float | None = None
        self._last_alert = ""
        self._text_px = 0
        self.toast = Text(role="value", elide=True)
        self.toast.setParent(self)
        self.toast.setAlignment(theme.Align.AlignCenter)
        self.toast.setStyleSheet(f"background: {theme.TEXT}; color: {theme.BACKGROUND}; border-radius: 6px")
        self.toast.hide()
        self._keys: list[tuple[tuple[str, ...], str, Callable[[], object]]] = [
            *((keys, meaning, partial(self._on_page, act)) for keys, meaning, act in PAGE_KEYS),
            (("S",), "Sound on or off", self.toggle_sound),
            (("Ctrl+S",), "Save a picture", self.save_picture),
            (("W",), "The ward overview", self.show_ward),
            (
                ("F11",),
                "Full screen",
                lambda: self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen),
            ),
            (("?", "F1"), "These keys", self.show_keys),
        ]
        self._shortcuts = {key: QShortcut(QKeySequence(key), self, act) for keys, _, act in self._keys for key in keys}
        self.setMinimumSize(1100, 600)
        self.resize(1366, 768)
        self._restyle()
        self._toast_timer = QTimer(self, singleShot=True, interval=_TOAST_MS)
        self._toast_timer.timeout.connect(self.toast.hide)
        self.frames = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.frames.timeout.connect(self._frame)
        self._refreshes = QTimer(self, interval=_REFRESH_MS)
        self._refreshes.timeout.connect(self._refresh)
        if self._review:
            self._show(Page(self._review, self.show_ward, self._tools()), f"review of {self._review.name}")
        elif bed:
            self.open_bed(bed)
        else:
            self._show_overview()
        self.frames.start()
        self._refreshes.start()

    def open_bed(self, name: str) -> None:
        assert self.ward
        self._undecided = False
        self._show(Page(self.ward.beds[name], self.show_ward, self._tools()), name)
        self.ward.beds[name].open_streams()

    def show_ward(self) -> None:
        if self.ward and len(self.ward.beds) > 1 and self.page:
            self._show_overview()

    def toggle_sound(self) -> None:
        self.sound.on = not self.sound.on and self.ward is not None
        self.sound.play("alert")
        self._refresh()

    def save_picture(self) -> None:
        """Save the window as it is, in the folder under review or else the working one. No dialog hides the bed."""
        self.toast.hide()
        folder = self._review.folder if self._review else Path.cwd()
        stem = f"rtbeam-{'review' if self._review else self.page.bed.name if self.page else 'ward'}"
        stem += time.strftime("-%Y%m%d-%H%M%S")
        paths = (folder / f"{stem}{f'-{n}' if n > 1 else ''}.png" for n in range(1, 1000))
        path = next(path for path in paths if not path.exists())
        saved = self.grab().save(str(path))
        self.say(f"Saved {path}" if saved else f"Cannot write to {folder}. Check its permissions and space.")

    def say(self, text: str) -> None:
        self.toast.put(text)
        width = min(self.toast.sizeHint().width() + 40, self.width() - 40)
        self.toast.setGeometry((self.width() - width) // 2, self.height() - 6 * self._text_px, width, 3 * self._text_px)
        self.toast.show()
        self.toast.raise_()
        self._toast_timer.start()

    def show_keys(self) -> None:
        dialog, half = QDialog(self), (len(self._keys) + 1) // 2
        dialog.setWindowTitle("Keys")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        grid = QGridLayout(dialog)
        grid.setContentsMargins(24, 20, 24, 20)
        grid.setHorizontalSpacing(24)
        for index, (keys, meaning, _) in enumerate(self._keys):
            grid.addWidget(Text(keys[0], "title"), index % half, 2 * (index // half))
            grid.addWidget(Text(meaning, "muted"), index % half, 2 * (index // half) + 1)
        dialog.show()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._restyle()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.frames.stop()
        self._refreshes.stop()
        self.sound.close()
        if self.page and isinstance(self.page.bed, LiveBed):
            self.page.bed.close_streams(wait_s=2.0)
        if self.ward:
            self.ward.subscriber.close()

    def _restyle(self) -> None:
        """Type grows with the window, so that a large screen reads from further away."""
        text_px = max(11, round(1 + min(self.width() / 1366, self.height() / 720) ** 0.8 * 12))
        if text_px != self._text_px:
            self._text_px = text_px
            self.setStyleSheet(theme.style_sheet(text_px))
            if self.page:
                self.page.refresh()

    def _tools(self) -> list[QPushButton]:
        tools = [button("Picture", "Save a picture (Ctrl+S)", self.save_picture), button("Keys", "(?)", self.show_keys)]
        if self.ward:
            self._sound_button = button("Sound off", "For alerts and alarms (S)", self.toggle_sound, checkable=True)
            tools.insert(0, self._sound_button)
        return tools

    def _show_overview(self) -> None:
        assert self.ward
        self._show(Overview(self.ward, self.open_bed, self._tools()), "ward")

    def _show(self, content: QWidget, title: str) -> None:
        if self.page and isinstance(self.page.bed, LiveBed):
            self.page.bed.close_streams()
        self.page = content if isinstance(content, Page) else None
        self.overview = content if isinstance(content, Overview) else None
        for key in (key for keys, _, _ in PAGE_KEYS for key in keys):
            self._shortcuts[key].setEnabled(self.page is not None)  # Or Space would never reach a tile.
        self.setCentralWidget(content)
        self.setWindowTitle(f"rtbeam: {title} (research software, not a medical device)")
        self._refresh()

    def _on_page(self, act: Callable[[Page], object]) -> None:
        if self.page:
            act(self.page)

    def _frame(self) -> None:
        if self.page and isinstance(self.page.bed, LiveBed):
            self.page.bed.pull()
            self.page.frame()

    def _refresh(self) -> None:
        if self.ward is None:
            if self.page:
                self.page.alarms.refresh(time.monotonic())
            return
        # After the window has been held up, samples that are waiting must not be taken for a lost signal.
        self._frame()
        self.ward.refresh()
        if self._undecided and self.ward.beds:
            self._first_heard_at = self._first_heard_at or time.monotonic()
            self._undecided = len(self.ward.beds) == 1
            if self._undecided and time.monotonic() - self._first_heard_at > _ROLL_CALL_S:
                self.open_bed(next(iter(self.ward.beds)))
        if view := self.page or self.overview:
            view.refresh()
        self._refresh_ward_signs(self.ward)

    def _refresh_ward_signs(self, ward: Ward) -> None:
        """Every bed's alarms are heard, and flagged, whichever bed is on show."""
        ringing = [(bed, each) for bed in ward.beds.values() for each in bed.loudest() if not each.acknowledged]
        for category in sorted({each.alarm.category for _, each in ringing}):
            self.sound.play(category)
        if self._sound_button:
            self._sound_button.setChecked(self.sound.on)
            self._sound_button.setText("Sound on" if self.sound.on else "Sound off")
        if self.page:
            n_others = len({bed.name for bed, _ in ringing if bed is not self.page.bed})
            self.page.header.flag_others(n_others, len(ward.beds))
            alerts = self.page.bed.alerts
            if alerts and alerts[-1].event.id != self._last_alert:
                self._last_alert = alerts[-1].event.id
                self.sound.play("alert")


def application() -> QApplication:
    app = QApplication.instance()
    if not isinstance(app, QApplication):
        app = QApplication(["rtbeam"])
        app.setStyle("Fusion")
    return app


def run_window(subject: ReviewBed | Ward, bed: str | None) -> None:
    """Show the window until it is closed, or until Ctrl-C or SIGTERM."""
    app = application()
    window = Window(subject, bed)

    def report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Qt carries on after a fault in a slot, which could leave an old picture passing for a new one."""
        sys.__excepthook__(kind, error, trace)
        window.say(f"This window has a fault and may be out of date: restart it. ({kind.__name__}: {error})")

    hook, sys.excepthook = sys.excepthook, report
    # Python sees a signal at the window's next timer tick.
    handlers = {
        n: signal.signal(n, lambda *_: QTimer.singleShot(0, app.closeAllWindows))
        for n in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        window.setGeometry(window.screen().availableGeometry())
        window.showMaximized()
        app.exec()
    finally:
        sys.excepthook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
