"""Traces drawn into narrow strips, each once. A frame of the scrolling display draws only the newest strip."""

from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from rtbeam.head.geometry import Array
from rtbeam.monitor import theme
from rtbeam.monitor.rows import Section
from rtbeam.monitor.signals import Signals

_WIDTH_PX = 48
_IDLE_SAMPLES = 16
_CLIP_ROWS = 4.0
"""A trace goes no further than this from its baseline, so that one wild electrode does not hide the rest."""


@dataclass(frozen=True)
class Placed:
    """A section, and where it is drawn, in pixels from the top."""

    section: Section
    top: float
    bottom: float
    baselines: tuple[float, ...]
    pitch: float
    px_per_uv: float


def outline(values: Array, first_px: float, px_per_sample: float) -> tuple[Array, Array]:
    """Thin (samples, rows) to the two extremes in each pixel column: no peak is lost. Returns x and the values."""
    x_px = first_px + np.arange(len(values)) * px_per_sample
    if px_per_sample > 0.4:
        return x_px, values
    starts = np.flatnonzero(np.diff(np.floor(x_px), prepend=-np.inf))
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    # In the order in which they came, or a slope would be drawn as a saw.
    rising = values[np.append(starts[1:], len(values)) - 1] >= values[starts]
    pairs = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=1)
    return (np.floor(x_px[starts])[:, None] + [0.25, 0.75]).ravel(), pairs.reshape(-1, values.shape[1])


def _idle(values_uv: Array) -> NDArray[np.bool_]:
    """Where a focus channel had no focus yet. Its zeros are left blank, or they would pass for a quiet brain."""
    silent = np.pad(np.abs(values_uv) < 1e-6, ((_IDLE_SAMPLES, _IDLE_SAMPLES), (0, 0)), mode="edge")
    counts = np.cumsum(silent, axis=0)
    idle: NDArray[np.bool_] = counts[2 * _IDLE_SAMPLES :] - counts[: -2 * _IDLE_SAMPLES] == 2 * _IDLE_SAMPLES
    return idle


class Tiles:
    """The strips of one look of one bed. x is in pixels from the axis's zero."""

    def __init__(
        self, signals: Signals, placed: tuple[Placed, ...], px_per_s: float, height: int, ratio: float
    ) -> None:
        self.key = (signals, placed, px_per_s, height, ratio)
        self._signals, self._placed, self._height, self._ratio = signals, placed, height, ratio
        self._px_per_sample = px_per_s / signals.rate_hz
        self._strips: dict[int, tuple[QImage, int]] = {}
        """Each with the sample up to which it was drawn."""

    def paint(self, painter: QPainter, left_px: int, width_px: int, screen_x: int) -> None:
        wanted = range(left_px // _WIDTH_PX, (left_px + width_px - 1) // _WIDTH_PX + 1)
        self._strips = {index: strip for index, strip in self._strips.items() if index in wanted}
        stop = self._signals.store.stop
        stale = [i for i in wanted if i not in self._strips or self._strips[i][1] < min(stop, self._samples(i)[1])]
        if stale:
            self._draw(range(stale[0], stale[-1] + 1), stop)
        for index in wanted:
            painter.drawImage(screen_x + index * _WIDTH_PX - left_px, 0, self._strips[index][0])

    def _samples(self, index: int) -> tuple[int, int]:
        """A strip's samples, with enough either side for its lines to meet its neighbours'."""
        first, last = ((index * _WIDTH_PX + margin) / self._px_per_sample for margin in (-2, _WIDTH_PX + 2))
        return int(np.floor(first)) - 1, int(np.ceil(last)) + 2

    def _draw(self, indices: range, stop: int) -> None:
        image = QImage(
            round(len(indices) * _WIDTH_PX * self._ratio), round(self._height * self._ratio), QImage.Format.Format_RGB32
        )
        image.setDevicePixelRatio(self._ratio)
        image.fill(QColor(theme.PANEL))
        first = max(self._samples(indices[0])[0], self._signals.store.start)
        last = min(self._samples(indices[-1])[1], stop)
        if last - first > 1:
            with QPainter(image) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.translate(-indices[0] * _WIDTH_PX, 0)
                for placed in self._placed:
                    self._draw_section(painter, placed, first, last)
        for index in indices:
            left = round((index - indices[0]) * _WIDTH_PX * self._ratio)
            self._strips[index] = image.copy(left, 0, round(_WIDTH_PX * self._ratio), image.height()), stop

    def _draw_section(self, painter: QPainter, placed: Placed, first: int, last: int) -> None:
        section = placed.section
        if not section.rows:
            return
        values_uv = self._signals.mixed(section.lane, section.matrix, section.band, first, last)
        if section.lane != "scalp":
            values_uv = np.where(_idle(values_uv), np.nan, values_uv)
        x_px, values_uv = outline(values_uv, first * self._px_per_sample, self._px_per_sample)
        limit = _CLIP_ROWS * placed.pitch
        # The screen's y runs down, so this is negative up.
        y_px = np.clip(values_uv * placed.px_per_uv, -limit, limit) + placed.baselines
        painter.setClipRect(
            QRectF(x_px[0] - 2, placed.top, x_px[-1] - x_px[0] + 4, placed.bottom - placed.top).toRect()
        )
        for row, y in zip(section.rows, y_px.T, strict=True):
            # A wider or translucent pen is many times slower; a heavier line is drawn twice instead.
            painter.setPen(QPen(QColor(row.colour), 0))
            path = pg.arrayToQPath(x_px, y, connect="finite")
            painter.drawPath(path)
            if self._ratio > 1.4 or row.colour in theme.FOCI:
                painter.drawPath(path.translated(0.4, 0.4))
