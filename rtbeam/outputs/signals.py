"""The signal files of a run: the input and each lane's virtual channels, continued under one series of numbers."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtbeam.inputs.signal import Gap, Marker, SignalInfo
from rtbeam.outputs.directory import LANE_FILES, numbered
from rtbeam.outputs.edf import EdfLayout, EdfWriter, record_shape
from rtbeam.outputs.excerpts import Block, Excerpts
from rtbeam.outputs.xdf import InputLog

STEPS_UV = {"broadband": 0.1, "ripple": 0.02}
"""EDF has 16 bits: these give ranges of ±3276 and ±655 µV."""
FILE_S = 3600.0
GAP_LABEL = "BAD_ACQ_SKIP"  # MNE leaves a stretch of this name out of filters and epochs
MARKER_PREFIX = "marker: "


class _Note(NamedTuple):
    stop: float
    start: float
    text: str
    share: float
    """Of the room for annotations. Less than all of it for markers, so that a flood of them cannot displace alerts."""


class SignalFiles:
    """Any method may raise OSError. Call `abandon` then; the next block starts new files."""

    def __init__(
        self, folder: Path, info: SignalInfo, labels: Sequence[str], lanes: Iterable[str], *, hourly: bool
    ) -> None:
        self._folder, self._rate_hz = folder, info.rate_hz
        self._length, record_s = record_shape(info.rate_hz)
        self._file_length = self._length * max(1, round(FILE_S / record_s)) if hourly else None
        self._excerpts = Excerpts(info.rate_hz, self._length) if info.settings.keep == "events" else None
        self._layouts = {
            lane: EdfLayout(labels, info.rate_hz, STEPS_UV[lane], info.start_time, self._excerpts is not None)
            for lane in lanes
            if lane in LANE_FILES
        }
        self._input = InputLog(folder, info, info.stream_xml) if info.stream_xml else None
        self._number, self._begun_at = 1, 0
        self._open: dict[str, EdfWriter] = {}
        self._previous: dict[str, EdfWriter] = {}  # an alert may come just after its file has ended
        self._notes: list[_Note] = []
        self._clipped: Counter[str] = Counter()
        self.annotations_left_out = 0

    @property
    def clipped(self) -> dict[str, int]:
        """By lane, how many values lay beyond the range of the files."""
        return {lane: self._clipped[lane] + getattr(self._open.get(lane), "clipped", 0) for lane in self._layouts}

    @property
    def share_kept(self) -> float:
        return self._excerpts.share if self._excerpts else 1.0

    @property
    def stored_to(self) -> int:
        """The index from which samples are lost if the files are abandoned now."""
        stops = [file.written for file in self._open.values()] or [self._begun_at]
        return max(self._begun_at, min([*stops, self._input.stored_to] if self._input else stops))

    def write(self, block: Block) -> None:
        if self._excerpts:
            self._excerpts.hold(block)
        for kept in self._excerpts.release() if self._excerpts else [block]:
            self._store(kept)
        self._place_notes()

    def keep_around(self, peak_s: float) -> None:
        if self._excerpts:
            self._excerpts.keep(peak_s)

    def gap(self, first: int, gap: Gap) -> None:
        if not gap.long:
            self._note(first, first + gap.n_samples, f"{GAP_LABEL}: {gap.reason}")
        if self._excerpts:
            return
        if self._input:
            self._input.gap(first, gap)
        if gap.long:
            self._end_files()
        else:
            for file in self._files_at(first).values():
                file.move_to(first + gap.n_samples)

    def marker(self, marker: Marker) -> None:
        start = marker.time_s * self._rate_hz
        self._note(start, start + marker.duration_s * self._rate_hz, MARKER_PREFIX + marker.text, share=0.7)
        if self._input:
            self._input.marker(marker)

    def event(self, peak_s: float, kind: str) -> None:
        self.keep_around(peak_s)
        self._note(peak_s * self._rate_hz, peak_s * self._rate_hz, kind)

    def flush(self) -> None:
        if self._input:
            self._input.flush()
        # A system may hold minutes of writes back, and closing would then take longer than Ctrl-C allows.
        for file in (*self._open.values(), *self._previous.values()):
            file.sync()

    def close(self) -> None:
        for block in self._excerpts.release(everything=True) if self._excerpts else ():
            self._store(block)
        self._end_files()
        self._place_notes(everything=True)
        if self._input:
            self._input.end_file(self._number + 1)
        self.abandon()

    def abandon(self) -> None:
        """Let go of the files as they are. Each is valid up to its last whole record or chunk."""
        for file in (*self._open.values(), *self._previous.values()):
            with suppress(OSError):
                file.close()
        self._clipped.update({lane: file.clipped for lane, file in self._open.items()})
        self._open, self._previous, self._notes = {}, {}, []
        self._number += 1
        if self._input:
            with suppress(OSError):
                self._input.abandon(self._number)

    def _store(self, block: Block) -> None:
        start = block.first
        while start < block.stop:
            files = self._files_at(start)
            piece = block.cut(start, self._end_of(files["broadband"]) or block.stop)
            if self._input:
                self._input.write(start, piece.samples)
            for lane, file in files.items():
                file.move_to(start)
                file.write(piece.lanes[lane])
            start = piece.stop

    def _end_of(self, file: EdfWriter) -> int | None:
        """Return where an hourly file ends: after its hour or, if a gap ran past that, after the record under way."""
        if self._file_length is None:
            return None
        return file.first + max(self._file_length, math.ceil((file.stop - file.first) / self._length) * self._length)

    def _files_at(self, sample: int) -> dict[str, EdfWriter]:
        if self._open and sample >= (self._end_of(self._open["broadband"]) or math.inf):
            self._end_files()
        if not self._open:
            self._begun_at = sample
            first = sample - sample % self._length if self._excerpts else sample
            for lane, layout in self._layouts.items():
                self._open[lane] = EdfWriter(self._folder / numbered(LANE_FILES[lane], self._number), layout, first)
        return self._open

    def _end_files(self) -> None:
        if not self._open:
            return
        stop = self._open["broadband"].stop
        if padding := max(file.pad() for file in self._open.values()):
            self._note(stop, stop + padding, f"{GAP_LABEL}: padding")
        ending = [note for note in self._notes if note.start < stop + padding]
        self._notes = sorted(note for note in self._notes if note.start >= stop + padding)
        for note in sorted(ending, key=lambda note: -note.share):
            self._place(note)
        if self._input:
            self._input.end_file(self._number + 1)
        for file in self._previous.values():
            file.close()
        self._clipped.update({lane: file.clipped for lane, file in self._open.items()})
        self._open, self._previous, self._begun_at = {}, self._open, stop
        self._number += 1

    def _note(self, start: float, stop: float, text: str, share: float = 1.0) -> None:
        heapq.heappush(self._notes, _Note(stop, start, text, share))

    def _place_notes(self, *, everything: bool = False) -> None:
        written = self._open["broadband"].written if self._open else -math.inf
        while self._notes and (everything or self._notes[0].stop < written):
            self._place(heapq.heappop(self._notes))

    def _place(self, note: _Note) -> None:
        """Annotate the files that hold the note's start. In a long gap none does, and only the tables have it."""
        for files in (self._open, self._previous):
            if files and files["broadband"].first <= note.start < files["broadband"].written:
                stop = min(note.stop, files["broadband"].written)
                placed = [file.annotate(note.start, stop, note.text, share=note.share) for file in files.values()]
                self.annotations_left_out += not all(placed)
                return
