"""A bed's LSL streams. A thread finds and opens them, since that waits; reading them never does."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, repeat
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from rtbeam.errors import RtbeamError
from rtbeam.events import Position, VirtualChannel
from rtbeam.head.layout import Layout
from rtbeam.inputs.description import describe_stream, number, parse_xml, printable
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.timeline import Lane, Timeline
from rtbeam.outputs.outlets import DESCRIPTION_VERSION, Kind, stream_name

_KINDS: tuple[Kind, ...] = ("scalp", "virtual", "ripple", "events", "markers")
_LANES: tuple[Lane, ...] = ("scalp", "virtual", "ripple")
_RATES_HZ = (50, 20_000)
_RIPPLE_RATE_HZ = 500
_BUFFER_VALUES, _BUFFER_S = 5e6, (10, 360)
"""What an inlet holds while the window is held up; its seconds are of signal, which a replay may hurry."""
_TIMEOUT_S = 3.0
_CHUNK = 512
_FAULTS = (LostError, LslTimeoutError)


class Link:
    """The open streams of one run."""

    def __init__(self, inlets: dict[Kind, Any], roots: dict[Kind, Element]) -> None:
        self._inlets = inlets
        scalp = describe_stream(roots["scalp"])
        self.run = roots["scalp"].findtext("desc/rtbeam/run", "")
        self.source, self.speed = scalp.source, scalp.speed
        layout, channels = _layout(roots["scalp"]), _channels(roots["virtual"])
        widths = {lane: inlets[lane].channel_count for lane in _LANES if lane in inlets}
        if (
            not _RATES_HZ[0] <= scalp.rate_hz <= _RATES_HZ[1]
            or len(layout.labels) != widths["scalp"]
            or any(widths[lane] != len(channels) for lane in widths if lane != "scalp")
            or any((inlet.channel_format == pylsl.cf_float32) != (kind in _LANES) for kind, inlet in inlets.items())
        ):
            raise RtbeamError(_NOT_OURS)
        self.timeline = Timeline(scalp.rate_hz, widths)
        self.signals = Signals(self.timeline, scalp.rate_hz, layout, channels, "ripple" in widths)
        self.heard_at = time.monotonic()
        """When the newest sample came."""
        self.lost = False
        self._correction_s: float | None = None

    def wall_s(self, stamp: float) -> float | None:
        """A stamp as seconds since 1970; None until the two machines' clocks have been compared."""
        return None if self._correction_s is None else stamp + self._correction_s + time.time() - pylsl.local_clock()

    def pull(self) -> None:
        """Move all the samples that have come into the timeline."""
        try:
            for lane in (lane for lane in _LANES if lane in self._inlets):
                # Bounded, so that a replay at full speed cannot keep the window from drawing.
                for _ in range(64):
                    values, stamps = self._inlets[lane].pull_chunk(max_samples=_CHUNK, as_numpy=True)
                    if len(stamps):
                        self.timeline.add(lane, values, stamps)
                        self.heard_at = time.monotonic()
                    if len(stamps) < _CHUNK:
                        break
            with suppress(LslTimeoutError):
                self._correction_s = self._inlets["scalp"].time_correction(0.0)
        except LostError:
            self.lost = True

    def texts(self, kind: Kind) -> Iterator[tuple[bytes, float]]:
        with suppress(LostError):
            if kind in self._inlets:
                values, stamps = self._inlets[kind].pull_chunk(max_samples=64, as_numpy=True)
                yield from zip(values[:, 0], stamps.tolist(), strict=True)

    def close(self) -> None:
        # pylsl has no close that frees an inlet: it ends with its last reference.
        self._inlets, self.lost = {}, True


_NOT_OURS = "Streams with this bed's name are not laid out as rtbeam's are. Check what else publishes them."


class Finder:
    """Looks for a bed's streams until it has opened them, or is closed."""

    def __init__(self, bed: str) -> None:
        self.link: Link | None = None
        self.problem: str | None = None
        self.run: str | None = None
        """If set, only this run's streams will do."""
        self._names = {stream_name(bed, kind): kind for kind in _KINDS}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="lsl-finder", daemon=True)
        self._thread.start()

    def close(self, wait_s: float = 0.0) -> None:
        self._closed.set()
        self._thread.join(wait_s)

    def _work(self) -> None:
        # liblsl asks known peers only half a second after the multicast, so no search can be shorter.
        waits_s = chain([0.6], repeat(1.0))
        while self.link is None and not self._closed.is_set():
            try:
                self.link = self._open(self._resolve(next(waits_s)))
            except _FAULTS:
                self.problem = "The bed's streams were found but do not open. Let TCP ports 16572-16604 through."
            except RtbeamError as error:
                self.problem = str(error)
                self._closed.wait(1.0)

    def _resolve(self, wait_s: float) -> list[Any]:
        found = {info.uid(): info for info in pylsl.resolve_streams(wait_s) if info.name() in self._names}
        kinds = {self._names[info.name()] for info in found.values()}
        fast = any(info.nominal_srate() >= _RIPPLE_RATE_HZ for info in found.values())
        if found and len(kinds) < len(_KINDS) - (not fast):
            # Replies get lost, and a run may have been half-way through making its outlets.
            found |= {info.uid(): info for info in pylsl.resolve_streams(1.0) if info.name() in self._names}
        return list(found.values())

    def _open(self, found: list[Any]) -> Link | None:
        inlets: dict[str, dict[Kind, Any]] = {}
        roots: dict[str, dict[Kind, Element]] = {}
        for info in found:
            buffer_s = np.clip(_BUFFER_VALUES / max(info.nominal_srate() * info.channel_count(), 1), *_BUFFER_S)
            inlet = pylsl.StreamInlet(info, max_buflen=int(buffer_s), recover=False)
            try:
                root = parse_xml(inlet.info(_TIMEOUT_S).as_xml())
            except UnicodeDecodeError:
                raise RtbeamError(_NOT_OURS) from None
            if number(root.findtext("desc/rtbeam/schema"), 0) > DESCRIPTION_VERSION:
                raise RtbeamError("The bed's streams come from a newer rtbeam. Upgrade this one.")
            run, kind = root.findtext("desc/rtbeam/run", ""), self._names[info.name()]
            inlets.setdefault(run, {})[kind] = inlet
            roots.setdefault(run, {})[kind] = root
        whole = [run for run in inlets if {"scalp", "virtual"} <= inlets[run].keys()]
        runs = [run for run in whole if self.run in (None, run)]
        if len(runs) > 1 or (whole and not runs):
            raise RtbeamError(
                "Another run has this bed's id, so its traces are not shown. Give each bed its own --bed."
            )
        self.problem = None
        if not runs or self._closed.is_set():
            return None
        link = Link(inlets[runs[0]], roots[runs[0]])
        for inlet in inlets[runs[0]].values():
            inlet.open_stream(_TIMEOUT_S)
        link.heard_at = time.monotonic()
        return link


def _position(node: Element) -> Position | None:
    x, y, z = (number(node.findtext(f"location/{axis}"), math.nan) for axis in "XYZ")
    return (x, y, z) if math.hypot(x, y, z) < 1000 else None


def _label(node: Element) -> str:
    return printable(node.findtext("label", ""))


def _channels(root: Element) -> tuple[VirtualChannel, ...]:
    return tuple(
        VirtualChannel(
            name=_label(node),
            kind="focus" if (kind := node.findtext("role")) == "focus" else "target" if kind == "target" else "grid",
            position_mm=_position(node),
            region=node.findtext("region"),
        )
        for node in root.findall("desc/channels/channel")
    )


def _layout(root: Element) -> Layout:
    nodes = root.findall("desc/channels/channel")
    labels = tuple(map(_label, nodes))
    ecg = len(nodes) - 1 if nodes and nodes[-1].findtext("type") == "ECG" else None
    names = labels[:ecg]
    positions_mm = {_label(node): _position(node) for node in root.findall("desc/electrodes/electrode")}
    columns = {electrode: column for column, electrode in enumerate(positions_mm)}
    matrix = np.zeros((len(names), len(columns)))
    for row, name in zip(matrix, names, strict=True):
        ends = [name] if name in columns else name.split("-", 1)
        if not columns.keys() >= set(ends):
            raise RtbeamError(_NOT_OURS)
        row[[columns[end] for end in ends]] = (1, -1)[: len(ends)]
    if min(matrix.shape) < 3 or None in positions_mm.values():
        raise RtbeamError(_NOT_OURS)
    return Layout(
        labels=labels,
        picks=tuple(range(len(names))),
        names=names,
        electrodes=tuple(columns),
        positions_mm=np.array(list(positions_mm.values())),
        matrix=matrix,
        ecg=ecg,
        left_out={},
    )
