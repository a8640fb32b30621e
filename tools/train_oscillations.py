"""Rebuild the ripple and gamma detector's model, rtbeam/detect/oscillations.npz.

    python -m tools.train_oscillations [--cases N] [--jobs N]

Each simulated case runs through one lane and its detector, and every candidate is noted. The truth stands in for the
spike detector, so this model does not depend on that one.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import rtbeam
from rtbeam.beam.covariance import Subspace
from rtbeam.beam.history import History, Spans
from rtbeam.beam.lane import BANDS, Lane
from rtbeam.detect.oscillations.detector import MIN_CYCLES, OscillationDetector
from rtbeam.detect.oscillations.features import Description
from rtbeam.detect.sources import Sources, channel_fields, unit
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.settings import Settings
from rtbeam.simulate.truth import Planted
from tools.training import networks
from tools.training.oscillation_cases import Case, draw

MODEL = Path(rtbeam.__file__).parent / "detect" / "oscillations.npz"


class Recorder(OscillationDetector):
    """Notes what the network would be asked, and answers with the truth."""

    bursts: list[Planted]
    rows: list[tuple[Description, float]]

    def log_odds(self, seen: Description) -> float:
        self.rows.append((seen, label := self._label(seen)))
        return 3.0 if label == 1 else -5.0

    def last_mistake(self, now_s: float) -> np.ndarray | None:
        """Return the field of the last candidate, if it was no burst and can still be read."""
        if self.rows and self.rows[-1][1] == 0 and now_s - self.rows[-1][0].centre_s < 1.2:
            return self._describer.field_uv(self.rows[-1][0])
        return None

    def _label(self, seen: Description) -> float:
        """Return NaN for a candidate that is neither right nor wrong: on a burst, but off its centre or its pitch."""
        label = 0.0
        for burst in self.bursts:
            off_s, off_pitch = abs(seen.centre_s - burst.peak_s), abs(np.log(seen.frequency_hz / burst.frequency_hz))
            if off_s < 0.35 * burst.duration_s and off_pitch < 0.1:
                return 1.0
            if off_s < 0.7 * burst.duration_s and off_pitch < 0.2:
                label = np.nan
        return label


@cache
def geometry(labels: tuple[str, ...]):
    layout = resolve_layout(labels)
    head = load_head(None, layout)
    return layout, Sources(layout, head), channel_fields(layout, head, head.grid_mm()[:1])


def collect(case: Case, rng: np.random.Generator) -> list[tuple[Description, float]]:
    layout, sources, fields = geometry(tuple(case.labels))
    subspace, size = Subspace.of(layout.projector()), len(layout.picks)
    lane = Lane(BANDS[case.kind], case.rate_hz, *fields, subspace, Settings(mains_hz=case.mains_hz))
    raw = History(round(3 * case.rate_hz), size)
    recorder = Recorder(case.kind, lane, raw, Spans(), sources, 0.5, lambda *_: False)
    recorder.bursts = [item for item in case.truth if item.kind == case.kind and item.cycles >= MIN_CYCLES]
    recorder.rows = []

    # Foci become known at some time or never, with an error, and now and then an artefact has passed for one.
    firsts = {item.focus: item for item in reversed(case.truth)}.values()
    waiting = [(rng.uniform(-20, 40), unit(layout.matrix @ item.field)) for item in firsts]
    waiting = sorted(
        ((at_s, field + rng.uniform(0, 0.12) * unit(rng.normal(size=size))) for at_s, field in waiting),
        key=lambda pair: pair[0],
    )
    known, decoy_s = np.zeros((0, size), np.float32), rng.uniform(5, 70)
    for end in range(lane.hop, len(case.data_uv) + 1, lane.hop):
        if waiting and waiting[0][0] < end / case.rate_hz:
            known = np.vstack([known, subspace.project(waiting.pop(0)[1].astype(np.float32))])
        if decoy_s < end / case.rate_hz and (decoy := recorder.last_mistake(end / case.rate_hz)) is not None:
            known, decoy_s = np.vstack([known, unit(decoy)]), np.inf
        raw.grow(lane.hop)[:] = case.data_uv[end - lane.hop : end]
        lane.process(case.data_uv[end - lane.hop : end])
        recorder.detect(end, known)
        recorder.learn(end)
        list(lane.adaptation(end))
    return recorder.rows


def examples(seed: list[int]) -> list[tuple[np.ndarray, float]]:
    with threadpool_limits(1):
        rows = collect(draw(seed), np.random.default_rng([*seed, 1]))
    return [(seen.features, label) for seen, label in rows if not np.isnan(label)]


def fit(features: np.ndarray, labels: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    return networks.fit("burst", features, labels, np.ones(len(labels)), seed, epochs=30, noise=0.15, dropout=0.05)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=MODEL)
    options = parser.parse_args()

    with ProcessPoolExecutor(options.jobs) as pool:
        found = pool.map(examples, [[options.seed, index] for index in range(options.cases)], chunksize=8)
        features, labels = map(np.array, zip(*(row for rows in found for row in rows), strict=True))
    print(f"{len(labels)} candidates, {labels.sum():.0f} of them bursts")
    with threadpool_limits(1):
        np.savez_compressed(options.out, **fit(features, labels, options.seed))


if __name__ == "__main__":
    main()
