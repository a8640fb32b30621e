"""One occurrence of anything, before it has a time, and the curves that occurrences are drawn with."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from rtbeam.events import Position
from rtbeam.simulate.anatomy import Array


@dataclass(frozen=True)
class Wave:
    """Sources times their fields, in arbitrary units."""

    times_s: Array
    """Evenly spaced, at the fine rate."""
    sources: Array
    """(times, sources)"""
    fields: Array
    """(sources, electrodes)"""
    core_s: tuple[float, float] | None = None
    """Where to measure peak and duration, if not over the whole wave: a spike without its slow wave."""
    centred: bool = False
    """Its time is that of `times_s` zero, an oscillation's centre, and not that of its largest value."""
    position_mm: Position | None = None
    frequency_hz: float | None = None
    cycles: float | None = None
    ecg_uv: Array | None = None


def span(start_s: float, stop_s: float, rate_hz: float) -> Array:
    """Times from `start_s` to `stop_s`, one of them exactly zero."""
    return np.arange(np.floor(start_s * rate_hz), np.ceil(stop_s * rate_hz) + 1) / rate_hz


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A draw that is as likely in each octave."""
    return float(low * (high / low) ** rng.random())


def vary(rng: Generator, spread: float) -> float:
    """A factor near one, at most two standard deviations `spread` away in its logarithm."""
    return float(np.exp(spread * min(max(rng.normal(), -2.0), 2.0)))


def bump(times_s: Array, rise_s: float, fall_s: float, roundness: float = 2.0) -> Array:
    """A peak of one at time zero, down to a twentieth `rise_s` before and `fall_s` after.

    A roundness of 2 is Gaussian; towards 1 the top becomes a cusp.
    """
    return np.exp(-3 * np.maximum(-times_s / rise_s, times_s / fall_s) ** roundness)


def triangle(times_s: Array, rise_s: float, fall_s: float) -> Array:
    """Like `bump`, with straight flanks and sharp corners, which ring in any narrow filter."""
    return np.asarray(np.maximum(1 - np.maximum(-times_s / rise_s, times_s / fall_s), 0))


def edge(times_s: Array, rise_s: float) -> Array:
    """A smooth step from zero to one, which starts at time zero."""
    share = np.clip(times_s / rise_s, 0, 1)
    return share * share * (3 - 2 * share)


def plateau(times_s: Array, duration_s: float, rise_s: float, fall_s: float) -> Array:
    """One between a smooth start at time zero and a smooth end at `duration_s`."""
    return edge(times_s, rise_s) * edge(duration_s - times_s, fall_s)


def wander(rng: Generator, times_s: Array, rate_hz: float) -> Array:
    """A smooth random curve of unit variance, which turns about `rate_hz` times a second."""
    frequencies_hz = rng.uniform(0.2, 1, 3) * rate_hz
    return np.asarray(np.sin(2 * np.pi * (times_s[:, None] * frequencies_hz + rng.random(3))).sum(1) / np.sqrt(1.5))
