"""The look that all figures share, and their way into the page."""

import base64
import io
from typing import Any

from matplotlib.figure import Figure

WIDTH_IN = 7.3
INK, MUTED, FAINT = "#1c2430", "#5d6875", "#d5dae0"
UNGROUPED = "#98a1ab"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
FOCUS_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b07d00", "#56b4e9")

STYLE: Any = {
    "font.size": 7.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "text.parse_math": False,  # a label may hold dollar signs
    "text.color": INK,
    "svg.fonttype": "path",
    "svg.hashsalt": "rtbeam",
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
}


def new_figure(height_in: float, width_in: float = WIDTH_IN, margins_in: tuple[float, ...] | None = None) -> Figure:
    """Margins are left, bottom, right and top. Without them they are fitted, which takes longer than the drawing."""
    if margins_in is None:
        return Figure(figsize=(width_in, height_in), layout="constrained")
    left, bottom, right, top = margins_in
    figure = Figure(figsize=(width_in, height_in))
    figure.subplots_adjust(left / width_in, bottom / height_in, 1 - right / width_in, 1 - top / height_in, wspace=0.1)
    return figure


def embed(figure: Figure) -> str:
    """Return the figure as an address that holds it. As an image, nothing in it can run or reach the page."""
    content = io.BytesIO()
    figure.savefig(content, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"
