"""sources.tsv and sources.json: what `rtbeam localize` found, and how to read it back."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from rtbeam.errors import RtbeamError
from rtbeam.events import EventType, Position
from rtbeam.outputs.disk import replace_file
from rtbeam.outputs.tables import tsv
from rtbeam.version import __version__

FORMAT_VERSION = 1
TABLE, SIDECAR, MAPS = "sources.tsv", "sources.json", "sources"
MEASURES = ("distance_mm", "relative_power", "dmin_mm", "dispersion_mm", "intersection", "auc")
COLUMNS = (
    "focus", "trial_type", "method", "n_events", "x", "y", "z", "score",
    "mni_x", "mni_y", "mni_z", "region", "group", "confidence", "best", "from_best_mm", *MEASURES, "map",
)  # fmt: skip

Confidence = Literal["good", "tentative", "none"]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's estimate for one group of events."""

    method: str
    n_events: int
    position_mm: Position
    mni_mm: Position
    region: str
    score: float
    from_best_mm: float
    map: str | None = None
    """A NIfTI file, relative to the results folder."""
    measures: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Step:
    """One atom of a discharge, and its source."""

    time_ms: float
    """From the peak."""
    position_mm: Position
    region: str
    score: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """The events of one type from one focus."""

    name: str
    focus: int | None
    trial_type: EventType
    n_found: int
    n_events: int
    """How many of them were used."""
    confidence: Confidence
    reasons: list[str]
    """Why the confidence is not good."""
    rows: list[Row] = field(default_factory=list)
    """The answer first."""
    agreement_mm: float | None = None
    """The other methods' median distance from the first."""
    spread_mm: float | None = None
    """How far the dipole moves in 95% of resamplings of the events. A wrong head model adds to it."""
    skipped: dict[str, str] = field(default_factory=dict)
    """Why a method gave nothing."""
    bad_channels: list[str] = field(default_factory=list)
    propagation: list[Step] = field(default_factory=list)

    @property
    def best(self) -> Row | None:
        return self.rows[0] if self.rows else None


@dataclass(frozen=True, kw_only=True)
class Sources:
    head: str
    sensors: str
    map_space: str
    marks: bool
    """Whether the events are a reader's marks, and not rtbeam's alerts."""
    events_digest: str
    options: dict[str, Any]
    notes: list[str]
    groups: list[Group]
    files: list[str]
    """The maps and tables, relative to the results folder."""

    def is_stale(self, kept_event_ids: Iterable[str]) -> bool:
        """Say whether alerts have been added or rejected since."""
        return not self.marks and digest(kept_event_ids) != self.events_digest


def digest(event_ids: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(sorted(event_ids)).encode()).hexdigest()[:16]


def write_sources(folder: Path, sources: Sources) -> None:
    rows = [
        (
            *(group.focus, group.trial_type, row.method, row.n_events, *row.position_mm, row.score),
            *(*row.mni_mm, row.region, group.name, group.confidence, row is group.best, row.from_best_mm),
            *(*map(row.measures.get, MEASURES), row.map),
        )
        for group in sources.groups
        for row in group.rows
    ]
    content = {"format_version": FORMAT_VERSION, "software_version": __version__} | asdict(sources)
    replace_file(folder / SIDECAR, json.dumps(content, indent=1, default=str) + "\n")
    replace_file(folder / TABLE, tsv([COLUMNS, *rows]))


def read_sources(folder: str | Path) -> Sources | None:
    """Return what `rtbeam localize` stored in a results folder; None if it has not been run."""
    path = Path(folder, SIDECAR)
    if not (path.is_file() and Path(folder, TABLE).is_file()):
        return None
    try:
        content = json.loads(path.read_bytes())
        if (version := content["format_version"]) > FORMAT_VERSION:
            raise RtbeamError(
                f"{path} has format version {version}, and this rtbeam reads {FORMAT_VERSION}. Upgrade rtbeam."
            )
        groups = [
            _build(
                Group,
                group,
                rows=[_build(Row, row) for row in group["rows"]],
                propagation=[_build(Step, step) for step in group["propagation"]],
            )
            for group in content["groups"]
        ]
        sources: Sources = _build(Sources, content, groups=groups)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RtbeamError(f"{path} is damaged. Remove it, and run 'rtbeam localize {folder}' again.") from None
    return sources


def _build(kind: Any, content: dict[str, Any], **parts: object) -> Any:
    known = {name: value for name, value in content.items() if name in kind.__dataclass_fields__}
    return kind(**known | {name: tuple(known[name]) for name in ("position_mm", "mni_mm") if name in known} | parts)
