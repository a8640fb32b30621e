"""How far a group's position can be trusted, and why not further."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtbeam.head.layout import MIN_ELECTRODES
from rtbeam.imaging.algebra import Array, covariance_of, leading_fields
from rtbeam.imaging.discharges import whitener
from rtbeam.imaging.epochs import read_around
from rtbeam.imaging.problem import Problem
from rtbeam.imaging.scans import goodness_of_fit

FEWEST_EVENTS = 2
FAINT, FAINTEST = 5.0, 3.0
"""Sizes of the average's peak, in standard deviations of the background along its own field."""
POOR_FIT, NO_FIT = 0.8, 0.6
UNLIKE = 0.3
FAR_MM = 25.0
ASTRAY_MM = 75.0
"""Half the width of a brain."""
_FEWEST_VOTERS = 4
_RESAMPLINGS = 100


@dataclass(frozen=True)
class Doubt:
    reason: str
    blocks_position: bool = False
    blocks_maps: bool = False


def count_doubts(n_events: int, min_events: int) -> list[Doubt]:
    if n_events >= min_events:
        return []
    if n_events < FEWEST_EVENTS:
        return [Doubt(f"Too few events: {n_events} usable, and a position needs {FEWEST_EVENTS}.", True, True)]
    return [Doubt(f"Too few events for a map: {n_events}, and it needs {min_events} (--min-events).", False, True)]


def peak_size(problem: Problem) -> float:
    """Return the whitened size of the average's peak, less what the noise left in an average adds to it."""
    group = problem.discharges
    white = whitener(group.noise)
    peak = white @ group.average[len(group.average) // 2]
    return float(np.sqrt(max(0.0, peak @ peak - np.sum(white @ group.noise * white) / len(group.epochs))))


def best_fit(problem: Problem) -> float:
    """Return the most that one dipole explains of the field that is localised, or of the event's main field."""
    group = problem.discharges
    fields = np.column_stack([group.field, leading_fields(group.average[group.within(group.kind.core_s)])])
    return max(problem.dipole.value, float(goodness_of_fit(problem.scanner.gain, fields).max()))


def likeness(problem: Problem) -> float | None:
    """Return the correlation between how the channels vary together, and how the head model says they would.

    Whatever the brain does, neighbouring electrodes see much the same; wrong labels or positions break that.
    None means that the channels hardly vary together at all, which says nothing either way.
    """
    group, sensors = problem.discharges, problem.space.sensors
    band = signal.butter(2, (2, 30), "band", fs=sensors.rate_hz, output="sos")
    pieces = [read_around(sensors, mark.peak_s, 2.0) for mark in group.marks[:: max(1, len(group.marks) // 8)]]
    filtered = [signal.sosfiltfilt(band, piece[0] @ group.reference.T, axis=0) for piece in pieces if piece]
    seen = np.median([_correlations(covariance_of(samples)) for samples in filtered], axis=0)
    gain = problem.scanner.gain[:: max(1, len(problem.scanner.gain) // 1000)]
    modelled = _correlations(covariance_of(gain.transpose(0, 2, 1)))
    return float(np.corrcoef(seen, modelled)[0, 1]) if seen.std() > modelled.std() / 2 else None


def _correlations(covariance: Array) -> Array:
    sd = np.sqrt(covariance.diagonal()).clip(1e-30)
    return np.asarray((covariance / np.outer(sd, sd))[np.triu_indices(len(sd), 1)])


def field_doubts(problem: Problem) -> list[Doubt]:
    """Return what speaks against localising this average in this head."""
    if len(problem.discharges.reference) < MIN_ELECTRODES:
        reason = f"Only {len(problem.discharges.reference)} channels were good, and {MIN_ELECTRODES} are needed."
    elif (alike := likeness(problem)) is not None and alike < UNLIKE:
        reason = (
            f"The head model does not fit the electrodes: those that it puts side by side do not look alike "
            f"(likeness {alike:.2f}; {UNLIKE:g} is needed). Check the labels, --montage and --head."
        )
    elif (size := peak_size(problem)) < FAINTEST:
        reason = f"The events do not stand out from the background (size {size:.1f}; {FAINTEST:g} is needed)."
    elif (fit := best_fit(problem)) < POOR_FIT:
        reason = f"One source explains only {fit:.0%} of the field: an artefact, several sources, or a wrong head."
        return [Doubt(reason, fit < NO_FIT, True)]
    else:
        return [Doubt(f"The events barely stand out from the background (size {size:.1f}).")] if size < FAINT else []
    return [Doubt(reason, True, True)]


def spread_mm(problem: Problem) -> float | None:
    """Return how far the dipole moves in 95% of resamplings of the events; at least half the grid's spacing."""
    fields = problem.discharges.fields
    if len(fields) < 5:
        return None
    shares = np.random.default_rng(0).multinomial(len(fields), np.full(len(fields), 1 / len(fields)), _RESAMPLINGS)
    points_mm = problem.space.points_mm
    moved_mm = points_mm[goodness_of_fit(problem.weighted.gain, problem.weighting @ (shares @ fields).T).argmax(axis=0)]
    distances_mm = np.linalg.norm(moved_mm - problem.dipole.position_mm, axis=1)
    return float(max(np.quantile(distances_mm, 0.95), problem.space.spacing_mm / 2))


def answer(positions_mm: dict[str, Array]) -> tuple[str, list[Doubt]]:
    """Return the method to quote: the first, unless it lies far from others that agree. Then, their most central."""
    names, points_mm = list(positions_mm), np.array(list(positions_mm.values()))
    if len(names) < _FEWEST_VOTERS:
        return names[0], []
    distances_mm = np.sort(np.linalg.norm(points_mm[:, None] - points_mm, axis=2), axis=1)[:, 1:]
    typical_mm = np.median(distances_mm, axis=1)
    if typical_mm[0] <= FAR_MM or typical_mm.min() >= max(FAR_MM, typical_mm[0] / 2):
        return names[0], []
    reason = f"{names[0]} lies {typical_mm[0]:.0f} mm from the other methods. The discharge may spread as it rises."
    return names[typical_mm.argmin()], [Doubt(reason)]


def scatter_doubts(spread: float | None, agreement: float | None, n_methods: int) -> list[Doubt]:
    doubts = []
    if spread is not None and spread > FAR_MM:
        doubts.append(Doubt(f"The position moves by up to {spread:.0f} mm when the events are resampled."))
    if agreement is not None and agreement > FAR_MM:
        astray = agreement > ASTRAY_MM and n_methods >= _FEWEST_VOTERS
        doubts.append(Doubt(f"The methods disagree, typically by {agreement:.0f} mm.", astray, astray))
    return doubts
