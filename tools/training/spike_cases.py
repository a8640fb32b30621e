"""Recordings to learn spikes from: simulated discharges and mimics, on real or simulated backgrounds."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from rtbeam.head.layout import resolve_layout
from rtbeam.head.sites import template_sites
from rtbeam.inputs.recording import open_recording
from rtbeam.inputs.signal import Samples
from rtbeam.settings import Settings
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import ASLEEP, AWAKE, RESTLESS, random_focus
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, MimicSpec
from rtbeam.simulate.truth import Planted
from rtbeam.simulate.waves import log_uniform

RATES_HZ = (128, 160, 200, 250, 256, 256, 400, 480)


@dataclass
class Case:
    labels: list[str]
    rate_hz: float
    data_uv: np.ndarray
    truth: list[Planted]


@cache
def read_background(path: Path) -> tuple[list[str], float, np.ndarray]:
    """Return the electrodes of a recording that holds no epileptic activity, less its padding."""
    with open_recording(path, Settings()) as recording:
        info = recording.info
        data_uv = np.vstack([item.data_uv for item in recording if isinstance(item, Samples)])
    layout = resolve_layout(info.labels)
    data_uv = data_uv[: -round(3 * info.rate_hz), layout.picks]
    return list(layout.names), info.rate_hz, data_uv - data_uv[0]


def draw(seed: list[int], backgrounds: list[Path], real_share: float = 0.6) -> Case:
    rng = np.random.default_rng(seed)
    rate_hz = float(rng.choice(RATES_HZ))
    patient_seed = int(rng.integers(2**31))
    if real := bool(backgrounds) and rng.random() < real_share:
        labels, background_uv = _varied(backgrounds[rng.integers(len(backgrounds))], rate_hz, rng)
    else:
        labels = list(cap(rng.choice([19, 25, 32, 64, 128], p=[0.5, 0.12, 0.15, 0.18, 0.05])))
        spec = BackgroundSpec(
            cortex_uv=log_uniform(rng, 4, 22),
            slope=rng.uniform(1.3, 3.0),
            rhythms_uv=log_uniform(rng, 1, 14),
            muscle_uv=log_uniform(rng, 0.3, 8),
            sensor_nv=log_uniform(rng, 15, 150),
            mains_hz=rng.choice([None, 50, 60]),
            mains_uv=log_uniform(rng, 1, 50),
        )
        length_s = rng.choice([100, 500], p=[0.9, 0.1])
        background_uv = Patient(labels, rate_hz, patient_seed, background=spec).background(0, length_s)
    duration_s = len(background_uv) // rate_hz
    sections = signal.butter(2, [1, 45], "band", fs=rate_hz, output="sos")
    part_uv = background_uv[: round(40 * rate_hz)]
    level_uv = np.median(signal.sosfilt(sections, part_uv - part_uv.mean(axis=1, keepdims=True), axis=0).std(axis=0))

    foci = [_focus(rng, level_uv) for _ in range(rng.choice(4, p=[0.2, 0.55, 0.2, 0.05]))]
    if any(focus.periodic_hz for focus in foci):
        foci, duration_s = [focus for focus in foci if focus.periodic_hz][:1], min(duration_s, 45)
    labels = [*labels, "ECG"]
    ill = Patient(labels, rate_hz, patient_seed, foci=foci)
    restless = Patient(labels, rate_hz, patient_seed, mimics=_mimics(rng, real))
    discharges_uv = ill.planted(0, duration_s)
    if rng.random() < 0.5:
        discharges_uv = signal.sosfiltfilt(
            signal.butter(3, rng.uniform(35, 55), fs=rate_hz, output="sos"), discharges_uv, axis=0
        )
    data_uv = discharges_uv + restless.planted(0, duration_s)
    data_uv[:, :-1] += background_uv[: len(data_uv)]
    data_uv = _amplified(data_uv, rate_hz, rng)
    if rng.random() < 0.5:
        labels, data_uv = labels[:-1], data_uv[:, :-1]
    return Case(labels, rate_hz, data_uv, ill.truth(0, duration_s))


def _focus(rng: np.random.Generator, level_uv: float) -> FocusSpec:
    focus = random_focus(rng)
    size = log_uniform(rng, 3.5, 16)
    return replace(focus, size_uv=max(size * level_uv, 25), per_min=log_uniform(rng, 0.7, 20), oscillations=())


def _mimics(rng: np.random.Generator, real: bool) -> list[MimicSpec | str]:
    if real and rng.random() < 0.3:
        return []
    kinds = (*(AWAKE if rng.random() < 0.65 else ASLEEP), *RESTLESS)
    heart = MimicSpec("heartbeat", size_uv=log_uniform(rng, 3, 70))
    return [heart, *(kind for kind in kinds if rng.random() < 0.55)]


def _varied(path: Path, rate_hz: float, rng: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """Return a recording as another person might have given it: mirrored, faster, smaller, under fewer electrodes."""
    labels, native_hz, data_uv = read_background(path)
    sites = template_sites()
    places = [sites[label.lower()].place for label in labels]
    if len(labels) > 32 and rng.random() < 0.5:
        wanted = cap(rng.choice([19, 32]))
        kept = [index for index, place in enumerate(places) if place in wanted]
        labels, data_uv = [labels[index] for index in kept], data_uv[:, kept]
    if rng.random() < 0.5:
        positions_mm = np.array([sites[label.lower()].position_mm for label in labels])
        data_uv = data_uv[:, np.linalg.norm(positions_mm[:, None] - positions_mm * [-1, 1, 1], axis=2).argmin(axis=0)]
    up = round(40 * rate_hz / native_hz * rng.uniform(0.85, 1.18))
    data_uv = signal.resample_poly(data_uv, up, 40, axis=0, padtype="line")
    data_uv = data_uv[:: rng.choice([1, -1], p=[0.85, 0.15])] * rng.choice([1, -1], p=[0.75, 0.25])
    data_uv = data_uv * log_uniform(rng, 0.7, 1.5) * rng.normal(1, 0.02, len(labels))
    data_uv = data_uv + log_uniform(rng, 0.02, 0.12) * rate_hz**0.5 * rng.standard_normal(data_uv.shape)
    return labels, data_uv - data_uv[0]


def _amplified(data_uv: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Apply the filters that some amplifiers and exports have."""
    if rng.random() < 0.25:
        data_uv = signal.sosfilt(signal.butter(2, rng.uniform(30, 55), fs=rate_hz, output="sos"), data_uv, axis=0)
    if rng.random() < 0.4:
        data_uv = signal.sosfilt(
            signal.butter(1, rng.uniform(0.3, 1.6), "high", fs=rate_hz, output="sos"), data_uv, axis=0
        )
    return data_uv
