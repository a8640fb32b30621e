"""Epileptiform discharges: a focus has one waveform and one field, and each discharge strays a little from them."""

from typing import get_args

import numpy as np
from numpy.random import Generator

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.simulate.anatomy import Anatomy, Array, tilted, unit
from rtbeam.simulate.specs import FocusSpec, OscillationSpec, Shape
from rtbeam.simulate.waves import Wave, bump, log_uniform, span, triangle, vary

BANDS_HZ = {"ripple": (80.0, 250.0), "gamma": (40.0, 80.0)}


def _given(value: float | None, drawn: float) -> float:
    """The draw is made either way, so that fixing one trait leaves the others as they were."""
    return drawn if value is None else value


def _phases(shape: Shape, rng: Generator) -> Array:
    """One row a phase: its time and breadth in widths of the main wave, and its size."""
    before = (-rng.uniform(0.45, 0.65), rng.uniform(0.6, 1), -rng.uniform(0.15, 0.55))
    after = (rng.uniform(0.55, 0.8), rng.uniform(0.8, 1.5), -rng.uniform(0.3, 0.8))
    late = (after[0] + rng.uniform(0.6, 0.9), rng.uniform(0.8, 1.3), rng.uniform(0.2, 0.6))
    main = (0.0, 1.0, 1.0)
    if shape == "polyspike":
        gap, sizes = rng.uniform(1.1, 1.6), [1.0, *rng.uniform(0.5, 0.85, rng.integers(1, 4))]
        spikes = [(n * gap, 1, size) for n, size in enumerate(sizes)]
        return np.array(spikes + [(at + gap / 2, 1, -0.35 * size) for at, _, size in spikes])
    if shape == "polyphasic":
        return np.array([main, before, after, late][: rng.integers(3, 5)])
    if shape == "biphasic":
        return np.array([main, after if rng.random() < 0.75 else before])
    return np.array([main])


class Discharges:
    """One focus of one patient."""

    def __init__(self, anatomy: Anatomy, rate_hz: float, spec: FocusSpec, under: Array | None, rng: Generator) -> None:
        self._rate_hz, self._variability = rate_hz, spec.variability
        centre_mm = self._place(anatomy, spec, under, rng)
        self.position_mm: Position = (float(centre_mm[0]), float(centre_mm[1]), float(centre_mm[2]))
        self._patch, self._second, self._slow = self._fields(anatomy, spec, centre_mm, rng)
        shapes: tuple[Shape, ...] = get_args(Shape)
        drawn = shapes[rng.choice(len(shapes), p=(0.2, 0.35, 0.27, 0.08, 0.1))]
        self._shape = spec.shape or drawn
        widest_ms = 70 if self._shape == "polyspike" else min(200, 250 / (spec.periodic_hz or 1) + 50)
        self._width_s = _given(spec.width_ms, rng.triangular(25, 55, widest_ms)) / 1000
        self._rise, self._roundness = rng.uniform(0.3, 0.48), _given(spec.roundness, rng.uniform(1.3, 2))
        self._slow_wave = _given(spec.slow_wave, rng.uniform(0.15, 0.8) * (rng.random() < 0.8))
        self._slow_s = min(rng.uniform(0.16, 0.4), 0.6 / (spec.periodic_hz or 1))
        self._spread = _given(spec.spread, rng.uniform(0.2, 0.9) * (rng.random() < 0.5))
        self._lag_s = min(rng.uniform(0.008, 0.04), 0.6 * self._width_s)
        self._phases = _phases(self._shape, rng)
        self._pitch, self._cycles = rng.random(), rng.uniform(5.5, 9)

    @staticmethod
    def _place(anatomy: Anatomy, spec: FocusSpec, under: Array | None, rng: Generator) -> Array:
        # Near some electrode, so that any cap sees it; low ones are favoured, as temporal foci are the commonest.
        odds = np.exp(-anatomy.sites[:, 2]) * (anatomy.sites[:, 2] > min(-0.4, anatomy.sites[:, 2].max() - 0.1))
        drawn = unit(rng.choice(anatomy.sites, p=odds / odds.sum()) + rng.normal(0, 0.15, 3))
        depth_mm = _given(spec.depth_mm, rng.triangular(18, 24, 50))
        if spec.position_mm is not None:
            centre_mm = np.array(spec.position_mm, dtype=np.float64)
        elif spec.generalised:
            centre_mm = anatomy.below((0, rng.uniform(0.3, 0.9), 0.7), depth_mm + 8)
        else:
            centre_mm = anatomy.below(drawn if under is None else under, depth_mm)
        if not np.linalg.norm(centre_mm - anatomy.centre_mm) <= anatomy.brain_mm:
            raise RtbeamError(f"a focus at {np.round(centre_mm).tolist()} mm is outside the brain. Move it deeper.")
        return centre_mm

    @staticmethod
    def _fields(anatomy: Anatomy, spec: FocusSpec, centre_mm: Array, rng: Generator) -> tuple[Array, Array, Array]:
        """The parts of the patch, the patch that it spreads to, and the wider one of the slow wave."""
        outward = unit(centre_mm - anatomy.centre_mm + 1e-6)
        moment = tilted(rng, outward, _given(spec.tilt_deg, rng.triangular(0, 15, 20 if spec.generalised else 100)))
        if spec.orientation is not None:
            moment = unit(spec.orientation)
        radius_mm, polarity = (
            _given(spec.patch_mm, rng.uniform(5, 20)),
            _given(spec.polarity, rng.choice([-1] * 4 + [1])),
        )
        neighbour_mm = anatomy.centre_mm + tilted(rng, outward, rng.uniform(12, 32)) * np.linalg.norm(
            centre_mm - anatomy.centre_mm
        )
        shifts_mm = [(-32, 0, -4), (32, 0, -4), (-30, -40, 5), (30, -40, 5)] if spec.generalised else [(0, 0, 0)]
        strengths = [1, vary(rng, 0.1), 0.4, 0.4]

        def field(at_mm: Array, direction: Array, radius_mm: float) -> Array:
            patches = [anatomy.patch(rng, at_mm + shift_mm, direction, radius_mm) for shift_mm in shifts_mm]
            return np.asarray(np.tensordot(strengths[: len(patches)], patches, 1))

        patch = field(centre_mm, moment, radius_mm)
        second = field(neighbour_mm, tilted(rng, moment, rng.uniform(20, 80)), radius_mm).sum(0)
        slow = field(centre_mm, tilted(rng, moment, rng.uniform(0, 20) * bool(radius_mm)), 1.5 * radius_mm).sum(0)
        whole = patch.sum(0) - patch.sum(0).mean()
        sign = 1.0 if spec.orientation is not None else polarity * np.sign(whole[np.abs(whole).argmax()])
        second *= np.linalg.norm(whole) / np.linalg.norm(second - second.mean())
        return sign * patch, sign * second, sign * slow

    def _field(self, rng: Generator) -> Array:
        """Each discharge recruits the parts of the patch in its own measure."""
        return np.asarray(rng.lognormal(0, 0.3 * self._variability, len(self._patch)) @ self._patch)

    def spike(self, rng: Generator) -> Wave:
        """One spike or sharp wave, with whatever follows it."""
        loose = self._variability
        width_s, slow_s = self._width_s * vary(rng, 0.08 * loose), self._slow_s * vary(rng, 0.1 * loose)
        at_s, breadths_s = self._phases[:, 0] * width_s, self._phases[:, 1] * width_s
        sizes = self._phases[:, 2] * rng.lognormal(0, 0.08 * loose, len(at_s))
        slow_at_s = at_s.max() + 0.4 * width_s + 0.45 * slow_s
        times_s = span(at_s.min() - 1.5 * width_s, slow_at_s + slow_s + 2 * width_s, self._rate_hz)

        def sharp(times_s: Array) -> Array:
            total = np.zeros_like(times_s)
            for centre_s, breadth_s, size in zip(at_s, breadths_s, sizes, strict=True):
                flanks = times_s - centre_s, self._rise * breadth_s, (1 - self._rise) * breadth_s
                total += size * (triangle(*flanks) if self._shape == "triangular" else bump(*flanks, self._roundness))
            return total

        spread = self._spread * vary(rng, 0.2 * loose) * sharp(times_s - self._lag_s * vary(rng, 0.15 * loose))
        slow = self._slow_wave * vary(rng, 0.2 * loose) * bump(times_s - slow_at_s, 0.5 * slow_s, 0.65 * slow_s)
        return Wave(
            times_s,
            np.column_stack([sharp(times_s), spread, slow]),
            np.array([self._field(rng), self._second, self._slow]),
            (-self._rise * width_s, (1 - self._rise) * width_s),
            position_mm=self.position_mm,
        )

    def oscillation(self, rng: Generator, spec: OscillationSpec) -> Wave:
        """A few cycles under a smooth envelope, gliding a little in frequency."""
        low_hz, high_hz = BANDS_HZ[spec.kind]
        usual_hz = 1.12 * low_hz * (0.72 * high_hz / low_hz) ** self._pitch
        drawn_hz = float(np.clip(usual_hz * vary(rng, 0.08 * self._variability), 1.05 * low_hz, 0.92 * high_hz))
        hz = _given(spec.frequency_hz, drawn_hz)
        cycles = _given(spec.cycles, float(np.clip(self._cycles * vary(rng, 0.15 * self._variability), 5, 10)))
        half_s = cycles / hz / 2
        times_s = span(-2 * half_s, 2 * half_s, self._rate_hz)
        envelope = 0.2 ** (np.abs(times_s / half_s) ** log_uniform(rng, 2, 4))
        glide = rng.normal(0, 0.02 * self._variability) * times_s / half_s
        source = envelope * np.cos(2 * np.pi * (hz * times_s * (1 + glide) + rng.random()))
        return Wave(
            times_s, source[:, None], self._field(rng)[None], (-half_s, half_s), True, self.position_mm, hz, cycles
        )
