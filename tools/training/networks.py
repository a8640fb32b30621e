"""Fits the small ensembles that `rtbeam.detect.network.Network` reads."""

from itertools import pairwise

import numpy as np

from rtbeam.detect.network import CLIP

BATCH = 256


def fit(
    name: str,
    features: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    seed: int,
    *,
    members: int = 4,
    hidden: tuple[int, int] = (64, 32),
    epochs: int = 14,
    dropout: float = 0.1,
    noise: float = 0.25,
    decay: float = 0.1,
) -> dict[str, np.ndarray]:
    """Minimise the weighted log loss with AdamW.

    Inputs are dropped and jittered, so that no verdict rests on one feature that only a simulator gets just so.
    """
    rng = np.random.default_rng(seed)
    mean, scale = features.mean(axis=0), features.std(axis=0) + 1e-3
    inputs = ((features - mean) / scale).clip(-CLIP, CLIP).astype(np.float32)
    labels, weights = labels.astype(np.float32), (weights / weights.mean()).astype(np.float32)
    sizes = [inputs.shape[1], *hidden, 1]
    layers = []
    for before, after in pairwise(sizes):
        layers += [rng.normal(0, before**-0.5, (members, before, after)), np.zeros((members, 1, after))]
    layers = [layer.astype(np.float32) for layer in layers]
    moments = [(np.zeros_like(layer), np.zeros_like(layer)) for layer in layers]
    jitters = noise * rng.standard_normal((16 * BATCH, sizes[0]), np.float32)
    kept = (rng.random((16 * BATCH, sizes[0])) > dropout) / np.float32(1 - dropout)
    steps = epochs * len(inputs) // BATCH
    for step in range(steps):
        rows = rng.integers(len(inputs), size=(members, BATCH))
        some = rng.integers(len(kept), size=BATCH)
        values = [(inputs[rows] + jitters[some]) * kept[some[::-1]]]
        for weight, bias in zip(layers[:4:2], layers[1:4:2], strict=True):
            values.append(np.maximum(values[-1] @ weight + bias, 0))
        chances = 0.5 + 0.5 * np.tanh((values[-1] @ layers[4] + layers[5]) / 2)
        error = (chances - labels[rows, None]) * weights[rows, None] / BATCH
        rate = 3e-3 * min((step + 1) / 100, 1) * 0.5 * float(1 + np.cos(np.pi * step / steps))
        for depth in (2, 1, 0):
            gradients = values[depth].mT @ error, error.sum(axis=1, keepdims=True)
            if depth:
                error = (error @ layers[2 * depth].mT) * (values[depth] > 0)
            layers[2 * depth] *= 1 - rate * decay
            for index, gradient in enumerate(gradients, 2 * depth):
                first, second = moments[index]
                first += 0.1 * (gradient - first)
                second += 0.01 * (gradient**2 + 1e-16 - second)
                layers[index] -= rate * first / np.sqrt(second)
    parts = dict(zip(("w0", "b0", "w1", "b1", "w2", "b2"), layers, strict=True))
    parts = {part: values.astype(np.float16) for part, values in parts.items()} | {"mean": mean, "scale": scale}
    return {f"{name}_{part}": values for part, values in parts.items()}
