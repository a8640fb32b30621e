"""Events per minute for each focus, over a span that grows from minutes to a day."""

import math
import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Signal

from rtbeam.monitor import theme
from rtbeam.monitor.bed import Bed
from rtbeam.monitor.plots import label_axis, still_plot
from rtbeam.monitor.theme import Panel, Text, column, font_of, row
from rtbeam.monitor.words import clock_text, focus_text

_SPANS_S = (60, 120, 300, 900, 3600, 4 * 3600, 12 * 3600, 24 * 3600)
_STEPS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 2 * 3600, 4 * 3600, 12 * 3600, 24 * 3600)
_CURVES = 4


class Trend(Panel):
    pointed = Signal(float)
    """Someone clicked on this time."""

    def __init__(self, bed: Bed) -> None:
        super().__init__()
        self._bed = bed
        self.plot = still_plot()
        self.plot.showGrid(x=False, y=True, alpha=1.0)
        self.plot.getAxis("left").setZValue(-1000)
        self.curves = [pg.PlotCurveItem(connect="finite", antialias=True) for _ in range(_CURVES)]
        self._cursor = pg.InfiniteLine(pen=pg.mkPen(theme.TEXT))
        for item in (*reversed(self.curves), self._cursor):
            self.plot.addItem(item)
        self.plot.scene().sigMouseClicked.connect(lambda click: self._point(click.scenePos()))
        self._keys = [Text(elide=True) for _ in range(_CURVES)]
        self.fill(column(row(Text("Events per minute", "title"), None, *self._keys, gap=16), (self.plot, 1), gap=4))

    def refresh(self, cursor_s: float | None) -> None:
        bed, rates = self._bed, self._bed.rates
        watched_s = max(rates.now_s - rates.first_s, 1.0)
        span_s = watched_s if bed.source == "file" else next((s for s in _SPANS_S if s >= watched_s), _SPANS_S[-1])
        times_s, by_focus = rates.curves(span_s)
        shown = sorted(list(by_focus.items())[:_CURVES], key=lambda item: item[0] or math.inf)
        regions = {focus.number: focus.region for focus in bed.foci}
        for index, (curve, key) in enumerate(zip(self.curves, self._keys, strict=True)):
            curve.setVisible(index < len(shown))
            key.setVisible(index < len(shown))
            if index < len(shown):
                focus, per_minute = shown[index]
                colour = theme.focus_colour(focus)
                # Colours come round again after four foci.
                dashed = focus is not None and (focus - 1) // len(theme.FOCI) % 2 == 1
                curve.setData(times_s, per_minute, pen=pg.mkPen(colour, width=2, dash=[3, 2] if dashed else None))
                key.put(
                    f"{'╍' if dashed else '━'} {focus_text(focus)}"
                    + (f", {regions[focus]}" if focus in regions else ""),
                    colour,
                )
        highest = max((float(np.nanmax(per_minute)) for _, per_minute in shown), default=0.0)
        top = next(n * 10**power for power in range(12) for n in (4, 10, 20) if n * 10**power >= highest)
        start_s = max(rates.first_s, rates.now_s - span_s)
        self.plot.setRange(xRange=(start_s, start_s + span_s), yRange=(-0.14 * top, 1.14 * top), padding=0)
        font = font_of(self, 0.86)
        label_axis(self.plot, "left", [(value, f"{value:g}") for value in (0, top / 2, top)], font)
        label_axis(self.plot, "bottom", self._ticks(start_s, start_s + span_s), font)
        self._cursor.setVisible(cursor_s is not None)
        self._cursor.setPos(cursor_s or 0.0)

    def _ticks(self, start_s: float, stop_s: float) -> list[tuple[float, str]]:
        bed = self._bed
        step_s = next((step for step in _STEPS_S if (stop_s - start_s) / step <= 8), _STEPS_S[-1])
        offset_s = 0.0 if bed.recorded else bed.started_s or time.time() - bed.rates.now_s
        ticks = (
            np.arange(math.ceil((start_s + offset_s) / step_s), math.floor((stop_s + offset_s) / step_s) + 1) * step_s
        )
        drop_seconds = step_s >= 60 and not bed.recorded
        return [
            (tick - offset_s, clock_text(tick, elapsed=bed.recorded)[: -3 if drop_seconds else None])
            for tick in ticks[ticks >= 0].tolist()
        ]

    def _point(self, scene_position: QPointF) -> None:
        self.pointed.emit(self.plot.getViewBox().mapSceneToView(scene_position).x())
