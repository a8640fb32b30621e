"""Finds whether the mains hum is at 50 or 60 Hz."""

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single

MAINS_HZ = (50.0, 60.0)
_NEIGHBOURS_HZ = (-4, -3, -2, 2, 3, 4)
_PROMINENCE = 8.0
_SECONDS_TO_AGREE = 2
_MAX_CHANNELS = 16


class MainsFinder:
    """Compares each line with the spectrum beside it, a second at a time, until one alone stands out."""

    def __init__(self, rate_hz: float, hop: int, hops_per_window: int) -> None:
        self._lines_hz = [line for line in MAINS_HZ if line < 0.5 * rate_hz]
        frequencies_hz = np.add.outer(self._lines_hz, (0, *_NEIGHBOURS_HZ)).ravel()
        count = hop * hops_per_window
        phases = 2 * np.pi * np.outer(frequencies_hz, np.arange(count) / rate_hz)
        probes = np.vstack([np.cos(phases), np.sin(phases)]) * np.hanning(count)
        self._probes = np.split(probes, hops_per_window, axis=1)
        self._parts: list[Double] = []
        self._streak = np.zeros(len(self._lines_hz), int)

    def update(self, hop_uv: Single | Double) -> float | None:
        """Take one hop of unfiltered samples, and return the mains frequency once it is clear."""
        some_uv = hop_uv[:, :: max(1, hop_uv.shape[1] // _MAX_CHANNELS)]
        self._parts.append(self._probes[len(self._parts)] @ some_uv)
        if len(self._parts) < len(self._probes) or not self._lines_hz:
            self._parts = self._parts[: len(self._probes) - 1]
            return None
        power = (np.sum(self._parts, axis=0) ** 2).reshape(2, len(self._lines_hz), 7, -1).sum(axis=(0, 3))
        self._parts = []
        prominent = power[:, 0] > _PROMINENCE * (power[:, 1:].max(axis=1) + TINY)
        self._streak = (self._streak + 1) * (prominent & (prominent.sum() == 1))
        return self._lines_hz[self._streak.argmax()] if self._streak.max() >= _SECONDS_TO_AGREE else None
