"""Rebuild the spike detector's model, rtbeam/detect/spikes.npz.

    python -m tools.train_spikes DATA [--cases N N N] [--jobs N] [--keep DIR]

DATA holds the public recordings that tools/training/backgrounds.tsv lists. Each round runs the real pipeline over
new cases, and notes every candidate that it judges. A case is run with networks that were not fitted to its person,
so that the second network learns how far the first can be trusted on a stranger.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rtbeam
from rtbeam.detect.spikes.detector import SpikeModel
from tools.training import networks
from tools.training.backgrounds import Background, listed
from tools.training.spike_cases import draw

MODEL = Path(rtbeam.__file__).parent / "detect" / "spikes.npz"
TOLERANCE_S = 0.08
CROWD = 30
"""A case with more spikes than this counts for no more, so that continuous discharges do not drown the rest."""
FOLDS = 3

Arrays = dict[str, np.ndarray]


class Recorder:
    """Stands where the model does. With no model yet, the truth decides what adaptation skips."""

    def __init__(self, arrays: Arrays | None, spikes_s: np.ndarray) -> None:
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


def collect(seed: list[int], backgrounds: list[Background], models: list[Arrays | None]) -> Arrays | None:
    with threadpool_limits(1):
        case = draw(seed, backgrounds)
        fold = (seed[-1] if case.person is None else case.person) % FOLDS
        # The detector sees the same whatever the canceller, and this one is the cheapest.
        pipeline = rtbeam.Pipeline(case.labels, case.rate_hz, rtbeam.Settings(canceller="lcmv"))
        recorder = Recorder(models[fold], np.array([spike.peak_s for spike in case.spikes]))
        pipeline._engine.spikes.model = recorder
        pipeline.process(case.data_uv)
    if not recorder.rows:
        return None
    features, past, times_s = map(np.array, zip(*recorder.rows, strict=True))
    labels, weights = np.zeros(len(times_s)), np.ones(len(times_s))
    for spike in case.spikes:
        # Other phases of the same discharge are neither right nor wrong.
        weights[(times_s > spike.onset_s) & (times_s < spike.peak_s + 0.24)] = 0
    for spike in case.spikes:
        off_s = np.abs(times_s - spike.peak_s - (0 if spike.tidy else 0.03))
        if off_s.min() < (TOLERANCE_S if spike.tidy else 2 * TOLERANCE_S):
            labels[off_s.argmin()], weights[off_s.argmin()] = 1, min(1, CROWD / len(case.spikes))
    examples = {"features": features, "past": past, "labels": labels, "weights": weights}
    examples |= {"fold": np.full(len(labels), fold), "real": np.full(len(labels), case.person is not None)}
    return {name: values[weights > 0] for name, values in examples.items()}


def joined(many: list[Arrays], without_fold: int | None = None) -> Arrays:
    return {name: np.concatenate([one[name][one["fold"] != without_fold] for one in many]) for name in many[0]}


def fit(rounds: list[Arrays], seed: int, without_fold: int | None = None, members: int = 6) -> Arrays:
    """The first round has no model to weigh the past by, so once there are later ones it serves `alone` only."""
    options = {"members": members, "hidden": (80, 32), "epochs": 25, "noise": 0.5, "dropout": 0.2}
    every, later = joined(rounds, without_fold), joined(rounds[1:] or rounds, without_fold)
    arrays = networks.fit("alone", every["features"], every["labels"], every["weights"], seed, **options)
    inputs = np.hstack([later["features"], later["past"] * (len(rounds) > 1)])
    arrays |= networks.fit("with_past", inputs, later["labels"], later["weights"], seed, **options)
    if len(rounds) == 1:
        arrays["with_past_w0"][:, every["features"].shape[1] :] = 0
    return arrays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", type=int, nargs="+", default=[300, 450, 900], help="in each round")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder that keeps each round's candidates, and gives them back")
    parser.add_argument("--out", type=Path, default=MODEL)
    options = parser.parse_args()

    rounds: list[Arrays] = []
    for number, count in enumerate(options.cases):
        kept = options.keep and options.keep / f"round-{number + 1}.npz"
        if kept and kept.exists():
            rounds.append(dict(np.load(kept)))
            continue
        models = [fit(rounds, options.seed, fold, members=2) if rounds else None for fold in range(FOLDS)]
        with ProcessPoolExecutor(options.jobs) as pool:
            seeds = [[options.seed, number, index] for index in range(count)]
            found = pool.map(partial(collect, backgrounds=listed(options.data), models=models), seeds, chunksize=4)
            rounds.append(joined([examples for examples in found if examples]))
        print(f"round {number + 1}: {len(rounds[-1]['labels'])} candidates, {rounds[-1]['labels'].sum():.0f} spikes")
        if kept:
            np.savez(kept, **rounds[-1])
    np.savez_compressed(options.out, **fit(rounds, options.seed))


if __name__ == "__main__":
    main()
