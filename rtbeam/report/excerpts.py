"""The signal around events, at the electrodes and after beamforming, in the same band and on the same clock."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtbeam.beam.filters import Section, group_delay
from rtbeam.beam.lane import BANDS
from rtbeam.errors import RtbeamError
from rtbeam.events import Event, EventType
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.outputs.reader import Results
from rtbeam.report.summary import LANES

HALF_SPAN_S: dict[EventType, float] = {"spike": 0.5, "gamma": 0.3, "ripple": 0.15}
MOST_EVENTS = 50
"""Averaged for each focus and type, spread over the recording."""
_SETTLE_S = 2.5
_BACKGROUND_S = (1.2, 0.2)
"""From and to how long before the event."""
_TYPICAL_HZ: dict[EventType, float] = {"spike": 20.0, "gamma": 60.0, "ripple": 130.0}


@dataclass(frozen=True, eq=False)
class Excerpt:
    """One event. Both signals start `_BACKGROUND_S[0]` before it, and are NaN where there are no samples."""

    event: Event
    times_s: Array
    """From the peak."""
    scalp_uv: Array | None
    """Samples x electrodes, average-referenced; NaN at bad ones. None if the input cannot be read."""
    virtual_uv: Array


@dataclass(frozen=True, eq=False)
class Traces:
    """The events of one group on one channel, events x samples; for oscillations, their envelopes."""

    name: str
    values_uv: Array
    ratio: float
    """The median, over events, of the peak over the RMS of the second before."""


@dataclass(frozen=True, eq=False)
class Average:
    type: EventType
    times_s: Array
    before: Traces | None
    after: Traces
    field_uv: Array | None
    """At each electrode. For oscillations, the main pattern, with its largest value positive."""


class Cutter:
    """Cuts excerpts from a results folder. If its input has gone, `problem` says so and excerpts lack the scalp."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._columns = {channel.name: i for i, channel in enumerate(results.channels)}
        self.layout: Layout | None = None
        self.problem: str | None = None
        try:
            results.read_input(0, 0)
            self.layout = results.layout
        except RtbeamError as error:
            self.problem = str(error)

    def cut(self, event: Event) -> Excerpt:
        results, kind = self._results, event.type
        rate_hz = results.rate_hz
        # The filters' delay stays in the samples, and was taken out of the event's time.
        delay = group_delay(BANDS[LANES[kind]].passband(rate_hz), event.frequency_hz or _TYPICAL_HZ[kind], rate_hz)
        centre, after = round(event.peak_s * rate_hz + delay), round(HALF_SPAN_S[kind] * rate_hz) + 1
        span_s = (centre - round(_SETTLE_S * rate_hz)) / rate_hz, (centre + after) / rate_hz
        times_s = np.arange(-round(_BACKGROUND_S[0] * rate_hz), after) / rate_hz
        lane, virtual_uv = "ripple" if kind == "ripple" else "broadband", np.full(len(times_s), np.nan)
        if lane in results.lanes and event.channel in self._columns:
            virtual_uv = results.read_virtual(*span_s, lane)[:, self._columns[event.channel]].astype(float)
        # Gamma has no file of its own: it is taken from the broadband channel, and the input gets both filters.
        lanes: list[EventType] = ["spike", "gamma"] if kind == "gamma" else [kind]
        if kind == "gamma":
            virtual_uv = _filtered(virtual_uv[:, None], self._sections(kind))[:, 0]
        scalp_uv = self.scalp(*span_s, [section for each in lanes for section in self._sections(each)])
        kept = slice(-len(times_s), None)
        return Excerpt(event, times_s, None if scalp_uv is None else scalp_uv[kept], virtual_uv[kept])

    def scalp(self, start_s: float, stop_s: float, sections: Sequence[Section]) -> Array | None:
        """Return filtered, average-referenced potentials at the electrodes."""
        layout = self.layout
        if layout is None:
            return None
        channels_uv = self._results.read_input(start_s, stop_s)[:, layout.picks].astype(float)
        bad = {each.name for each in self._results.bad_channels if each.start_s < stop_s and start_s < each.stop_s}
        good = np.array([name not in bad for name in layout.names]) & np.isfinite(channels_uv).any(axis=0)
        scalp_uv: Array = _filtered(channels_uv[:, good], sections) @ layout.to_scalp(good)[:, good].T
        scalp_uv[:, ~layout.matrix[good].any(axis=0)] = np.nan
        return scalp_uv

    def background_uv(self, count: int = 24) -> Array | None:
        """Return each electrode's median broadband RMS over seconds spread through the recording."""
        results, levels = self._results, []
        ends_s = np.linspace(0, results.duration_s, count + 2)[1:-1]
        if results.settings.keep == "events":
            ends_s = np.array([event.peak_s - _BACKGROUND_S[1] for event in _spread(results.events, count)])
        for end_s in ends_s:
            scalp_uv = self.scalp(end_s - _SETTLE_S, end_s, self._sections("spike"))
            if scalp_uv is not None:
                levels.append(np.sqrt(np.mean(scalp_uv[-round(results.rate_hz) :] ** 2, axis=0)))
        return finite_median(np.array(levels)) if levels and np.isfinite(levels).any() else None

    def _sections(self, kind: EventType) -> list[Section]:
        return BANDS[LANES[kind]].sections(self._results.rate_hz, self._results.run.get("mains_hz"))


def _filtered(values: Array, sections: Sequence[Section]) -> Array:
    """Filter causally, afresh after each hole."""
    cascade = [(b0, b1, b2, 1, a1, a2) for b0, b1, b2, a1, a2 in sections]
    out = np.full_like(values, np.nan)
    edges = np.flatnonzero(np.diff(np.isfinite(values).all(axis=1), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2) if values.size else ():
        out[start:stop] = signal.sosfilt(cascade, values[start:stop] - values[start], axis=0)
    return out


def finite_median(values: Array) -> Array:
    """Return the median of each column's finite values, or NaN."""
    columns = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.median(column) if len(column) else np.nan for column in columns])


def _spread(events: Sequence[Event], count: int) -> list[Event]:
    return [events[i] for i in np.linspace(0, len(events) - 1, min(len(events), count)).round().astype(int)]


def examples(events: Sequence[Event], count: int = 3) -> list[Event]:
    """Return events from the highest score to the lowest, so that the weakest evidence is seen too."""
    return _spread(sorted(events, key=lambda event: -event.score), count)


def average(cutter: Cutter, events: Sequence[Event]) -> Average | None:
    """Average events of one type and focus; None if the signal around none of them was stored."""
    # Other channels may show the same source with another sign or size.
    [(channel, _)] = Counter(event.channel for event in events).most_common(1)
    excerpts = [cutter.cut(event) for event in _spread([e for e in events if e.channel == channel], MOST_EVENTS)]
    excerpts = [each for each in excerpts if np.isfinite(each.virtual_uv).all()]
    if not excerpts:
        return None
    kind, times_s = events[0].type, excerpts[0].times_s
    shown = np.abs(times_s) <= HALF_SPAN_S[kind]
    core = np.abs(times_s) <= np.clip(np.median([event.duration_s for event in events]) / 2, 0.015, 0.05)

    def traces(name: str, values_uv: Array) -> Traces:
        values_uv = values_uv[np.isfinite(values_uv).all(axis=1)]
        calm_uv = np.sqrt(np.mean(values_uv[:, times_s < -_BACKGROUND_S[1]] ** 2, axis=1))
        ratio = np.median(np.abs(values_uv[:, core]).max(axis=1) / np.maximum(calm_uv, 1e-6))
        return Traces(
            name, (values_uv if kind == "spike" else np.abs(signal.hilbert(values_uv)))[:, shown], float(ratio)
        )

    after = traces(channel, np.array([each.virtual_uv for each in excerpts]))
    scalps = [each.scalp_uv for each in excerpts if each.scalp_uv is not None]
    whole = np.array([np.isfinite(scalp_uv).all(axis=0) for scalp_uv in scalps])
    if cutter.layout is None or whole.any(axis=0).sum() < 4:
        return Average(kind, times_s[shown], None, after, None)
    field_uv = _field(np.where(whole[:, None], [scalp_uv[core] for scalp_uv in scalps], 0), whole.sum(axis=0), kind)
    best = int(np.nanargmax(np.abs(field_uv)))
    before = traces(cutter.layout.electrodes[best], np.array([scalp_uv[:, best] for scalp_uv in scalps]))
    return Average(kind, times_s[shown], before, after, field_uv)


def _field(cores_uv: Array, counts: Array, kind: EventType) -> Array:
    """Return the scalp field of events x samples x electrodes, of which `counts` events have each electrode."""
    if kind == "spike":
        mean_uv = cores_uv.sum(axis=0) / np.maximum(counts, 1)
        field_uv = mean_uv[np.linalg.norm(mean_uv, axis=1).argmax()]
    else:
        # Their phases differ, so they would cancel in a mean.
        pooled_uv = cores_uv.reshape(-1, len(counts))
        powers, patterns = np.linalg.eigh(pooled_uv.T @ pooled_uv / len(pooled_uv))
        field_uv = patterns[:, -1] * np.sqrt(2 * powers[-1]) * np.sign(patterns[np.abs(patterns[:, -1]).argmax(), -1])
    return np.where(counts > 0, field_uv, np.nan)
