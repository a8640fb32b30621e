"""The values that the pipeline hands out: events, foci, alarms and virtual channels."""

from dataclasses import dataclass
from typing import Literal

EventType = Literal["spike", "ripple", "gamma"]
Source = Literal["live", "replay", "demo", "file"]
Position = tuple[float, float, float]
"""Millimetres in MNE's head frame: x to the right, y to the nose, z up."""


@dataclass(frozen=True, kw_only=True)
class Event:
    """One discharge, however many channels show it."""

    id: str
    type: EventType
    peak_s: float
    """The peak's sample index over the nominal rate; for an oscillation, its centre."""
    duration_s: float
    electrode: str
    """The scalp maximum."""
    amplitude_uv: float
    """Signed size at `electrode`, from baseline, against the average reference."""
    channel: str
    """The virtual channel that shows it best."""
    position_mm: Position
    region: str
    focus: int | None
    score: float
    """0 to 1; rises with the chance that the event is real."""
    lsl_time: float | None = None
    frequency_hz: float | None = None
    cycles: float | None = None
    on_spike: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Focus:
    """A group of events with one scalp field."""

    number: int
    """Never reused within a run."""
    channel: str | None
    """The focus channel that it holds, if it is among the four most active."""
    position_mm: Position
    region: str
    field: dict[str, float]
    """By electrode, largest value +1 or -1. Field times channel is the back-projection to the scalp."""
    counts: dict[EventType, int]
    per_minute: dict[EventType, float]
    """Events in the last minute."""


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A lasting condition: sent once when it begins, and once with `active` false when it ends."""

    kind: str
    category: Literal["technical", "physiological"]
    """Named `class` in messages."""
    active: bool
    message: str


@dataclass(frozen=True, kw_only=True)
class VirtualChannel:
    """One column of the virtual signal."""

    name: str
    kind: Literal["focus", "target", "grid"]
    position_mm: Position | None
    """None for a focus channel that no focus holds."""
    region: str | None
