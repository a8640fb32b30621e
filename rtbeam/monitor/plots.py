"""pyqtgraph plots in the window's style."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QFont

from rtbeam.monitor import theme


def still_plot() -> Any:
    """A plot that neither pans nor zooms, and leaves the keys to the window."""
    plot = pg.PlotWidget(background=theme.PANEL, enableMenu=False)
    plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.setAntialiasing(True)
    plot.setMinimumSize(60, 30)
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen(theme.GRID)
        axis.setTextPen(theme.MUTED)
        axis.setStyle(tickLength=0, hideOverlappingLabels=side == "bottom")
    return plot


def label_axis(plot: Any, side: str, ticks: Sequence[tuple[float, str]], font: QFont) -> None:
    axis = plot.getAxis(side)
    axis.setTickFont(font)
    axis.setTicks([list(ticks)])
    if side == "left":
        axis.setWidth(2.9 * font.pixelSize())
    else:
        axis.setHeight(1.4 * font.pixelSize())
