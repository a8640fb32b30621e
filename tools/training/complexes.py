"""Untidy discharges, as a damaged brain makes them: several patches fire in turn, and never twice alike."""

import numpy as np

from rtbeam.simulate.anatomy import Anatomy, tilted, unit
from rtbeam.simulate.waves import bump, log_uniform

BEFORE_S, AFTER_S = 0.4, 1.0


def times(rng: np.random.Generator, duration_s: float, periodic: bool) -> np.ndarray:
    if periodic:
        intervals_s = log_uniform(rng, 0.36, 1.8) * rng.lognormal(0, rng.uniform(0.04, 0.25), round(4 * duration_s))
    else:
        intervals_s = 1.5 + rng.exponential(log_uniform(rng, 3, 60), round(duration_s))
    times_s = BEFORE_S + np.cumsum(intervals_s.clip(0.3))
    return times_s[times_s < duration_s - AFTER_S]


def plant(
    anatomy: Anatomy, rate_hz: float, count: int, times_s: np.ndarray, size_uv: float, rng: np.random.Generator
) -> np.ndarray:
    """Return `count` samples of the electrodes, with a discharge whose sharp part peaks near each of `times_s`."""
    interval_s = np.median(np.diff(times_s)) if len(times_s) > 1 else np.inf
    outward = unit(rng.choice(anatomy.sites) + rng.normal(0, 0.15, 3))
    extent_deg = rng.uniform(8, 45)
    both_sides = rng.random() < (0.35 if interval_s < 2 else 0.05)

    def patch() -> np.ndarray:
        direction = tilted(rng, outward, rng.uniform(0, extent_deg))
        moment, depth_mm = tilted(rng, direction, rng.uniform(0, 80)), rng.uniform(14, 36)
        mirrors = [[1, 1, 1], [-1, 1, 1]][: 1 + both_sides]
        radius_mm = rng.uniform(3, 25)
        parts = sum(
            rng.lognormal(0, 0.25)
            * anatomy.patch(rng, anatomy.below(direction * side, depth_mm), moment * side, radius_mm)
            for side in np.array(mirrors)
        )
        return parts / np.abs(parts.sum(axis=0) - parts.sum(axis=0).mean()).max()

    sign = rng.choice([-1, 1], p=[0.65, 0.35])
    width_s = log_uniform(rng, 0.05, min(0.22, 0.3 * interval_s))
    # A source is its patch, and its phases: lag, width and size.
    sources = []
    for index in range(rng.integers(2, 6)):
        lag_s, own_s = (index > 0) * rng.uniform(-0.3, 0.7) * min(width_s, 0.1), width_s * rng.uniform(0.7, 1.3)
        size = sign * (rng.uniform(0.2, 0.8) * rng.choice([1, -1], p=[0.7, 0.3]) if index else 1)
        sizes = [-rng.uniform(0, 0.6), 1, -rng.uniform(0.1, 1.1), rng.uniform(0, 0.7) * (rng.random() < 0.4)]
        sources.append((patch(), [(lag_s + 0.6 * own_s * (n - 1), own_s, size * k) for n, k in enumerate(sizes)]))
    slow = log_uniform(rng, 0.25, 1.8) * sign * rng.choice([1, -1])
    slow_s = min(rng.uniform(0.2, 0.45), 0.5 * interval_s)
    for index in range(rng.integers(1, 4)):
        lag_s, size = 0.6 * width_s + slow_s * rng.uniform(0.2, 0.6), slow * (rng.uniform(-0.5, 0.7) if index else 1)
        phases = [(lag_s, slow_s, size), (lag_s + 0.6 * slow_s, 1.3 * slow_s, -size * rng.uniform(0, 0.8))]
        sources.append((sources[0][0] if not index and rng.random() < 0.6 else patch(), phases))

    looseness, roundness = rng.uniform(0.15, 0.5), rng.uniform(1.4, 2)
    around_s = np.arange(-round(BEFORE_S * rate_hz), int(AFTER_S * rate_hz) - 1) / rate_hz
    signal_uv = np.zeros((count, len(anatomy.sites)))
    for time_s in times_s:
        start = round(time_s * rate_hz) - round(BEFORE_S * rate_hz)
        stretch, whole = rng.lognormal(0, 0.1), rng.lognormal(0, 0.2)
        for parts, phases in sources:
            own_s = around_s / stretch - rng.normal(0, 0.02 * looseness)
            wave = sum(
                size * rng.lognormal(0, looseness / 2) * bump(own_s - lag_s, 0.42 * base_s, 0.58 * base_s, roundness)
                for lag_s, base_s, size in phases
            )
            field = rng.lognormal(0, looseness) * rng.lognormal(0, looseness, len(parts)) @ parts
            signal_uv[start : start + len(wave)] += whole * np.outer(wave, field)
    # A gap in the skull, or a scar, makes single electrodes louder.
    return size_uv / 1.4 * signal_uv * rng.lognormal(0, rng.uniform(0, 0.15), len(anatomy.sites))
