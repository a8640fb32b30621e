"""Running the chosen methods on one group of events, and weighing what they say."""

from dataclasses import dataclass, field, replace

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.imaging import beamformers, counts, trust
from rtbeam.imaging.algebra import Array
from rtbeam.imaging.discharges import gather
from rtbeam.imaging.grouping import Batch, Progress
from rtbeam.imaging.images import Region
from rtbeam.imaging.measures import area_under_curve, map_measures, relative_power
from rtbeam.imaging.methods import METHODS
from rtbeam.imaging.options import Options
from rtbeam.imaging.problem import Estimate, NotLocalisable, Problem, Table
from rtbeam.imaging.space import SourceSpace
from rtbeam.imaging.stored import Group, Row, Step


@dataclass(frozen=True)
class Analysis:
    group: Group
    estimates: dict[str, Estimate] = field(default_factory=dict)
    show_maps: bool = False


def analyse(batch: Batch, space: SourceSpace, options: Options, region: Region | None, progress: Progress) -> Analysis:
    """Localise one group with each method that suits it."""
    discharges = gather(space.sensors, batch.epochs) if batch.epochs else None
    n_events = len(discharges.epochs) if discharges else 0
    doubts = trust.count_doubts(n_events, options.min_events)
    group = Group(
        name=batch.name,
        focus=batch.focus,
        trial_type=batch.type,
        n_found=batch.n_found,
        n_events=n_events,
        confidence="none",
        reasons=[doubt.reason for doubt in doubts],
        bad_channels=discharges.bad_channels if discharges else [],
    )
    if discharges is None or any(doubt.blocks_position for doubt in doubts):
        return Analysis(group)
    progress(f"{batch.name} {batch.type}s: lead fields", 0)
    problem = Problem(discharges, space, options)
    doubts += trust.field_doubts(problem)
    if any(doubt.blocks_position for doubt in doubts):
        return Analysis(replace(group, reasons=[doubt.reason for doubt in doubts]))

    estimates, skipped = _run_methods(
        problem, lambda name, share: progress(f"{batch.name} {batch.type}s: {name}", share)
    )
    if not estimates:
        return Analysis(replace(group, reasons=[f"{name}: {why}" for name, why in skipped.items()]))
    best, outvoted = trust.answer({name: estimate.position_mm for name, estimate in estimates.items()})
    estimates, best_mm = {best: estimates[best]} | estimates, estimates[best].position_mm
    doubts += outvoted
    rows = [_row(name, estimate, best_mm, space, region) for name, estimate in estimates.items()]
    agreement_mm = round(float(np.median([row.from_best_mm for row in rows[1:]])), 1) if rows[1:] else None
    spread_mm = trust.spread_mm(problem)
    doubts += trust.scatter_doubts(spread_mm, agreement_mm, len(rows))
    if any(doubt.blocks_position for doubt in doubts):
        return Analysis(replace(group, reasons=[doubt.reason for doubt in doubts]))
    for estimate in estimates.values():
        if estimate.sweep is not None:
            estimate.tables["sweep"] = _sweep_table(estimate.points_mm, estimate.sweep, region)
    group = replace(
        group,
        confidence="tentative" if doubts else "good",
        reasons=[doubt.reason for doubt in doubts],
        rows=rows,
        agreement_mm=agreement_mm,
        spread_mm=spread_mm and round(spread_mm, 1),
        skipped=skipped,
        propagation=next(
            (_steps(e.tables["propagation"], space) for e in estimates.values() if "propagation" in e.tables), []
        ),
    )
    return Analysis(group, estimates, not any(doubt.blocks_maps for doubt in doubts))


def chosen_methods(options: Options, event_type: str) -> list[str]:
    """Return the methods to run on one type of event, most trusted first."""
    if options.methods:
        return [name for name, method in METHODS.items() if name in options.methods and event_type in method.types]
    return [name for name, method in METHODS.items() if event_type in method.default_for]


def _run_methods(problem: Problem, progress: Progress) -> tuple[dict[str, Estimate], dict[str, str]]:
    estimates, skipped = {}, {}
    names = chosen_methods(problem.options, problem.discharges.type)
    for index, name in enumerate(names):
        progress(name, index / len(names))
        try:
            estimates[name] = METHODS[name].run(problem)
        except NotLocalisable as error:
            skipped[name] = str(error)
        except RtbeamError as error:  # such as a missing cortex, which need not stop methods that nobody named
            if problem.options.methods:
                raise
            skipped[name] = str(error)
    return estimates, skipped


def _position(point_mm: Array) -> Position:
    x, y, z = (round(float(mm), 1) + 0.0 for mm in point_mm)
    return x, y, z


def _row(method: str, estimate: Estimate, best_mm: Array, space: SourceSpace, region: Region | None) -> Row:
    measures = {}
    if region:
        distances_mm = region.distance_mm(estimate.points_mm)
        inside = distances_mm <= (counts.MARGIN_MM if estimate.space == "grid" else 0)
        measures = map_measures(estimate.points_mm, estimate.values ** (0.5 if estimate.squared else 1), inside)
        measures["distance_mm"] = float(region.distance_mm(estimate.position_mm[None])[0])
        if estimate.space == "grid" and 0 < inside.sum() < len(inside):
            measures["auc"] = area_under_curve(estimate.values, inside)
    return Row(
        method=method,
        n_events=estimate.n_events,
        position_mm=_position(estimate.position_mm),
        mni_mm=_position(space.head.to_mni(estimate.position_mm)),
        region=space.head.region(estimate.position_mm),
        score=round(float(estimate.score), 4),
        from_best_mm=round(float(np.linalg.norm(estimate.position_mm - best_mm)), 1),
        measures={name: round(value, 1 if name.endswith("_mm") else 4) for name, value in measures.items()},
    )


def _steps(table: Table, space: SourceSpace) -> list[Step]:
    return [
        Step(time_ms=round(time_ms, 1), position_mm=_position(mm), region=space.head.region(mm), score=round(score, 4))
        for mm, time_ms, score in zip(table.points_mm, table.columns["time_ms"], table.columns["score"], strict=True)
    ]


def _sweep_table(points_mm: Array, maps: Array, region: Region | None) -> Table:
    peaks_mm = points_mm[maps.argmax(axis=1)]
    columns = {"loading": beamformers.SWEEP.tolist()}
    if region:
        inside = region.distance_mm(points_mm) == 0
        columns["distance_mm"] = region.distance_mm(peaks_mm).tolist()
        if inside.any():
            columns["relative_power"] = relative_power(maps, inside).tolist()
    return Table(peaks_mm, columns)
