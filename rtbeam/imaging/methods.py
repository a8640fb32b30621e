"""Every inverse method behind one interface: `METHODS[name].run(problem)` gives an `Estimate`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtbeam.events import EventType
from rtbeam.imaging import beamformers, counts, scans, wavelets
from rtbeam.imaging.algebra import Array, count_for_share, covariance_of, leading_fields, robust_sd, unit
from rtbeam.imaging.consensus import consensus, shapes
from rtbeam.imaging.discharges import whitener
from rtbeam.imaging.epochs import read_around
from rtbeam.imaging.mem import Mem
from rtbeam.imaging.problem import Estimate, NotLocalisable, Problem, Table

MOST_MAPS = 24
"""MEM makes no more single maps than this for a consensus."""
_MOST_DIPOLES = 4


def _dipole(problem: Problem) -> Estimate:
    return problem.on_volume(problem.dipole, problem.dipole.value, squared=True)


def _unit_noise_gain(problem: Problem, *, averaged: bool) -> Estimate:
    group, options, scanner = problem.discharges, problem.options, problem.scanner
    # A faint oscillation fills too little of a whole epoch to shape the filter.
    window = slice(None) if group.type == "spike" else group.within(2 * group.kind.core_s)
    covariance = covariance_of(group.average if averaged else group.epochs[:, window])
    peak = scanner.search(
        lambda gain: (beamformers.unit_noise_gain(gain, covariance, options.loading) @ group.field) ** 2,
        problem.dipole.position_mm,
    )
    estimate = problem.on_volume(peak, problem.fit_at(peak.position_mm), squared=True)
    if options.sweep:
        estimate.sweep = beamformers.sweep(scanner.gain, covariance, group.field, beamformers.SWEEP)
    return estimate


def _lcmv(problem: Problem, covariance: Array, noise: Array) -> Estimate:
    peak = problem.scanner.search(
        lambda gain: beamformers.activity_index(gain, covariance, noise, problem.options.loading),
        problem.dipole.position_mm,
    )
    return problem.on_volume(peak, problem.fit_at(peak.position_mm), squared=True)


def _raw_lcmv(problem: Problem) -> Estimate:
    group = problem.discharges
    return _lcmv(problem, covariance_of(group.epochs[:, group.within(2 * group.kind.core_s)]), group.noise)


def _music(problem: Problem, samples: Array) -> Estimate:
    peak = problem.scanner.search(partial(scans.music, subspace=leading_fields(samples)))
    return problem.on_volume(peak, peak.value)


def _svd_music(problem: Problem) -> Estimate:
    group = problem.discharges
    return _music(problem, group.average[group.within(group.kind.core_s)])


def _atom_fields(problem: Problem) -> Array:
    if not problem.atoms:
        raise NotLocalisable("no atom near the event has a dipole's field")
    return np.array([atom.field for atom, _ in problem.atoms])


def _mmp_lcmv(problem: Problem) -> Estimate:
    fields = _atom_fields(problem)
    return _traced(problem, _lcmv(problem, fields.T @ fields, np.eye(fields.shape[1])))


def _mmp_svd_music(problem: Problem) -> Estimate:
    return _traced(problem, _music(problem, _atom_fields(problem)))


def _traced(problem: Problem, estimate: Estimate) -> Estimate:
    """Add the propagation: each atom's own source, in order of time."""
    middle_s = len(problem.discharges.average) // 2 / problem.discharges.rate_hz
    estimate.tables["propagation"] = Table(
        np.array([peak.position_mm for _, peak in problem.atoms]),
        {
            "time_ms": [1000 * (atom.centre_s - middle_s) for atom, _ in problem.atoms],
            "score": [peak.value for _, peak in problem.atoms],
            "width_ms": [1000 * atom.width_s for atom, _ in problem.atoms],
            "frequency_hz": [atom.frequency_hz for atom, _ in problem.atoms],
            "energy": [float(np.sum(a.field**2) / np.sum(problem.discharges.average**2)) for a, _ in problem.atoms],
        },
    )
    return estimate


def _rap_music(problem: Problem) -> Estimate:
    group = problem.discharges
    window = group.average[group.within(2 * group.kind.core_s)] @ problem.weighting.T
    rank = min(_MOST_DIPOLES, count_for_share(np.linalg.svd(window, compute_uv=False) ** 2, 0.95))
    subspace = leading_fields(window, rank)
    peaks = scans.rap_music(problem.weighted.search, subspace)
    # MUSIC finds sources in order of fit. The one that leads the discharge is the one in the rising flank.
    fields = np.column_stack([peak.gain @ scans.music_orientation(peak.gain, subspace) for peak in peaks])
    sizes = np.abs(np.linalg.pinv(unit(fields, axis=0)) @ problem.weighting @ group.field)
    leading = peaks[sizes.argmax()]
    estimate = problem.on_volume(leading, leading.value)
    estimate.tables["dipoles"] = Table(
        np.array([peak.position_mm for peak in peaks]),
        {"score": [peak.value for peak in peaks], "size": (sizes / sizes.max()).tolist()},
    )
    return estimate


def _on_cortex(problem: Problem, maps: Array, weights: Array) -> Estimate:
    """Return the consensus of (maps, samples, vertices) magnitudes, each made of `weights` events."""
    mean, members = consensus(maps)
    points_mm, n_events = problem.space.cortex.points_mm, int(weights[members].sum())
    values, score = mean.mean(axis=0), max(0.0, float(np.mean(shapes(maps) @ shapes(mean[None]).T)))
    return Estimate(points_mm[values.argmax()], score, n_events, "cortex", points_mm, values)


def _mem(problem: Problem, matrix: Array) -> Mem:
    return Mem(matrix @ problem.space.cortex_gain, problem.space.neighbours(problem.options.parcel_edges))


def _diagonal(variances: Array) -> Array:
    """Return MEM's noise covariance, kept invertible where a recording has no noise."""
    return np.diag(variances.clip(1e-6 * variances.mean() + 1e-30))


def _cmem(problem: Problem) -> Estimate:
    group = problem.discharges
    mem, noise = _mem(problem, group.reference), _diagonal(np.diag(group.noise))
    window, peak = group.within(group.kind.core_s), len(group.average) // 2
    samples = np.unique(np.linspace(max(group.instant, window.start), peak, 3).round().astype(int)) - window.start
    # Beyond MOST_MAPS events, neighbours in time are averaged, so that all count and the cost stays fixed.
    batches = np.array_split(group.epochs[:, window], min(len(group.epochs), MOST_MAPS))
    maps = [mem.coherent(batch.mean(axis=0), noise / len(batch), samples) for batch in batches]
    return _on_cortex(problem, np.abs(maps), np.array([len(batch) for batch in batches]))


def _wmem(problem: Problem) -> Estimate:
    group, sensors = problem.discharges, problem.space.sensors
    # At these frequencies muscle makes the noise far from diagonal, and the strongest box would be its own.
    white = whitener(group.noise, 0.05)
    mem, maps = _mem(problem, white @ group.reference), []
    strongest = np.argsort(-np.abs(group.fields @ white @ white @ group.field))
    for mark in (group.marks[index] for index in sorted(strongest[:MOST_MAPS])):
        if (found := read_around(sensors, mark.peak_s, group.kind.reach_s)) is None:
            continue
        samples = wavelets.to_wavelet_rate(found[0] @ (white @ group.reference).T, sensors.rate_hz)
        levels = wavelets.transform(samples)
        noises = [_diagonal(robust_sd(detail[: len(samples) >> level]) ** 2) for level, detail in enumerate(levels, 1)]
        centre_s, half_s = found[1] / sensors.rate_hz, max(mark.duration_s / 2, group.kind.core_s)
        boxes = wavelets.kept_boxes(levels, (centre_s - half_s, centre_s + half_s), [np.trace(n) for n in noises])
        in_band = {level: noises[level - 1] for level in wavelets.levels_of(group.kind.band_hz)}
        if (sources := wavelets.wavelet_mem(mem, boxes, in_band)) is not None:
            maps.append([np.abs(sources)])
    if not maps:
        raise NotLocalisable("no oscillation holds a box within 99% of the power around it")
    return _on_cortex(problem, np.array(maps), np.ones(len(maps)))


def _ripple_counts(problem: Problem) -> Estimate:
    group, points_mm = problem.discharges, problem.space.head.grid_mm()
    filters = beamformers.unit_noise_gain(
        problem.scanner.gain_at(points_mm), covariance_of(group.epochs), counts.LOADING
    )
    background = np.sqrt(np.sum(filters @ group.noise * filters, axis=1))
    span = group.within(3 * group.kind.core_s)
    tally = np.sum(
        [counts.shows_oscillation(e @ filters.T, background, span) for e in group.epochs], axis=0, dtype=float
    )
    if not (region := counts.marked_region(tally)).any():
        raise NotLocalisable("no virtual electrode shows four cycles above its background")
    centre_mm = np.average(points_mm[region], axis=0, weights=tally[region] ** 2)
    estimate = Estimate(centre_mm, tally.max() / len(group.epochs), len(group.epochs), "grid", points_mm, tally)
    estimate.tables["counts"] = Table(points_mm, {"count": tally.tolist(), "marked": region.astype(float).tolist()})
    return estimate


@dataclass(frozen=True)
class Method:
    run: Callable[[Problem], Estimate]
    types: tuple[EventType, ...]
    """The events that it can take."""
    default_for: tuple[EventType, ...] = ()


_SPIKES: tuple[EventType, ...] = ("spike",)
_OSCILLATIONS: tuple[EventType, ...] = ("ripple", "gamma")
_ALL = _SPIKES + _OSCILLATIONS

METHODS = {
    "dipole": Method(_dipole, _ALL, _ALL),
    "rap-music": Method(_rap_music, _ALL, _ALL),
    "ung-average": Method(partial(_unit_noise_gain, averaged=True), _ALL),
    "ung-event": Method(partial(_unit_noise_gain, averaged=False), _ALL, _ALL),
    "svd-music": Method(_svd_music, _ALL, _ALL),
    "mmp-svd-music": Method(_mmp_svd_music, _ALL, _SPIKES),
    "mmp-lcmv": Method(_mmp_lcmv, _ALL),
    "raw-lcmv": Method(_raw_lcmv, _ALL),
    "cmem": Method(_cmem, _SPIKES, _SPIKES),
    "wmem": Method(_wmem, _OSCILLATIONS, _OSCILLATIONS),
    "ripple-counts": Method(_ripple_counts, _OSCILLATIONS, _OSCILLATIONS),
}
"""In order of trust: the first that gives an estimate is the answer, unless the rest outvote it."""
