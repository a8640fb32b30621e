"""A group of like events, cleaned, aligned and averaged: what every inverse method starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.cluster import hierarchy
from scipy.spatial import distance

from rtbeam.events import EventType
from rtbeam.imaging.algebra import Array, Indices, Mask, leading_fields, loaded_spectrum, unit
from rtbeam.imaging.epochs import KINDS, SLACK_S, Epoch, Kind, Mark, stride
from rtbeam.imaging.sensors import Sensors

SEARCH_S = 0.1
"""How far a spike's peak may lie from its mark."""
SAME_FIELD = 0.5
"""Events are grouped while the mean correlation of their whitened fields stays above this."""
_LOUD = 8.0
_OUTLIER = 5.0


@dataclass(frozen=True)
class Discharges:
    """Times are counted from the middle sample of an epoch, which is the average's peak."""

    type: EventType
    rate_hz: float
    marks: list[Mark]
    epochs: Array
    """Events × samples × rows."""
    noise: Array
    """The background's covariance."""
    reference: Array
    """(rows, channels): what was done to the channels, and must be done to their lead fields."""
    bad_channels: list[str]

    @property
    def kind(self) -> Kind:
        return KINDS[self.type]

    @cached_property
    def average(self) -> Array:
        return np.asarray(self.epochs.mean(axis=0))

    def within(self, half_s: float) -> slice:
        """Return the samples no further than this from the peak."""
        return _around(self.epochs.shape[1], half_s * self.rate_hz)

    @cached_property
    def instant(self) -> float:
        """The fractional sample in the middle of a spike's rising flank, before it has spread."""
        peak = len(self.average) // 2
        strength = np.linalg.norm(self.average[: peak + 1], axis=1)
        below = np.flatnonzero(strength < strength[peak] / 2)
        if len(below) == 0 or peak - below[-1] > SEARCH_S * self.rate_hz:
            return peak
        return float(below[-1] + np.interp(strength[peak] / 2, strength[below[-1] : below[-1] + 2], [0, 1]))

    @cached_property
    def fields(self) -> Array:
        """Each event's field, events × rows: a spike's at `instant`, an oscillation's fitted over all its cycles."""
        if self.type == "spike":
            sample, share = int(self.instant), self.instant % 1
            return np.asarray((1 - share) * self.epochs[:, sample] + share * self.epochs[:, sample + 1])
        core = self.within(self.kind.core_s)
        wave = leading_fields(whitener(self.noise) @ self.average[core].T)[:, 0]
        return np.asarray(wave[np.abs(wave).argmax()] * wave @ self.epochs[:, core])

    @cached_property
    def field(self) -> Array:
        return np.asarray(self.fields.mean(axis=0))


def _around(length: int, half: float) -> slice:
    return slice(max(0, length // 2 - round(half)), length // 2 + round(half) + 1)


def whitener(covariance: Array, loading: float = 0.01) -> Array:
    """Return the symmetric matrix that makes this covariance white, but for a loading."""
    vectors, inverse = loaded_spectrum(covariance, loading)
    return np.asarray(vectors * np.sqrt(inverse) @ vectors.T)


def _pooled_noise(epochs: list[Epoch], reference: Array) -> Array:
    """Return the mean background covariance, in which no noisy stretch outweighs the typical one."""
    products = reference.T @ reference
    powers = np.array([np.sum(epoch.noise * products) for epoch in epochs]).clip(1e-30)
    weights = np.minimum(1, np.median(powers) / powers) / len(epochs)
    return np.asarray(reference @ sum(w * epoch.noise for w, epoch in zip(weights, epochs, strict=True)) @ reference.T)


def _clean(sensors: Sensors, epochs: list[Epoch]) -> tuple[Array, Mask]:
    """Return the reference matrix of the channels that can be trusted, and which those are."""
    good = np.mean([epoch.bad for epoch in epochs], axis=0) <= 0.2
    if sensors.layout and good[: sensors.n_eeg].any():
        eeg = slice(sensors.n_eeg)
        projector = sensors.layout.projector(good[eeg])
        sd = np.sqrt(np.median([np.sum(projector @ e.noise[eeg, eeg] * projector, axis=1) for e in epochs], axis=0))
        good[eeg] &= sd <= _LOUD * np.median(sd[good[eeg]])
    reference = sensors.reference(good)
    if sensors.meg:
        # Volts and teslas have no common scale but their noise.
        variances = np.mean([np.sum(reference @ epoch.noise * reference, axis=1) for epoch in epochs], axis=0)
        reference = reference / np.sqrt(variances)[:, None]
    return reference, good


def split_by_field(sensors: Sensors, epochs: list[Epoch]) -> list[list[Epoch]]:
    """Group events of one type whose fields agree, largest group first."""
    reference, _ = _clean(sensors, epochs)
    if len(epochs) < 2 or len(reference) == 0:
        return [epochs]
    kind = KINDS[epochs[0].mark.type]
    white = whitener(_pooled_noise(epochs, reference), 0.05) @ reference
    core = _around(len(epochs[0].samples), 1.5 * kind.core_s * sensors.rate_hz / stride(kind, sensors.rate_hz))
    windows = [epoch.samples[core] @ white.T for epoch in epochs]
    # Weighting each sample by its power keeps the quiet part of the window from diluting the event.
    fields = np.hstack([leading_fields(window * np.sum(window**2, axis=1, keepdims=True)) for window in windows])
    unlike = distance.squareform((1 - np.abs(fields.T @ fields)).clip(0), checks=False)
    labels = hierarchy.fcluster(hierarchy.linkage(unlike, "average"), 1 - SAME_FIELD, "distance")
    groups = [[epochs[index] for index in np.flatnonzero(labels == label)] for label in np.unique(labels)]
    return sorted(groups, key=lambda group: (-len(group), group[0].mark.peak_s))


def _lags(traces: Array, half: int) -> Indices:
    """Return the shift at which each of (events, samples, components) traces best matches their mean."""
    windows = sliding_window_view(traces, 2 * half + 1, axis=1)
    main = windows[:, :, 0, half]
    picks = main.argmax(axis=1) if main.max(axis=1).sum() > -main.min(axis=1).sum() else main.argmin(axis=1)
    for _ in range(3):
        picks = np.einsum("elct,ct->el", windows, windows[np.arange(len(traces)), picks].mean(axis=0)).argmax(axis=1)
    return np.asarray(picks - windows.shape[1] // 2)


def _typical(cores: Array) -> Mask:
    """Return which events are not swamped by something that the others lack, such as an electrode pop."""
    flat = cores.reshape(len(cores), -1)
    shape = unit(np.median(flat, axis=0))
    own = (flat @ shape) ** 2
    rest = np.sum(flat**2, axis=1) - own
    return np.asarray((rest <= _OUTLIER * np.median(rest)) | (rest < own / 2))


def gather(sensors: Sensors, epochs: list[Epoch]) -> Discharges | None:
    """Reference, align and screen the epochs of one group. Return None if bad channels leave nothing."""
    reference, good = _clean(sensors, epochs)
    epochs = [epoch for epoch in epochs if not epoch.bad[good].any()]
    if not epochs or len(reference) == 0:
        return None
    event_type = epochs[0].mark.type
    kind = KINDS[event_type]
    rate_hz = sensors.rate_hz / stride(kind, sensors.rate_hz)
    noise = _pooled_noise(epochs, reference)
    white = whitener(noise) @ reference
    core, half = round(kind.core_s * rate_hz), round(kind.half_s * rate_hz)
    reach = round((SEARCH_S if event_type == "spike" else kind.core_s) * rate_hz)

    near = np.array([epoch.samples[_around(len(epoch.samples), core + reach)] @ white.T for epoch in epochs])
    near /= np.linalg.norm(near, axis=(1, 2), keepdims=True).clip(1e-30)
    peaks = len(epochs[0].samples) // 2 + _lags(near @ leading_fields(near.reshape(-1, len(white)), 2), core)

    def stack(half: int) -> Array:
        return (
            np.array([e.samples[at - half : at + half + 1] for e, at in zip(epochs, peaks, strict=True)]) @ reference.T
        )

    slack = int((SLACK_S - SEARCH_S) * rate_hz) - 1
    cores = stack(slack)
    kept = _typical(cores)
    epochs, peaks = [epoch for epoch, keep in zip(epochs, kept, strict=True) if keep], peaks[kept]
    if event_type == "spike":
        peaks += np.linalg.norm(cores[kept].mean(axis=0), axis=1).argmax() - slack
    bad = [name for name, fine in zip(sensors.names, good, strict=True) if not fine]
    return Discharges(event_type, rate_hz, [epoch.mark for epoch in epochs], stack(half), noise, reference, bad)
