"""A bed's streams as mne-lsl's `StreamLSL`."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

import mne
import numpy as np
import pylsl
from mne_lsl.lsl import set_config_content
from mne_lsl.stream import StreamLSL

from rtbeam.errors import RtbeamError
from rtbeam.events import Event, EventType
from rtbeam.inputs.link import PRIVATE_TYPE, let_drain

__all__ = ["event_stream", "set_config_content", "signal_stream"]

_CODES = {name: code for code, name in enumerate(get_args(EventType), 1)}
_VOLTS = 1e-6
_TIMEOUT_S = 15.0
_POLL_S = 0.01
_HELD_EVENTS = 1000


@contextmanager
def signal_stream(name: str, source_id: str, buffer_s: float, shares_clock: bool) -> Iterator[StreamLSL]:
    with _connected(StreamLSL(buffer_s, name=name, source_id=source_id), shares_clock) as stream:
        # MNE takes all values for volts, whatever unit is declared. mne-lsl has no public way to add a callback before
        # the first samples come, so those are scaled in its buffer.
        with stream._interrupt_acquisition():
            stream._buffer *= _VOLTS
            stream.add_callback(_in_volts)
        stream.set_channel_units(dict.fromkeys(stream.ch_names, 0))
        positions_m = {ch["ch_name"]: ch["loc"][:3].copy() for ch in stream.info["chs"] if np.isfinite(ch["loc"][0])}
        if positions_m:
            stream.set_montage(mne.channels.make_dig_montage(positions_m, coord_frame="head"), on_missing="ignore")
        yield stream


@contextmanager
def event_stream(listeners: list[Callable[[Event], None]]) -> Iterator[StreamLSL]:
    """mne-lsl refuses streams of text, so the alerts are passed on as numbers through an outlet in this process."""
    source_id = f"rtbeam-codes-{secrets.token_hex(8)}"
    info = pylsl.StreamInfo("rtbeam-codes", PRIVATE_TYPE, 1, pylsl.IRREGULAR_RATE, "int32", source_id)
    info.set_channel_labels(["alert"])
    info.set_channel_types(["stim"])
    info.set_channel_units(["none"])
    outlet = pylsl.StreamOutlet(info)

    def pass_on(event: Event) -> None:
        if event.type in _CODES:
            outlet.push_sample([_CODES[event.type]], event.lsl_time)

    with _connected(StreamLSL(_HELD_EVENTS, source_id=source_id), shares_clock=True) as stream:
        listeners.append(pass_on)
        try:
            yield stream
        finally:
            listeners.remove(pass_on)
            let_drain(outlet)


@contextmanager
def _connected(stream: StreamLSL, shares_clock: bool) -> Iterator[StreamLSL]:
    try:
        stream.connect(_POLL_S, processing_flags=None if shares_clock else ["clocksync"], timeout=_TIMEOUT_S)
    except (RuntimeError, TimeoutError):
        raise RtbeamError("mne-lsl could not open the bed's stream. Check that its run is still going.") from None
    try:
        yield stream
    finally:
        if stream.connected:
            stream.disconnect()


def _in_volts(data: Any, timestamps: Any, _info: Any) -> tuple[Any, Any]:
    return data * np.float32(_VOLTS), timestamps
