"""Reads a results folder, be its run finished, still going or crashed."""

import math
from contextlib import ExitStack
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.events import Event, Focus, VirtualChannel
from rtbeam.inputs.signal import Marker
from rtbeam.outputs import directory
from rtbeam.outputs.alerts import read_alerts
from rtbeam.outputs.edf import EdfReader
from rtbeam.outputs.messages import to_event, to_foci, utc_text
from rtbeam.outputs.record import read_record
from rtbeam.outputs.review import Review, Verdict
from rtbeam.outputs.tables import CHANNEL_COLUMNS, COLUMNS, MISSING, cell_text, read_rows
from rtbeam.settings import Settings

if TYPE_CHECKING:
    from rtbeam.head.layout import Layout
    from rtbeam.inputs.recording import Recording


class Span(NamedTuple):
    """A stretch without samples."""

    start_s: float
    stop_s: float
    reason: str


class BadElectrode(NamedTuple):
    name: str
    start_s: float
    stop_s: float
    reason: str


class Results:
    """The folder as it stood when it was opened; open it again to see what a run has added since.

    Reading the input keeps it open: call `close`, or use `with`.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        writing = self.folder.is_dir() and directory.is_being_written(self.folder)
        self.run: dict[str, Any] = read_record(self.folder)
        """The content of run.json."""
        self.state: str = "crashed" if self.run["state"] == "running" and not writing else self.run["state"]
        """running, finished, interrupted, failed or crashed."""
        self.rate_hz: float = self.run["rate_hz"]
        self.lanes = tuple(lane for lane in self.run["lanes"] if lane in directory.LANE_FILES)
        """The lanes that have files."""
        self._files: dict[str, list[tuple[EdfReader, int]]] = {}
        self._opened = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()
        vars(self).pop("_input", None)

    @cached_property
    def n_samples(self) -> int:
        count: int = self.run["n_samples"]
        if self.run["state"] != "running":
            return count
        # run.json is some seconds behind the files.
        peaks = [math.ceil(event.peak_s * self.rate_hz) + 1 for event in self.events[-1:]]
        return max(count, *peaks, *(stop for _, stop in self._lane_files("broadband")), 0)

    @property
    def duration_s(self) -> float:
        """From the first sample to the last, gaps included."""
        return self.n_samples / self.rate_hz

    @cached_property
    def settings(self) -> Settings:
        known = {field.name for field in fields(Settings)}
        return Settings(**{name: value for name, value in self.run["settings"].items() if name in known})

    @cached_property
    def layout(self) -> "Layout":
        from rtbeam.head.layout import resolve_layout

        source, settings = self.run["input"], self.settings
        return resolve_layout(
            source["labels"], montage=settings.montage, exclude=settings.exclude, positions_mm=source["positions_mm"]
        )

    @cached_property
    def events(self) -> list[Event]:
        """Every alert, in the order of their peaks."""
        return sorted(map(to_event, read_alerts(self.folder / directory.ALERTS)), key=lambda event: event.peak_s)

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        return Review(self.folder / directory.REVIEW).verdicts(self._ids)

    def set_verdict(self, event_id: str, verdict: Verdict | None) -> None:
        """Store a verdict in review.tsv, or with None take it back."""
        if event_id not in self._ids or verdict not in ("accepted", "rejected", None):
            raise RtbeamError(f"cannot mark {event_id!r} as {verdict!r}. Give an alert's id, and accepted or rejected.")
        review = Review(self.folder / directory.REVIEW)  # afresh: someone may have edited it meanwhile
        review.set(event_id, verdict)
        self.verdicts = review.verdicts(self._ids)

    @property
    def kept_events(self) -> list[Event]:
        """The alerts that no reader has rejected."""
        return [event for event in self.events if self.verdicts.get(event.id) != "rejected"]

    @cached_property
    def channels(self) -> tuple[VirtualChannel, ...]:
        """The columns of `read_virtual`. A focus channel has its last position."""
        channels = []
        for row in read_rows(self.folder / directory.CHANNELS, CHANNEL_COLUMNS):
            kind: Any = row["kind"]
            position = None if row["x"] == MISSING else (float(row["x"]), float(row["y"]), float(row["z"]))
            region = cell_text(row["region"]) or None
            channels.append(VirtualChannel(name=cell_text(row["name"]), kind=kind, position_mm=position, region=region))
        return tuple(channels)

    @cached_property
    def foci(self) -> tuple[Focus, ...]:
        return to_foci(self.run)

    @cached_property
    def markers(self) -> list[Marker]:
        return [
            Marker(
                cell_text(row["marker"]),
                float(row["onset"]),
                float(cell_text(row["duration"]) or 0),
                None if row["lsl_time"] == MISSING else float(row["lsl_time"]),
            )
            for row in read_rows(self.folder / directory.EVENTS, COLUMNS)
            if row["trial_type"] == "marker"
        ]

    @cached_property
    def gaps(self) -> list[Span]:
        """Where the input had no samples."""
        return self._spans("gaps")

    @cached_property
    def not_stored(self) -> list[Span]:
        """Where the signal was processed, but the disk did not take it."""
        return self._spans("not_stored")

    @cached_property
    def bad_channels(self) -> list[BadElectrode]:
        return [
            BadElectrode(bad["name"], bad["start_s"], bad["stop_s"] or self.duration_s, bad["reason"])
            for bad in self.run["bad_electrodes"]
        ]

    @property
    def input_path(self) -> Path:
        """Where the input is. One that has been moved is also looked for in the folder and beside it."""
        path: Path = self.folder / self.run["input"]["path"]
        places = (path, self.folder / path.name, self.folder.absolute().parent / path.name)
        return next((place for place in places if place.exists()), path)

    def read_virtual(self, start_s: float, stop_s: float, lane: str = "broadband") -> NDArray[np.float32]:
        """Return samples × `channels`, in µV, with NaN where there are none."""
        start, stop = self._indices(start_s, stop_s)
        out_uv = np.full((stop - start, len(self.channels)), np.nan, np.float32)
        for file, file_stop in self._lane_files(lane):
            if file.first < stop and start < file_stop:
                file.read_into(out_uv, start)
        for low, high in self._holes[(self._holes[:, 0] < stop) & (self._holes[:, 1] > start)] - start:
            out_uv[max(low, 0) : high] = np.nan
        return out_uv

    def holes(self, lane: str = "broadband") -> list[tuple[float, float]]:
        """Return the start and stop, in seconds, of each stretch for which `read_virtual` has no samples."""
        stored = [span for file, _ in self._lane_files(lane) for span in file.spans()]
        edges = [0, *(edge for span in stored for edge in span), self.n_samples]
        merged: list[list[int]] = []
        for start, stop in sorted([*zip(edges[::2], edges[1::2], strict=True), *map(tuple, self._holes.tolist())]):
            if start < (stop := min(stop, self.n_samples)):
                if merged and start <= merged[-1][1]:
                    merged[-1][1] = max(merged[-1][1], stop)
                else:
                    merged.append([start, stop])
        return [(start / self.rate_hz, stop / self.rate_hz) for start, stop in merged]

    def read_input(self, start_s: float, stop_s: float) -> NDArray[np.float32]:
        """Return samples × `layout.labels`, in µV, with NaN where there are none."""
        return self._input.read(*self._indices(start_s, stop_s))

    @cached_property
    def _input(self) -> "Recording":
        from rtbeam.inputs.recording import open_recording

        path = self.input_path
        if not path.exists():
            raise RtbeamError(f"the input of {self.folder} is no longer at {path}. Put it back, or beside the folder.")
        recording = self._opened.enter_context(open_recording(path, self.settings))
        info, known = recording.info, self.run["input"]
        alike = list(info.labels) == known["labels"] and info.rate_hz == self.rate_hz
        as_long = (info.n_samples or 0) >= (known["n_samples"] or 0)  # one that was being recorded may have grown
        if not (alike and as_long and (info.start_time and utc_text(info.start_time)) == known["start_time"]):
            raise RtbeamError(f"{path} is not the recording that {self.folder} was made from. Process it again.")
        return recording

    @cached_property
    def _ids(self) -> set[str]:
        return {event.id for event in self.events}

    @cached_property
    def _holes(self) -> NDArray[np.int64]:
        """First and stop indices of the zeros in the files that stand for no sample."""
        spans = [
            (span["sample"], span["sample"] + span["n_samples"]) for span in self.run["gaps"] + self.run["not_stored"]
        ]
        return np.array([*spans, (self.n_samples, 2**62)], np.int64)

    def _indices(self, start_s: float, stop_s: float) -> tuple[int, int]:
        start = round(start_s * self.rate_hz)
        return start, max(start, round(stop_s * self.rate_hz))

    def _spans(self, key: str) -> list[Span]:
        rate_hz = self.rate_hz
        return [
            Span(s["sample"] / rate_hz, (s["sample"] + s["n_samples"]) / rate_hz, s["reason"]) for s in self.run[key]
        ]

    def _lane_files(self, lane: str) -> list[tuple[EdfReader, int]]:
        if lane not in self.lanes:
            why = self.run.get("lanes_off", {}).get(lane, "it has no file")
            raise RtbeamError(f"{self.folder} has no {lane} lane ({why}). Choose from: {', '.join(self.lanes)}.")
        if lane not in self._files:
            # A file without a header is one that was being made at the moment of a crash.
            paths = [path for path in directory.series(self.folder, directory.LANE_FILES[lane]) if path.stat().st_size]
            self._files[lane] = [(file, file.stop) for file in map(EdfReader, paths)]
        return self._files[lane]
