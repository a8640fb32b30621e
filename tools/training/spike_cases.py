"""Recordings to learn spikes from: simulated discharges and mimics, on real or simulated backgrounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from rtbeam.head.display import display_montage
from rtbeam.simulate.anatomy import Anatomy
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import ASLEEP, AWAKE, RESTLESS
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, MimicSpec
from rtbeam.simulate.waves import log_uniform
from tools.training import complexes
from tools.training.backgrounds import Background, level_uv, varied

RATES_HZ = (100, 128, 128, 160, 160, 200, 200, 250, 256, 256, 400, 480)


@dataclass
class Spike:
    peak_s: float
    onset_s: float
    tidy: bool = True
    """An untidy one has several sharp phases, any of which may stand for it."""


@dataclass
class Case:
    labels: list[str]
    rate_hz: float
    data_uv: np.ndarray
    spikes: list[Spike]
    person: int | None
    """Whose background it is; None if simulated."""


def draw(seed: list[int], backgrounds: list[Background]) -> Case:
    rng = np.random.default_rng(seed)
    rate_hz, periodic, person = float(rng.choice(RATES_HZ)), rng.random() < 0.2, None
    if backgrounds and rng.random() < (0.3 if periodic else 0.65):
        odds = np.array([background.weight for background in backgrounds])
        background = backgrounds[rng.choice(len(odds), p=odds / odds.sum())]
        labels, background_uv = varied(background, rate_hz, rng)
        person = background.person
    else:
        labels, background_uv = _simulated(rate_hz, periodic, rng)
    duration_s = min(len(background_uv) // rate_hz, 50 if periodic else np.inf)
    usual_uv = level_uv(background_uv, rate_hz)

    labels = [*labels, "ECG"]
    data_uv, spikes, anatomy = _discharges(labels, rate_hz, duration_s, usual_uv, periodic, rng)
    data_uv += _mimics(labels, rate_hz, len(data_uv), person is not None, rng)
    data_uv[:, :-1] += background_uv[: len(data_uv)]
    if rng.random() < 0.5:
        data_uv[:, :-1] += _bursts(anatomy, rate_hz, len(data_uv), usual_uv, rng)
    data_uv[:, -1] += log_uniform(rng, 2, 40) * rng.standard_normal(len(data_uv))
    labels, data_uv = _wired(labels, _amplified(data_uv, rate_hz, rng), rng)
    return Case(labels, rate_hz, data_uv, spikes, person)


def _simulated(rate_hz: float, periodic: bool, rng: np.random.Generator) -> tuple[list[str], np.ndarray]:
    labels = list(cap(rng.choice([19, 25, 32, 64, 128, 256], p=[0.5, 0.1, 0.15, 0.18, 0.04, 0.03])))
    spec = BackgroundSpec(
        cortex_uv=log_uniform(rng, 4, 22),
        slope=rng.uniform(1.8, 3.2) if periodic else rng.uniform(1.3, 3.0),
        contact_uv=log_uniform(rng, 0.3, 5),
        rhythms_uv=log_uniform(rng, 1, 14),
        muscle_uv=log_uniform(rng, 0.3, 8),
        sensor_nv=log_uniform(rng, 15, 150),
        mains_hz=rng.choice([None, 50, 60]),
        mains_uv=log_uniform(rng, 1, 50),
    )
    length_s = 50 if periodic or len(labels) > 64 else rng.choice([90, 600], p=[0.92, 0.08])
    return labels, Patient(labels, rate_hz, int(rng.integers(2**31)), background=spec).background(0, length_s)


def _discharges(
    labels: list[str], rate_hz: float, duration_s: float, usual_uv: float, periodic: bool, rng: np.random.Generator
) -> tuple[np.ndarray, list[Spike], Anatomy]:
    n_foci = 1 if periodic else rng.choice(4, p=[0.15, 0.58, 0.22, 0.05])
    n_untidy = rng.binomial(n_foci, 0.6 if periodic else 0.2)
    foci = [_focus(labels[:-1], usual_uv, periodic, rng) for _ in range(n_foci - n_untidy)]
    if not periodic and rng.random() < 0.6:
        # Clear discharges that never recur: a textbook spike must alert the first time.
        for time_s in rng.uniform(4, duration_s - 1, rng.integers(2, 9)):
            size_uv, slow_wave = max(usual_uv * log_uniform(rng, 7, 25), 55), rng.uniform(0.2, 0.9)
            once = _focus(labels[:-1], usual_uv, False, rng)
            foci.append(replace(once, times_s=(time_s,), size_uv=size_uv, slow_wave=slow_wave))
    patient = Patient(labels, rate_hz, int(rng.integers(2**31)), foci=foci)
    data_uv = patient.planted(0, duration_s)
    spikes = [Spike(item.peak_s, min(item.onset_s, item.peak_s - 0.12)) for item in patient.truth(0, duration_s)]
    for _ in range(n_untidy):
        times_s = complexes.times(rng, duration_s, periodic)
        size_uv = max(usual_uv * (log_uniform(rng, 3.5, 30) if periodic else log_uniform(rng, 4.5, 18)), 30)
        data_uv[:, :-1] += complexes.plant(patient.anatomy, rate_hz, len(data_uv), times_s, size_uv, rng)
        spikes += [Spike(time_s, time_s - 0.2, tidy=False) for time_s in times_s]
    if rate_hz > 120 and rng.random() < 0.5:
        # Or a background that was low-passed would give the discharges away.
        data_uv = signal.sosfiltfilt(signal.butter(3, rng.uniform(35, 55), fs=rate_hz, output="sos"), data_uv, axis=0)
    return data_uv, spikes, patient.anatomy


def _focus(labels: list[str], usual_uv: float, periodic: bool, rng: np.random.Generator) -> FocusSpec:
    periodic_hz = rng.uniform(0.5, 3.2) if periodic else None
    shape = rng.choice(
        ["monophasic", "biphasic", "polyphasic", "polyspike", "triangular"], p=[0.2, 0.4, 0.25, 0.08, 0.07]
    )
    widest_ms = 70 if shape == "polyspike" else min(210, 50 + 250 / (periodic_hz or 1))
    clockwork = periodic and rng.random() < 0.3
    return FocusSpec(
        size_uv=max(usual_uv * log_uniform(rng, 3.5, 14) * rng.choice([1, 3], p=[0.9, 0.1]), 24),
        per_min=log_uniform(rng, 0.8, 20),
        periodic_hz=periodic_hz,
        times_s=tuple(np.arange(rng.random(), 50, 1 / periodic_hz)) if clockwork else None,
        generalised=rng.random() < (0.3 if periodic else 0.04),
        under=rng.choice(labels) if rng.random() < 0.3 else None,
        shape=shape,
        width_ms=log_uniform(rng, 20, widest_ms) if rng.random() < 0.5 else rng.uniform(35, widest_ms),
        tilt_deg=rng.uniform(0, 100),
        polarity=rng.choice([-1, 1], p=[0.6, 0.4]),
        variability=rng.uniform(0.5, 1.8),
    )


def _mimics(labels: list[str], rate_hz: float, count: int, real: bool, rng: np.random.Generator) -> np.ndarray:
    if real and rng.random() < 0.25:
        return np.zeros((count, len(labels)))
    awake, seed = rng.random() < 0.65, int(rng.integers(2**31))
    mimics = [kind for kind in (*(AWAKE if awake else ASLEEP), *RESTLESS) if rng.random() < 0.55]
    if rng.random() < 0.7:
        mimics.append(MimicSpec("heartbeat", size_uv=log_uniform(rng, 4, 70)))
    data_uv = Patient(labels, rate_hz, seed, mimics=mimics).planted(0, count / rate_hz)
    if awake and rng.random() < 0.3:
        # Some people blink all the time, hard and fast. A slower rate, played back as it is, quickens them.
        slow_hz = max(rate_hz * rng.uniform(0.55, 1), 100)
        blinks = MimicSpec("blink", per_min=log_uniform(rng, 10, 70))
        blinks_uv = Patient(labels, slow_hz, seed + 1, mimics=[blinks]).planted(0, count / slow_hz)
        data_uv += log_uniform(rng, 0.5, 3) * blinks_uv * rng.lognormal(0, 0.15, len(labels))
    return data_uv


def _bursts(anatomy: Anatomy, rate_hz: float, count: int, usual_uv: float, rng: np.random.Generator) -> np.ndarray:
    """Normal cortex also makes brief, local runs of theta, alpha and beta, some of them arch-shaped."""
    data_uv = np.zeros((count, len(anatomy.sites)))
    for _ in range(rng.integers(1, 5)):
        direction = rng.choice(anatomy.sites) + rng.normal(0, 0.2, 3)
        field = anatomy.cortex(rng, direction, rng.uniform(18, 35), rng.uniform(0, 90), rng.uniform(5, 20))
        frequency_hz, arch, size_uv = log_uniform(rng, 5, 26), rng.uniform(-0.35, 0.35), usual_uv * rng.uniform(1, 3)
        course = np.zeros(count)
        for centre in rng.integers(count, size=round(log_uniform(rng, 2, 25) * count / rate_hz / 60)):
            span = np.arange(max(centre - int(2 * rate_hz), 0), min(centre + int(2 * rate_hz), count))
            cycles = (span - centre) / rate_hz * frequency_hz * rng.lognormal(0, 0.1)
            phase = 2 * np.pi * (cycles + rng.random())
            envelope = np.exp(-((cycles / rng.uniform(1.4, 4)) ** 2)) * rng.lognormal(0, 0.3)
            course[span] += envelope * (np.cos(phase) + arch * np.cos(2 * phase))
        data_uv += size_uv * np.outer(course, field)
    return data_uv


def _amplified(data_uv: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Apply the filters that some amplifiers and exports have."""
    for share, order, cutoff_hz, kind in (
        (0.25, 2, rng.uniform(30, 48), "low"),
        (0.4, 1, rng.uniform(0.3, 1.6), "high"),
    ):
        if rng.random() < share:
            data_uv = signal.sosfilt(signal.butter(order, cutoff_hz, kind, fs=rate_hz, output="sos"), data_uv, axis=0)
    return data_uv


def _wired(labels: list[str], data_uv: np.ndarray, rng: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """Now and then make it bipolar or leave out electrodes; half the time leave out the ECG, the last column."""
    names, scalp_uv, way = labels[:-1], data_uv[:, :-1], rng.random()
    if len(names) == 19 and way < 0.08:
        names, matrix = display_montage(names, "bipolar")
        scalp_uv = scalp_uv @ matrix.T
    elif len(names) == 19 and way < 0.16:
        kept = np.sort(rng.choice(19, rng.integers(8, 18), replace=False))
        names, scalp_uv = [names[index] for index in kept], scalp_uv[:, kept]
    if rng.random() < 0.5:
        return list(names), scalp_uv
    return [*names, "ECG"], np.column_stack([scalp_uv, data_uv[:, -1]])
