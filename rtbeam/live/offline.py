"""The pipeline over one recording, as fast as it can go."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.events import Event
from rtbeam.inputs.recording import COMPANIONS, Recording, open_recording
from rtbeam.inputs.signal import Gap, Item, Marker, Samples, SignalInfo
from rtbeam.outputs.alerts import read_alerts
from rtbeam.outputs.directory import ALERTS, INPUT, check_out, series
from rtbeam.outputs.disk import room_bytes, size_text
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Message, Sender
from rtbeam.outputs.record import read_record
from rtbeam.pipeline import Pipeline
from rtbeam.settings import Settings, plain_settings, settings_files
from rtbeam.version import __version__

BED = "offline"


class Observer:
    """Is told how the work goes. This one looks away."""

    def begin(self, info: SignalInfo, pipeline: Pipeline) -> None:
        """The input has been understood."""

    def note(self, text: str) -> None:
        """Something is worth saying."""

    def advance(self, n_samples: int, n_alerts: int) -> None:
        """So much has been done in all."""

    def should_stop(self) -> bool:
        return False


def process_file(
    path: str | Path,
    out: str | Path,
    settings: Settings | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Write a recording's results folder, and return the content of its run.json.

    A live run's input.xdf, with `out` its own folder, rebuilds that folder around the alerts that were sent.
    """
    path, out, settings, observer = Path(path), Path(out), settings or Settings(), observer or Observer()
    rebuild = (out / INPUT).exists() and path.exists() and path.samefile(out / INPUT)
    check_out(out, overwrite, input_path=path if path.exists() else None, rebuild=rebuild)
    with open_recording(path, settings) as recording:
        info = recording.info
        if rebuild:
            _check_rebuild(path, info, settings)
        pipeline = Pipeline(info.labels, info.rate_hz, info.settings, positions_mm=info.positions_mm)
        sender = Sender(BED, "file", run_id(path, settings))
        alerts = _SentAlerts(out, sender) if rebuild and (out / ALERTS).exists() else _NewAlerts(sender, info)
        with (
            threadpool_limits(1),
            ResultsWriter(
                out, info, pipeline, alerts.sender, live=False, overwrite=overwrite, input_path=path, rebuild=rebuild
            ) as writer,
        ):
            observer.begin(info, pipeline)
            needed = writer.bytes_per_s * (info.n_samples or 0) / info.rate_hz
            if needed > (room := room_bytes(out)) and info.settings.keep == "all":
                observer.note(f"The results may need {size_text(needed)}, and {size_text(max(room, 0))} are free.")
            _pump(recording, pipeline, writer, alerts.due, observer)
    if isinstance(alerts, _SentAlerts) and alerts.n_found != alerts.n_sent:
        observer.note(
            f"The tables list the {alerts.n_sent} alerts that were sent; the stored input gives {alerts.n_found}. "
            "Process it into another folder to see those."
        )
    return read_record(out)


def _pump(
    recording: Recording,
    pipeline: Pipeline,
    writer: ResultsWriter,
    due: Callable[[list[Event], float], Iterator[Message]],
    observer: Observer,
) -> None:
    record, stopped = writer.record, False
    for item in _by_seconds(recording):
        if stopped := observer.should_stop():
            break
        if isinstance(item, Marker):
            writer.marker(item)
        elif isinstance(item, Gap):
            pipeline.gap(item.n_samples)
            writer.gap(item)
        else:
            result = pipeline.process(item.data_uv)
            for alert in due(result.events, (record.n_samples + len(item.data_uv)) / pipeline.rate_hz):
                writer.alert(alert)
            writer.write(item, result)
            observer.advance(record.n_samples, record.counts.total())
    for alert in due(pipeline.finish(), math.inf):
        writer.alert(alert)
    writer.close("interrupted" if stopped else "finished")


def _by_seconds(recording: Recording) -> Iterator[Item]:
    """Cut a reader's long pieces up: a result tells only which electrodes are bad at its end."""
    step = round(recording.info.rate_hz)
    for item in recording:
        if isinstance(item, Samples):
            yield from (Samples(item.data_uv[start : start + step]) for start in range(0, len(item.data_uv), step))
        else:
            yield item


class _NewAlerts:
    """Makes an alert of each event."""

    def __init__(self, sender: Sender, info: SignalInfo) -> None:
        self.sender = sender
        self._start = info.start_time or datetime.now(UTC)

    def due(self, events: list[Event], _now_s: float) -> Iterator[Message]:
        return (self.sender.alert(event, self._start + timedelta(seconds=event.peak_s)) for event in events)


class _SentAlerts:
    """Hands out a live run's own alerts in step with its signal, so that ids, stamps and verdicts still hold."""

    def __init__(self, folder: Path, fallback: Sender) -> None:
        self.n_sent = sum(1 for _ in read_alerts(folder / ALERTS))  # also finds damage before anything is removed
        self.n_found = 0
        self._alerts = read_alerts(folder / ALERTS)
        self._next = origin = next(self._alerts, None)
        if origin is None:
            with suppress(RtbeamError):
                origin = read_record(folder)
        self.sender = Sender(origin["bed"], origin["source"], origin["run"]) if origin else fallback

    def due(self, events: list[Event], now_s: float) -> Iterator[Message]:
        self.n_found += len(events)
        while self._next and self._next["peak_s"] < now_s:
            yield self._next
            self._next = next(self._alerts, None)


def _check_rebuild(path: Path, info: SignalInfo, settings: Settings) -> None:
    if settings != Settings():
        with open_recording(path) as as_run:
            if as_run.info.settings != info.settings:
                raise RtbeamError(
                    "a run is rebuilt in place only with its own settings. Drop them, or give another --out."
                )
    if info.settings.keep == "events":
        raise RtbeamError(
            f"{path} holds only the signal around events, too little to rebuild from. Give another --out."
        )


def run_id(path: Path, settings: Settings) -> str:
    """Return an id that changes with the input, the settings, the files that they name, and rtbeam's version."""
    companions = (path.with_suffix(case(suffix)) for suffix in COMPANIONS for case in (str.lower, str.upper))
    parts = sorted(path.rglob("*")) if path.is_dir() else series(path.parent, INPUT) if path.name == INPUT else []
    files = chain([path], companions, parts, settings_files(settings).values())
    stats = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    facts = json.dumps([__version__, plain_settings(settings), stats])
    return hashlib.sha256(facts.encode()).hexdigest()[:8]
