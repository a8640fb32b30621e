"""The notes that a live run keeps in `input.xdf`, so that the run can be rebuilt exactly.

They are a string stream of JSON objects, in order with the samples: how the stream was read, then each gap and marker.
"""

import json
from dataclasses import asdict
from datetime import datetime

from rtbeam.errors import RtbeamError
from rtbeam.inputs.description import number, parse_xml
from rtbeam.inputs.signal import Conversion, Gap, Marker, SignalInfo
from rtbeam.settings import Settings

FORMAT_VERSION = 1
TYPE = "rtbeam-journal"


def header_xml(first_sample: int) -> str:
    """Return the journal's stream header in a file that begins at the run's index `first_sample`."""
    return (
        f'<?xml version="1.0"?><info><name>{TYPE}</name><type>{TYPE}</type><channel_count>1</channel_count>'
        "<nominal_srate>0</nominal_srate><channel_format>string</channel_format>"
        f"<desc><first_sample>{first_sample}</first_sample></desc></info>"
    )


def first_sample(header: bytes) -> int:
    """Undo `header_xml`."""
    return int(number(parse_xml(header).findtext("desc/first_sample"), 0))


def entry(item: SignalInfo | Gap | Marker) -> str:
    """Return the journal's text for `item`."""
    fields = asdict(item)
    if isinstance(item, SignalInfo):
        del fields["stream_xml"]
        fields["start_time"] = item.start_time.isoformat() if item.start_time else None
    kind = "gap" if isinstance(item, Gap) else "marker" if isinstance(item, Marker) else "input"
    return json.dumps({"version": FORMAT_VERSION, "kind": kind, **fields}, default=lambda value: value.item())


def parse(text: str) -> SignalInfo | Gap | Marker:
    """Undo `entry`."""
    fields = json.loads(text)
    if (version := fields.pop("version")) > FORMAT_VERSION:
        raise RtbeamError(f"the input was stored in format version {version}, by a newer rtbeam. Upgrade rtbeam.")
    kind = fields.pop("kind")
    if kind != "input":
        return Gap(**fields) if kind == "gap" else Marker(**fields)
    conversion, positions_mm = fields["conversion"], fields["positions_mm"]
    fields |= {
        "labels": tuple(fields["labels"]),
        "notes": tuple(fields["notes"]),
        "positions_mm": positions_mm and {label: tuple(place) for label, place in positions_mm.items()},
        "settings": Settings(**fields["settings"]),
        "start_time": fields["start_time"] and datetime.fromisoformat(fields["start_time"]),
        "conversion": conversion and Conversion(tuple(conversion["columns"]), tuple(conversion["microvolts"])),
    }
    return SignalInfo(**fields)
