"""The JSON messages that rtbeam sends, and the way back to values. `schemas/` describes each kind."""

import json
import re
import secrets
from collections.abc import Iterable
from dataclasses import MISSING, asdict, dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal, TypeVar

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, Focus, Source

Message = dict[str, Any]
Kind = Literal["alert", "status", "alarm", "foci"]
State = Literal["waiting", "adapting", "running", "lost", "offline"]
VERSION = 1
OSCILLATION_FIELDS = ("frequency_hz", "cycles", "on_spike")


@dataclass(frozen=True, kw_only=True)
class Status:
    """How a bed is doing."""

    state: State
    heartbeat_s: float
    """The time between two of these. Three missed beats mean offline."""
    bad_electrodes: dict[str, str] = field(default_factory=dict)
    """Name and reason."""
    delay_ms: float | None = None
    lanes_off: dict[str, str] = field(default_factory=dict)
    """Lane and reason."""
    signal_s: float | None = None
    """The newest sample, on the clock of `peak_s`."""
    lsl_time: float | None = None
    """That sample's stamp."""
    mains_hz: float | None = None
    gaps: int = 0
    alerts: int = 0
    dropped_alerts: int = 0


_Value = TypeVar("_Value", Event, Status, Alarm, Focus)


def check_bed(bed: str) -> str:
    """Return `bed` if it can stand, as it is, in a topic, a path, a stream query and a spreadsheet cell."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", bed):
        raise RtbeamError(
            f"{bed[:40]!r} cannot be a bed id: use up to 32 letters (A-Z), digits, '-' and '_', "
            "starting with a letter or digit."
        )
    return bed


def new_run_id() -> str:
    return secrets.token_hex(4)


def utc_text(time: datetime | None = None) -> str:
    """Return `time`, or now, in ISO 8601. A time without a zone is taken for UTC."""
    time = time or datetime.now(UTC)
    time = time.astimezone(UTC) if time.tzinfo else time
    return time.replace(tzinfo=None).isoformat(timespec="milliseconds") + "Z"


@dataclass(frozen=True)
class Sender:
    """Builds the messages of one run on one bed."""

    bed: str
    source: Source
    run: str = field(default_factory=new_run_id)

    def __post_init__(self) -> None:
        check_bed(self.bed)

    def alert(self, event: Event, time: datetime) -> Message:
        """Build the alert of an event that peaked at `time`. The run's id makes its own unique."""
        body = asdict(event) | {"id": f"{self.run}-{event.id}"}
        body = {name: value for name, value in body.items() if value is not None or name not in OSCILLATION_FIELDS}
        # Times keep a microsecond, which tells samples apart at any rate.
        return self._wrap(
            "alert", {k: _plain(v, 6 if k in ("peak_s", "lsl_time") else 4) for k, v in body.items()}, time
        )

    def status(self, status: Status) -> Message:
        return self._wrap("status", _plain(asdict(status)))

    def alarm(self, alarm: Alarm) -> Message:
        body = {"kind": alarm.kind, "class": alarm.category, "active": bool(alarm.active), "message": alarm.message}
        return self._wrap("alarm", body)

    def foci(self, foci: Iterable[Focus]) -> Message:
        return self._wrap("foci", {"foci": [to_plain(focus) for focus in foci]})

    def _wrap(self, kind: Kind, body: Message, time: datetime | None = None) -> Message:
        head = {"schema": f"rtbeam.{kind}/{VERSION}", "bed": self.bed, "time": utc_text(time)}
        return head | {"source": self.source, "run": self.run} | body


def to_plain(value: Any) -> Message:
    """Return a dataclass's fields as JSON values."""
    plain: Message = _plain(asdict(value))
    return plain


def _plain(value: Any, decimals: int = 4) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, decimals) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, decimals) for item in value]
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    return round(value, decimals) if isinstance(value, float) else value


def encode(message: Message) -> str:
    """Return one line of strict, ASCII JSON."""
    return json.dumps(message, separators=(",", ":"), allow_nan=False)


def decode(payload: str | bytes, kind: Kind) -> Message:
    """Parse a message of the given kind. Anything else, or a newer version, raises RtbeamError."""
    try:
        message: Message = json.loads(payload)
        name, version = message["schema"].split("/")
        newer = int(version) > VERSION
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        name, newer = None, False
    if name != f"rtbeam.{kind}":
        raise RtbeamError(f"This is not an rtbeam {kind} message: {payload[:60]!r}. Check what else writes there.")
    if newer:
        raise RtbeamError(f"This {kind} message has version {version}; this rtbeam reads {VERSION}. Upgrade rtbeam.")
    return message


def _build(kind: type[_Value], body: Message) -> _Value:
    """Make a value from the fields that it knows; later releases may add others."""
    known = {each.name: body[each.name] for each in fields(kind) if each.name in body}
    for each in fields(kind):
        if each.name not in known and each.default is MISSING and each.default_factory is MISSING:
            raise RtbeamError(
                f"A message has no {each.name!r}, so rtbeam did not send it. Check what else writes there."
            )
    if isinstance(known.get("position_mm"), list):
        known["position_mm"] = tuple(known["position_mm"])
    return kind(**known)


def to_event(message: Message) -> Event:
    return _build(Event, message)


def to_status(message: Message) -> Status:
    return _build(Status, message)


def to_alarm(message: Message) -> Alarm:
    return _build(Alarm, {"category" if name == "class" else name: value for name, value in message.items()})


def to_foci(message: Message) -> tuple[Focus, ...]:
    return tuple(_build(Focus, focus) for focus in message.get("foci", ()))
