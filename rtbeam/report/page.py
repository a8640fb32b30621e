"""Putting the report together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import jinja2
import matplotlib.style
from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.events import EventType, Position
from rtbeam.head.base import TEMPLATE_TO_MNI
from rtbeam.head.geometry import as_position, transform
from rtbeam.imaging.stored import Group, Sources, read_sources
from rtbeam.monitor.words import focus_text, signed
from rtbeam.outputs.disk import replace_file
from rtbeam.outputs.reader import Results
from rtbeam.report import details, drawing, excerpts, summary, timeline, traces
from rtbeam.report.brain import MAP_FLOOR, Pin, brain_figure, read_map
from rtbeam.report.summary import NOUNS, Finding
from rtbeam.version import __version__

REPORT = "report.html"
MOST_SECTIONS, MOST_LISTED, MOST_DOTS = len(drawing.FOCUS_COLOURS), 10, 50
Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of the whole that is behind."""


@dataclass
class Part:
    """What a section shows of one type of event."""

    type: EventType
    count: int
    n_averaged: int = 0
    average: str | None = None
    examples: str | None = None
    sources: list[tuple[Group, str | None]] = field(default_factory=list)
    """Each with its picture."""


@dataclass(frozen=True)
class Outcome:
    path: Path
    answer: str
    warnings: list[str]
    """For the terminal only, since they may name files."""


def write_report(folder: Path, *, localize: bool = True, progress: Progress = lambda text, share: None) -> Outcome:
    """Write `report.html` in a results folder. With `localize`, source analysis is run first if it has not been."""
    # A user's matplotlibrc must not change the page.
    with Results(folder) as results, matplotlib.style.context(["default", drawing.STYLE]), threadpool_limits(1):
        cutter = excerpts.Cutter(results)
        warnings = [cutter.problem] if cutter.problem else []
        sources, start = read_sources(folder), 0.0
        if sources is None and localize and results.kept_events and cutter.layout:
            start = 0.6
            warnings += _localize(folder, lambda text, share: progress(f"Localising: {text}", start * share))
            sources = read_sources(folder)
        page = _Page(results, sources, cutter)
        replace_file(folder / REPORT, page.render(lambda text, share: progress(text, start + (1 - start) * share)))
        answer = f"{summary.headline(results)}. {summary.lead(page.found, results)}"
        return Outcome(folder / REPORT, answer, warnings + page.source_cautions())


def _localize(folder: Path, progress: Progress) -> list[str]:
    from rtbeam.imaging.localize import localize

    try:
        localize(folder, progress=progress)
    except RtbeamError as error:
        return [str(error)]
    return []


class _Page:
    def __init__(self, results: Results, sources: Sources | None, cutter: excerpts.Cutter) -> None:
        self.results, self.sources, self.cutter = results, sources, cutter
        self.found = summary.findings(results, sources)
        self.foci = [finding for finding in self.found if finding.number is not None]
        self.ungrouped = [finding for finding in self.found if finding.number is None]
        self._colours = dict(zip((finding.number for finding in self.foci), drawing.FOCUS_COLOURS, strict=False))

    def colour(self, number: int | None) -> str:
        return self._colours.get(number, drawing.UNGROUPED if number is None else drawing.MUTED)

    def source_cautions(self) -> list[str]:
        if not self.found or any(finding.groups for finding in self.found):
            return []
        if self.sources is None:
            why = "Source analysis has not been run"
        elif self.sources.marks:
            why = "The stored source analysis is of a reader's marks"
        elif self.sources.is_stale(event.id for event in self.results.kept_events):
            why = "Alerts have been added or rejected since the source analysis, which is left out"
        else:
            return []
        return [f"{why}, so positions come from the alerts alone. Run 'rtbeam localize', then 'rtbeam report' again."]

    def render(self, progress: Progress) -> str:
        results, layout = self.results, self.cutter.layout
        shown = self.foci[:MOST_SECTIONS] + self.ungrouped
        sections = []
        for done, finding in enumerate(shown):
            progress(f"Drawing: {focus_text(finding.number)}", done / (len(shown) + 1))
            sections.append((finding, [self._part(finding, kind) for kind in NOUNS if finding.counts[kind]]))
        progress("Drawing: overview", len(shown) / (len(shown) + 1))
        edges_s = timeline.bin_edges_s(results.duration_s, len(results.kept_events))
        levels_uv = self.cutter.background_uv()
        cautions = summary.cautions(results) + self.source_cautions()
        if layout is None:
            cautions.append("The recording itself could not be read, so only the virtual channels are shown.")
        marked = self.sources.groups if self.sources and self.sources.marks else []
        began = results.run["input"].get("start_time") if results.run.get("source") == "live" else None
        return _template().render(
            page=self,
            run=results.run,
            began=began and f"{datetime.fromisoformat(began):%Y-%m-%d %H:%M} UTC",
            headline=summary.headline(results),
            lead=summary.lead(self.found, results),
            review=summary.review_text(results) if results.events else "",
            cautions=cautions,
            kinds=[kind for kind in NOUNS if any(finding.counts[kind] for finding in self.found)],
            minutes=max(summary.observed_s(results), 1) / 60,
            listed=self.foci[:MOST_LISTED] + self.ungrouped,
            overview=self.found and brain_figure(self._pins()),
            rate=self.found and timeline.rate_figure(results, self._series(), edges_s),
            bin_s=edges_s[1],
            sections=sections,
            marked=[(group, self._picture(group, drawing.FOCUS_COLOURS[0])) for group in marked],
            fault_figure=timeline.fault_figure(results),
            faults=details.faults(results),
            background=layout and levels_uv is not None and traces.background_figure(layout, levels_uv),
            typical_uv=None if levels_uv is None else excerpts.finite_median(levels_uv[:, None])[0],
            recording=details.recording_rows(results),
            settings=details.setting_rows(results),
            made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        )

    def _part(self, finding: Finding, kind: EventType) -> Part:
        events = [event for event in finding.events if event.type == kind]
        part, colour, layout = Part(kind, len(events)), self.colour(finding.number), self.cutter.layout
        # Ungrouped events have different sources, so their mean would mean nothing.
        if finding.number is not None and (average := excerpts.average(self.cutter, events)):
            part.average, part.n_averaged = traces.average_figure(average, layout, colour), len(average.after.values_uv)
        ink = drawing.MUTED if finding.number is None else colour
        cuts = [self.cutter.cut(event) for event in excerpts.examples(events)]
        part.examples = traces.examples_figure(cuts, layout, ink, self.results.verdicts)
        part.sources = [(group, self._picture(group, ink)) for group in finding.groups if group.trial_type == kind]
        return part

    def _picture(self, group: Group, colour: str) -> str | None:
        if group.best is None:
            return None
        source_map = None
        if group.best.map and self.sources and self.sources.map_space == "mni":
            source_map = read_map(self.results.folder / group.best.map, colour)
        pins = [Pin(row.mni_mm, drawing.INK) for row in group.rows[1:]]
        return brain_figure([*pins, Pin(group.best.mni_mm, colour, "+", group.confidence == "good")], source_map, 1.25)

    def _pins(self) -> list[Pin]:
        """Return the foci, the most active on top, and a dot for each of the surest ungrouped events."""
        loose = sorted((event for each in self.ungrouped for event in each.events), key=lambda event: -event.score)
        dots = [Pin(_template_mni(event.position_mm), drawing.MUTED) for event in loose[:MOST_DOTS]]
        return dots + [self._pin(finding) for finding in self.foci[:MOST_LISTED][::-1]]

    def _pin(self, finding: Finding) -> Pin:
        rows = (row for group in finding.groups for row in group.rows if row.position_mm == finding.position_mm)
        mni_mm = next((row.mni_mm for row in rows), _template_mni(finding.position_mm))
        return Pin(mni_mm, self.colour(finding.number), str(finding.number), finding.certainty == "good")

    def _series(self) -> list[timeline.Series]:
        def series(label: str, among: Sequence[Finding]) -> timeline.Series:
            return timeline.Series(label, self.colour(among[0].number), [e for each in among for e in each.events])

        parts = [(focus_text(finding.number), [finding]) for finding in self.foci[:MOST_SECTIONS]]
        parts += [("Other foci", self.foci[MOST_SECTIONS:]), (focus_text(None), self.ungrouped)]
        return [series(label, among) for label, among in parts if among]


def _template_mni(position_mm: Position) -> Position:
    """Return MNI coordinates as the template has them, which needs no head file and is near enough for a picture."""
    return as_position(transform(TEMPLATE_TO_MNI, position_mm))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rtbeam.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "length_text": summary.length_text,
        "counted": summary.counted,
        "focus_text": focus_text,
        "regions_text": summary.regions_text,
        "place": lambda point_mm: ", ".join(map(signed, point_mm)),
    }
    environment.globals |= {
        "nouns": NOUNS,
        "version": __version__,
        "map_floor": MAP_FLOOR,
        "most_sections": MOST_SECTIONS,
        "most_listed": MOST_LISTED,
    }
    return environment.get_template("report.html")
