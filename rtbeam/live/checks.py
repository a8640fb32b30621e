"""The checks of `rtbeam doctor`. Each tries the real thing, and says what to do if that fails."""

import asyncio
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import aiomqtt
import numpy as np
import pylsl
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.inputs.discovery import StreamLost, address, choose_stream, find_streams, not_found
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.signal import Gap, Item, Samples, SignalInfo
from rtbeam.live.intro import bad_electrodes_text
from rtbeam.outputs.broker import start_broker
from rtbeam.outputs.mqtt_address import BrokerAddress
from rtbeam.outputs.mqtt_claim import claim
from rtbeam.pipeline import Pipeline
from rtbeam.settings import Settings

_WAIT_S = 5.0
_EMBEDDED_START_S = 20.0
_PLAUSIBLE_UV = (1.0, 300.0)
_BUSY_SHARE = 0.5


@dataclass(frozen=True)
class Finding:
    """A `fault` keeps a run from working as it should. A `note` does not."""

    grade: Literal["ok", "note", "fault"]
    topic: str
    text: str


def check_lsl() -> Finding:
    """Send one sample to ourselves, by way of discovery."""
    name = f"rtbeam-doctor-{secrets.token_hex(4)}"
    version = f"liblsl {pylsl.library_version() / 100:.2f}"
    with suppress(RuntimeError):  # pylsl's errors
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Test", 1, 0, "float32", name))
        for stream in pylsl.resolve_byprop("source_id", name, 1, _WAIT_S):
            inlet = pylsl.StreamInlet(stream, recover=False)
            inlet.open_stream(_WAIT_S)
            for _ in range(10):  # a sample pushed just as a stream opens can miss it
                outlet.push_sample([1.0])
                if inlet.pull_sample(_WAIT_S / 10)[0]:
                    del inlet  # before the outlet, or liblsl logs an error
                    return Finding("ok", "LSL", f"A test stream was found and read ({version}).")
    return Finding(
        "fault",
        "LSL",
        "A test stream on this machine could not be read. Let UDP 16571 and TCP and UDP 16572-16604 through the "
        "firewall, and check lsl_api.cfg. On a machine without a network, add --lsl-local.",
    )


def check_broker(broker: BrokerAddress, bed: str) -> Finding:
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(_check_broker(broker, bed))


async def _check_broker(broker: BrokerAddress, bed: str) -> Finding:
    embedded, deadline = None, time.monotonic() + _EMBEDDED_START_S
    while True:
        try:
            async with broker.client("run") as client:
                await claim(client, bed)
        except RtbeamError as error:
            return Finding("note", "Broker", f"{broker} answers. {error}")
        except aiomqtt.MqttError as error:
            if refusal := broker.refusal(error):
                return Finding("fault", "Broker", refusal)
            if not broker.may_embed:
                remedy = "Check that it runs, its host and port, and whether it needs mqtts:// or mqtt://."
                return Finding("fault", "Broker", f"{broker} does not answer ({error}). {remedy}")
            embedded = embedded or start_broker(broker.port)
            if embedded.poll() is not None or time.monotonic() > deadline:
                remedy = "Another program may hold the port: set RTBEAM_MQTT_PORT to a free one, or give --mqtt."
                return Finding("fault", "Broker", f"The embedded broker cannot start at {broker}. {remedy}")
            await asyncio.sleep(0.1)
        else:
            which = f"The embedded broker starts at {broker}" if embedded else f"{broker} answers"
            return Finding("ok", "Broker", f"{which}, and no run is live as '{bed}'.")


def check_signal(name: str | None, settings: Settings, listen_s: float) -> Iterator[Finding]:
    """Listen to the stream, and put what it sends through the pipeline."""
    try:
        streams = find_streams()
        if (stream := choose_stream(streams, name)) is None:
            yield Finding("fault" if name else "note", "Stream", not_found(streams, name))
            return
        with Inlet(stream, settings) as inlet:
            items = _listen(inlet, listen_s)
            if (info := inlet.info) is None or not items:
                remedy = "Start the acquisition in the amplifier's program."
                yield Finding("fault", "Stream", f"{address(stream)} is there, but sends no signal. {remedy}")
                return
            yield Finding(
                "ok", "Stream", f"{address(stream)} sends {len(info.labels)} channels at {info.rate_hz:g} Hz."
            )
            yield from (Finding("note", "Stream", note) for note in (*info.notes, *inlet.take_notes()))
            yield _timing(items, inlet, info)
        yield from _signal(items, info)
    except RtbeamError as error:
        yield Finding("fault", "Stream", str(error))


def _listen(inlet: Inlet, listen_s: float) -> list[Item]:
    items: list[Item] = []
    deadline, n_samples = time.monotonic() + listen_s, 0
    # The second bound keeps a fast replay from filling the memory.
    while time.monotonic() < deadline and not (inlet.info and n_samples > 2 * listen_s * inlet.info.rate_hz):
        try:
            arrived = inlet.pull(0.1)
        except StreamLost as loss:
            if inlet.info and inlet.info.source != "live":
                break
            raise RtbeamError(f"During the check, {loss} Check the amplifier's program and the network.") from None
        n_samples += sum(len(item.data_uv) for item in arrived if isinstance(item, Samples))
        items += arrived
    return items


def _timing(items: list[Item], inlet: Inlet, info: SignalInfo) -> Finding:
    if inlet.rate_fault:
        return Finding("fault", "Timing", inlet.rate_fault)
    if inlet.silent_s > 2:
        return Finding("fault", "Timing", "The samples stopped coming. Check the amplifier and its program.")
    if gaps := [item for item in items if isinstance(item, Gap)]:
        remedy = "Check the wireless link or the network, and the load on the sending machine."
        grade: Literal["fault", "note"] = "fault" if info.source == "live" else "note"
        return Finding(grade, "Timing", f"The signal broke {len(gaps)} times ({gaps[0].reason}). {remedy}")
    return Finding("ok", "Timing", "Samples arrive without gaps.")


def _signal(items: list[Item], info: SignalInfo) -> Iterator[Finding]:
    pipeline = Pipeline(info.labels, info.rate_hz, info.settings, positions_mm=info.positions_mm)
    layout = pipeline.layout
    left_out = [label for label, why in (info.left_out | layout.left_out).items() if why != "ECG"]
    rest = f" Left out: {', '.join(left_out)}. If any of those is on the scalp, give --montage." if left_out else ""
    yield Finding("ok", "Channels", f"{len(layout.picks)} have known positions.{rest}")

    blocks = [item.data_uv for item in items if isinstance(item, Samples)]
    bad: dict[str, str] = {}
    with threadpool_limits(1):
        began_s = time.thread_time()
        for item in items:
            if isinstance(item, Samples):
                bad = pipeline.process(item.data_uv).bad_channels
            elif isinstance(item, Gap):
                pipeline.gap(item.n_samples)
        share = (time.thread_time() - began_s) * info.rate_hz / sum(map(len, blocks))

    yield _amplitude(np.concatenate(blocks)[:, list(layout.picks)], info.rate_hz)
    if bad:
        remedy = "Check their gel and leads, or --exclude them."
        yield Finding("fault", "Electrodes", f"Bad: {bad_electrodes_text(bad)}. {remedy}")
    else:
        yield Finding("ok", "Electrodes", "None is flat, railed, noisy or bridged.")
    if why := pipeline.lanes_off.get("ripple"):
        yield Finding("note", "Ripples", f"The ripple lane is off: {why}. Raise the amplifier's rate to see ripples.")
    load = f"Processing this stream takes {share:.0%} of one core."
    if share < _BUSY_SHARE:
        yield Finding("ok", "Speed", load)
    else:
        yield Finding("fault" if share >= 1 else "note", "Speed", f"{load} Use fewer targets or a lower rate.")


def _amplitude(data_uv: NDArray[np.float32], rate_hz: float) -> Finding:
    """Judge the spread within half seconds, which offsets and drift hardly touch."""
    pieces = np.array_split(data_uv, max(round(2 * len(data_uv) / rate_hz), 1))
    spreads_uv = np.array([piece.std(axis=0, dtype=np.float64) for piece in pieces])
    if not np.isfinite(spreads_uv).any():
        return Finding("fault", "Amplitude", "The samples are not numbers. Check the amplifier's link.")
    size_uv = float(np.median(spreads_uv[np.isfinite(spreads_uv)]))
    if _PLAUSIBLE_UV[0] <= size_uv <= _PLAUSIBLE_UV[1]:
        return Finding("ok", "Amplitude", f"{size_uv:.0f} µV RMS, as EEG should be.")
    remedy = "Check the cap, the reference and the ground, or give the true unit with --unit."
    return Finding(
        "fault",
        "Amplitude",
        f"{size_uv:,.{2 if size_uv < 1 else 0}f} µV RMS is not EEG, which has some 5 to 100. {remedy}",
    )
