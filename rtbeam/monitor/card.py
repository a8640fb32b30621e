"""One event: before and after beamforming, its field on the scalp, and where it came from."""

import math
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QStackedLayout, QWidget

from rtbeam.events import Event
from rtbeam.monitor import theme
from rtbeam.monitor.bed import Alert
from rtbeam.monitor.excerpt import HALF_SPAN_S, Excerpt, time_frequency
from rtbeam.monitor.maps import ScalpMap
from rtbeam.monitor.plots import label_axis, still_plot
from rtbeam.monitor.theme import Align, Panel, Text, button, column, font_of, row
from rtbeam.monitor.words import focus_text, kind_text, signed
from rtbeam.outputs.review import Verdict

_TICKS_MS = {"spike": 400, "gamma": 250, "ripple": 100}


class _Strip(QWidget):
    """A small plot under a line of text."""

    def __init__(self) -> None:
        super().__init__()
        self.name, self.figure, self.plot = Text(role="caption", elide=True), Text(role="caption"), still_plot()
        self.setLayout(column(row((self.name, 1), self.figure), (self.plot, 1), gap=0))

    def frame(self, event: Event, low: float, high: float, ticks: list[tuple[float, str]], *, clock: bool) -> None:
        font, half_s, step = font_of(self, 0.8), HALF_SPAN_S[event.type], _TICKS_MS[event.type]
        self.plot.setRange(xRange=(-half_s, half_s), yRange=(low, high), padding=0)
        label_axis(self.plot, "left", ticks, font)
        label_axis(self.plot, "bottom", [(-step / 1000, signed(-step)), (0, "0"), (step / 1000, f"{step} ms")], font)
        self.plot.showAxis("bottom", clock)


class _Trace(_Strip):
    def __init__(self) -> None:
        super().__init__()
        self.curve = pg.PlotCurveItem(connect="finite", antialias=True)
        self.plot.addItem(self.curve)
        self.plot.invertY()


class Card(Panel):
    def __init__(self, judge: Callable[[Verdict], None] | None) -> None:
        """With `judge`, it offers to accept or reject the event."""
        super().__init__()
        self.shown: tuple[Alert | None, Excerpt | None] = None, None
        self._text_px = 0
        self.title, self._time, self._line = (
            Text(role="value", elide=True),
            Text(role="muted"),
            Text(role="muted", elide=True),
        )
        self.before, self.after, self.spectrum = _Trace(), _Trace(), _Strip()
        self._image = pg.ImageItem(axisOrder="row-major", colorMap=pg.colormap.get("viridis"))
        self.spectrum.plot.addItem(self._image)
        self._map, self._position = ScalpMap(), Text(role="caption", elide=True)
        self._empty = Text(role="muted")
        self._empty.setWordWrap(True)
        caption, where = Text("Scalp map of the input", "caption"), Text("Position x, y, z", "caption")
        for text in (self._empty, caption, where, self._position):
            text.setAlignment(Align.AlignCenter)
        self._pictures = QWidget()
        strips = column((self.before, 4), (self.after, 4), (self.spectrum, 5), gap=2)
        self._pictures.setLayout(
            row((strips, 5), (column(caption, (self._map, 1), where, self._position, gap=1), 3), gap=12)
        )
        self._body = QStackedLayout()
        for page in (self._empty, self._pictures):
            self._body.addWidget(page)
        layout = column(row((self.title, 1), self._time), self._line, gap=2)
        layout.addSpacing(5)
        layout.addLayout(self._body, 1)
        self.verdicts = {}
        if judge:
            self.verdicts = {
                "accepted": button("✓ Accept  (A)", "A real event", lambda: judge("accepted"), checkable=True),
                "rejected": button(
                    "✕ Reject  (R)", "Leave it out of the analysis", lambda: judge("rejected"), checkable=True
                ),
            }
            layout.addSpacing(5)
            layout.addLayout(row(*self.verdicts.values(), None, Text("N next, P previous", "caption")))
        self.fill(layout)
        self._draw_nothing()

    def show_alert(self, alert: Alert | None, excerpt: Excerpt | None) -> None:
        for verdict, choice in self.verdicts.items():
            choice.setEnabled(alert is not None)
            choice.setChecked(alert is not None and alert.verdict == verdict)
        if self.shown == (alert, excerpt) and self._text_px == self.fontInfo().pixelSize():
            return
        self.shown, self._text_px = (alert, excerpt), self.fontInfo().pixelSize()
        if alert is None:
            self._draw_nothing()
            return
        event = alert.event
        position = ", ".join(map(signed, event.position_mm)) + " mm"
        size = f"{'+' * (event.amplitude_uv > 0)}{signed(event.amplitude_uv)} µV at {event.electrode}"
        focus = [] if event.focus is None else [focus_text(event.focus)]
        rhythm = [f"{event.frequency_hz:.0f} Hz"] if event.frequency_hz else []
        rhythm += [f"{event.cycles:.0f} cycles"] if event.cycles else []
        self.title.put(f"{kind_text(event)}, {event.region}", theme.focus_colour(event.focus))
        self._time.put(alert.when)
        self._line.put("  ·  ".join([*focus, *rhythm, size, f"score {event.score:.2f}"]))
        self._position.put(position, theme.TEXT)
        self._empty.put(f"At {position}. This window does not have the signal of that moment.")
        self._body.setCurrentWidget(self._pictures if excerpt else self._empty)
        if excerpt:
            self._draw(event, excerpt)

    def _draw_nothing(self) -> None:
        self.title.put("No events" if self.verdicts else "No alerts yet")
        self._time.put("")
        self._line.put("")
        self._empty.put("Each alert appears here, before and after beamforming.")
        self._body.setCurrentWidget(self._empty)

    def _draw(self, event: Event, excerpt: Excerpt) -> None:
        oscillation, colour = event.type != "spike", theme.focus_colour(event.focus)
        # One scale for both, or the comparison would flatter.
        both_uv = np.nan_to_num(np.concatenate([excerpt.before_uv, excerpt.after_uv]))
        low, high = float(both_uv.min()), float(both_uv.max())
        margin = max(0.08 * (high - low), 0.1)
        tick = _round_down(0.9 * max(-low, high)) * (-1 if -low >= high else 1)
        ticks = [(uv, f"{uv:+g}".replace("-", "−") if uv else "0") for uv in (tick, -tick if oscillation else 0.0)]
        channel = focus_text(event.focus) if event.channel.startswith("focus") else event.channel
        for strip, name, trace_uv, ratio, pen in (
            (self.before, f"Before: {event.electrode}, µV", excerpt.before_uv, excerpt.before_ratio, theme.MUTED),
            (self.after, f"After: {channel}", excerpt.after_uv, excerpt.after_ratio, colour),
        ):
            strip.name.put(name, theme.TEXT)
            strip.figure.put(f"{ratio:.1f}× background" if math.isfinite(ratio) else "", pen)
            strip.curve.setData(excerpt.times_s, trace_uv, pen=pg.mkPen(pen, width=1.5))
            strip.frame(event, low - margin, high + margin, ticks, clock=False)
        self.after.plot.showAxis("bottom", not oscillation)
        self.spectrum.setVisible(oscillation)
        if oscillation:
            frequencies_hz, amplitudes_uv = time_frequency(excerpt, event.type)
            first_hz, last_hz = frequencies_hz[[0, -1]]
            self._image.setImage(amplitudes_uv, levels=(0, max(amplitudes_uv.max(), 1e-9)))
            self._image.setRect(QRectF(excerpt.times_s[0], first_hz, np.ptp(excerpt.times_s), last_hz - first_hz))
            self.spectrum.name.put("Time and frequency, Hz", theme.TEXT)
            marks = [(float(hz), str(hz)) for hz in ((100, 200) if event.type == "ripple" else (50, 70))]
            self.spectrum.frame(event, first_hz, last_hz, marks, clock=True)
        self._map.show_field(excerpt, event.electrode)


def _round_down(value: float) -> float:
    """The largest of 1, 2, 3, 5, 10, 20, ... that `value` reaches."""
    power = 10.0 ** math.floor(math.log10(max(value, 0.1)))
    return max((n * power for n in (2, 3, 5) if n * power <= value), default=power)
