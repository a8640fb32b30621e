"""Whether a candidate has been seen before, and how much like a spike it looked then."""

from collections.abc import Sequence

import numpy as np

from rtbeam.beam.arrays import TINY, Single
from rtbeam.detect.sources import View, unit
from rtbeam.detect.spikes.features import SHAPE, Description

_CAPACITY = 256
_FADE_S = 240.0
_PROTECTED_S = 20.0
_LOG_KIN = 3
"""The feature that counts the earlier candidates with a like field and waveform."""


def is_first(past: Single) -> bool:
    """Return whether the features of a candidate's past show nothing like it."""
    return bool(past[_LOG_KIN] < np.log(0.3))


class Recurrence:
    """A bounded memory of candidates, in which the spike-like ones last longest."""

    def __init__(self, n_channels: int) -> None:
        self._fields = np.zeros((_CAPACITY, n_channels), np.float32)
        self._waves = np.zeros((_CAPACITY, 2, SHAPE.stop - SHAPE.start), np.float32)
        self._times_s = np.full(_CAPACITY, -np.inf)
        self._chances = np.zeros(_CAPACITY, np.float32)
        self._log_sizes = np.zeros(_CAPACITY, np.float32)

    def compare(
        self, field_uv: Single, seen: Description, time_s: float, chance: float, views: Sequence[View]
    ) -> Single:
        """Return the features of a candidate's past, then remember it with the `chance` that it has on its own."""
        ages_s = time_s - self._times_s
        fresh = (1 / (1 + ages_s / _FADE_S)).astype(np.float32)
        log_size = float(np.log(np.linalg.norm(field_uv) + TINY))
        shapes = [shape[:, : view.whitener.shape[1]] for shape, view in zip(seen.shapes, views, strict=True)]
        pasts = [unit(self._fields @ view.whitener) for view in views]
        directions = [unit(field_uv @ view.whitener) for view in views]
        waves = unit(np.array([shape @ direction for shape, direction in zip(shapes, directions, strict=True)]))
        emphasis = seen.sizes**2 / (seen.sizes @ seen.sizes + TINY)
        alike = emphasis @ np.array([past @ direction for past, direction in zip(pasts, directions, strict=True)])
        same_wave = np.vecdot(self._waves, waves) @ emphasis
        kinship = ((alike - np.array([[0.35], [0.6], [0.8]], np.float32)).clip(0) / [[0.65], [0.4], [0.2]]) * fresh
        kinship *= same_wave.clip(0.2)
        chances = self._chances
        sums = kinship @ np.array([np.ones_like(chances), chances, chances**3]).T
        kin = kinship[1] / (sums[1, 0] + 0.01)
        features = [
            *np.log(sums.ravel() + 0.02),
            *(sums[:, 1] / (sums[:, 0] + 0.2)),
            *(kinship * chances).max(axis=1),
            *np.log(np.array([fresh.sum(), fresh @ chances**2]) + 0.5),
            kin @ (log_size - self._log_sizes),
            kin @ same_wave,
            *self._timing(ages_s, alike, log_size),
        ]
        # A template of the spike-like kin gives a matched filter in space and time.
        weights = (kinship[0] ** 2 * chances**2).astype(np.float32)
        trust = weights.sum() / (weights.sum() + 0.02)
        for band, (shape, past, direction) in enumerate(zip(shapes, pasts, directions, strict=True)):
            template, wave = unit(weights @ past), unit(weights @ self._waves[:, band])
            trace = shape @ template
            gain = seen.sizes[band] / (np.abs(shape @ direction).max() + TINY)
            features += [trust * value for value in (template @ direction, unit(trace) @ wave)]
            features.append(trust * np.arcsinh(gain * (trace @ wave) / 4))

        oldest = np.where(ages_s < _PROTECTED_S, np.inf, (chances + 0.03) * fresh).argmin()
        self._fields[oldest], self._waves[oldest], self._times_s[oldest] = unit(field_uv), waves, time_s
        self._chances[oldest], self._log_sizes[oldest] = chance, log_size
        return np.array(features, np.float32)

    def _timing(self, ages_s: np.ndarray, alike: np.ndarray, log_size: float) -> list[float]:
        """Return how often and how evenly the field recurs, and whether this may be the tail of the last event."""
        kin_s = np.sort(ages_s[(alike > 0.6) & (ages_s < _PROTECTED_S) & (ages_s > 0.25)])
        intervals_s = np.diff(kin_s[:7], prepend=0)
        unevenness = np.abs(np.diff(np.log(intervals_s + 0.01))) if len(kin_s) > 1 else np.ones(1)
        last = int(ages_s.argmin())
        close = float(ages_s[last] < 0.7)
        return [
            np.log1p(len(kin_s)),
            np.log(kin_s[0] if len(kin_s) else _PROTECTED_S),
            np.log(min(unevenness[0], 1) + 0.02),
            np.log(min(np.sort(unevenness)[len(unevenness) // 2], 1) + 0.02),
            min(ages_s[last], 0.7),
            close * self._chances[last],
            close * alike[last],
            close * (log_size - self._log_sizes[last]),
            np.log1p((ages_s < 5).sum()),
        ]
