"""What a stream or a file says about itself, before any of it is trusted."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from rtbeam.errors import RtbeamError
from rtbeam.events import Position, Source
from rtbeam.settings import MAX_CHANNELS

_REPLAYS: dict[str, Source] = {"replay": "replay", "demo": "demo"}


@dataclass(frozen=True)
class Channel:
    """One channel as declared. Any text may be empty."""

    label: str = ""
    type: str = ""
    unit: str = ""
    position_mm: Position | None = None
    fields: dict[str, str] = field(default_factory=dict)
    """Whatever else a stream says of it, such as a scaling factor."""


@dataclass(frozen=True, kw_only=True)
class Description:
    """An input as declared."""

    name: str
    rate_hz: float
    """0 if none is declared."""
    channels: tuple[Channel, ...]
    source: Source = "file"
    format: str = ""
    """A file's kind, such as `bdf`; empty for a stream, recorded or live."""
    type: str = ""
    source_id: str = ""
    start_time: datetime | None = None
    speed: float = 1.0
    cap: str | None = None
    """The cap that a replay was told of."""


def parse_xml(xml: str | bytes) -> Element:
    """Return the root of an LSL or XDF header, whose text may be in a legacy encoding."""
    try:
        root: Element = ElementTree.fromstring(xml if isinstance(xml, str) else decode(xml))
    except (ParseError, ValueError) as error:
        raise RtbeamError(f"a stream's description is damaged ({error}). Check the program that made it.") from None
    return root


def decode(text: bytes) -> str:
    """Decode text from a recording or a stream: UTF-8 by the standards, but often Latin-1."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def number(text: str | None, default: float) -> float:
    """Return the finite number in a header field, or `default`."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return default
    return value if math.isfinite(value) else default


def printable(text: str) -> str:
    """Return `text` without the control characters that would act on a terminal or break a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def is_cap_name(montage: str) -> bool:
    """Say whether a montage is a plain name, and neither a list nor a file."""
    return bool(re.fullmatch(r"[\w-]{1,40}(\.0)?", montage)) and not Path(montage).exists()


def describe_stream(root: Element) -> Description:
    """Read an LSL stream's description."""
    name = printable(root.findtext("name", ""))
    n_channels = int(number(root.findtext("channel_count"), 0))
    if not 0 < n_channels <= MAX_CHANNELS:
        raise RtbeamError(f"{name!r} has {n_channels} channels, and rtbeam takes 1 to {MAX_CHANNELS}. Send fewer.")
    source = _REPLAYS.get(root.findtext("desc/rtbeam/source", ""), "live")
    channels = [_channel(node, source) for node in root.findall("desc/channels/channel")][:n_channels]
    speed = number(root.findtext("desc/rtbeam/speed"), 1.0)
    return Description(
        name=name,
        rate_hz=number(root.findtext("nominal_srate"), 0.0),
        channels=(*channels, *[Channel()] * (n_channels - len(channels))),
        source=source,
        type=printable(root.findtext("type", "")),
        source_id=root.findtext("source_id", ""),
        speed=speed if speed > 0 else 1.0,
        cap=cap if is_cap_name(cap := root.findtext("desc/rtbeam/cap", "")) else None,
    )


def _channel(node: Element, source: Source) -> Channel:
    fields = {child.tag.lower(): printable(child.text or "") for child in node}
    # Only two senders are known to use MNE's head frame: a replay, and mne-lsl's player.
    if source == "live":
        x, y, z = (1000 * number(node.findtext(f"loc/R0{axis}"), math.nan) for axis in "xyz")
    else:
        x, y, z = (number(node.findtext(f"location/{axis}"), math.nan) for axis in "XYZ")
    position_mm = (x, y, z) if math.hypot(x, y, z) > 0 else None
    label = fields.get("label") or fields.get("name", "")
    return Channel(label, fields.get("type", ""), fields.get("unit", ""), position_mm, fields)
