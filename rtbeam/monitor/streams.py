"""A bed's LSL streams. A thread finds and opens them, since that waits; reading them never does."""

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
from rtbeam.head.layout import Layout
from rtbeam.inputs.description import describe_stream
from rtbeam.live.search import (
    FAULTS,
    NOT_OPENING,
    NOT_OURS,
    SHORTEST_SEARCH_S,
    TIMEOUT_S,
    find_bed,
    label_of,
    position_of,
    virtual_channels,
)
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.timeline import Lane, Timeline
from rtbeam.outputs.outlets import Kind

_LANES: tuple[Lane, ...] = ("scalp", "virtual", "ripple")
_RATES_HZ = (50, 20_000)
_CHUNK = 512
_SILENCE_S = 2.0
"""No sample for this long is a lost signal. Some connectors send one block a second."""
_SEARCH_S = 6.0


class Link:
    """The open streams of one run."""

    def __init__(self, inlets: dict[Kind, Any], roots: dict[Kind, Element]) -> None:
        self._inlets = inlets
        scalp = describe_stream(roots["scalp"])
        self.run = roots["scalp"].findtext("desc/rtbeam/run", "")
        self.source, self.speed = scalp.source, scalp.speed
        layout, channels = _layout(roots["scalp"]), virtual_channels(roots["virtual"])
        widths = {lane: inlets[lane].channel_count for lane in _LANES if lane in inlets}
        if (
            not _RATES_HZ[0] <= scalp.rate_hz <= _RATES_HZ[1]
            or len(layout.labels) != widths["scalp"]
            or any(widths[lane] != len(channels) for lane in widths if lane != "scalp")
            or any((inlet.channel_format == pylsl.cf_float32) != (kind in _LANES) for kind, inlet in inlets.items())
        ):
            raise RtbeamError(NOT_OURS)
        self.timeline = Timeline(scalp.rate_hz, widths)
        self.signals = Signals(self.timeline, scalp.rate_hz, layout, channels, "ripple" in widths)
        for inlet in inlets.values():
            inlet.open_stream(TIMEOUT_S)
        self.heard_at = time.monotonic()
        """When the newest sample came."""
        self.lost = False
        self._correction_s: float | None = None

    @property
    def flowing(self) -> bool:
        return not self.lost and self.timeline.stop > 0 and time.monotonic() - self.heard_at < _SILENCE_S

    @property
    def newest_stamp(self) -> float | None:
        return self.timeline.stamp_at(self.timeline.stop - 1)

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


class Finder:
    """Looks for a bed's streams until it has opened them, or is closed."""

    def __init__(self, bed: str, run: str | None) -> None:
        self.link: Link | None = None
        self._problem: str | None = None
        self._began_at = time.monotonic()
        self.run = run
        """If set, only this run's streams will do."""
        self._bed = bed
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="lsl-finder", daemon=True)
        self._thread.start()

    @property
    def news(self) -> str:
        """Why there are no traces yet."""
        if self._problem:
            return self._problem
        if self.link or time.monotonic() - self._began_at < _SEARCH_S:
            return "Connecting to the bed's streams…"
        return (
            "Alerts and alarms arrive, but the bed's LSL streams are not found from this machine. "
            "Add the bed's host to KnownPeers in lsl_api.cfg."
        )

    def close(self, wait_s: float = 0.0) -> None:
        self._closed.set()
        self._thread.join(wait_s)

    def _work(self) -> None:
        waits_s = chain([SHORTEST_SEARCH_S], repeat(1.0))
        while self.link is None and not self._closed.is_set():
            try:
                found = find_bed(self._bed, next(waits_s), self.run)
                self._problem = None
                if found and not self._closed.is_set():
                    self.link = Link(found.inlets, found.roots)
            except FAULTS:
                self._problem = NOT_OPENING
            except RtbeamError as error:
                self._problem = str(error)
                self._closed.wait(1.0)


def _layout(root: Element) -> Layout:
    nodes = root.findall("desc/channels/channel")
    labels = tuple(map(label_of, nodes))
    ecg = len(nodes) - 1 if nodes and nodes[-1].findtext("type") == "ECG" else None
    names = labels[:ecg]
    positions_mm = {label_of(node): position_of(node) for node in root.findall("desc/electrodes/electrode")}
    columns = {electrode: column for column, electrode in enumerate(positions_mm)}
    matrix = np.zeros((len(names), len(columns)))
    for row, name in zip(matrix, names, strict=True):
        ends = [name] if name in columns else name.split("-", 1)
        if not columns.keys() >= set(ends):
            raise RtbeamError(NOT_OURS)
        row[[columns[end] for end in ends]] = (1, -1)[: len(ends)]
    if min(matrix.shape) < 3 or None in positions_mm.values():
        raise RtbeamError(NOT_OURS)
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
