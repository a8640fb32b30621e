"""Which traces the window draws, and how each is mixed from the signals."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rtbeam.events import Focus, VirtualChannel
from rtbeam.head.display import MontageKind, display_montage
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.monitor import theme
from rtbeam.monitor.bands import BROADBAND, RIPPLE, Band
from rtbeam.monitor.bed import Bed
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.timeline import Lane

View = Literal["eeg", "ripple", "projected"]

_SCALP_ROWS = 23
_VIRTUAL_ROWS = 4
_RECENT_ALERTS = 200
_MIDLINE_MM = 8.0
_ECG_SHRINK = 20


@dataclass(frozen=True)
class Choices:
    """What the toolbar sets."""

    view: View = "eeg"
    montage: MontageKind = "bipolar"
    row_uv: float = 100.0
    """The voltage between the baselines of two scalp traces."""
    page_s: float = 10.0
    low_hz: float | None = 1.0
    high_hz: float | None = 70.0
    mains_hz: tuple[float, ...] = (50.0, 60.0)
    sheet: int = 0
    """Which screenful of a large cap's electrodes."""


@dataclass(frozen=True)
class Row:
    name: str
    colour: str
    note: str = ""
    spaced: bool = False
    """It begins a new chain, so a little space stands above it."""


@dataclass(frozen=True)
class Section:
    """Traces that come from one lane through one filter."""

    title: str
    rows: tuple[Row, ...]
    lane: Lane
    band: Band
    recipe: bytes
    """The matrix, in a form that compares."""
    matrix: Array = field(compare=False)


def _section(title: str, rows: list[Row], lane: Lane, band: Band, matrix: Array) -> Section:
    return Section(title, tuple(rows), lane, band, matrix.tobytes(), matrix)


def build_sections(
    signals: Signals, choices: Choices, bad: dict[str, str], foci: tuple[Focus, ...], active: list[VirtualChannel]
) -> tuple[Section, Section]:
    """The scalp traces, and the virtual channels that go under them."""
    ripple = choices.view == "ripple"
    lane: Lane = "ripple" if ripple else "virtual"
    band = RIPPLE.without_hum(choices.mains_hz) if ripple else Band(choices.low_hz, choices.high_hz, choices.mains_hz)
    # The run has filtered the virtual channels already: only narrower settings change them.
    narrower = Band() if ripple else _narrower(choices)
    held = [focus for focus in foci if signals.pick([focus.channel or ""]).any()]

    rows, weights, matrix, sheets = _montage(signals, choices, bad)
    if choices.view == "projected":
        fields = np.array([[focus.field.get(name, 0.0) for focus in held] for name in signals.layout.electrodes])
        matrix = weights @ fields @ signals.pick([str(f.channel) for f in held]).reshape(-1, len(signals.channels))
        title = "Foci projected back to the scalp" + ("" if held else ": no focus yet")
        upper = _section(title + sheets, rows, "virtual", narrower, matrix)
    else:
        if signals.layout.ecg is not None and not ripple:
            rows.append(Row("ECG", theme.ECG, f"÷{_ECG_SHRINK}", spaced=True))
            matrix = np.vstack([matrix, np.eye(signals.n_scalp)[-1] / _ECG_SHRINK])
        upper = _section(("Scalp EEG, 80–250 Hz" if ripple else "Scalp EEG") + sheets, rows, "scalp", band, matrix)

    others = active[: max(_VIRTUAL_ROWS - len(held), 1)]
    rows = [Row(f"Focus {focus.number}", theme.focus_colour(focus.number), focus.region) for focus in held]
    rows += [Row(channel.name, theme.MIDLINE, channel.region or "") for channel in others]
    names = [str(focus.channel) for focus in held] + [channel.name for channel in others]
    matrix = signals.pick(names).reshape(-1, len(signals.channels))
    return upper, _section("Beamformed", rows, lane, narrower, matrix)


def _narrower(choices: Choices) -> Band:
    low_hz = choices.low_hz if (choices.low_hz or 0) > (BROADBAND.low_hz or 0) else None
    high_hz = choices.high_hz if (choices.high_hz or np.inf) < (BROADBAND.high_hz or 0) else None
    return Band(low_hz, high_hz)


def _montage(signals: Signals, choices: Choices, bad: dict[str, str]) -> tuple[list[Row], Array, Array, str]:
    """One screenful: its rows, their weights on the electrodes and on the scalp columns, and which screenful it is."""
    layout = signals.layout
    names, weights = display_montage(layout.electrodes, choices.montage, layout.positions_mm)
    if choices.montage == "referential":
        # As recorded, which for a bipolar recording is its own pairs.
        names, weights, matrix = layout.names, layout.matrix, np.eye(len(layout.names), signals.n_scalp)
    elif choices.montage == "average":
        matrix = signals.potentials(bad)
    else:
        matrix = weights @ signals.potentials(bad)
    # The electrodes that a row is of; the rest only make up its reference.
    members = np.abs(weights) > 0.5
    groups = _reading_order(layout) if names == layout.electrodes else [np.arange(len(names))]
    parts = [part for group in groups if len(group) for part in np.array_split(group, -(-len(group) // _SCALP_ROWS))]
    n_sheets, sheet = len(parts), choices.sheet % len(parts)
    shown = parts[sheet]

    rows: list[Row] = []
    for index in shown:
        x_mm = layout.positions_mm[members[index], 0].mean()
        colour = theme.MIDLINE if abs(x_mm) < _MIDLINE_MM else theme.LEFT if x_mm < 0 else theme.RIGHT
        rows.append(Row(names[index], colour, spaced=bool(rows) and colour != rows[-1].colour))
    for place, index in enumerate(shown):
        if names[index] in bad or any(layout.electrodes[each] in bad for each in np.flatnonzero(members[index])):
            rows[place] = replace(rows[place], colour=theme.OUTLINE, note="bad")
    sheets = f"  ({sheet + 1} of {n_sheets}: Page Down for more)" if n_sheets > 1 else ""
    return rows, weights[shown], matrix[shown], sheets


def _reading_order(layout: Layout) -> list[NDArray[np.intp]]:
    """The 10-20 sites along the double banana; then the rest: left, right and midline, from front to back."""
    banana = display_montage(layout.electrodes, "bipolar", layout.positions_mm)[1]
    classic = list(dict.fromkeys(np.column_stack([banana.argmax(axis=1), banana.argmin(axis=1)]).ravel().tolist()))
    x_mm, y_mm, _ = layout.positions_mm.T
    order = np.lexsort((-y_mm, np.where(np.abs(x_mm) < _MIDLINE_MM, 2, x_mm > 0)))
    rest = [index for index in order.tolist() if index not in classic]
    return [np.array(classic + rest)] if len(order) <= _SCALP_ROWS else [np.array(classic), np.array(rest)]


def most_active(bed: Bed, signals: Signals, at_s: float) -> list[VirtualChannel]:
    """The user's targets, then the grid points with the most recent alerts, then those with the largest signal."""
    grid = [channel for channel in signals.channels if channel.kind == "grid" and channel.position_mm]
    targets = [channel for channel in signals.channels if channel.kind == "target"]
    votes: Counter[str] = Counter()
    positions_mm = np.array([channel.position_mm for channel in grid]).reshape(-1, 3)
    for alert in islice(reversed(bed.alerts), _RECENT_ALERTS):
        if any(channel.name == alert.event.channel for channel in grid):
            votes[alert.event.channel] += 1
        elif grid:
            votes[grid[np.linalg.norm(positions_mm - alert.event.position_mm, axis=1).argmin()].name] += 1
    stop = round(at_s * signals.rate_hz)
    recent_uv = np.nan_to_num(
        signals.store.read("virtual", stop - round(2 * signals.rate_hz), stop), posinf=0, neginf=0
    )
    sizes_uv = dict(zip((channel.name for channel in signals.channels), np.abs(recent_uv).max(axis=0), strict=True))
    return sorted(targets + grid, key=lambda each: (each.kind != "target", -votes[each.name], -sizes_uv[each.name]))
