"""Play a recording, or any other signal, as an amplifier would send it."""

import json
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pylsl
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.head.layout import resolve_layout
from rtbeam.head.montage import name_channels
from rtbeam.head.montage_files import read_montage
from rtbeam.head.positions import Cap
from rtbeam.inputs import link
from rtbeam.inputs.channels import is_ecg
from rtbeam.inputs.description import Channel, is_cap_name
from rtbeam.inputs.recording import Recording
from rtbeam.inputs.signal import Gap, Item, Marker, Samples, SignalInfo

DEFAULT_NAME = "rtbeam-replay"
SPEEDS = (0.01, 10_000.0)
SEAM = "replay starts again"
_CHUNK_S = 0.016
_LEAD_S = 20.0
_LINGER_S = 2.0


class _Stopped(Exception):
    pass


def looped(recording: Recording) -> Iterator[Item]:
    """Yield a recording over and over, with a joint and a marker at each seam."""
    assert recording.info.n_samples is not None
    start_s = 0.0
    while True:
        for item in recording:
            yield replace(item, time_s=item.time_s + start_s) if isinstance(item, Marker) else item
        start_s += recording.info.n_samples / recording.info.rate_hz
        yield Gap(0, SEAM)
        yield Marker(SEAM, start_s)


def play(
    info: SignalInfo,
    items: Iterable[Item],
    *,
    name: str = DEFAULT_NAME,
    speed: float = 1.0,
    wait: bool = False,
    stop: threading.Event | None = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Send `items` until they run out or `stop` is set. `progress` is told the seconds of signal sent so far.

    With `wait`, nothing is sent until someone listens. An rtbeam listener that falls behind is always waited for.
    """
    if not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise RtbeamError(f"--speed must be from {SPEEDS[0]:g} to {SPEEDS[1]:g}, not {speed:g}.")
    if not 0 < len(name) <= 200 or not name.isprintable() or name != name.strip():
        raise RtbeamError("--name must be 1 to 200 printable characters, with no space at either end.")
    player = _Player(info, name, speed, stop or threading.Event(), progress or (lambda _: None))
    try:
        player.begin(wait)
        # A block's markers follow it among the items, but must be sent while it plays.
        block: Samples | None = None
        for item in items:
            if isinstance(item, Marker):
                player.markers.append(item)
                continue
            if block is not None:
                player.send(block.data_uv)
            block = item if isinstance(item, Samples) else None
            if isinstance(item, Gap):
                player.skip(item.n_samples)
        if block is not None:
            player.send(block.data_uv)
        player.end()
    except _Stopped:
        pass
    finally:
        player.close()


class _Player:
    """Stamps lie on one grid, so that a listener can count exactly what a gap left out."""

    def __init__(
        self, info: SignalInfo, name: str, speed: float, stop: threading.Event, progress: Callable[[float], None]
    ) -> None:
        self.markers: deque[Marker] = deque()
        self._stop, self._progress, self._rate_hz, self._speed = stop, progress, info.rate_hz, speed
        self._period_s = 1 / (info.rate_hz * speed)
        lead_s = min(_LEAD_S, link.buffer_s(len(info.labels), info.rate_hz) / 3)
        self._lead_s = lead_s / speed
        self._chunk = max(1, round(info.rate_hz * min(_CHUNK_S * speed, lead_s / 4)))
        self._index, self._n_joints = 0, 0
        self._origin_s = self._sent_stamp = 0.0
        self._is_greeted = False
        replay_id = f"rtbeam-replay-{uuid.uuid4().hex}"
        self._control = link.link_outlet(replay_id, "control", "string")
        texts = pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"{replay_id}-markers")
        self._texts = pylsl.StreamOutlet(texts)
        self._listeners = link.Listeners(replay_id)
        self._outlet = pylsl.StreamOutlet(_stream_info(_with_montage(info), name, speed, replay_id))

    def close(self) -> None:
        link.let_drain(self._outlet, self._texts, self._control)
        del self._listeners, self._outlet, self._texts, self._control  # pylsl frees each with its last reference

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(max(seconds, 0)):
            raise _Stopped

    def _stamp(self, index: float) -> float:
        return self._origin_s + (index + self._n_joints * link.JOINT) * self._period_s

    def begin(self, wait: bool) -> None:
        if wait:
            while not self._outlet.have_consumers():
                self._pause(0.02)
            self._listeners.greet(0.0)
            self._is_greeted = True
            self._pause(0.2)  # samples pushed just as a stream opens can miss it
        self._origin_s = self._sent_stamp = pylsl.local_clock()

    def skip(self, n_samples: int) -> None:
        self._index += n_samples
        self._n_joints += not n_samples

    def send(self, data_uv: NDArray[np.float32]) -> None:
        for start in range(0, len(data_uv), self._chunk):
            chunk = data_uv[start : start + self._chunk]
            stamps = self._stamp(self._index) + np.arange(len(chunk)) * self._period_s
            while (early_s := stamps[-1] - pylsl.local_clock()) > 0:
                self._pause(min(early_s, 0.5))
            self._let_listeners_reach(self._sent_stamp - self._lead_s)
            self._index += len(chunk)
            self._send_markers(self._index / self._rate_hz)
            self._outlet.push_chunk(chunk, stamps.tolist())
            self._sent_stamp = float(stamps[-1])
            self._progress(self._index / self._rate_hz)

    def _let_listeners_reach(self, stamp: float) -> None:
        was_greeted, self._is_greeted = self._is_greeted, self._outlet.have_consumers()
        if self._is_greeted and not was_greeted and self._speed > 4:
            self._listeners.greet(self._sent_stamp)  # at this speed its buffer might be full before it is noticed
        self._pause(0)
        while max(self._listeners.slowest(self._sent_stamp), self._origin_s) < stamp:
            self._pause(0.002)

    def _send_markers(self, before_s: float) -> None:
        while self.markers and self.markers[0].time_s < before_s:
            marker = self.markers.popleft()
            stamp = self._stamp(marker.time_s * self._rate_hz)
            self._texts.push_sample([marker.text], stamp)
            self._control.push_sample([json.dumps({"text": marker.text, "duration_s": marker.duration_s})], stamp)

    def end(self) -> None:
        """Stay until the listeners have everything: LSL discards what is unread when an outlet closes."""
        self._send_markers(np.inf)
        self._control.push_sample(["null"], self._sent_stamp)
        if self._control.have_consumers():
            self._listeners.greet(self._sent_stamp)
            self._let_listeners_reach(self._sent_stamp)
        deadline_s = pylsl.local_clock() + _LINGER_S
        while self._outlet.have_consumers() and pylsl.local_clock() < deadline_s:
            self._listeners.slowest(self._sent_stamp)  # hangs up on those that are done
            self._pause(0.02)


def _with_montage(info: SignalInfo) -> SignalInfo:
    """Turn a montage into labels and positions, unless it is a cap's name: a listener may not have the file."""
    montage = info.settings.montage
    if montage is None or is_cap_name(montage):
        return info
    labels, positions_mm = name_channels(info.labels, montage, info.positions_mm).labels, None
    if isinstance(read_montage(montage), Cap):
        layout = resolve_layout(info.labels, montage=montage)
        if not layout.referential:
            raise RtbeamError("a bipolar stream has no place for positions. Give --montage to 'rtbeam run' instead.")
        places = zip(layout.picks, layout.positions_mm.tolist(), strict=True)
        positions_mm = {labels[pick]: (x, y, z) for pick, (x, y, z) in places}
    return replace(info, labels=labels, positions_mm=positions_mm, settings=replace(info.settings, montage=None))


def _stream_info(info: SignalInfo, name: str, speed: float, replay_id: str) -> pylsl.StreamInfo:
    """Describe the stream. Nothing in it names the file, the patient or the day of the recording."""
    stream = pylsl.StreamInfo(name, "EEG", len(info.labels), info.rate_hz, "float32", replay_id)
    own = stream.desc().append_child("rtbeam")
    own.append_child_value("source", "demo" if info.source == "demo" else "replay")
    own.append_child_value("speed", repr(float(speed)))
    if info.settings.montage:
        own.append_child_value("cap", info.settings.montage)
    channels = stream.desc().append_child("channels")
    for label in info.labels:
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("type", "ECG" if is_ecg(Channel(label)) else "EEG")
        channel.append_child_value("unit", "microvolts")
        if position_mm := (info.positions_mm or {}).get(label):
            location = channel.append_child("location")
            for axis, value in zip("XYZ", position_mm, strict=True):
                location.append_child_value(axis, repr(float(value)))
    return stream
