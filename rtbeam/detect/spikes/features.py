"""Describes one candidate: how it stands out, its waveform, and whether its field fits a brain source.

The clinical criteria for an epileptiform discharge are all here as numbers: a pointed wave of 20-200 ms, unlike
the background's, with unequal flanks, a slow wave after it, a disturbed background, and a plausible voltage map.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.detect.sources import Sources, unit
from rtbeam.detect.spikes.scalp import Scalp
from rtbeam.detect.spikes.scan import Candidate, Scan
from rtbeam.detect.spikes.signals import BAND_LAG, LONG, RATE_HZ, Signals

BEFORE = 160
AFTER = 59
"""Samples of the wide signal that must follow a peak: enough to see a slow wave rise."""
_BAND_AFTER = AFTER - BAND_LAG
SHAPE = slice(-12, 25)
"""The samples around a peak by which two waveforms are compared."""
_BEATS = np.arange(48, 250)
"""Intervals of a heart or of periodic discharges: 0.3 to 1.6 s."""


def _pooling(edges: list[int]) -> Single:
    """Return a matrix that averages samples, counted from the peak, between each two `edges`."""
    matrix = np.zeros((len(edges) - 1, BEFORE + edges[-1]), np.float32)
    for row, (start, stop) in zip(matrix, pairwise(edges), strict=True):
        row[BEFORE + start : BEFORE + stop] = 1 / (stop - start)
    return matrix


_RISE, _FALL = [-44, -36, -28, -22, -17, -13, -10, -8, -6], [6, 8, 10, 12, 14, 17, 20, 24, 28, 33, 38, 44, 51, AFTER]
_WAVE = _pooling([*_RISE, *range(-4, 5), *_FALL])
_ENERGY = _pooling([-BEFORE, -80, -44, -24, -12, -4, 5, 13, 25, _BAND_AFTER])
_AROUND = _pooling([-BEFORE, -48, -12, 13, 32, AFTER - 2])


@dataclass(frozen=True, eq=False)
class Description:
    features: Single
    peak: float
    """In samples, refined on the wide signal."""
    duration_s: float
    deflection_uv: Single
    sizes: Single
    """The peak over the background, in each band."""
    shapes: Single
    """(2, samples, k) whitened bands over `SHAPE`, padded to one k."""


def describe(candidate: Candidate, signals: Signals, scan: Scan, scalp: Scalp, sources: Sources) -> Description:
    peak, field_uv = candidate.peak, candidate.field_uv
    parts: list[Single | Double | list[float]] = [[candidate.band, np.log(min(scan.maturity, 100) + 1)]]
    logged: list[Single | Double | list[float]] = [candidate.strengths + 0.1]
    sizes = np.empty(2, np.float32)
    shapes = np.zeros((2, SHAPE.stop - SHAPE.start, len(sources.modes)), np.float32)
    filters = np.empty((len(field_uv), 3), np.float32)

    for band, (signal, view) in enumerate(zip(signals.bands, scan.views, strict=True)):
        samples_uv = signal.read(peak - LONG, peak + _BAND_AFTER)
        direction = unit(field_uv @ view.whitener)
        filters[:, band] = view.whitener @ direction
        trace = samples_uv @ filters[:, band]
        whitened = samples_uv[LONG - BEFORE :] @ view.whitener
        near = whitened[BEFORE + SHAPE.start : BEFORE + SHAPE.stop]
        shapes[band, :, : near.shape[1]] = near
        noise = np.sort(np.abs(trace[: LONG - 24 : 2]))[LONG // 4] / 0.6745 + TINY
        height = max(float(trace[LONG - 2 : LONG + 3].max()), 0.3 * noise)
        sizes[band] = height / noise
        own = trace[LONG - BEFORE :] ** 2
        total = np.vecdot(whitened, whitened)
        rest = np.maximum(total - own, 0) / whitened.shape[1]
        usual = float(np.sort(rest[: BEFORE - 24])[BEFORE // 2]) + TINY
        dipoles = view.dipole_energies(np.vstack([direction, whitened[BEFORE - 8 : BEFORE + 13 : 2]]))
        best = int(dipoles[0].argmax())
        spread = total[BEFORE - 8 : BEFORE + 13 : 2].sum() + TINY
        logged += [
            [sizes[band], height / np.sqrt(scan.usual[band]), 1.01 - dipoles[0, best], whitened.shape[1]],
            [1.01 - dipoles[1:].sum(axis=0).max() / spread, (total[BEFORE] + TINY) / (own[BEFORE] + noise**2)],
            np.sqrt(_ENERGY @ own) / height + 0.01,
            _ENERGY @ rest / usual + 0.05,
            [usual / noise**2 + 0.01, np.sqrt(own[: BEFORE - 28].max()) / height + 0.01],
        ]
        parts += [_rhythm(trace, height), sources.scanned_mm[best] * [0, 1, 1], [abs(sources.scanned_mm[best, 0])]]
        parts.append([view.precision.one_channel(field_uv)])

    wide_uv = signals.wide.read(peak - BEFORE, peak + AFTER)
    filters[:, 2] = field_uv / (field_uv @ field_uv + TINY)
    traces = (wide_uv @ filters).T
    traces = traces - traces[:, BEFORE - 36 : BEFORE - 14].mean(axis=1, keepdims=True)
    heights = np.abs(traces[:, BEFORE - 3 : BEFORE + 4]).max(axis=1, keepdims=True) + TINY
    traces /= heights
    parts.append(np.arcsinh(2 * traces[1:] @ _WAVE.T).ravel())
    # Second differences show muscle: on the event's own field, and on the electrode where it is largest.
    busiest = scalp.project(wide_uv, field_uv) / (heights[2] * np.abs(field_uv).max() + TINY)
    rough = np.diff(np.vstack([traces[[0, 2]], busiest]), 2)
    logged += [np.sqrt(rough**2 @ _AROUND.T).ravel() + 0.003, traces[:, : BEFORE - 24].std(axis=1) + 0.01]
    offset, rise, fall = _outline(traces[1])
    logged.append([rise, fall, float(heights[2, 0] * np.abs(field_uv).max()) + 1])
    parts += [scalp.describe(field_uv), _heartbeat(signals, peak)]

    features = np.concatenate([*parts, np.log(np.concatenate(logged) + TINY)], dtype=np.float32)
    at = BEFORE + round(offset)
    baseline_uv = wide_uv[max(at - round(3 * rise) - 6, 0) : at - round(2 * rise) - 1].mean(axis=0)
    duration_s = float(np.clip(2 * (rise + fall) / RATE_HZ, 0.02, 0.2))
    return Description(features, peak + offset, duration_s, wide_uv[at] - baseline_uv, sizes, shapes)


def _outline(trace: Single) -> tuple[float, float, float]:
    """Return where the wave peaks, and how long it takes to rise from and fall to half its height, in samples."""
    at = BEFORE - 3 + int(trace[BEFORE - 3 : BEFORE + 4].argmax())
    left, top, right = trace[at - 1 : at + 2].tolist()
    curvature = 2 * top - left - right
    offset = min(max(0.5 * (right - left) / curvature, -0.5), 0.5) if curvature > 0 else 0.0
    widths = []
    for flank in (trace[at : at - 33 : -1], trace[at : at + 33]):
        below = int((flank < top / 2).argmax())
        widths.append(below - (top / 2 - flank[below]) / (flank[below - 1] - flank[below]) if below else 32.0)
    return at - BEFORE + offset, max(widths[0] + offset, 0.3), max(widths[1] - offset, 0.3)


def _rhythm(trace: Single, height: float) -> list[float]:
    """Return how high the same wave stood one beat earlier, and one and two beats earlier, and that interval."""
    past = trace[LONG::-1] / height
    widened = np.maximum(past[:-2], np.maximum(past[1:-1], past[2:]))
    once = past[_BEATS]
    steady = np.minimum(once, widened[2 * _BEATS - 1])
    widened = np.maximum(widened[:-12], np.maximum.reduce([widened[shift : shift - 12] for shift in (3, 6, 9)]))
    loose = np.minimum(once, widened[2 * _BEATS - 6])
    interval_s = _BEATS[loose.argmax()] / RATE_HZ
    return [min(once.max(), 2), min(steady.max(), 2), min(loose.max(), 2), interval_s]


def _heartbeat(signals: Signals, peak: int) -> list[float]:
    """Return whether the ECG shows clear beats, and how near to a beat's height it comes at and around the peak."""
    if signals.ecg is None:
        return [0, 0, 0]
    sizes = np.abs(signals.ecg.read(peak - LONG, peak + _BAND_AFTER)[:, 0])
    ordered = np.sort(sizes)
    beat = ordered[-6] + TINY
    if beat < 6 * ordered[len(ordered) // 2] or beat < 5:
        return [0, 0, 0]
    return [1, min(sizes[LONG - 3 : LONG + 4].max() / beat, 1), min(sizes[LONG - 10 : LONG + 11].max() / beat, 1)]
