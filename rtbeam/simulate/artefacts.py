"""What does not come from the brain: eyes, heart, muscle, electrodes and movement.

Each function draws one person's traits, and returns the function that draws an occurrence from them.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from rtbeam.simulate.anatomy import Anatomy, Array, tilted, unit
from rtbeam.simulate.waves import Wave, bump, edge, log_uniform, plateau, span, vary, wander

Draw = Callable[[Generator], Wave]

_JAW = np.array([(-1, 0.15, -0.1), (1, 0.15, -0.1)])
MUSCLES = np.vstack([_JAW, [(-0.35, 0.95, 0.05), (0.35, 0.95, 0.05), (-0.45, -0.85, -0.3), (0.45, -0.85, -0.3)]])
"""Directions of the temporal, frontal and neck muscles, left before right."""


def _eye_fields(anatomy: Anatomy, person: Generator, moment: tuple[float, float, float]) -> Array:
    """(2, electrodes): the left and the right eye's dipole."""
    forward, down, falloff = person.uniform(0.8, 0.92), person.uniform(0.48, 0.62), person.uniform(2.5, 3.3)
    fields = np.array([anatomy.outside((side * 0.34, forward, -down), moment, falloff) for side in (-1, 1)])
    return np.asarray(fields * person.lognormal(0, 0.1, (2, 1)) / np.abs(fields.sum(0)).max())


def _lid_fields(anatomy: Anatomy, person: Generator) -> Array:
    return _eye_fields(anatomy, person, (0, person.uniform(0, 0.6), 1))


def blink(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """The lid closes faster than it opens; now and then twice running."""
    eyes, closing_s = _lid_fields(anatomy, person), person.uniform(0.06, 0.14)

    def draw(rng: Generator) -> Wave:
        rise_s = closing_s * vary(rng, 0.2)
        fall_s = rise_s * rng.uniform(1.4, 2.8)
        times_s = span(-2 * rise_s, 5 * fall_s, rate_hz)
        lid = bump(times_s, rise_s, fall_s, rng.uniform(1.6, 2.2))
        # An amplifier's high-pass filter leaves an undershoot, which passes for a slow wave.
        lid -= rng.uniform(0, 0.25) * bump(times_s - 1.2 * fall_s, fall_s, 2.4 * fall_s)
        if rng.random() < 0.15:
            lid += rng.uniform(0.4, 0.9) * bump(times_s - rng.uniform(1.5, 3) * fall_s, rise_s, fall_s)
        return Wave(times_s, lid[:, None], rng.normal(1, 0.07, (1, 2)) @ eyes, (-rise_s, fall_s))

    return draw


def eye_flutter(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """The lids tremble at 3 to 12 Hz."""
    eyes, usual_hz = _lid_fields(anatomy, person), log_uniform(person, 3.5, 10)

    def draw(rng: Generator) -> Wave:
        duration_s, hz = rng.uniform(0.7, 3), usual_hz * vary(rng, 0.1)
        times_s = span(0, duration_s, rate_hz)
        phase = 2 * np.pi * hz * times_s + 0.8 * wander(rng, times_s, 1.5)
        lid = np.exp(np.cos(phase + 0.4 * np.cos(phase)) + 0.3 * wander(rng, times_s, 2)) - 0.9
        lid *= plateau(times_s, duration_s, 0.2, 0.3)
        return Wave(times_s, lid[:, None], eyes.sum(0, keepdims=True), frequency_hz=hz)

    return draw


def _saccade(anatomy: Anatomy, rate_hz: float, person: Generator, bearing_deg: float) -> Draw:
    across, up = _eye_fields(anatomy, person, (1, 0, 0)).sum(0), _lid_fields(anatomy, person).sum(0)
    pull = _eye_fields(anatomy, person, (0, -1, -0.6)).sum(0)
    recti = anatomy.skin(np.array([(-0.75, 0.65, -0.35), (0.75, 0.65, -0.35)]), person.uniform(30, 55))
    spike_share = log_uniform(person, 0.1, 0.9)

    def draw(rng: Generator) -> Wave:
        bearing = np.radians(bearing_deg + 180 * rng.integers(2) + rng.normal(0, 15))
        flight_s, hold_s, width_s = rng.uniform(0.025, 0.08), rng.uniform(0.2, 1.2), rng.uniform(0.006, 0.016)
        times_s = span(-0.05, hold_s + 1, rate_hz)
        gaze = edge(times_s, flight_s) * np.exp(-times_s / log_uniform(rng, 0.3, 5))
        gaze *= 1 - edge(times_s - hold_s, rng.choice([1.3 * flight_s, 0.9]))
        # The muscle that turns the eye fires just before it moves.
        spike = bump(times_s + 0.004, width_s, width_s) - 0.4 * bump(times_s - width_s, width_s, 1.5 * width_s)
        spike_field = 0.6 * pull - abs(np.cos(bearing)) * recti[int(np.cos(bearing) > 0)]
        fields = np.array([np.cos(bearing) * across + np.sin(bearing) * up, spike_share * vary(rng, 0.3) * spike_field])
        return Wave(times_s, np.column_stack([gaze, spike]), fields)

    return draw


def eye_horizontal(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """A glance to one side and back, led by a spike of the lateral rectus."""
    return _saccade(anatomy, rate_hz, person, 0)


def eye_vertical(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """A glance up or down and back, with its presaccadic spike."""
    return _saccade(anatomy, rate_hz, person, 90)


def heartbeat(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """P, Q, R, S and T, each along its own axis, so that the field turns within a beat."""
    width_s = person.uniform(0.016, 0.034)
    times_s = span(-0.26, 0.46, rate_hz)
    axis = tilted(person, unit((-0.8, -0.5, -0.3)), person.uniform(0, 40))
    parts = [  # time, rise, fall, size, degrees off the axis
        (-person.uniform(0.13, 0.18), 0.05, 0.05, 0.1, 30),
        (-width_s, 0.7 * width_s, 0.7 * width_s, -person.uniform(0.05, 0.25), 50),
        (0, width_s, 0.9 * width_s, 1, 0),
        (width_s, 0.8 * width_s, 1.1 * width_s, -person.uniform(0.15, 0.7), 55),
        (person.uniform(0.22, 0.3), 0.12, 0.08, person.uniform(0.12, 0.4), 30),
    ]
    sources = np.column_stack([size * bump(times_s - at_s, rise_s, fall_s) for at_s, rise_s, fall_s, size, _ in parts])
    axes = np.array([tilted(person, axis, part[4]) for part in parts])
    # The heart's current enters through the neck, so the lowest electrodes see most of it.
    gradients = anatomy.sites.T * np.exp(-person.uniform(0.3, 1.2) * anatomy.sites[:, 2])
    ecg_uv = sources @ person.lognormal(0, 0.25, 5) * person.uniform(500, 1500) * person.choice([1, 1, -1])

    def draw(rng: Generator) -> Wave:
        fields = (axes + rng.normal(0, 0.04, 3)) @ gradients
        return Wave(times_s, sources, fields, (-1.5 * width_s, 2 * width_s), ecg_uv=ecg_uv * vary(rng, 0.04))

    return draw


def _motor_unit(times_s: Array, width_s: float) -> Array:
    return np.asarray(-times_s / width_s * np.exp(0.5 - 0.5 * (times_s / width_s) ** 2))


def _contraction(
    anatomy: Anatomy, rate_hz: float, rng: Generator, muscles: Array, effort: Array
) -> tuple[Array, Array]:
    """Sources and fields of motor units in `muscles`, which fire more often and more strongly with `effort`."""
    directions = np.repeat(muscles, 4, axis=0) + rng.normal(0, 0.2, (4 * len(muscles), 3))
    shape = len(directions), len(effort)
    firing = (rng.random(shape) < effort * log_uniform(rng, 25, 300) / rate_hz) * rng.normal(0.6, 1, shape)
    kernel_s = span(-0.015, 0.015, rate_hz)
    sources = [np.convolve(row * np.sqrt(effort), _motor_unit(kernel_s, log_uniform(rng, 0.0012, 0.004)), "same")
               for row in firing]  # fmt: skip
    return np.column_stack(sources), anatomy.skin(directions, rng.uniform(20, 45))


def muscle(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """A burst of 0.1 to 3 s from one muscle or a pair."""
    habits = person.dirichlet(np.ones(len(MUSCLES)))

    def draw(rng: Generator) -> Wave:
        which, duration_s = rng.choice(len(MUSCLES), p=habits), log_uniform(rng, 0.1, 3)
        times_s = span(-0.02, duration_s + 0.02, rate_hz)
        effort = plateau(times_s, duration_s, rng.uniform(0.05, 0.5) * duration_s, 0.4 * duration_s)
        effort *= np.exp(0.4 * wander(rng, times_s, 4))
        muscles = MUSCLES[[which, which ^ 1][: rng.integers(1, 3)]]
        return Wave(times_s, *_contraction(anatomy, rate_hz, rng, muscles, effort))

    return draw


def twitch(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """One of two motor units fires, once or a few times: the same brief spike in the same place."""
    directions = MUSCLES[person.integers(len(MUSCLES), size=2)] + person.normal(0, 0.15, (2, 3))
    fields = anatomy.skin(directions, person.uniform(15, 40)) * person.choice([-1, 1], (2, 1))
    widths_s, skews = person.uniform(0.0015, 0.005, 2), person.uniform(-1, 1, 2)

    def draw(rng: Generator) -> Wave:
        which = rng.integers(2)
        firings_s = np.cumsum(rng.uniform(0.06, 0.14, rng.choice([1, 1, 1, 2, 3, 6])))
        times_s = span(firings_s[0] - 0.03, firings_s[-1] + 0.03, rate_hz)
        lags_s, width_s = times_s[:, None] - firings_s, widths_s[which]
        source = _motor_unit(lags_s, width_s) + skews[which] * bump(lags_s, 2 * width_s, 2 * width_s)
        return Wave(times_s, source.sum(1, keepdims=True), fields[[which]])

    return draw


def chewing(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """Rhythmic bursts of both temporal muscles, each with a slow wave from the tongue and jaw."""
    usual_hz, slow_share = person.uniform(1, 1.9), person.uniform(0.3, 2)
    tongue = anatomy.outside((person.normal(0, 0.2), 0.6, -1.1), (person.normal(0, 0.4), 0.5, 1))

    def draw(rng: Generator) -> Wave:
        hz = usual_hz * vary(rng, 0.08)
        duration_s = rng.integers(3, 7) / hz
        times_s = span(0, duration_s, rate_hz)
        phase = 2 * np.pi * hz * times_s + 0.3 * wander(rng, times_s, 0.7)
        window = plateau(times_s, duration_s, 0.2, 0.2)
        effort = window * np.maximum(-np.cos(phase) - rng.uniform(0, 0.6), 0) * 2
        sources, fields = _contraction(anatomy, rate_hz, rng, _JAW, effort)
        slow = slow_share * window * np.sin(phase) / np.abs(tongue).max()
        return Wave(times_s, np.column_stack([sources, slow]), np.vstack([fields, tongue]), frequency_hz=hz)

    return draw


def _loose_electrode(anatomy: Anatomy, person: Generator) -> Callable[[Generator], Array]:
    """Draws the field of one electrode alone; mostly the same one, and mostly with the same sign."""
    count = len(anatomy.sites)
    usual, sign = person.integers(count), person.choice([-1, 1])

    def field(rng: Generator) -> Array:
        if rng.random() < 0.7:
            return np.asarray(sign * np.eye(1, count, int(usual)))
        return np.asarray(rng.choice([-1, 1]) * np.eye(1, count, int(rng.integers(count))))

    return field


def pop(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """One electrode jumps, and decays."""
    field, usual_s = _loose_electrode(anatomy, person), log_uniform(person, 0.02, 0.3)

    def draw(rng: Generator) -> Wave:
        decay_s = usual_s * vary(rng, 0.4)
        times_s = span(-0.01, 7 * decay_s, rate_hz)
        source = edge(times_s, log_uniform(rng, 0.001, 0.015)) * np.exp(-times_s / decay_s)
        return Wave(times_s, source[:, None], field(rng), (0, 2 * decay_s))

    return draw


def step(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """The offset of one electrode, a few or all of them jumps, and creeps back over seconds."""
    field = _loose_electrode(anatomy, person)

    def draw(rng: Generator) -> Wave:
        times_s = span(-0.01, 6, rate_hz)
        source = (times_s >= 0) * (1 - edge(times_s, 6))
        others = rng.normal(0, 0.5, len(anatomy.sites)) * (rng.random(len(anatomy.sites)) < rng.choice([0, 0, 0.2, 1]))
        return Wave(times_s, source[:, None], field(rng) + others, (0, 0.05))

    return draw


def movement(anatomy: Anatomy, rate_hz: float, person: Generator) -> Draw:
    """The head or the leads move: large, slow and jerky, uneven from one electrode to the next, with muscle."""
    looseness = person.lognormal(0, 0.7, len(anatomy.sites))

    def draw(rng: Generator) -> Wave:
        duration_s = log_uniform(rng, 0.4, 3.5)
        times_s = span(0, duration_s, rate_hz)
        window = plateau(times_s, duration_s, rng.uniform(0.05, 0.4) * duration_s, 0.5 * duration_s)
        sways = [window * wander(rng, times_s, hz) / np.sqrt(hz) for hz in (1, 2, 4, rng.uniform(5, 12))]
        jerk_s = rng.uniform(0.02, 0.1)
        sways.append(rng.normal() * window * bump(times_s - rng.uniform(0.2, 0.7) * duration_s, jerk_s, 2 * jerk_s))
        regions = np.exp(1.5 * (unit(rng.normal(size=(5, 3))) @ anatomy.sites.T - 1))
        fields = regions * (1 + looseness * rng.normal(0, 0.7, regions.shape))
        sources, skin = _contraction(anatomy, rate_hz, rng, MUSCLES[rng.integers(len(MUSCLES), size=1)], window)
        return Wave(times_s, np.column_stack([*sways, sources]), np.vstack([fields, rng.uniform(0, 0.15) * skin]))

    return draw


def mains_burst(anatomy: Anatomy, rate_hz: float, person: Generator, mains_hz: float) -> Draw:
    """A machine switches on for a moment. Its harmonics are true oscillations in the ripple band."""
    orders = np.arange(1, 6)
    orders = orders[orders * mains_hz < rate_hz / 2]
    strengths = person.lognormal(0, 0.6, len(orders)) * np.where(orders % 2, 1, 0.4) / orders
    pickup = person.lognormal(0, 0.8, len(anatomy.sites)) * (0.5 + anatomy.sites @ unit(person.normal(size=3)))

    def draw(rng: Generator) -> Wave:
        duration_s = log_uniform(rng, 0.08, 2)
        times_s = span(0, duration_s, rate_hz)
        hum = np.sin(2 * np.pi * (mains_hz * times_s[:, None] * orders + rng.random(len(orders)))) @ strengths
        ramp_s = log_uniform(rng, 0.003, 0.04)
        source = hum * plateau(times_s, duration_s, ramp_s, ramp_s)
        return Wave(times_s, source[:, None], pickup[None], frequency_hz=mains_hz)

    return draw
