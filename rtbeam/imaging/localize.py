"""Source analysis of a results folder."""

import shutil
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Head
from rtbeam.head.model import load_head
from rtbeam.imaging import stored
from rtbeam.imaging.analysis import Analysis, analyse, chosen_methods
from rtbeam.imaging.epochs import KINDS, Mark
from rtbeam.imaging.grouping import Grouping, Progress
from rtbeam.imaging.images import ImageSpace, read_region
from rtbeam.imaging.maps import write_map, write_table
from rtbeam.imaging.marks import read_marks
from rtbeam.imaging.meg import has_meg, open_meg
from rtbeam.imaging.methods import METHODS
from rtbeam.imaging.options import Options
from rtbeam.imaging.sensors import Sensors
from rtbeam.imaging.space import SourceSpace
from rtbeam.imaging.stored import Group, Sources
from rtbeam.outputs.disk import PARTIAL
from rtbeam.outputs.reader import Results
from rtbeam.textfile import suggestion


def localize(
    folder: str | Path,
    options: Options | None = None,
    progress: Progress = lambda text, share: None,
    announce: Callable[[str], None] = lambda text: None,
) -> Sources:
    """Localise a results folder's events, and store the outcome there in place of any earlier one.

    If no group can be localised, the reasons are stored and then raised. `announce` takes what is said of a
    reader's marks, which is never stored: free text may name the patient.
    """
    folder, options = Path(folder), options or Options()
    for name in options.methods:
        if name not in METHODS:
            raise RtbeamError(f"unknown method {name[:40]!r}. {suggestion(name, METHODS)}")
    earlier = stored.read_sources(folder)
    notes: list[str] = []
    # The products are small: more threads only wait for each other, and take the cores of a live run.
    with Results(folder) as results, threadpool_limits(1):
        every = _marks(results, options, announce)
        marks = _chosen(every, results, options, notes)
        progress("Head model", 0)
        head = load_head(options.head or results.settings.head or "template", results.layout)
        sensors = _sensors(results, head, options, notes)
        space, images = SourceSpace(head, sensors), ImageSpace.of(head, options.mri)
        region = read_region(options.region, images, space.points_mm) if options.region else None
        grouping = Grouping(sensors, marks, options, results.run.get("mains_hz"), [mark.peak_s for mark in every])
        # Maps are made aside, so that a failure or an interruption leaves the earlier ones whole.
        staging = folder / (stored.MAPS + PARTIAL)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            groups = [
                _save(analyse(batch, space, options, region, part), staging, space, images)
                for batch, part in grouping.batches(progress)
            ]
            files = _swap(folder, staging, earlier)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        sources = Sources(
            head=head.name,
            sensors=sensors.modality,
            map_space=images.name,
            marks=options.events is not None,
            events_digest=stored.digest(event.id for event in results.kept_events),
            options={name: value for name, value in asdict(options).items() if name in _STORED_OPTIONS},
            notes=notes + grouping.notes,
            groups=sorted(groups, key=lambda group: (not group.rows, -group.n_found, group.focus is None)),
            files=files,
        )
    stored.write_sources(folder, sources)
    progress("Done", 1)
    if not any(group.rows for group in groups):
        raise RtbeamError(_why_nothing(sources))
    return sources


_STORED_OPTIONS = ("methods", "foci", "loading", "sweep", "parcel_edges", "min_events", "max_events")
"""The others name files, and a file's name may identify the patient."""


def _marks(results: Results, options: Options, announce: Callable[[str], None]) -> list[Mark]:
    if options.events is None:
        if options.labels:
            raise RtbeamError("--label chooses among a reader's marks. Add --events FILE.")
        return [Mark(event.type, event.peak_s, event.duration_s, event.focus, event.id) for event in results.events]
    marks, sentences = read_marks(options.events, options.labels, results.duration_s)
    for sentence in sentences:
        announce(sentence)
    return marks


def _chosen(marks: list[Mark], results: Results, options: Options, notes: list[str]) -> list[Mark]:
    """Return the events that no reader rejected, that the options ask for, and that can be localised at this rate."""
    kept = [mark for mark in marks if mark.id is None or results.verdicts.get(mark.id) != "rejected"]
    if len(kept) < len(marks):
        notes.append(f"Rejected in review.tsv, and left out: {len(marks) - len(kept)} of {len(marks)} events.")
    if options.foci:
        known = sorted({mark.focus for mark in kept if mark.focus is not None})
        if absent := [focus for focus in options.foci if focus not in known]:
            have = f"Choose from: {', '.join(map(str, known[:30]))}." if known else "No event has one: leave it out."
            raise RtbeamError(f"no events of --focus {absent[0]}. {have}")
        kept = [mark for mark in kept if mark.focus in options.foci]
    counts, obstacles = Counter(mark.type for mark in kept), {}
    for kind in counts:
        if results.rate_hz < KINDS[kind].lowest_rate_hz:
            obstacles[kind] = f"{kind}s need a recording at {KINDS[kind].lowest_rate_hz:g} Hz or more"
        elif not chosen_methods(options, kind):
            obstacles[kind] = f"{', '.join(options.methods)} cannot take {kind}s"
    if counts and len(obstacles) == len(counts):
        raise RtbeamError(f"nothing to localise: {'; '.join(obstacles.values())}. Choose other events or methods.")
    notes += [f"Left out, as {why}: {counts[kind]} events." for kind, why in obstacles.items()]
    for name in options.methods if len(options.methods) < len(METHODS) else ():
        if counts and not counts.keys() & METHODS[name].types:
            notes.append(f"{name} was not run: it takes {' or '.join(METHODS[name].types)} events, and there are none.")
    return [mark for mark in kept if mark.type not in obstacles]


def _sensors(results: Results, head: Head, options: Options, notes: list[str]) -> Sensors:
    meg = None
    if options.sensors in ("meg", "both") or (options.sensors is None and has_meg(head.forward)):
        try:
            meg = open_meg(results.input_path, head.forward, results.rate_hz)
        except RtbeamError:
            if options.sensors:
                raise
            notes.append("The forward solution's MEG channels were not used; --sensors both says why.")
    layout = None if options.sensors == "meg" else results.layout
    bad_spans = tuple((bad.name, bad.start_s, bad.stop_s) for bad in results.bad_channels)
    return Sensors(results.rate_hz, layout, results.read_input, meg, bad_spans)


def _save(analysis: Analysis, folder: Path, space: SourceSpace, images: ImageSpace) -> Group:
    group, rows = analysis.group, []
    for row in group.rows:
        stem, estimate = f"{group.name}_{group.trial_type}_{row.method}", analysis.estimates[row.method]
        for name, table in estimate.tables.items():
            write_table(folder / f"{stem}_{name}.tsv", table, space)
        file = f"{stored.MAPS}/{write_map(folder, stem, estimate, space, images)}" if analysis.show_maps else None
        rows.append(replace(row, map=file))
    return replace(group, rows=rows)


def _swap(folder: Path, staging: Path, earlier: Sources | None) -> list[str]:
    """Replace the earlier maps with the new, and leave whatever else a user has put among them."""
    maps = folder / stored.MAPS
    for name in earlier.files if earlier else ():
        (maps / Path(name).name).unlink(missing_ok=True)
    names = sorted(path.name for path in staging.iterdir())
    for name in names:
        maps.mkdir(exist_ok=True)
        (staging / name).replace(maps / name)
    return [f"{stored.MAPS}/{name}" for name in names]


def _why_nothing(sources: Sources) -> str:
    if not sources.groups:
        why = " ".join(sources.notes) or "The run found none."
        return f"no events to localise. {why} Give a reader's marks with --events, or process with more --sensitivity."
    group = sources.groups[0]
    more = " Record for longer, or give a reader's marks with --events." if group.n_events < 2 else ""
    return f"nothing could be localised. {group.name} {group.trial_type}s: {' '.join(group.reasons)}{more}"
