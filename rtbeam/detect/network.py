"""A small feed-forward network, read from plain arrays."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from rtbeam.beam.arrays import Single

CLIP = 5.0
"""Inputs are held within this many standard deviations, so that nothing unforeseen is extrapolated far."""


class Network:
    """An ensemble of rectifier networks with two hidden layers, whose log odds are averaged."""

    def __init__(self, arrays: Mapping[str, np.ndarray], name: str) -> None:
        self._mean, self._scale, *self._layers = (
            arrays[f"{name}_{part}"].astype(np.float32)
            for part in ("mean", "scale", "w0", "b0", "w1", "b1", "w2", "b2")
        )

    def log_odds(self, features: Single) -> Single:
        """Return one value for each row of (m, features)."""
        w0, b0, w1, b1, w2, b2 = self._layers
        inputs = ((features - self._mean) / self._scale).clip(-CLIP, CLIP)
        hidden = np.maximum(np.maximum(inputs @ w0 + b0, 0) @ w1 + b1, 0)
        return (hidden @ w2 + b2).sum(axis=0)[:, 0] / len(w2)  # type: ignore[no-any-return]


@cache
def load_arrays(name: str) -> dict[str, np.ndarray]:
    """Return a model that ships with the package."""
    with files("rtbeam.detect").joinpath(f"{name}.npz").open("rb") as file, np.load(file) as arrays:
        return dict(arrays)


def chance(log_odds: float) -> float:
    return float(0.5 + 0.5 * np.tanh(log_odds / 2))
