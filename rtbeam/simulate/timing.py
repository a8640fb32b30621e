"""When things happen. Time is cut into epochs, each drawn from its own seed, so none depends on those before it."""

import numpy as np
from numpy.random import Generator

from rtbeam.simulate.anatomy import Array
from rtbeam.simulate.specs import Timing

EPOCH_S = 20.0
REACH_S = 8.0
"""No occurrence reaches further than this from its time."""


def _allowed(timing: Timing, epoch: int, drawn_s: Array) -> Array:
    if timing.times_s is not None:
        chosen_s, drawn_s = np.sort(np.array(timing.times_s, dtype=np.float64)), np.empty(0)
    elif timing.first_s is not None:
        chosen_s, drawn_s = np.array([timing.first_s]), drawn_s[drawn_s >= timing.first_s + 1]
    else:
        chosen_s = np.empty(0)
    drawn_s = drawn_s[(drawn_s >= timing.start_s) & (drawn_s < timing.stop_s)]
    return np.concatenate([chosen_s[chosen_s // EPOCH_S == epoch], drawn_s])


def scattered(timing: Timing, epoch: int, rng: Generator, usual_per_min: float, apart_s: float) -> Array:
    """Random times at least `apart_s` from each other, within the epoch and across its ends."""
    per_min = usual_per_min if timing.per_min is None else timing.per_min
    apart_s = min(apart_s, 30 / max(per_min, 1))
    count = min(rng.poisson(per_min * EPOCH_S / 60), int(EPOCH_S / apart_s))
    free_s = np.sort(rng.uniform(0, EPOCH_S - count * apart_s, count))
    return _allowed(timing, epoch, epoch * EPOCH_S + free_s + (np.arange(count) + 0.5) * apart_s)


def periodic(timing: Timing, epoch: int, rng: Generator, rate_hz: float, jitter: float, phase: float) -> Array:
    """Nearly regular times. They quicken and slow with the breath and over a minute; `jitter` is in periods."""
    first, stop = np.ceil(np.array([epoch, epoch + 1]) * EPOCH_S * rate_hz - phase)
    even_s = (np.arange(first, stop) + phase) / rate_hz
    sway_s = 0.025 * np.sin(1.6 * even_s + 7 * phase) + 0.3 * np.sin(0.11 * even_s)
    return _allowed(timing, epoch, even_s + sway_s + np.clip(rng.normal(0, jitter, len(even_s)), -0.3, 0.3) / rate_hz)
