"""`rtbeam.connect`: a live bed's virtual channels and alerts, in another process or on another host."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self, TypeVar

from rtbeam.errors import RtbeamError
from rtbeam.events import Source, VirtualChannel
from rtbeam.inputs.lsl import confine_lsl
from rtbeam.live.client_link import Block, Link
from rtbeam.live.client_reader import Reader
from rtbeam.outputs.messages import check_bed
from rtbeam.outputs.outlets import stream_name

if TYPE_CHECKING:
    from mne_lsl.stream import StreamLSL

__all__ = ["Bed", "Block", "connect"]

_T = TypeVar("_T")
_WAKE_S = 0.2
"""On Windows, Ctrl-C does not end a wait."""


def connect(bed: str = "bed1", *, timeout_s: float = 60.0, lsl_local: bool = False) -> "Bed":
    """Wait for a bed's LSL streams, and return it, to be used in a `with` block.

    `timeout_s` bounds this wait and every later one for samples; with `math.inf` neither ends. `lsl_local` looks on
    this machine only, and works only before the process's first other use of LSL.
    """
    return Bed(bed, timeout_s, lsl_local)


class Bed:
    """Iterate over it for `Block`s. It follows the bed through restarts. `connect` makes one."""

    def __init__(self, bed: str, timeout_s: float, lsl_local: bool) -> None:
        if not (isinstance(timeout_s, int | float) and timeout_s > 0):
            raise RtbeamError(f"timeout_s cannot be {timeout_s!r}. Give seconds above 0, or math.inf.")
        self._id, self._timeout_s, self._lsl_local = check_bed(str(bed)), float(timeout_s), lsl_local
        if lsl_local:
            confine_lsl()
        self._streams = ExitStack()
        self._reader = reader = Reader(self._id)
        try:
            link = self._wait(
                lambda: reader.first,
                f"Bed '{bed}' did not appear within {timeout_s:g} s.",
                f"Check that `rtbeam run --bed {bed}` has a signal; across subnets, set KnownPeers in lsl_api.cfg.",
            )
        except BaseException:
            self.close()
            raise
        assert link
        self._link: Link = link

    def __repr__(self) -> str:
        sizes = f"{len(self.channels)} virtual channels at {self.rate_hz:g} Hz"
        return f"<Bed {self._id}: {sizes}, {'closed' if self._reader.is_closed else self.source}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Block]:
        """Yield blocks until `close`. Raise RtbeamError if none comes for `timeout_s`; iterating again waits on."""
        fault = f"Bed '{self._id}' has sent nothing for {self._timeout_s:g} s."
        while taken := self._wait(self._reader.take, fault, "Check its run and its amplifier, or raise timeout_s."):
            before, (self._link, block) = self._link, taken
            yield block if self._link.run == before.run else replace(block, restarted=True)

    @property
    def channels(self) -> tuple[VirtualChannel, ...]:
        """The columns of the latest block. A focus channel has no position here: alerts carry it."""
        return self._link.channels

    @property
    def rate_hz(self) -> float:
        return self._link.rate_hz

    @property
    def source(self) -> Source:
        """Only `live` is a patient."""
        return self._link.source

    def mne_stream(
        self, kind: Literal["virtual", "ripple", "scalp", "events"] = "virtual", buffer_s: float = 10.0
    ) -> "StreamLSL":
        """Return a connected mne-lsl stream on this machine's clock. It is disconnected when the bed is closed.

        Signals are in volts, as MNE expects. `events` is an event stream for `EpochsStream`: its channel `alert` is 1
        for a spike, 2 for a ripple and 3 for gamma.
        """
        try:
            from rtbeam.live import client_mne
        except ModuleNotFoundError as error:
            raise RtbeamError(
                f"mne_stream needs {error.name}. In rtbeam's checkout, run: pip install '.[mne-lsl]'"
            ) from None
        if self._reader.is_closed:
            raise RtbeamError(f"Bed '{self._id}' has been closed. Connect again.")
        kinds = [name for name in self._link.source_ids if name != "markers"]
        if kind not in kinds:
            raise RtbeamError(f"Bed '{self._id}' has no {kind!r} stream. Choose from {', '.join(sorted(kinds))}.")
        if not (isinstance(buffer_s, int | float) and 0 < buffer_s <= 3600):
            raise RtbeamError(f"buffer_s cannot be {buffer_s!r}. Give seconds above 0, up to 3600.")
        if self._lsl_local:
            confine_lsl(client_mne.set_config_content)
        if kind == "events":
            return self._streams.enter_context(client_mne.event_stream(self._reader.listeners))
        name, source_id = stream_name(self._id, kind), self._link.source_ids[kind]
        return self._streams.enter_context(client_mne.signal_stream(name, source_id, buffer_s, self._link.shares_clock))

    def close(self) -> None:
        """End the iteration, and let the streams go. Any thread may call it, and so may a signal handler."""
        self._reader.close()
        self._streams.close()

    def _wait(self, get: Callable[[], _T | None], fault: str, remedy: str) -> _T | None:
        """Return what `get` gives, or None once closed."""
        reader, deadline = self._reader, time.monotonic() + self._timeout_s
        with reader.changed:
            while not reader.is_closed:
                if value := get():
                    return value
                if reader.failure:
                    raise reader.failure
                if (left_s := deadline - time.monotonic()) <= 0:
                    raise RtbeamError(f"{fault} {reader.problem or remedy}")
                reader.changed.wait(min(left_s, _WAKE_S))
        return None
