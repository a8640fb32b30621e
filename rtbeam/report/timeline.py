"""Figures over the whole recording: the rate of events, and when the signal was missing or bad."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from rtbeam.events import Event
from rtbeam.head.geometry import Array
from rtbeam.outputs.reader import Results, Span
from rtbeam.report.drawing import FAINT, MUTED, embed, new_figure
from rtbeam.report.summary import NOUNS

_BINS_S = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400)
MOST_ROWS = 12


@dataclass(frozen=True)
class Series:
    label: str
    colour: str
    events: Sequence[Event]


def bin_edges_s(duration_s: float, n_events: int) -> Array:
    """Return round bins: at most about 100, and fewer where events are few. A short last one joins its neighbour."""
    wanted_s = duration_s / np.clip(n_events / 3, 12, 100)
    width_s = next((width for width in _BINS_S if width >= 0.99 * wanted_s), _BINS_S[-1])
    return np.append(width_s * np.arange(max(1, round(duration_s / width_s))), duration_s).astype(np.float64)


def per_minute(times_s: Sequence[float], edges_s: Array, gaps: Sequence[Span]) -> Array:
    """Return each bin's events over the minutes of it that had signal."""
    corners_s = [0.0, *(edge for gap in gaps for edge in (gap.start_s, gap.stop_s))]
    lost_s = np.repeat(np.cumsum([0.0, *(gap.stop_s - gap.start_s for gap in gaps)]), 2)[: len(corners_s)]
    seen_s = np.diff(edges_s - np.interp(edges_s, corners_s, lost_s))
    rates: Array = 60 * np.histogram(np.clip(times_s, 0, edges_s[-1]), edges_s)[0] / np.maximum(seen_s, 1.0)
    return rates


def rate_figure(results: Results, series: Sequence[Series], edges_s: Array) -> str:
    kinds = [kind for kind in NOUNS if any(event.type == kind for each in series for event in each.events)]
    figure = new_figure(0.65 + 0.95 * len(kinds))
    panels = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    unit_s = _time_axis(panels[-1], results.duration_s)
    for axes, kind in zip(panels, kinds, strict=True):
        floor = np.zeros(len(edges_s) - 1)
        for each in series:
            top = floor + per_minute([e.peak_s for e in each.events if e.type == kind], edges_s, results.gaps)
            axes.stairs(top, edges_s / unit_s, baseline=floor, fill=True, color=each.colour, linewidth=0)
            floor = top
        gaps = _merged([(gap.start_s, gap.stop_s) for gap in results.gaps], results.duration_s, unit_s)
        axes.broken_barh(gaps, (0, 1), transform=axes.get_xaxis_transform(), color=FAINT, linewidth=0, zorder=0)
        axes.set(ylabel=f"{NOUNS[kind]}s / min", ylim=(0, 1.08 * floor.max()))
    keys = [Patch(color=each.colour, label=each.label) for each in series]
    keys += [Patch(color=FAINT, label="No signal")] * bool(results.gaps)
    figure.legend(handles=keys, loc="outside upper left", ncols=min(len(keys), 8), handlelength=1, columnspacing=1.2)
    return embed(figure)


def fault_figure(results: Results) -> str | None:
    """Return a row for gaps and one for each of the worst electrodes; None if nothing went wrong."""
    bad = defaultdict(list)
    for each in results.bad_channels:
        bad[each.name].append((each.start_s, each.stop_s))
    worst = sorted(bad.items(), key=lambda item: -sum(stop - start for start, stop in item[1]))[:MOST_ROWS]
    rows = [
        (name, [(span.start_s, span.stop_s) for span in spans], MUTED)
        for name, spans in (("No signal", results.gaps), ("Not stored", results.not_stored))
        if spans
    ] + [(name, spans, "#c2571a") for name, spans in worst]
    if not rows or not results.duration_s:
        return None
    figure = new_figure(0.55 + 0.17 * len(rows))
    axes = figure.subplots()
    unit_s = _time_axis(axes, results.duration_s)
    for row, (_, spans, colour) in enumerate(rows):
        axes.broken_barh(_merged(spans, results.duration_s, unit_s), (row - 0.35, 0.7), color=colour, linewidth=0)
    axes.set_yticks(range(len(rows)), [name[:20] for name, _, _ in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    return embed(figure)


def _time_axis(axes: Axes, duration_s: float) -> float:
    name, unit_s = ("Hours", 3600) if duration_s > 7200 else ("Minutes", 60) if duration_s > 180 else ("Seconds", 1)
    axes.set(xlim=(0, duration_s / unit_s), xlabel=f"{name} from the start")
    return unit_s


def _merged(spans_s: Sequence[tuple[float, float]], duration_s: float, unit_s: float) -> list[tuple[float, float]]:
    """Return the start and width of each bar. Even the shortest is wide enough to see, and those that touch are one."""
    bars: list[list[float]] = []
    for start_s, stop_s in sorted(spans_s):
        stop_s = max(stop_s, start_s + duration_s / 800)
        if bars and start_s <= bars[-1][1]:
            bars[-1][1] = max(bars[-1][1], stop_s)
        else:
            bars.append([start_s, stop_s])
    return [(start_s / unit_s, (stop_s - start_s) / unit_s) for start_s, stop_s in bars]
