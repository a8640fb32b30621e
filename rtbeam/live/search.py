"""Find a bed's LSL outlets from another process, and read what they say of themselves."""

import math
from dataclasses import dataclass
from typing import Any, get_args
from xml.etree.ElementTree import Element

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from rtbeam.errors import RtbeamError
from rtbeam.events import Position, VirtualChannel
from rtbeam.inputs.description import number, parse_xml, printable
from rtbeam.inputs.discovery import outline
from rtbeam.outputs.outlets import DESCRIPTION_VERSION, Kind, stream_name

FAULTS = (LostError, LslTimeoutError)
TIMEOUT_S = 3.0
SHORTEST_SEARCH_S = 0.6
"""liblsl asks known peers only half a second after the multicast."""
NOT_OURS = "Streams with this bed's name are not laid out as rtbeam's are. Check what else publishes them."
NOT_OPENING = "The bed's streams were found but do not open. Let TCP ports 16572-16604 through."
_KINDS: tuple[Kind, ...] = get_args(Kind)
_RIPPLE_RATE_HZ = 500
_BUFFER_VALUES, _BUFFER_S = 5e6, (10, 360)
"""What an inlet holds while its reader is held up; its seconds are of signal, which a replay may hurry."""


@dataclass(frozen=True)
class Found:
    """The streams of one run. No inlet has been opened yet."""

    inlets: dict[Kind, Any]
    roots: dict[Kind, Element]


def find_bed(bed: str, wait_s: float, run: str | None = None) -> Found | None:
    """Search once. If `run` is given, only that run's streams will do. Raises `FAULTS` if a stream does not answer."""
    kinds = {stream_name(bed, kind): kind for kind in _KINDS}
    runs: dict[str, Found] = {}
    for info in _resolve(set(kinds), wait_s):
        buffer_s = np.clip(_BUFFER_VALUES / max(info.nominal_srate() * info.channel_count(), 1), *_BUFFER_S)
        inlet = pylsl.StreamInlet(info, max_buflen=int(buffer_s), recover=False)
        try:
            root = parse_xml(inlet.info(TIMEOUT_S).as_xml())
        except UnicodeDecodeError:
            raise RtbeamError(NOT_OURS) from None
        if number(root.findtext("desc/rtbeam/schema"), 0) > DESCRIPTION_VERSION:
            raise RtbeamError("The bed's streams come from a newer rtbeam. Upgrade this one.")
        found = runs.setdefault(root.findtext("desc/rtbeam/run", ""), Found({}, {}))
        found.inlets[kinds[info.name()]], found.roots[kinds[info.name()]] = inlet, root
    whole = [name for name, found in runs.items() if {"scalp", "virtual"} <= found.inlets.keys()]
    wanted = [name for name in whole if run in (None, name)]
    if len(wanted) > 1 or (whole and not wanted):
        raise RtbeamError("Another run has this bed's id, so its traces are not shown. Give each bed its own --bed.")
    return runs[wanted[0]] if wanted else None


def _resolve(names: set[str], wait_s: float) -> list[Any]:
    def look(wait_s: float) -> dict[str, Any]:
        return {info.uid(): info for info in pylsl.resolve_streams(wait_s) if outline(info).name in names}

    found = look(wait_s)
    fast = any(info.nominal_srate() >= _RIPPLE_RATE_HZ for info in found.values())
    if found and len({info.name() for info in found.values()}) < len(names) - (not fast):
        # Replies get lost, and a run may have been half-way through making its outlets.
        found |= look(1.0)
    return list(found.values())


def position_of(node: Element) -> Position | None:
    x, y, z = (number(node.findtext(f"location/{axis}"), math.nan) for axis in "XYZ")
    return (x, y, z) if math.hypot(x, y, z) < 1000 else None


def label_of(node: Element) -> str:
    return printable(node.findtext("label", ""))


def virtual_channels(root: Element) -> tuple[VirtualChannel, ...]:
    return tuple(
        VirtualChannel(
            name=label_of(node),
            kind="focus" if (kind := node.findtext("role")) == "focus" else "target" if kind == "target" else "grid",
            position_mm=position_of(node),
            region=node.findtext("region"),
        )
        for node in root.findall("desc/channels/channel")
    )
