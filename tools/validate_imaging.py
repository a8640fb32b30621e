"""Measure the inverse methods against known sources. The figures in docs/validation-imaging.md come from here.

    python -m tools.validate_imaging methods       every method, on simulated spikes and ripples
    python -m tools.validate_imaging electrodes    Avigdor's comparison of 256, 73 and 25 electrodes
    python -m tools.validate_imaging sweep         Neugebauer's regularisation sweep
    python -m tools.validate_imaging recordings FOLDER POSITIONS.tsv OUT [--head FILE] [--marks]

The simulated head is four spheres with misplaced electrodes and a skull conductivity of its own. No inverse
solution is given that head. `recordings` takes a table of `recording`, `x`, `y` and `z`, processes each recording
into OUT/NAME unless its results are there already, and localises them.
"""

import argparse
import csv
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.head.cortex import load_cortex
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.imaging.analysis import Analysis, analyse, chosen_methods
from rtbeam.imaging.beamformers import SWEEP
from rtbeam.imaging.epochs import Mark
from rtbeam.imaging.grouping import Grouping
from rtbeam.imaging.images import Ball
from rtbeam.imaging.localize import localize
from rtbeam.imaging.methods import METHODS
from rtbeam.imaging.options import Options
from rtbeam.imaging.sensors import Sensors
from rtbeam.imaging.space import SourceSpace
from rtbeam.live.offline import process_file
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec, OscillationSpec

RATE_HZ = 640
CAVITY_MM = 20.0
"""The radius of the simulated resection, around the focus."""
EVERY_S = 2.5


def ignore(*_: object) -> None:
    pass


@cache
def cortical_sites() -> tuple[np.ndarray, np.ndarray]:
    """Return the points and normals of the template's cortex that lie 8 to 25 mm inside both heads."""
    layout = resolve_layout(cap(64))
    heads = [load_head(name, layout) for name in ("template", "sphere")]
    cortex = load_cortex(heads[0])
    depths_mm = np.array([head.depth_mm(cortex.points_mm) for head in heads])
    usable = (depths_mm.min(axis=0) > 8) & (depths_mm[0] < 25) & (cortex.points_mm[:, 2] > 15)
    return cortex.points_mm[usable], cortex.normals[usable]


class Case:
    """A simulated patient with one cortical focus, recorded once and then seen through any of its electrodes."""

    def __init__(self, labels: Sequence[str], seed: int, n_events: int, kind: str, spike_uv: float = 80) -> None:
        points_mm, normals = cortical_sites()
        site = np.random.default_rng(seed).integers(len(points_mm))
        times_s = tuple(EVERY_S * np.arange(1, n_events + 1))
        riders = () if kind == "spike" else (OscillationSpec(kind=kind, on_spikes=1, size_uv=8),)
        focus = FocusSpec(
            position_mm=tuple(points_mm[site]), orientation=tuple(normals[site]), size_uv=spike_uv, times_s=times_s,
            oscillations=riders,
        )  # fmt: skip
        patient = Patient(labels, RATE_HZ, seed, foci=[focus])
        self.labels, self.truth_mm = list(labels), np.array(patient.foci_mm[0])
        self.samples_uv = patient.read(0, times_s[-1] + EVERY_S)
        self.marks = [Mark(each.kind, each.peak_s, each.duration_s, 1) for each in patient.truth(0, times_s[-1] + 1)]

    def localise(self, labels: Sequence[str], kind: str, head: str, options: Options) -> Analysis:
        samples_uv = self.samples_uv[:, [self.labels.index(label) for label in labels]]
        layout = resolve_layout(labels)
        sensors = Sensors(
            RATE_HZ, layout, lambda start, stop: samples_uv[round(start * RATE_HZ) : round(stop * RATE_HZ)]
        )
        marks = [mark for mark in self.marks if mark.type == kind]
        [(batch, _)] = Grouping(sensors, marks, options, None, [mark.peak_s for mark in self.marks]).batches(ignore)
        space = SourceSpace(load_head(head, layout), sensors)
        return analyse(batch, space, options, Ball(self.truth_mm, CAVITY_MM), ignore)

    def errors_mm(self, analysis: Analysis) -> dict[str, float]:
        return {row.method: float(np.linalg.norm(row.position_mm - self.truth_mm)) for row in analysis.group.rows}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")


def print_errors(columns: dict[str, list[dict[str, float]]]) -> None:
    """Print each method's median error and its worst. A case without an answer counts as infinitely wrong."""

    def cell(cases: list[dict[str, float]], method: str) -> str:
        errors_mm = [case.get(method, np.inf) for case in cases]
        return f"{np.median(errors_mm):.1f} ({max(errors_mm):.0f})" if min(errors_mm) < np.inf else ""

    header = ["method", *(f"{name} (n = {len(cases)})" for name, cases in columns.items())]
    print_table(header, ([f"`{name}`", *(cell(cases, name) for cases in columns.values())] for name in METHODS))


def methods(args: argparse.Namespace) -> None:
    columns, options = defaultdict(list), Options(methods=tuple(args.methods))
    for seed in range(args.patients):
        case = Case(cap(64), seed, 20, "ripple")
        for count, kind in [(19, "spike"), (64, "spike"), (64, "ripple")]:
            if chosen_methods(options, kind):
                analysis = case.localise(cap(count), kind, args.head, options)
                columns[f"{kind}s, {count} electrodes"].append(case.errors_mm(analysis))
    print_errors(columns)


def electrodes(args: argparse.Namespace) -> None:
    caps = [cap(count) for count in (256, 73, 25)]
    measures = defaultdict(list)
    for seed in range(args.patients):
        case = Case(list(dict.fromkeys(label for labels in caps for label in labels)), seed, 10, "gamma")
        for labels in caps:
            for kind, method in [("spike", "cmem"), ("gamma", "wmem")]:
                best = case.localise(labels, kind, args.head, Options(methods=(method,))).group.best
                measures[method, len(labels)].append(best and best.measures)

    def rows() -> Iterator[list[object]]:
        for (method, count), cases in sorted(measures.items(), key=lambda item: item[0][0]):
            found = np.array([[c["dmin_mm"], c["dispersion_mm"], 100 * c["intersection"]] for c in cases if c])
            spreads = [f"{mean:.1f} ± {sd:.1f}" for mean, sd in zip(found.mean(axis=0), found.std(axis=0), strict=True)]
            yield [f"`{method}`", count, len(found), f"{np.sum(found[:, 0] == 0)} of {len(cases)}", *spreads]

    print_table(
        ["method", "electrodes", "localised", "peak inside", "Dmin, mm", "dispersion, mm", "intersection, %"], rows()
    )


def sweep(args: argparse.Namespace) -> None:
    names = ("ung-average", "ung-event")
    options = Options(methods=(*names, "dipole"), sweep=True)
    errors_mm, powers, dipole_mm = defaultdict(list), defaultdict(list), []
    for seed in range(args.patients):
        case = Case(cap(73), seed, 50, "spike", spike_uv=50)
        analysis = case.localise(cap(73), "spike", args.head, options)
        dipole_mm.append(case.errors_mm(analysis)["dipole"])
        for name in names:
            table = analysis.estimates[name].tables["sweep"]
            errors_mm[name].append(np.linalg.norm(table.points_mm - case.truth_mm, axis=1))
            powers[name].append(table.columns["relative_power"])

    def cells(name: str, index: int) -> list[str]:
        errors, ratios = np.array(errors_mm[name])[:, index], np.array(powers[name])[:, index]
        return [f"{np.median(errors):.1f} ({errors.max():.0f})", f"{np.median(ratios):.2f}"]

    header = ["loading", *(f"`{name}` {figure}" for name in names for figure in ("error, mm", "relative power"))]
    shown = (0, 1, 5, 10, 15, 20, 25, 50, 75, 100)
    print_table(header, ([f"{SWEEP[i]:g}", *(cell for name in names for cell in cells(name, i))] for i in shown))
    print(f"\nDipole scan: {np.median(dipole_mm):.1f} ({max(dipole_mm):.0f}) mm")


def recordings(args: argparse.Namespace) -> None:
    with args.positions.open(encoding="utf-8") as file:
        truths = {
            row["recording"]: [float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file, delimiter="\t")
        }
    columns = {f"{kind}s": [{} for _ in truths] for kind in args.types}
    options = Options(methods=tuple(args.methods), head=args.head)
    for index, (name, truth_mm) in enumerate(truths.items()):
        recording = args.folder / name
        out = args.out / recording.stem
        if not (out / "run.json").exists():
            process_file(recording, out)
        marks = recording.with_name(f"{recording.stem}_events.tsv") if args.marks else None
        try:
            groups = localize(out, replace(options, events=marks)).groups
        except RtbeamError as error:
            print(f"{name}: {error}", file=sys.stderr)
            continue
        # Groups come largest first, and the largest of each type is the one that a reader would take.
        for group in reversed(groups):
            if group.trial_type in args.types:
                errors_mm = {row.method: np.linalg.norm(np.subtract(row.position_mm, truth_mm)) for row in group.rows}
                columns[f"{group.trial_type}s"][index] = errors_mm
    print_errors(columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    for run in (methods, electrodes, sweep, recordings):
        command = commands.add_parser(run.__name__)
        command.set_defaults(run=run)
        command.add_argument("--head", default="template", help="the head model of the inverse solution")
        if run in (methods, recordings):
            command.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS, metavar="NAME")
        if run is recordings:
            command.add_argument("folder", type=Path)
            command.add_argument("positions", type=Path, help="true positions, in mm in the head frame")
            command.add_argument("out", type=Path)
            command.add_argument("--marks", action="store_true", help="use NAME_events.tsv, not rtbeam's alerts")
            command.add_argument("--types", nargs="+", default=["spike"], choices=["spike", "ripple"])
        else:
            command.add_argument("--patients", type=int, default=8 if run is methods else 5)
    args = parser.parse_args()
    with threadpool_limits(1):
        args.run(args)


if __name__ == "__main__":
    main()
