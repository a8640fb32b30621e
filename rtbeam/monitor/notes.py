"""Messages from the network, checked field by field: nothing downstream has to doubt them."""

import types
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime
from functools import cache
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, Focus, Source
from rtbeam.outputs import messages
from rtbeam.outputs.messages import Kind, Status

_LARGEST = 1e11
"""Beyond any time, position or voltage, and safe in arithmetic."""
_LATEST_S = 2**33
_MOST_BYTES = 4_000_000
_BUILDERS = {
    "alert": messages.to_event,
    "status": messages.to_status,
    "alarm": messages.to_alarm,
    "foci": messages.to_foci,
}
_hints: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


@dataclass(frozen=True)
class Note:
    bed: str
    run: str
    source: Source
    time_s: float
    """Since 1970, on the sender's clock."""
    body: Event | Status | Alarm | tuple[Focus, ...]


def read_note(payload: bytes, kind: Kind, bed: str) -> Note:
    """Parse a message that claims to be of this kind and bed; RtbeamError if it is not all that it should be."""
    message = messages.decode(payload[:_MOST_BYTES], kind)
    try:
        time_s = datetime.fromisoformat(message["time"]).timestamp()
        body: Any = _BUILDERS[kind](message)
        note = Note(message["bed"], message["run"], message["source"], time_s, body)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, OSError):
        note = None
    if note is None or note.bed != bed or not 0 < note.time_s < _LATEST_S or not fits(note, Note):
        raise RtbeamError(f"A malformed {kind} message was ignored. Check what else writes under rtbeam/{bed}/.")
    return note


def fits(value: Any, hint: Any) -> bool:
    """Whether a value is of this type all the way down, with finite numbers."""
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return any(fits(value, option) for option in options)
    if origin is Literal:
        return value in options
    if origin is dict:
        return isinstance(value, dict) and all(fits(k, options[0]) and fits(v, options[1]) for k, v in value.items())
    if origin is tuple:
        if not isinstance(value, tuple | list):
            return False
        wanted = options[:1] * len(value) if options[-1] is Ellipsis else options
        return len(value) == len(wanted) and all(map(fits, value, wanted))
    if hint in (int, float):
        return type(value) in (int, hint) and abs(value) < _LARGEST
    if is_dataclass(hint):
        return type(value) is hint and all(fits(getattr(value, f.name), _hints(hint)[f.name]) for f in fields(hint))
    return isinstance(value, hint)
