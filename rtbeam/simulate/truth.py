"""What was planted, and how a detector's alerts compare with it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from rtbeam.events import Event, EventType, Position
from rtbeam.simulate.anatomy import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Planted:
    """One discharge or mimic. A run of waves, such as a spindle, is one."""

    kind: str
    """`spike`, `ripple`, `gamma`, or a mimic's name."""
    peak_s: float
    """The largest value on the scalp; for a ripple or gamma, its centre."""
    onset_s: float
    duration_s: float
    """For a spike, of its main wave."""
    electrode: str
    amplitude_uv: float
    """Signed, at `electrode`, against the average reference, before the amplifier's band limit."""
    field: Array
    """The scalp at the peak, over `amplitude_uv`, in the order of the layout's electrodes."""
    focus: int | None = None
    """Counts the patient's foci from 1."""
    position_mm: Position | None = None
    frequency_hz: float | None = None
    cycles: float | None = None
    on_spike: bool | None = None


@dataclass(frozen=True)
class Match:
    """Alerts set against the truth."""

    found: list[tuple[Planted, Event]]
    missed: list[Planted]
    false: list[Event]

    @property
    def sensitivity(self) -> float:
        """The share of planted discharges that were found; NaN if there were none."""
        planted = len(self.found) + len(self.missed)
        return len(self.found) / planted if planted else float("nan")


def match(
    alerts: Iterable[Event], truth: Iterable[Planted], kind: EventType | None = None, tolerance_s: float = 0.1
) -> Match:
    """Pair alerts with discharges of their type, one to one, nearest first. A second alert on a discharge is false."""
    kinds = get_args(EventType) if kind is None else (kind,)
    events = [alert for alert in alerts if alert.type in kinds]
    planted = sorted((item for item in truth if item.kind in kinds), key=lambda item: item.peak_s)
    peaks_s = [item.peak_s for item in planted]
    candidates = sorted(
        (abs(peaks_s[near] - event.peak_s), near, index)
        for index, event in enumerate(events)
        for near in range(
            bisect_left(peaks_s, event.peak_s - tolerance_s), bisect_right(peaks_s, event.peak_s + tolerance_s)
        )
        if planted[near].kind == event.type
    )
    partners: dict[int, int] = {}
    used: set[int] = set()
    for _, near, index in candidates:
        if near not in partners and index not in used:
            partners[near] = index
            used.add(index)
    return Match(
        found=[(planted[near], events[index]) for near, index in sorted(partners.items())],
        missed=[item for near, item in enumerate(planted) if near not in partners],
        false=[event for index, event in enumerate(events) if index not in used],
    )
