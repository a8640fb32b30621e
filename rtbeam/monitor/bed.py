"""What the window shows of one bed, whether it is live or read from a results folder."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from rtbeam.events import Alarm, Event, EventType, Focus, Source
from rtbeam.monitor.excerpt import Excerpt
from rtbeam.monitor.rates import Rates
from rtbeam.monitor.signals import Signals
from rtbeam.outputs.review import Verdict


@dataclass(eq=False)
class Alert:
    """An event, and what the window knows of it."""

    event: Event
    when: str
    at_s: float | None = None
    """Its place on the axis of the bed's signals."""
    excerpt: Excerpt | None = None
    verdict: Verdict | None = None


@dataclass(frozen=True)
class Condition:
    """A bed's state in a word or two."""

    words: str
    level: Literal["good", "busy", "fault", "still"]
    why: str = ""
    """Why the traces are missing or are not of this moment; empty when they are."""
    moving: bool = False
    """They are late, but still worth reading."""


@dataclass
class Ringing:
    """An active alarm. An acknowledged one stays on show, quietly, until it ends."""

    alarm: Alarm
    acknowledged: bool = False


@dataclass(frozen=True)
class Fact:
    """One reading in the header."""

    name: str
    value: str
    fault: bool = False


@dataclass(eq=False)
class Bed(ABC):
    name: str
    source: Source | None = None
    speed: float = 1.0
    signals: Signals | None = None
    alerts: deque[Alert] = field(default_factory=deque)
    """Oldest first."""
    foci: tuple[Focus, ...] = ()
    markers: deque[tuple[float, str]] = field(default_factory=deque)
    """Place on the axis, and text."""
    bad: dict[str, str] = field(default_factory=dict)
    alarms: dict[str, Ringing] = field(default_factory=dict)
    rates: Rates = field(default_factory=Rates)
    mains_hz: float | None = None
    started_s: float | None = None
    """When the clock of `peak_s` read zero, in seconds since 1970."""
    revision: int = 0
    """Changes whenever `alerts` or one of their verdicts does."""

    @abstractmethod
    def condition(self) -> Condition: ...

    @abstractmethod
    def facts(self) -> list[Fact]: ...

    @abstractmethod
    def numbers(self) -> dict[EventType, float | None]:
        """The headline figure of each kind of event that is looked for; None while it is unknown."""

    @abstractmethod
    def clock_s(self, at_s: float) -> float | None:
        """The time at this place on the axis: since 1970 for a patient, since its start for a recording."""

    @abstractmethod
    def foci_at(self, at_s: float) -> tuple[Focus, ...]:
        """The foci that hold the focus channels at this place on the axis."""

    @abstractmethod
    def excerpt(self, alert: Alert) -> Excerpt | None: ...

    @property
    def recorded(self) -> bool:
        return self.source in ("replay", "file")

    @property
    def notches_hz(self) -> tuple[float, ...]:
        """The mains frequency that the run found, or else both."""
        return (self.mains_hz,) if self.mains_hz else (50.0, 60.0)

    def acknowledge(self) -> None:
        for ringing in self.alarms.values():
            ringing.acknowledged = True

    def loudest(self) -> list[Ringing]:
        """The alarms: unacknowledged before acknowledged, and the patient's before the equipment's."""
        return sorted(self.alarms.values(), key=lambda each: (each.acknowledged, each.alarm.category == "technical"))
