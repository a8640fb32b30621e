"""Cutting the filtered signal around an event, with the background that surrounds it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rtbeam.events import EventType
from rtbeam.imaging.algebra import Array, Mask, covariance_of
from rtbeam.imaging.sensors import Sensors


@dataclass(frozen=True)
class Kind:
    """How one type of event is cut. Times are from its peak."""

    band_hz: tuple[float, float]
    lowest_rate_hz: float
    half_s: float
    """Half the epoch."""
    core_s: float
    """Half the event itself."""
    busy_s: tuple[float, float]
    """What the event disturbs, slow wave included. The background is taken outside it."""
    reach_s: float
    """Half the stretch that is read."""


KINDS: dict[EventType, Kind] = {
    "spike": Kind((2, 80), 100, 0.5, 0.05, (-0.25, 0.55), 2.0),
    "gamma": Kind((40, 80), 200, 0.3, 0.05, (-0.15, 0.15), 1.2),
    "ripple": Kind((80, 250), 400, 0.2, 0.025, (-0.1, 0.15), 1.0),
}
SLACK_S = 0.15
"""Extra signal at each end of an epoch, for alignment to move into."""
_SETTLING_S = 0.1
_SHORTEST_BACKGROUND_S = 0.3


@dataclass(frozen=True)
class Mark:
    """An event to localise: one of rtbeam's, or a reader's."""

    type: EventType
    peak_s: float
    duration_s: float
    focus: int | None = None
    id: str | None = None


@dataclass(frozen=True)
class Epoch:
    mark: Mark
    samples: NDArray[np.float32]
    """Samples × channels, band-passed, unreferenced, with the mark at the middle sample."""
    noise: Array
    """The covariance of the background nearby."""
    bad: Mask


def stride(kind: Kind, rate_hz: float) -> int:
    """Return the step that thins a band-passed signal to no less than five samples in its fastest cycle."""
    return max(1, int(rate_hz / (5 * kind.band_hz[1])))


@cache
def _band_pass(kind: Kind, rate_hz: float, mains_hz: float | None) -> Array:
    low_hz, high_hz = kind.band_hz[0], min(kind.band_hz[1], 0.45 * rate_hz)
    sections = [signal.butter(3, (low_hz, high_hz), "band", fs=rate_hz, output="sos")]
    for hum_hz in np.arange(mains_hz, min(1.3 * high_hz, 0.49 * rate_hz), mains_hz) if mains_hz else ():
        sections.append(signal.tf2sos(*signal.iirnotch(hum_hz, hum_hz / 2, fs=rate_hz)))
    return np.vstack(sections)


def read_around(sensors: Sensors, peak_s: float, reach_s: float) -> tuple[Array, int, Mask] | None:
    """Return the unbroken signal around a time, that time's index in it, and the channels that hold nothing usable."""
    peak, reach = round(peak_s * sensors.rate_hz), round(reach_s * sensors.rate_hz)
    first = max(0, peak - reach)
    samples, middle = sensors.read(first / sensors.rate_hz, (peak + reach + 1) / sensors.rate_hz), peak - first
    finite = np.isfinite(samples)
    missing = np.flatnonzero(~(finite & (samples != 0)).any(axis=1))
    if not 0 <= middle < len(samples) or middle in missing:
        return None
    start, stop = missing[missing < middle].max(initial=-1) + 1, missing[missing > middle].min(initial=len(samples))
    samples = np.where(finite[start:stop].all(axis=0), samples[start:stop], 0.0)
    return samples - samples.mean(axis=0), middle - start, np.ptp(samples, axis=0) == 0


def quiet_times(times_s: Array, events_s: Array, kind: Kind) -> Mask:
    """Return which times no event disturbs. `events_s` must rise."""
    before_s, after_s = kind.busy_s
    return np.equal(np.searchsorted(events_s, times_s - after_s), np.searchsorted(events_s, times_s - before_s))


def cut(sensors: Sensors, mark: Mark, events_s: Array, mains_hz: float | None) -> Epoch | None:
    """Return an event's epoch, or None where a gap or the recording's end is too close."""
    kind, rate_hz = KINDS[mark.type], sensors.rate_hz
    if (found := read_around(sensors, mark.peak_s, kind.reach_s)) is None:
        return None
    samples, middle, empty = found
    step = stride(kind, rate_hz)
    half = round((kind.half_s + SLACK_S) * rate_hz / step) * step
    if not half <= middle < len(samples) - half:
        return None
    samples = signal.sosfiltfilt(_band_pass(kind, rate_hz, mains_hz), samples, axis=0, padlen=half)
    settled = np.arange(round(_SETTLING_S * rate_hz), len(samples) - round(_SETTLING_S * rate_hz), step)
    times_s = mark.peak_s + (settled - middle) / rate_hz
    quiet = quiet_times(times_s, events_s, kind)
    if quiet.sum() * step < _SHORTEST_BACKGROUND_S * rate_hz:  # discharges without pause
        quiet = np.abs(times_s - mark.peak_s) > 2 * kind.core_s
    epoch = samples[middle - half : middle + half + 1 : step].astype(np.float32)
    return Epoch(mark, epoch, covariance_of(samples[settled[quiet]]), empty | sensors.bad_at(mark.peak_s))
