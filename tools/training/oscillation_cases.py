"""Recordings to learn ripples and gamma from: simulated bursts, and all that passes for one."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import signal

from rtbeam.beam.lane import BANDS, Band
from rtbeam.head.display import display_montage
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, HeadSpec, MimicSpec, OscillationSpec
from rtbeam.simulate.truth import Planted
from rtbeam.simulate.waves import log_uniform

DURATION_S = 32
RATES_HZ = {"ripple": (500, 500, 512, 600, 1000, 1024, 2048), "gamma": (200, 250, 256, 500, 1024)}
CAPS = {19: 0.33, 25: 0.1, 32: 0.3, 64: 0.22, 128: 0.04, 256: 0.01}
MIMICS_PER_MIN = {
    "muscle": 12, "twitch": 25, "chewing": 1.5, "pop": 8, "step": 4, "movement": 2, "eye_horizontal": 15, "blink": 10,
    "wicket": 5, "mu": 5, "spindle": 4,
}  # fmt: skip
_cap = cache(cap)


@dataclass
class Case:
    kind: str
    labels: list[str]
    rate_hz: float
    mains_hz: float | None
    data_uv: np.ndarray
    truth: list[Planted]


def draw(seed: list[int]) -> Case:
    rng = np.random.default_rng(seed)
    kind = "gamma" if rng.random() < 0.22 else "ripple"
    labels = list(_cap(rng.choice(list(CAPS), p=list(CAPS.values()))))
    rate_hz = float(rng.choice([rate for rate in RATES_HZ[kind] if rate <= 512 or rate * len(labels) < 66_000]))
    if len(labels) == 19 and rng.random() < 0.15:
        labels = list(display_montage(tuple(labels), "bipolar")[0])
    head = HeadSpec(jitter_mm=rng.uniform(2, 6), gain_error=log_uniform(rng, 0.005, 0.04))
    patient = partial(Patient, labels, rate_hz, int(rng.integers(2**31)), head=head)
    mains_hz = int(rng.choice([50, 60]))
    spec = BackgroundSpec(
        cortex_uv=log_uniform(rng, 4, 22),
        slope=rng.uniform(1.2, 2.6),
        muscle_uv=log_uniform(rng, 0.3, 12),
        contact_uv=log_uniform(rng, 0.4, 3),
        sensor_nv=log_uniform(rng, 15, 200),
        mains_hz=mains_hz if rng.random() < 0.6 else None,
        mains_uv=log_uniform(rng, 1, 40),
    )
    restless = patient(background=spec, mimics=_mimics(rng, mains_hz))
    data_uv = restless.background(0, DURATION_S)
    hz, power = signal.welch(
        data_uv[: round(4 * rate_hz)] @ restless.layout.projector(), rate_hz, nperseg=round(rate_hz), axis=0
    )
    band = BANDS[kind]
    level_uv = float(np.median(power[(hz > band.low_hz) & (hz < band.high_hz)]) * (band.high_hz - band.low_hz)) ** 0.5

    foci = [_focus(rng, kind, rate_hz, level_uv) for _ in range(rng.choice([1, 2, 3], p=[0.2, 0.45, 0.35]))]
    ill = patient(foci=foci)
    data_uv += ill.planted(0, DURATION_S) + restless.planted(0, DURATION_S)
    _add_tension(data_uv, restless, rng, level_uv)
    _add_tones(data_uv, rate_hz, rng, level_uv, band)
    if rng.random() < 0.25:
        low_pass = signal.butter(
            rng.integers(1, 4), min(rng.uniform(0.25, 0.42) * rate_hz, 450), fs=rate_hz, output="sos"
        )
        data_uv = signal.sosfiltfilt(low_pass, data_uv, axis=0)
    return Case(
        kind, labels, rate_hz, spec.mains_hz, (data_uv - data_uv[0]).astype(np.float32), ill.truth(0, DURATION_S)
    )


def _focus(rng: np.random.Generator, kind: str, rate_hz: float, level_uv: float) -> FocusSpec:
    """Half of all foci have spikes sharp enough to ring. Some have bursts too short to count."""
    low_hz, high_hz = BANDS[kind].low_hz, min(BANDS[kind].high_hz, 0.42 * rate_hz)
    moments_s = np.cumsum(0.5 + rng.exponential(0.7, 100))
    spiking = rng.random(100) < rng.uniform(0.5, 0.9) * (rng.random() < 0.9)
    bursting = rng.random(100) < np.where(spiking, rng.uniform(0.25, 0.6), 0.8)
    bursts_s = moments_s - rng.uniform(-0.01, rng.choice([0.02, 0.07]), 100)
    size_uv = level_uv * (log_uniform(rng, 2, 10) if rng.random() < 0.85 else log_uniform(rng, 10, 40))
    bursts = OscillationSpec(kind=kind, on_spikes=0, times_s=tuple(bursts_s[bursting]), size_uv=size_uv)
    if rng.random() < 0.6:
        frequency_hz = log_uniform(rng, 1.03 * low_hz, 0.97 * high_hz)
        bursts = replace(bursts, frequency_hz=frequency_hz, cycles=log_uniform(rng, 5, 16))
    oscillations = [bursts] if rng.random() < 0.85 else []
    if rng.random() < 0.3:
        oscillations.append(replace(bursts, times_s=tuple(bursts_s[~bursting][::2]), cycles=rng.uniform(1.5, 3)))
    return FocusSpec(
        size_uv=log_uniform(rng, 30, 250),
        times_s=tuple(moments_s[spiking]),
        width_ms=rng.uniform(20, 60) if rng.random() < 0.5 else None,
        shape="triangular" if rng.random() < 0.15 else None,
        variability=rng.uniform(0.7, 1.5),
        oscillations=tuple(oscillations),
    )


def _mimics(rng: np.random.Generator, mains_hz: int) -> list[MimicSpec]:
    rates = MIMICS_PER_MIN | {f"mains_burst_{mains_hz}": 10}
    mimics = [MimicSpec("heartbeat")] if rng.random() < 0.3 else []
    for kind, per_min in rates.items():
        if rng.random() < 0.45:
            # Faint artefacts are the ones that pass for bursts.
            size_uv = log_uniform(rng, 5, 60) if rng.random() < 0.4 else None
            mimics.append(MimicSpec(kind, per_min=per_min * rng.uniform(0.4, 1.3), size_uv=size_uv))
    return mimics


def _add_tension(data_uv: np.ndarray, patient: Patient, rng: np.random.Generator, level_uv: float) -> None:
    """Add muscle anywhere under the cap: motor units that fire on and on, and bursts too dense to show units."""
    rate_hz, anatomy, matrix = patient.rate_hz, patient.anatomy, patient.layout.matrix
    count = len(data_uv)

    def fields(number: int) -> np.ndarray:
        centre = anatomy.sites[np.argsort(anatomy.sites[:, 2])[int(rng.random() ** 2 * len(anatomy.sites))]]
        return anatomy.skin(centre + rng.normal(0, 0.15, (number, 3)), log_uniform(rng, 12, 50)) @ matrix.T

    def coloured(source: np.ndarray) -> np.ndarray:
        centre_hz, spread = log_uniform(rng, 50, 170), rng.uniform(1.5, 3.5)
        edges_hz = [centre_hz / spread, min(centre_hz * spread, 0.47 * rate_hz)]
        edges_hz[0] = min(edges_hz[0], 0.4 * edges_hz[1])
        return signal.sosfilt(
            signal.butter(rng.integers(1, 3), edges_hz, "band", fs=rate_hz, output="sos"), source, axis=0
        )

    for _ in range(rng.choice([0, 0, 3, 10])):
        gaps_s = rng.normal(1, 0.15, 1000).clip(0.5) / rng.uniform(6, 22)
        times_s = rng.uniform(0, DURATION_S) + np.cumsum(gaps_s)[: int(log_uniform(rng, 5, 600))]
        firing = np.bincount((times_s[times_s < DURATION_S] * rate_hz).astype(int), minlength=count)[:count]
        # A unit's potential has up to four phases.
        firing = coloured(firing + rng.uniform(-1, 1) * np.roll(firing, round(rng.uniform(0.002, 0.008) * rate_hz)))
        data_uv += np.outer(firing / (np.abs(firing).max() + 1e-9) * level_uv * log_uniform(rng, 4, 50), fields(1))
    for _ in range(rng.choice([0, 5, 14])):
        length = round(log_uniform(rng, 0.07, 2) * rate_hz)
        start, where = rng.integers(count - length), fields(rng.integers(2, 9))
        burst_uv = coloured(rng.laplace(size=(length, len(where))) ** rng.choice([1, 3])) @ where
        burst_uv *= signal.windows.tukey(length, rng.uniform(0.2, 1))[:, None]
        data_uv[start : start + length] += burst_uv * level_uv * log_uniform(rng, 2, 40) / burst_uv.std(axis=0).max()


def _add_tones(data_uv: np.ndarray, rate_hz: float, rng: np.random.Generator, level_uv: float, band: Band) -> None:
    """Add true oscillations that come from a machine, so that only their field gives them away."""
    pickup = rng.normal(size=data_uv.shape[1]) * rng.lognormal(0, rng.uniform(0, 1.5), data_uv.shape[1])
    pickup *= level_uv * log_uniform(rng, 3, 30) / np.abs(pickup).max()
    for _ in range(rng.choice([0, 0, 8])):
        hz = log_uniform(rng, band.low_hz, min(band.high_hz, 0.42 * rate_hz))
        length = round(log_uniform(rng, 6, 60) / hz * rate_hz)
        start = rng.integers(len(data_uv) - length)
        tone = np.sin(2 * np.pi * hz * np.arange(length) / rate_hz) * signal.windows.tukey(length, rng.random())
        data_uv[start : start + length] += np.outer(tone, pickup)
