"""Figures of the signal: averages, scalp maps and single events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rtbeam.head.display import display_montage
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.head.scalp import flattened, interpolate
from rtbeam.monitor.words import clock_text, signed
from rtbeam.report.drawing import FAINT, INK, MUTED, embed, new_figure
from rtbeam.report.excerpts import HALF_SPAN_S, Average, Excerpt
from rtbeam.report.summary import NOUNS

_OSCILLATION_ROWS = 6


def average_figure(average: Average, layout: Layout | None, colour: str) -> str:
    """Before and after beamforming on one scale, with the single events behind the mean, and the scalp field."""
    figure = new_figure(1.75)
    left, right, head = figure.subplots(1, 3, width_ratios=(1, 1, 0.72))
    right.sharey(left)
    times_ms, spike = 1000 * average.times_s, average.type == "spike"
    for axes, traces, word, ink in ((left, average.before, "Before", INK), (right, average.after, "After", colour)):
        axes.set(xlim=(times_ms[0], times_ms[-1]), xlabel="ms from the peak")
        if traces is None:
            axes.set_title(f"{word}: the input is not at hand")
            continue
        axes.plot(times_ms, traces.values_uv.T, color=ink, linewidth=0.35, alpha=0.18, rasterized=True)
        axes.plot(times_ms, traces.values_uv.mean(axis=0), color=ink, linewidth=1.4)
        axes.set_title(f"{word}: {traces.name}, {traces.ratio:.1f} × background")
    shown = np.concatenate([traces.values_uv for traces in (average.before, average.after) if traces])
    low_uv, high_uv = np.quantile(shown.min(axis=1), 0.1) - 0.1, np.quantile(shown.max(axis=1), 0.9) + 0.1
    left.set(ylim=(1.2 * high_uv, 1.2 * low_uv) if spike else (0, 1.2 * high_uv))
    left.set_ylabel("µV, negative up" if spike else "envelope, µV")
    right.tick_params(labelleft=False)
    head.set_axis_off()
    if layout and average.field_uv is not None:
        limit_uv = max(np.nanmax(np.abs(average.field_uv)), 1e-3)
        _scalp(head, layout, average.field_uv, cmap="RdBu_r", vmin=-limit_uv, vmax=limit_uv)
        head.set_title("Scalp field", loc="center")
    return embed(figure)


def background_figure(layout: Layout, levels_uv: Array) -> str:
    figure = new_figure(1.7, 2.3)
    _scalp(figure.subplots(), layout, levels_uv, cmap="Purples", vmin=0, vmax=max(np.nanmax(levels_uv), 1e-3))
    return embed(figure)


def _scalp(axes: Axes, layout: Layout, values_uv: Array, **scale: Any) -> None:
    """Draw the head from above, nose up. The largest value is named, and electrodes without one are crossed."""
    points, known = flattened(layout), np.isfinite(values_uv)
    rim = Circle((0, 0), 1, fill=False, color=INK, linewidth=0.8)
    axes.add_patch(rim)
    if known.sum() >= 4:
        picture = interpolate(points, values_uv, 81)
        # Far from every electrode a map would be invented.
        grid = np.stack(np.meshgrid(np.linspace(-1, 1, 81), np.linspace(1, -1, 81)), axis=-1)
        cover = np.clip(6 - 10 * np.linalg.norm(grid[:, :, None] - points, axis=-1).min(axis=-1), 0, 1)
        image = axes.imshow(picture, extent=(-1, 1, -1, 1), interpolation="bilinear", alpha=cover, **scale)
        image.set_clip_path(rim)
        axes.figure.colorbar(image, ax=axes, shrink=0.7, aspect=14, label="µV").outline.set_visible(False)
    axes.plot([-0.13, 0, 0.13], [0.99, 1.13, 0.99], color=INK, linewidth=0.8)
    axes.plot(*points[known].T, ".", color=INK, markersize=2 if len(points) < 40 else 1.1, markeredgewidth=0)
    axes.plot(*points[~known].T, "x", color=INK, markersize=3, markeredgewidth=0.6)
    best = int(np.nanargmax(np.abs(values_uv)))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    x, y = points[best]
    axes.text(x, y - 0.1, layout.electrodes[best][:12], ha="center", va="top", fontsize=6.5, bbox=box)
    for x, side in ((-1, "L"), (1, "R")):
        axes.text(x, -0.95, side, ha="center", color=MUTED)
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.05, 1.16), aspect="equal")
    axes.set_axis_off()


def examples_figure(
    excerpts: Sequence[Excerpt], layout: Layout | None, colour: str, verdicts: Mapping[str, str]
) -> str:
    """Single events, side by side: bipolar channels, and the virtual channel beneath them on the same scale."""
    names: Sequence[str] = ()
    spikes = excerpts[0].event.type == "spike"
    signals = [np.empty((len(each.times_s), 0)) for each in excerpts]
    if layout:
        names, matrix = display_montage(layout.electrodes, "bipolar", layout.positions_mm)
        signals = [_derive(each.scalp_uv, matrix) for each in excerpts if each.scalp_uv is not None]
        # A spike is judged by its whole field; an oscillation shows in a few channels only.
        count = 20 if spikes else _OSCILLATION_ROWS
        near = np.abs(excerpts[0].times_s) < 0.05
        rows = np.sort(np.argsort(-np.nan_to_num(signals[0][near] ** 2).sum(axis=0))[:count])
        names, signals = [names[row] for row in rows], [each[:, rows] for each in signals]
    labels = [*(name[:20] for name in names), "virtual"]
    margins_in = (0.12 + 0.06 * max(map(len, labels)), 0.4, 0.15, 0.36)
    figure = new_figure(1.2 + (0.12 if spikes else 0.17) * len(names), margins_in=margins_in)
    panels = figure.subplots(1, 3)
    levels = np.append(np.arange(len(names)), len(names) + (2 if spikes else 0.7))
    overlap = 2.2 if spikes else 1.0  # the largest wave's height, in rows
    for axes, excerpt, bipolar_uv in zip(panels, excerpts, signals, strict=False):
        event = excerpt.event
        shown = np.abs(excerpt.times_s) <= HALF_SPAN_S[event.type]
        values_uv, times_ms = np.column_stack([bipolar_uv, excerpt.virtual_uv])[shown], 1000 * excerpt.times_s[shown]
        step_uv = _round_up(np.abs(np.nan_to_num(values_uv)).max() / overlap)
        axes.axvline(0, color=FAINT, linewidth=0.6)
        axes.plot(times_ms, values_uv[:, :-1] / step_uv + levels[:-1], color=INK, linewidth=0.45)
        axes.plot(times_ms, values_uv[:, -1] / step_uv + levels[-1], color=colour, linewidth=0.9)
        stored = np.isfinite(values_uv).any()
        if not stored:
            axes.text(0.5, 0.5, "not stored", transform=axes.transAxes, ha="center", color=MUTED)
        when = clock_text(event.peak_s, elapsed=True, tenths=True)
        what = f"{event.frequency_hz:.0f} Hz" if event.frequency_hz else NOUNS[event.type]
        score = f"score {event.score:.2f}{', accepted' * (event.id in verdicts)}"
        where = f"{event.region}, {signed(event.amplitude_uv)} µV at {event.electrode[:12]}"
        axes.set_title(f"{when}, {what}, {score}\n{where}", fontsize=7)
        axes.set(xlim=(times_ms[0], times_ms[-1]), xlabel=f"ms; {step_uv:g} µV between rows" if stored else "ms")
        axes.spines["left"].set_visible(False)
        axes.set(yticks=[], ylim=(levels[-1] + overlap + 0.1, -overlap))
    beside = panels[0].get_yaxis_transform()
    for level, label in zip(levels, labels, strict=True):
        panels[0].text(-0.02, level, label, transform=beside, ha="right", va="center", color=MUTED, fontsize=6)
    for axes in panels[len(excerpts) :]:
        axes.set_axis_off()
    return embed(figure)


def _derive(scalp_uv: Array, matrix: Array) -> Array:
    """Apply a display montage so that a bad electrode blanks only its own rows."""
    return np.where(np.isnan(scalp_uv) @ (matrix != 0).T, np.nan, np.nan_to_num(scalp_uv) @ matrix.T)


def _round_up(value: float) -> float:
    decade = 10.0 ** np.floor(np.log10(max(value, 0.01)))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 5, 7, 10) if step * decade >= value))
