"""Rebuild the spike detector's model, rtbeam/detect/spikes.npz.

    python -m tools.train_spikes HEALTHY.edf... [--cases N] [--jobs N]

Each round runs the real pipeline over new cases with the model so far, and notes every candidate that it judges.
The files give real backgrounds; they must hold no epileptic activity. Name a file twice to draw it twice as often.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rtbeam
from rtbeam.detect.spikes.detector import SpikeModel
from tools.training import networks
from tools.training.spike_cases import draw

MODEL = Path(rtbeam.__file__).parent / "detect" / "spikes.npz"
TOLERANCE_S = 0.08
CROWD = 25
"""A case with more spikes than this counts for no more, so that continuous discharges do not drown the rest."""


@dataclass
class Examples:
    features: np.ndarray
    past: np.ndarray
    labels: np.ndarray
    weights: np.ndarray


class Recorder:
    """Stands where the model does. With no model yet, the truth decides what adaptation skips."""

    def __init__(self, arrays: dict[str, np.ndarray] | None, spikes_s: np.ndarray) -> None:
        self._model = SpikeModel(arrays) if arrays else None
        self._spikes_s = spikes_s
        self.rows: list[tuple[np.ndarray, np.ndarray, float]] = []

    def alone(self, features: np.ndarray) -> float:
        return self._model.alone(features) if self._model else 0.0

    def with_past(self, features: np.ndarray, past: np.ndarray, time_s: float) -> float:
        self.rows.append((features, past, time_s))
        if self._model:
            return self._model.with_past(features, past, time_s)
        return 3.0 if (np.abs(self._spikes_s - time_s) < TOLERANCE_S).any() else -5.0


def collect(seed: list[int], backgrounds: list[Path], arrays: dict[str, np.ndarray] | None) -> Examples | None:
    case = draw(seed, backgrounds)
    spikes = [item for item in case.truth if item.kind == "spike"]
    with threadpool_limits(1):
        pipeline = rtbeam.Pipeline(case.labels, case.rate_hz)
        recorder = pipeline._engine.spikes.model = Recorder(arrays, np.array([item.peak_s for item in spikes]))
        pipeline.process(case.data_uv)
    if not recorder.rows:
        return None
    features, past, times_s = map(np.array, zip(*recorder.rows, strict=True))
    labels, weights = np.zeros(len(times_s)), np.ones(len(times_s))
    for spike in spikes:
        # Other phases of the same discharge are neither right nor wrong.
        weights[(times_s > min(spike.onset_s, spike.peak_s - 0.12)) & (times_s < spike.peak_s + 0.2)] = 0
    for spike in spikes:
        if abs(times_s[nearest := np.abs(times_s - spike.peak_s).argmin()] - spike.peak_s) < TOLERANCE_S:
            labels[nearest], weights[nearest] = 1, min(1, CROWD / len(spikes))
    used = weights > 0
    return Examples(features[used], past[used], labels[used], weights[used])


def joined(many: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(parts) for parts in zip(*(vars(one).values() for one in many), strict=True)))


def fit(first: Examples, later: Examples | None, seed: int) -> dict[str, np.ndarray]:
    """The first round has no model to judge the past by, so once there are later ones it serves `alone` only."""
    every = joined([first, later]) if later else first
    arrays = networks.fit("alone", every.features, every.labels, every.weights, seed, members=2)
    some = later or Examples(first.features, 0 * first.past, first.labels, first.weights)
    arrays |= networks.fit("with_past", np.hstack([some.features, some.past]), some.labels, some.weights, seed)
    if not later:
        arrays["with_past_w0"][:, first.features.shape[1] :] = 0
    return arrays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("backgrounds", nargs="*", type=Path)
    parser.add_argument("--cases", type=int, nargs="+", default=[400, 400, 800], help="in each round")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=MODEL)
    options = parser.parse_args()

    arrays, rounds = None, []
    for number, count in enumerate(options.cases):
        with ProcessPoolExecutor(options.jobs) as pool:
            seeds = [[options.seed, number, index] for index in range(count)]
            found = pool.map(partial(collect, backgrounds=options.backgrounds, arrays=arrays), seeds, chunksize=8)
            rounds.append(joined([examples for examples in found if examples]))
        print(f"round {number + 1}: {len(rounds[-1].labels)} candidates, {rounds[-1].labels.sum():.0f} of them spikes")
        arrays = fit(rounds[0], joined(rounds[1:]) if number else None, options.seed)
    np.savez_compressed(options.out, **arrays)


if __name__ == "__main__":
    main()
