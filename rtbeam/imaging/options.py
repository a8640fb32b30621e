"""What a user can choose about a source analysis."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the `rtbeam localize` option of the same name."""

    methods: tuple[str, ...] = ()
    """Empty runs those that suit each type of event."""
    head: str | None = None
    """None takes the run's own head model if the user chose one, and the template otherwise."""
    events: Path | None = None
    labels: tuple[str, ...] = ()
    foci: tuple[int, ...] = ()
    region: str | None = None
    mri: Path | None = None
    sensors: Literal["eeg", "meg", "both"] | None = None
    """None takes all that the head model and the recording share."""
    loading: float = 0.05
    sweep: bool = False
    parcel_edges: int = 4
    min_events: int = 5
    max_events: int = 200
