"""Sharp transients and rhythms of the healthy brain. They are dipolar and they recur, as a focus does.

Each function draws one person's traits, and returns the function that draws an occurrence from them.
"""

import numpy as np
from numpy.random import Generator

from rtbeam.simulate.anatomy import Anatomy, Array
from rtbeam.simulate.artefacts import Draw
from rtbeam.simulate.waves import Wave, bump, log_uniform, plateau, span, vary, wander


def _pair(
    anatomy: Anatomy, person: Generator, right: tuple[float, float, float], tilt_deg: float = 25, radius_mm: float = 18
) -> Array:
    """(2, electrodes): fields of a patch in the direction `right`, and of its near mirror image, left first."""
    direction, depth_mm = right + person.normal(0, 0.06, 3), person.uniform(24, 38)
    return np.array([
        anatomy.cortex(person, direction * (side, 1, 1), depth_mm, person.uniform(0, tilt_deg), radius_mm)
        for side in (-1, 1)
    ])  # fmt: skip


def _both(rng: Generator, pair: Array, asymmetry: float) -> Array:
    return np.asarray(rng.lognormal(0, asymmetry, (1, 2)) @ pair)


def vertex_wave(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Light sleep: a negative sharp wave at the vertex between two small positive ones, alone or in a short run."""
    pair = _pair(anatomy, person, (0.17, person.uniform(-0.1, 0.2), 1), 15)
    usual_s, roundness = person.uniform(0.05, 0.12), person.uniform(1.4, 2)

    def draw(rng: Generator) -> Wave:
        half_s, count = usual_s * vary(rng, 0.15), rng.choice([1, 1, 1, 2, 3])
        peaks_s = np.arange(count) * rng.uniform(0.45, 0.8)
        times_s = span(-3 * half_s, peaks_s[-1] + 5 * half_s, rate_hz)
        lags_s = times_s[:, None] - peaks_s
        shapes = -bump(lags_s, half_s, half_s * rng.uniform(0.9, 1.3), roundness)
        shapes += rng.uniform(0.05, 0.25) * bump(lags_s + half_s, half_s, half_s)
        shapes += rng.uniform(0.15, 0.55) * bump(lags_s - 1.3 * half_s, half_s, 2 * half_s)
        return Wave(times_s, shapes @ rng.uniform(0.6, 1, (count, 1)), _both(rng, pair, 0.15))

    return draw


def _spindle_source(rng: Generator, times_s: Array, duration_s: float, hz: float) -> Array:
    window = plateau(times_s, duration_s, 0.45 * duration_s, 0.55 * duration_s)
    return np.asarray(window * np.sin(2 * np.pi * (times_s * (hz - 0.3 * times_s) + rng.random())))


def k_complex(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Sleep: a large frontal negative wave, then a slower positive one, often with a spindle on its tail."""
    front, centre = _pair(anatomy, person, (0.25, 0.55, 0.8), 15, 30), _pair(anatomy, person, (0.25, 0.1, 1), 15, 25)
    usual_s, spindle_hz = person.uniform(0.1, 0.24), person.uniform(12, 14.5)

    def draw(rng: Generator) -> Wave:
        half_s = usual_s * vary(rng, 0.15)
        times_s = span(-3 * half_s, 6 * half_s + 1, rate_hz)
        sharp = 0.2 * bump(times_s + 1.2 * half_s, half_s, half_s) - bump(times_s, half_s, 1.2 * half_s, 1.7)
        slow = rng.uniform(0.4, 0.8) * bump(times_s - 2 * half_s, 1.4 * half_s, 3 * half_s)
        tail = rng.choice([0, 0.15, 0.25]) * _spindle_source(rng, times_s - 2.5 * half_s, 0.9, spindle_hz)
        frontal, central = _both(rng, front, 0.1), _both(rng, centre, 0.1)
        fields = np.vstack([frontal + 0.3 * central, 0.7 * frontal + 0.6 * central, central])
        return Wave(times_s, np.column_stack([sharp, slow, tail]), fields)

    return draw


def spindle(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Sleep: 11 to 15 Hz over both central regions, waxing and waning once."""
    pair = _pair(anatomy, person, (0.35, person.uniform(-0.2, 0.4), 0.9), radius_mm=25)
    usual_hz = person.uniform(11.5, 14.8)

    def draw(rng: Generator) -> Wave:
        duration_s, hz = rng.uniform(0.5, 2), usual_hz * vary(rng, 0.03)
        times_s = span(0, duration_s + 0.02, rate_hz)
        sources = _spindle_source(rng, times_s[:, None] - rng.uniform(0, 0.015, 2), duration_s, hz)
        return Wave(times_s, sources * rng.lognormal(0, 0.25, 2), pair, frequency_hz=hz)

    return draw


def _occipital_run(
    anatomy: Anatomy, rate_hz: float, person: Generator, gaps_s: tuple[float, float], lead_in: float
) -> Draw:
    pair = _pair(anatomy, person, (0.27, -0.95, -0.05)) * person.lognormal(0, 0.2, (2, 1))
    usual_s, roundness = person.uniform(0.04, 0.09), person.uniform(1.2, 1.8)

    def draw(rng: Generator) -> Wave:
        peaks_s, half_s = np.cumsum(rng.uniform(*gaps_s, rng.integers(1, 7))), usual_s * vary(rng, 0.12)
        times_s = span(peaks_s[0] - 4 * half_s, peaks_s[-1] + 5 * half_s, rate_hz)
        lags_s = times_s[:, None] - peaks_s
        shapes = bump(lags_s, half_s, 1.3 * half_s, roundness) - lead_in * bump(lags_s + half_s, half_s, half_s)
        shapes -= rng.uniform(0.1, 0.35) * bump(lags_s - 1.5 * half_s, half_s, 1.6 * half_s)
        return Wave(times_s, shapes @ rng.uniform(0.5, 1, (len(peaks_s), 1)), _both(rng, pair, 0.2))

    return draw


def posts(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Positive occipital sharp transients of sleep, alone or in runs of four or five a second."""
    return _occipital_run(anatomy, rate_hz, person, (0.19, 0.32), 0)


def lambda_wave(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Awake and looking about: a positive occipital triangle after each fixation."""
    return _occipital_run(anatomy, rate_hz, person, (0.28, 0.7), 0.25)


def _arches(
    rate_hz: float, pair: Array, usual_hz: float, sharpness: float, lengths_s: tuple[float, float], one_sided: float
) -> Draw:
    """Runs of a rhythm whose negative phase is the more pointed the greater `sharpness` is; 0 is a sine."""

    def draw(rng: Generator) -> Wave:
        duration_s, hz = log_uniform(rng, *lengths_s), usual_hz * vary(rng, 0.05)
        times_s = span(0, duration_s, rate_hz)
        phase = 2 * np.pi * (hz * times_s + rng.random()) + 0.5 * wander(rng, times_s, 1.5)
        phases = phase[:, None] + rng.normal(0, 0.3, 2)
        sources = -sum(sharpness ** (n - 1) * np.cos(n * phases) for n in range(1, 6)) * np.ones(2)
        window = plateau(times_s, duration_s, 0.4 * duration_s, 0.4 * duration_s)
        window *= np.exp(0.25 * wander(rng, times_s, 2.5))
        sides = rng.permutation([1, rng.uniform(0, 0.2) if rng.random() < one_sided else rng.uniform(0.6, 1)])
        return Wave(times_s, sources * window[:, None] * sides, pair, frequency_hz=hz)

    return draw


def mu(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Comb-shaped 8 to 12 Hz over a hand area, often on one side at a time."""
    pair = _pair(anatomy, person, (0.65, -0.05, 0.75), 50, 12)
    return _arches(rate_hz, pair, person.uniform(8.5, 11.5), person.uniform(0.2, 0.42), (0.8, 4), 0.6)


def wicket(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Drowsiness: 6 to 11 Hz arches over one temporal lobe, down to a lone one, with no slow wave after."""
    pair = _pair(anatomy, person, (1, person.uniform(-0.1, 0.35), -0.1), 30, 15)
    return _arches(rate_hz, pair, person.uniform(6.5, 10.5), person.uniform(0.25, 0.45), (0.3, 1.6), 1)


def alpha(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """A run of large posterior alpha, in some people sharply contoured."""
    pair = _pair(anatomy, person, (0.35, -0.9, person.uniform(0, 0.35)), 40, 22)
    return _arches(rate_hz, pair, person.uniform(8.3, 12), person.uniform(0, 0.35), (0.7, 5), 0.1)
