"""Real recordings without epileptic activity, varied so that a few people stand in for many."""

from dataclasses import dataclass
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
from rtbeam.simulate.waves import log_uniform


@dataclass(frozen=True)
class Background:
    person: int
    path: Path
    weight: float
    montage: str | None


def listed(folder: Path) -> list[Background]:
    lines = Path(__file__).with_suffix(".tsv").read_text(encoding="utf-8").splitlines()
    rows = [[*line.split("\t"), ""][:4] for line in lines if not line.startswith("#")]
    people = list(dict.fromkeys(row[0] for row in rows))
    return [Background(people.index(who), folder / file, float(weight), cap or None) for who, file, weight, cap in rows]


@cache
def read(background: Background) -> tuple[list[str], float, np.ndarray]:
    with open_recording(background.path, Settings(montage=background.montage)) as recording:
        info = recording.info
        data_uv = np.vstack([item.data_uv for item in recording if isinstance(item, Samples)])
    layout = resolve_layout(info.labels, montage=info.settings.montage)
    # Several of the files end in flat padding.
    data_uv = data_uv[: -round(3 * info.rate_hz), layout.picks]
    return list(layout.names), info.rate_hz, data_uv - data_uv[0]


def level_uv(data_uv: np.ndarray, rate_hz: float) -> float:
    """Return the median electrode's RMS, 1-45 Hz, over the first 40 s."""
    part_uv = data_uv[: round(40 * rate_hz)]
    sections = signal.butter(2, [1, 45], "band", fs=rate_hz, output="sos")
    return np.median(signal.sosfilt(sections, part_uv - part_uv.mean(axis=1, keepdims=True), axis=0).std(axis=0))


def varied(background: Background, rate_hz: float, rng: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """Return a recording as another person might have given it: mirrored, faster, smaller, under fewer electrodes."""
    labels, native_hz, data_uv = read(background)
    sites = template_sites()
    places = [sites[label.lower()].place for label in labels]
    if len(labels) > 32 and rng.random() < 0.4:
        wanted = cap(rng.choice([19, 32]))
        kept = [index for index, place in enumerate(places) if place in wanted]
        labels, data_uv = [labels[index] for index in kept], data_uv[:, kept]
    if rng.random() < 0.5:
        positions_mm = np.array([sites[label.lower()].position_mm for label in labels])
        data_uv = data_uv[:, np.linalg.norm(positions_mm[:, None] - positions_mm * [-1, 1, 1], axis=2).argmin(axis=0)]
    if rng.random() < 0.3:
        # The cap sits askew.
        positions_mm = np.array([sites[label.lower()].position_mm for label in labels])
        moved_mm = positions_mm + rng.normal(0, 12, 3)
        closeness = np.exp(-((moved_mm[:, None] - positions_mm) ** 2).sum(axis=2) / 35**2)
        data_uv = 0.5 * data_uv + 0.5 * data_uv @ (closeness.T / closeness.sum(axis=1))
    up = round(40 * rate_hz / native_hz * log_uniform(rng, 0.75, 1.3))
    data_uv = signal.resample_poly(data_uv, up, 40, axis=0, padtype="line")
    data_uv = data_uv[:: rng.choice([1, -1], p=[0.75, 0.25])] * rng.choice([1, -1], p=[0.65, 0.35])
    data_uv = data_uv * log_uniform(rng, 0.6, 2.2) * rng.normal(1, 0.02, len(labels))
    data_uv = data_uv + log_uniform(rng, 0.02, 0.12) * rate_hz**0.5 * rng.standard_normal(data_uv.shape)
    return labels, data_uv - data_uv[0]
