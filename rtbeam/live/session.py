"""One signal from its first sample to its last: one pipeline, one set of outlets and one folder."""

import errno
import time
from collections import Counter, deque
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pylsl
from numpy.typing import NDArray

from rtbeam.events import Event, EventType, Focus
from rtbeam.inputs.signal import Gap, Item, Marker, Samples, SignalInfo
from rtbeam.live.alarms import AlarmBoard
from rtbeam.live.intro import remarks
from rtbeam.live.plan import Tell
from rtbeam.live.stamps import StampLog, utc_of
from rtbeam.live.storage import Storage
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Message, Sender, State, encode
from rtbeam.outputs.mqtt import Publisher
from rtbeam.outputs.outlets import Outlets
from rtbeam.pipeline import Pipeline

_FOCI_EVERY_S = 2.0


class Session:
    """`take` and `close` belong to one thread at a time. The attributes may be read from any."""

    def __init__(
        self,
        info: SignalInfo,
        sender: Sender,
        publisher: Publisher,
        alarms: AlarmBoard,
        tell: Tell,
        *,
        out: Path | None,
        overwrite: bool,
        is_first: bool,
    ) -> None:
        self.info, self.out = info, out
        self.pipeline = Pipeline(info.labels, info.rate_hz, info.settings, positions_mm=info.positions_mm)
        self.state: State = "adapting"
        self.bad_electrodes: dict[str, str] = {}
        self.foci: tuple[Focus, ...] = ()
        self.counts: Counter[EventType] = Counter()
        self.n_gaps = 0
        self.newest: tuple[float, float] | None = None
        """The newest sample's index over the rate, and its stamp."""
        self._sender, self._publisher, self._alarms, self._tell = sender, publisher, alarms, tell
        self._stamps = StampLog(info.rate_hz)
        self._delays_s: deque[float] = deque(maxlen=32)
        self._foci_due = 0.0
        self._outlets = Outlets(sender, self.pipeline, info.speed)
        self._introduce()
        self.storage = self._open_storage(out, overwrite, is_first) if out else None
        self.heard_at = time.monotonic()

    @property
    def disk_fault(self) -> str | None:
        if self.out and not self.storage:
            return "The results folder could not be made, so nothing is stored. Mend the disk and start the run again."
        return self.storage.fault if self.storage else None

    @property
    def signal_s(self) -> float:
        return self._stamps.n_samples / self.info.rate_hz

    @property
    def delay_ms(self) -> float | None:
        """From a block's newest stamp to its virtual channels leaving: the median of the latest blocks."""
        delays_s = self._delays_s.copy()
        return round(1000 * max(median(delays_s), 0.0), 1) if delays_s else None

    def take(self, item: Item) -> None:
        if isinstance(item, Samples):
            self._process(item)
        elif isinstance(item, Gap):
            self._skip(item)
        else:
            self._mark(item)

    def close(self, deadline: float, state: str) -> None:
        """Send the pending alerts and close the files, by `deadline` on the monotonic clock."""
        try:
            if state != "failed":
                self._alert(self.pipeline.finish())
                self.foci = self.pipeline.foci
        finally:
            if self.storage and not self.storage.close(deadline, state):
                self._tell(
                    f"The files in {self.out} could not be closed. Rebuild them: rtbeam process {self.out}/input.xdf "
                    f"--out {self.out} --overwrite"
                )
            self._outlets.close()

    def _open_storage(self, out: Path, overwrite: bool, is_first: bool) -> Storage | None:
        try:
            writer = ResultsWriter(out, self.info, self.pipeline, self._sender, live=True, overwrite=overwrite)
        except OSError as error:
            # A mistaken --out is refused. A disk that has filled or failed must not cost the alerts too.
            if is_first and error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            self._tell(f"Cannot store in {out}: {error.strerror}. Alerts go on.")
            return None
        self._tell(writer.forecast())
        return Storage(writer, patient=self.info.speed > 1)

    def _introduce(self) -> None:
        info, pipeline = self.info, self.pipeline
        origin = {"live": "", "demo": " (simulated)"}.get(info.source, f" (a replay at {info.speed:g}× speed)")
        self._tell(
            f"Reading {info.name!r}{origin}: {len(pipeline.layout.picks)} channels at {info.rate_hz:g} Hz become "
            f"{len(pipeline.channels)} virtual channels."
        )
        for remark in remarks(info, pipeline):
            self._tell(remark)
        self._tell(f"LSL outlets: {', '.join(self._outlets.names)}")

    def _process(self, samples: Samples) -> None:
        assert samples.timestamps is not None
        stamps = samples.timestamps.tolist()

        def publish(virtual: NDArray[np.float32], ripple: NDArray[np.float32] | None) -> None:
            self._outlets.push_virtual(virtual, ripple, stamps)
            self._delays_s.append(pylsl.local_clock() - stamps[-1])

        result = self.pipeline.process(samples.data_uv, on_virtual=publish)
        self._outlets.push_scalp(samples.data_uv, stamps)
        self._stamps.add(samples.timestamps)
        self._alert(result.events)
        for alarm in result.alarms:
            self._alarms.post(alarm)
        self.state, self.bad_electrodes = result.state, result.bad_channels
        self._watch_for_nan(samples.data_uv)
        self.newest = (self._stamps.n_samples - 1) / self.info.rate_hz, stamps[-1]
        self.heard_at = time.monotonic()
        if result.events or self.heard_at > self._foci_due:
            self.foci, self._foci_due = self.pipeline.foci, self.heard_at + _FOCI_EVERY_S
        if self.storage:
            self.storage.write(samples, result)

    def _watch_for_nan(self, data_uv: NDArray[np.float32]) -> None:
        finite = np.isfinite(data_uv)
        if finite.all():
            return
        layout = self.pipeline.layout
        # An electrode that has been dropped for this has its own alarm.
        used = [pick for pick, name in zip(layout.picks, layout.names, strict=True) if name not in self.bad_electrodes]
        if not finite[:, used].all():
            self._alarms.flash("samples", "Some samples are not numbers: lost packets? No alerts come from there.")

    def _skip(self, gap: Gap) -> None:
        self.pipeline.gap(gap.n_samples)
        if self.storage:
            self.storage.gap(gap)
        self._stamps.skip(gap.n_samples)
        self.n_gaps += 1
        size = f"A gap of {gap.n_samples / self.info.rate_hz:.3g} s" if gap.n_samples else "A break"
        self._alarms.flash("samples", f"{size} in the signal: {gap.reason}. No alerts come from there.")
        if gap.long:
            self._tell("The foci from before the gap are kept. If this is another patient, start the run again.")

    def _mark(self, marker: Marker) -> None:
        self._outlets.push_text("markers", marker.text, marker.lsl_time or pylsl.local_clock())
        if self.storage:
            self.storage.marker(marker)

    def _alert(self, events: list[Event]) -> None:
        for found in events:
            lsl_time = self._stamps.lsl_time(found.peak_s)
            event = replace(found, lsl_time=lsl_time)
            message = self._sender.alert(event, utc_of(lsl_time))
            self.counts[event.type] += 1
            if self.storage:
                self.storage.alert(message, partial(self._send, event, message))
            else:
                self._send(event, message)

    def _send(self, event: Event, message: Message) -> None:
        self._outlets.push_text("events", encode(message), message["lsl_time"])
        self._publisher.alert(message)
        self._tell(event)
