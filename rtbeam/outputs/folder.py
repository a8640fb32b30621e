"""Writes the results folder, in constant memory, for live and offline work alike."""

import errno
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm
from rtbeam.inputs.signal import Gap, Marker, Samples, SignalInfo
from rtbeam.outputs.alerts import AlertLog
from rtbeam.outputs.directory import ALERTS, INPUT, LANE_FILES, FolderLock, check_out, clear
from rtbeam.outputs.disk import disk_alarm, duration_text, room_bytes, size_text
from rtbeam.outputs.excerpts import Block
from rtbeam.outputs.messages import Message, Sender
from rtbeam.outputs.record import RunRecord
from rtbeam.outputs.signals import SignalFiles
from rtbeam.outputs.tables import EventsTable, write_channels
from rtbeam.outputs.xdf import bytes_per_sample

if TYPE_CHECKING:
    from rtbeam.pipeline import Pipeline, Result

SAVE_S = 5.0
"""How often run.json and channels.tsv are brought up to date, and a failed disk is tried again."""
RESUME_S = 30.0
"""Storing resumes when this much signal fits."""


class ResultsWriter:
    """`alert`, `alarm` and `forecast` may be used from any thread, and the rest from one.

    In a live run a failing disk raises nothing: it sets `alarm`, and storing resumes when it can.
    With `rebuild`, the folder's input.xdf, events.jsonl and review.tsv are left as they are.
    """

    def __init__(
        self,
        out: Path,
        info: SignalInfo,
        pipeline: "Pipeline",
        sender: Sender,
        *,
        live: bool,
        overwrite: bool = False,
        input_path: Path | None = None,
        rebuild: bool = False,
    ) -> None:
        info = replace(info, settings=pipeline.settings, stream_xml=info.stream_xml if live else None)
        if live and info.start_time is None:
            info = replace(info, start_time=datetime.now(UTC))
        self._out, self._info, self._pipeline, self._live = out, info, pipeline, live
        lanes = [lane for lane in pipeline.lanes if lane in LANE_FILES]
        input_bytes = bytes_per_sample(info.stream_xml) if info.stream_xml else 0
        self.bytes_per_s = info.rate_hz * (input_bytes + 2 * len(lanes) * len(pipeline.channels))
        self._alerted: deque[Message] = deque()
        self._fault: str | None = None
        self._alert_fault: str | None = None
        self._saved_at, self._looked_at = time.monotonic(), 0

        check_out(out, overwrite, input_path=input_path, rebuild=rebuild)
        out.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.callback(FolderLock(out).release)
            clear(out, rebuild=rebuild)
            self._room_bytes = room_bytes(out)
            stored = Path(INPUT) if rebuild else input_path and input_path.absolute()
            self.record = RunRecord(out, info, pipeline, sender, stored)
            self.record.save("running")
            self._log = None if rebuild and (out / ALERTS).exists() else AlertLog(out / ALERTS, synced=live)
            self._table = EventsTable(out)
            labels = [channel.name for channel in pipeline.channels]
            self._signals = SignalFiles(out, info, labels, lanes, hourly=live or rebuild)
            self._save("running")
            self._held = stack.pop_all()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            with suppress(RtbeamError):  # the first fault is the one to tell
                self.close("interrupted" if kind is KeyboardInterrupt else "failed")

    @property
    def alarm(self) -> Alarm:
        """The disk's present condition."""
        # A fast replay is over long before its pace would fill the disk, so these are hours of signal.
        per_s = self.bytes_per_s * self._signals.share_kept
        return disk_alarm(self._fault or self._alert_fault, self._room_bytes / per_s)

    def forecast(self) -> str:
        room, per_s = max(self._room_bytes, 0), self.bytes_per_s
        lasts = duration_text(room / per_s)
        if self._info.settings.keep == "events":
            return (
                f"Storing only the signal around events in {self._out}: the free {size_text(room)} last over {lasts}."
            )
        return (
            f"Storing {size_text(86400 * per_s)} a day in {self._out}: the free {size_text(room)} last {lasts}. "
            "--keep events stores only the signal around events."
        )

    def write(self, samples: Samples, result: "Result") -> None:
        """Store a block of input and what the pipeline made of it. Its events come in through `alert`."""
        first, count = self.record.n_samples, len(samples.data_uv)
        if self._fault:
            self.record.add_span(self.record.not_stored, count, self._fault, join=True)
        else:
            self.record.n_samples += count
            for event in result.events:  # their alerts may come late, from another thread
                self._signals.keep_around(event.peak_s)
            lanes = {"broadband": result.virtual, "ripple": result.virtual_ripple}
            with self._storing():
                self._signals.write(Block(first, samples, {k: v for k, v in lanes.items() if v is not None}))
        self.record.inspect(first, samples.data_uv)
        self.record.watch(result.bad_channels)
        self._tend()

    def gap(self, gap: Gap) -> None:
        """Note samples that the input lost."""
        self._miss(self.record.gaps, gap)

    def skip(self, n_samples: int) -> None:
        """Note samples that were processed, but could not wait for the disk."""
        self._miss(self.record.not_stored, Gap.of(n_samples, self._info.rate_hz, "The disk was too slow"))

    def marker(self, marker: Marker) -> None:
        self._table.marker(marker)
        if not self._fault:
            with self._storing():
                self._signals.marker(marker)

    def alert(self, message: Message) -> None:
        """Log an alert. In a live run it is on the disk when this returns, while the disk works."""
        self._alerted.append(message)
        if self._log:
            with self._logging():
                self._log.append(message)

    def flush(self) -> None:
        """Store what is waiting. Call it while no samples come."""
        if not self._fault:
            with self._storing():
                self._signals.flush()
        self._tend()

    def close(self, state: str = "finished") -> None:
        if self._closed:
            return
        self._closed = True
        with self._held, ExitStack() as steps:  # run in reverse, each whatever became of the others
            steps.callback(self._try, self._save, state)
            steps.callback(self._try, self._table.close)
            if self._log:
                steps.callback(self._try, self._log.close)
            self._take_alerts()
            if not self._fault:
                self._try(self._signals.close)

    def _try(self, step: Callable[..., None], *args: str) -> None:
        with self._storing():
            step(*args)

    def _miss(self, spans: list[Message], gap: Gap) -> None:
        first = self.record.n_samples
        self.record.add_span(spans, gap.n_samples, gap.reason)
        if not self._fault:
            with self._storing():
                self._signals.gap(first, gap)

    def _take_alerts(self) -> None:
        while self._alerted:
            alert = self._alerted.popleft()
            self.record.counts[alert["type"]] += 1
            self._table.alert(alert)
            if not self._fault:
                self._signals.event(alert["peak_s"], alert["type"])

    def _tend(self) -> None:
        self._take_alerts()
        due = time.monotonic() - self._saved_at >= SAVE_S
        if due or self.record.n_samples - self._looked_at >= self._info.rate_hz:
            self._looked_at = self.record.n_samples
            with self._storing():
                self._room_bytes = room_bytes(self._out)
                if self._room_bytes < 0 and not self._fault:
                    raise OSError(errno.ENOSPC, "full")
                self._table.flush(self.record.n_samples / self._info.rate_hz)
        if due:
            self._saved_at = time.monotonic()
            if self._log:
                with self._logging():
                    self._log.flush()
            with self._storing():
                if not self._fault:
                    self._signals.flush()
                with suppress(PermissionError):  # Windows replaces no file that a viewer holds open: try again later
                    self._save("running")
                if self._room_bytes > RESUME_S * self.bytes_per_s:
                    self._fault = None

    def _save(self, state: str) -> None:
        self.record.save(
            "failed" if self._fault and not self._live else state,
            alerts_not_logged=self._log.unwritten if self._log else 0,
            clipped_samples=self._signals.clipped,
            annotations_left_out=self._signals.annotations_left_out,
        )
        write_channels(self._out, self._pipeline.channels, self._info.rate_hz)

    @contextmanager
    def _storing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._fault:
                self._fault = f"The disk takes no signal ({_cause(error)})"
                self._saved_at = time.monotonic()  # the alarm stands at least until the next try
                first = self._signals.stored_to
                self._signals.abandon()
                self.record.lose_since(first, self._fault)
            self._raise_if_offline(error)

    @contextmanager
    def _logging(self) -> Iterator[None]:
        try:
            yield
            self._alert_fault = None
        except OSError as error:
            self._alert_fault = f"The disk takes no alerts ({_cause(error)})"
            self._raise_if_offline(error)

    def _raise_if_offline(self, error: OSError) -> None:
        if not self._live:
            raise RtbeamError(
                f"cannot write to {self._out}: {_cause(error)}. Free space, or give another --out."
            ) from None


def _cause(error: OSError) -> str:
    return "it is full" if error.errno == errno.ENOSPC else (error.strerror or "it fails").lower()
