"""Sources on a see-through brain, in MNI space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba

from rtbeam.events import Position
from rtbeam.head.base import TEMPLATE_TO_MNI
from rtbeam.head.geometry import Array, transform
from rtbeam.head.stored import TEMPLATE_FILE, read_head
from rtbeam.report.drawing import MUTED, embed, new_figure

# nilearn's name for each view, the two MNI axes that it shows, and the letters at its left and right.
_VIEWS = (("x", 1, 2, "back", "front"), ("y", 0, 2, "L", "R"), ("z", 0, 1, "L", "R"))
_LIMITS_MM = ((-82, 82), (-114, 82), (-78, 88))
MAP_FLOOR = 0.5
"""Maps are drawn from this share of their peak."""


@dataclass(frozen=True)
class Pin:
    mni_mm: Position
    colour: str
    label: str = ""
    """Without one it is a small dot."""
    sure: bool = True


@dataclass(frozen=True)
class SourceMap:
    values: Array
    """Voxels along MNI's axes, with a peak of 1."""
    edges_mm: Array
    """(3, 2)"""
    colour: str


def read_map(path: Path, colour: str) -> SourceMap | None:
    """Return a map that `rtbeam localize` wrote; None if it has gone or is damaged."""
    try:
        image = nibabel.as_closest_canonical(nibabel.load(path))
        values = np.nan_to_num(image.get_fdata())
    except Exception:  # nibabel raises many kinds
        return None
    corners_mm = transform(image.affine, [[-0.5] * 3, np.array(values.shape[:3]) - 0.5])
    return SourceMap(values / values.max(), corners_mm.T, colour) if values.ndim == 3 and values.max() > 0 else None


def brain_figure(pins: Sequence[Pin], source_map: SourceMap | None = None, height_in: float = 1.75) -> str:
    figure = new_figure(height_in, 3.3 * height_in, (0.04,) * 4)
    panels = figure.subplots(1, 3, width_ratios=(196, 164, 139))
    for through, (axes, (view, across, up, *sides)) in enumerate(zip(panels, _VIEWS, strict=True)):
        if source_map:
            shades = [to_rgba(source_map.colour, alpha) for alpha in (0, 0.75)]
            axes.imshow(
                source_map.values.max(axis=through).T,
                origin="lower",
                extent=(*source_map.edges_mm[across], *source_map.edges_mm[up]),
                cmap=LinearSegmentedColormap.from_list("map", shades),
                vmin=MAP_FLOOR,
                vmax=1,
                interpolation="bicubic",
            )
        _outline(axes, view, across, up)
        for pin in sorted(pins, key=lambda pin: bool(pin.label)):
            place = pin.mni_mm[across], pin.mni_mm[up]
            face, edge = (pin.colour, "white") if pin.sure else ("white", pin.colour)
            axes.plot(*place, "o", ms=11 if pin.label else 3.5, mfc=face, mec=edge, mew=1 if pin.label else 0.5)
            size = 7 if len(pin.label) < 3 else 5
            axes.text(*place, pin.label, color=edge, ha="center", va="center_baseline", weight="bold", size=size)
        for x, align, side in zip((0, 1), ("left", "right"), sides, strict=True):
            axes.text(x, 0, side, transform=axes.transAxes, ha=align, color=MUTED, fontsize=7)
        axes.set(xlim=_LIMITS_MM[across], ylim=_LIMITS_MM[up], aspect="equal")
        axes.set_axis_off()
    return embed(figure)


def _outline(axes: Axes, view: str, across: int, up: int) -> None:
    """Draw nilearn's brain with its main sulci or, without that extra, a section of the template's inner skull."""
    try:
        paths, colours, widths = _sulci(view)
    except ImportError:
        conductor = read_head(TEMPLATE_FILE).conductor
        assert conductor is not None
        turn, directions = np.linspace(0, 2 * np.pi, 120), np.zeros((120, 3))
        directions[:, across], directions[:, up] = np.cos(turn), np.sin(turn)
        ring_mm = conductor.brain.centre_mm + directions * conductor.brain.reach_mm(directions)[:, None]
        axes.plot(*transform(TEMPLATE_TO_MNI, ring_mm)[:, [across, up]].T, color=MUTED, linewidth=0.8)
    else:
        strokes = PathCollection(paths, facecolors="none", edgecolors=colours, linewidths=widths, zorder=1)
        axes.add_collection(strokes, autolim=False)


@cache
def _sulci(view: str) -> tuple[list[Any], list[Any], list[float]]:
    """Return the paths in mm, colours and widths of one view. nilearn adds them one at a time, which takes seconds."""
    from nilearn.plotting.glass_brain import plot_brain_schematics

    axes = new_figure(1).subplots()
    plot_brain_schematics(axes, view, alpha=0.55)
    return (
        [patch.get_path().transformed(patch.get_transform() - axes.transData) for patch in axes.patches],
        [patch.get_edgecolor() for patch in axes.patches],
        [0.4 * patch.get_linewidth() for patch in axes.patches],
    )
