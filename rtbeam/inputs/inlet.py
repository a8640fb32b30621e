"""One connection to an LSL stream: samples in µV on the local clock, with gaps and markers."""

import json
import socket
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pylsl
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.inputs import link
from rtbeam.inputs.channels import Selection
from rtbeam.inputs.clock import FOREIGN_S, StreamClock
from rtbeam.inputs.discovery import (
    TIMEOUT_S,
    StreamEnded,
    StreamLost,
    describe,
    full_xml,
    host,
    is_called,
    outline,
)
from rtbeam.inputs.gaps import GapFinder, Span, Stamps, mend
from rtbeam.inputs.markers import MarkerFeed
from rtbeam.inputs.signal import Gap, Item, Marker, Samples, SignalInfo
from rtbeam.inputs.triggers import Triggers
from rtbeam.inputs.units import has_signal
from rtbeam.settings import Settings

_PULL_VALUES = 2**19
_PULL_S = 5
_STALL_S = 1.0
_CORRECTION_INTERVAL_S = 5.0
_ROLL_CALL_S = 4.0


class Inlet:
    """A connected stream. It never reconnects by itself, since the stream may return changed: make a new Inlet."""

    def __init__(
        self, stream: pylsl.StreamInfo, settings: Settings, markers: str | None = None, previous: "Inlet | None" = None
    ) -> None:
        """`markers` names a marker stream. `previous` is the inlet that was lost, if this one takes its place."""
        if stream.channel_format() == pylsl.cf_string:
            raise RtbeamError(f"{outline(stream).name!r} carries text, not EEG. Name it with --markers instead.")
        self.info: SignalInfo | None = None
        """None until the first second has settled the units."""
        self.continues = False
        """Once `info` is set: whether the stream is as `previous` knew it, so that the sample index counts on."""
        self._previous: Inlet | None = previous._previous if previous and previous.info is None else previous
        self._uid, self._is_on_this_host = stream.uid(), host(stream) == socket.gethostname()
        seconds = link.buffer_s(stream.channel_count(), stream.nominal_srate() or 100)
        self._inlet = pylsl.StreamInlet(stream, max_buflen=seconds, recover=False, as_numpy=True)
        self._xml = full_xml(self._inlet)
        self._description = description = describe(self._xml)
        self._selection = selection = Selection(description, settings)
        self._is_replay = description.source != "live"
        period_s = 1 / (description.rate_hz * description.speed if self._is_replay else selection.rate_hz)
        self._finder = GapFinder(period_s, exact=self._is_replay)
        self._clock = StreamClock(self._finder, selection.rate_hz, is_replay=self._is_replay)
        n_channels = len(description.channels)
        n_rows = max(min(_PULL_VALUES // n_channels, round(_PULL_S * selection.rate_hz)), 1)
        self._buffer: NDArray[Any] = np.empty((n_rows, n_channels), self._inlet.np_dtype)
        self._held = self._buffer[:0].copy()
        self._spans: list[Span] = []
        self._flat: NDArray[Any] | None = None
        self._newest_stamp, self._end_stamp = 0.0, np.inf
        self._waiting: list[tuple[float, str, float]] = []
        self._roll_call: tuple[pylsl.ContinuousResolver, float] | None = None
        self._next_correction_s = 0.0
        self._loss: StreamLost | None = None
        with ExitStack() as self._resources:
            self._open(markers)
            self._resources = self._resources.pop_all()
        self._heard_s: float = pylsl.local_clock()

    def _open(self, markers: str | None) -> None:
        self._control = self._markers = self._progress = None
        self._marker_name, self._has_markers = markers, True
        if self._is_replay:
            replay_id = self._description.source_id
            self._progress = link.link_outlet(replay_id, "progress", "double64")
            self._control = MarkerFeed(lambda other: outline(other).source_id == link.link_id(replay_id, "control"))
        if markers and not (self._is_replay and markers == f"{self._description.name}-markers"):
            self._markers = MarkerFeed(lambda other: is_called(other, markers) and _may_be_markers(other))
        for feed in filter(None, (self._control, self._markers)):
            self._resources.callback(feed.close)
            feed.wait()
        try:
            self._inlet.open_stream(TIMEOUT_S)
        except RuntimeError as error:  # pylsl's LostError and TimeoutError
            raise StreamLost(f"{self._description.name!r} does not answer. Check its program.") from error
        with suppress(RuntimeError):
            self._inlet.time_correction(0.0)  # sets the measuring going

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._progress:
            link.take_leave(self._progress)
        self._resources.close()
        self._loss = self._loss or StreamLost("the inlet is closed.")
        self._inlet = self._progress = self._roll_call = None  # pylsl frees each with its last reference

    @property
    def silent_s(self) -> float:
        """Seconds since the last sample, or since connecting."""
        return float(pylsl.local_clock() - self._heard_s)

    @property
    def backlog_s(self) -> float:
        """Seconds of signal that have arrived and wait to be pulled."""
        return float(self._inlet.samples_available() / self._selection.rate_hz) if self._inlet else 0.0

    @property
    def rate_fault(self) -> str | None:
        """Set while the stream delivers another rate than it declares."""
        return self._finder.rate_fault()

    def take_notes(self) -> list[str]:
        """Return what there is to announce since the last call, beyond `info.notes`."""
        notes, self._clock.notes = self._clock.notes, []
        if self._markers and self._markers.connected.is_set() != self._has_markers:
            self._has_markers = not self._has_markers
            state = "is connected" if self._has_markers else "is not there: still looking"
            notes.append(f"The marker stream {self._marker_name!r} {state}.")
        return notes

    def pull(self, timeout_s: float) -> list[Item]:
        """Return what has arrived, as soon as anything has, or nothing after `timeout_s`."""
        if self._loss:
            raise self._loss
        raw, stamps = self._receive(timeout_s)
        now_s = pylsl.local_clock()
        if len(stamps):
            self._heard_s, self._roll_call = now_s, None
            self._held = np.concatenate([self._held, raw])
        elif now_s - self._heard_s > _STALL_S:
            self._check_presence(now_s)
        self._read_control()
        self._spans += self._finder.feed(stamps, flush=self._loss is not None or now_s - self._heard_s > _STALL_S)
        items: list[Item] = []
        if self._spans and (self.info is not None or self._settle(now_s)):
            items = self._release(now_s)
        if self._clock.last_s is not None and (self._waiting or self._markers):
            items += self._due_markers(now_s)
        if self._progress:
            self._progress.push_sample([link.DONE if self._loss else self._newest_stamp])
        if self._loss and not items:
            raise self._loss
        return items

    def _receive(self, timeout_s: float) -> tuple[NDArray[Any], Stamps]:
        try:
            raw, stamps = self._inlet.pull_chunk(timeout_s, len(self._buffer), self._buffer, min_samples=1)
        except pylsl.util.LostError:
            self._loss = StreamLost(f"the stream {self._description.name!r} has gone.")
            return self._buffer[:0], np.empty(0)
        if len(stamps):
            stamps = mend(stamps, self._newest_stamp, self._finder.period_s)
            self._newest_stamp = float(stamps[-1])
        return raw, stamps

    def _check_presence(self, now_s: float) -> None:
        """A pulled cable closes no connection, so ask whether the silent stream is still on offer."""
        if self._roll_call is None:
            self._roll_call = pylsl.ContinuousResolver(forget_after=_ROLL_CALL_S), now_s
        resolver, since_s = self._roll_call
        if now_s - since_s > _ROLL_CALL_S and self._uid not in (other.uid() for other in resolver.results()):
            self._loss = self._loss or StreamLost(f"the stream {self._description.name!r} no longer answers.")

    def _read_control(self) -> None:
        while self._control and self._control.received:
            stamp, _, text = self._control.received.popleft()
            if message := json.loads(text):
                self._waiting.append((stamp, message["text"], message["duration_s"]))
            else:
                self._end_stamp = stamp
        if self._newest_stamp >= self._end_stamp or (
            self._end_stamp < np.inf and not self._newest_stamp and self._loss
        ):
            self._loss = StreamEnded(f"the replay {self._description.name!r} has ended.")

    def _settle(self, now_s: float) -> bool:
        """Settle the units on the first second, which is held until then. Return whether that has happened."""
        selection, before = self._selection, self._previous
        second = self._held[: round(selection.rate_hz)]
        is_known = self._is_replay and selection.settings.unit is None
        if len(second) < round(selection.rate_hz) and not is_known and self._loss is None:
            return False
        info, self._conversion = selection.settle(second)
        self._flat = None if is_known or has_signal(second[:, selection.columns]) else second[:0]
        # Another source id may be another amplifier, and so another patient.
        if before and before.info and before._description == self._description:
            if self._flat is not None:
                self._conversion = before._conversion
                info = replace(info, conversion=self._conversion)
            self.continues = replace(before.info, stream_xml=None, notes=info.notes) == info
        self.info = replace(info, stream_xml=self._xml)
        self._triggers = Triggers(selection, second)
        self._correct(now_s, 0.0 if self._is_on_this_host else 2.0)
        self._clock.start(self._newest_stamp, now_s - self.backlog_s, before._clock if before else None)
        return True

    def _check_units_late(self, raw: NDArray[Any]) -> None:
        """After a flat start the unit was taken on trust. If the signal then shows it wrong, begin anew."""
        self._flat = raw
        if len(raw) >= self._selection.rate_hz:
            self._flat = None if has_signal(raw[:, self._selection.columns]) else raw[:0]
            if self._flat is None and self._selection.settle(raw)[1] != self._conversion:
                self._loss = StreamLost("the signal has begun, in another unit than was declared: starting again.")

    def _correct(self, now_s: float, timeout_s: float) -> None:
        self._next_correction_s = now_s + _CORRECTION_INTERVAL_S
        with suppress(RuntimeError):  # not measured yet, or lost
            correction_s = self._inlet.time_correction(timeout_s)
            # On one machine the true value is zero, and the rest is the error of measuring it.
            self._clock.correct(0.0 if self._is_on_this_host and abs(correction_s) < 0.05 else correction_s)

    def _release(self, now_s: float) -> list[Item]:
        clock, rate_hz = self._clock, self._selection.rate_hz
        items: list[Item] = []
        for span in self._spans:
            raw, self._held = self._held[: len(span.stamps)], self._held[len(span.stamps) :]
            if self._previous:
                items += self._rejoin(float(span.stamps[0]) + clock.offset_s)
            gap, times = clock.place(span, now_s)
            items += [gap] if gap else []
            items.append(Samples(self._conversion.apply(raw), times, raw, span.stamps, clock.offset_s))
            first = clock.index - len(raw)
            items += [Marker(code, (first + n) / rate_hz, 0.0, float(times[n])) for n, code in self._triggers.find(raw)]
            if self._flat is not None:
                self._check_units_late(np.concatenate([self._flat, raw]))
        self._spans = []
        if now_s > self._next_correction_s and not len(self._held):
            self._correct(now_s, 0.0)
            clock.follow(self._newest_stamp, now_s - self.backlog_s, _CORRECTION_INTERVAL_S)
        return items

    def _rejoin(self, first_s: float) -> list[Item]:
        before, self._previous = self._previous, None
        if not self.continues or before is None or before._clock.last_s is None:
            return []
        n_lost = max(round((first_s - before._clock.last_s) / self._finder.period_s) - 1, 0)
        self._clock.index = before._clock.index + n_lost
        self._clock.last_s = None if n_lost else before._clock.last_s
        return [Gap.of(n_lost, self._selection.rate_hz, "the stream was lost")]

    def _due_markers(self, now_s: float) -> list[Marker]:
        """Return the markers that the samples have caught up with."""
        offset_s, last_s = self._clock.offset_s, self._clock.last_s
        assert last_s is not None
        while self._markers and self._markers.received:
            stamp, correction_s, text = self._markers.received.popleft()
            # Its stamps may be on the LSL clock, on the amplifier's foreign one, or on neither.
            sane = (time_s for time_s in (stamp + correction_s, stamp + offset_s) if -600 < time_s - now_s < FOREIGN_S)
            self._waiting.append((next(sane, now_s) - offset_s, text, 0.0))
        limit = np.inf if self._loss else last_s - offset_s
        due = sorted((marker for marker in self._waiting if marker[0] <= limit), key=lambda marker: marker[0])
        self._waiting = [marker for marker in self._waiting if marker[0] > limit]
        return [
            Marker(text, self._clock.time_s(stamp + offset_s), duration_s, stamp + offset_s)
            for stamp, text, duration_s in due
        ]


def _may_be_markers(stream: pylsl.StreamInfo) -> bool:
    return bool(stream.nominal_srate() == 0 or outline(stream).type.lower() in ("markers", "annotations"))
