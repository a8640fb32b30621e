"""EDF+ files of virtual channels, written as the samples come and valid after every record.

edfio and MNE write a file at once from memory, and so cannot serve a run that lasts for days.
"""

import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.outputs.disk import AppendFile

DIGITAL_MAX = 32767  # used on both sides, so that zero is stored as zero
NOTE_BYTES = 800  # of annotations in each record
STAMP_BYTES = 24  # their first part, kept for the record's own onset
MAX_TEXT_BYTES = 200
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def record_shape(rate_hz: float) -> tuple[int, float]:
    """Return the samples and seconds of a record. Their ratio is the nearest to the rate that 8 characters give."""
    counts = np.arange(np.ceil(rate_hz / 2), np.floor(2 * rate_hz) + 1)
    seconds = np.round(counts / rate_hz, 6)
    error = np.maximum(np.abs(counts / seconds / rate_hz - 1), 1e-14)
    best = np.lexsort((np.abs(seconds - 1), error))[0]
    return int(counts[best]), float(seconds[best])


@dataclass(frozen=True)
class EdfLayout:
    """What all files of one lane share."""

    labels: Sequence[str]
    rate_hz: float
    step_uv: float
    start_time: datetime | None
    """Of the run's first sample."""
    with_holes: bool
    """EDF+D: records may be left out."""
    transducer: str = "Virtual electrode"


class EdfWriter:
    """One file, whose first sample has the index `first` in the run."""

    def __init__(self, path: Path, layout: EdfLayout, first: int) -> None:
        self._layout = layout
        self._length, self._record_s = record_shape(layout.rate_hz)
        self.first = self.stop = first
        """The run's indices of the first sample, and of the one after the last."""
        self.clipped = 0
        self._record = np.zeros((len(layout.labels), self._length), "<i2")
        self._record_bytes = self._record.nbytes + NOTE_BYTES
        self._filled = self._n_records = 0
        self._note_record, self._note_offset = 0, 0
        self._file = AppendFile(path, self._header())
        self._header_bytes = self._file.size
        self._path = path

    def write(self, block_uv: NDArray[np.floating]) -> None:
        steps = np.rint(block_uv.T / np.float32(self._layout.step_uv))
        if not np.abs(steps).max(initial=0) <= DIGITAL_MAX:
            self.clipped += int(np.count_nonzero(np.abs(steps) > DIGITAL_MAX))
            steps = np.nan_to_num(np.clip(steps, -DIGITAL_MAX, DIGITAL_MAX))
        while count := min(steps.shape[1], self._length - self._filled):
            self._record[:, self._filled : self._filled + count] = steps[:, :count]
            steps = steps[:, count:]
            self._advance(count)

    def move_to(self, sample: int) -> None:
        """Go on at `sample`. What is passed over becomes zeros or, where holes are allowed, is left out."""
        while self.stop < sample:
            if self._layout.with_holes and self._filled == 0 and sample - self.stop >= self._length:
                self.stop += (sample - self.stop) // self._length * self._length
            else:
                self._advance(min(sample - self.stop, self._length - self._filled))

    def pad(self) -> int:
        """Complete the last record with zeros, and return their number."""
        count = -self._filled % self._length
        self.move_to(self.stop + count)
        return count

    @property
    def written(self) -> int:
        """The index after the last sample that is in the file."""
        return self.stop - self._filled

    def annotate(self, start: float, stop: float, text: str, *, share: float = 1.0) -> bool:
        """Annotate from one sample index to another, unless `share` of the room for annotations is used up.

        EDF+ lets an annotation stand in any record. They fill the records from the first on, so a burst finds room.
        """
        onset_s, duration_s = (start - self.first) / self._layout.rate_hz, (stop - start) / self._layout.rate_hz
        clean = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())
        clean = clean.encode(errors="replace")[:MAX_TEXT_BYTES].decode(errors="ignore")
        duration = f"\x15{_number(duration_s)}" if duration_s else ""
        note = f"+{_number(onset_s)}{duration}\x14{clean}\x14\0".encode()
        record, offset = self._note_record, self._note_offset
        if offset + len(note) > NOTE_BYTES - STAMP_BYTES:
            record, offset = record + 1, 0
        if record >= self._n_records or record * NOTE_BYTES + offset > share * self._n_records * NOTE_BYTES:
            return False
        notes_at = self._header_bytes + record * self._record_bytes + self._record.nbytes
        self._file.write_at(notes_at + STAMP_BYTES + offset, note)
        self._note_record, self._note_offset = record, offset + len(note)
        return True

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        self._file.close()
        if not self._n_records:
            self._path.unlink(missing_ok=True)

    def _advance(self, count: int) -> None:
        self._filled += count
        self.stop += count
        if self._filled == self._length:
            onset_s = ((self.stop - self.first) // self._length - 1) * self._record_s
            # Trailing zeros give every stamp one width, so that annotations can follow it without a break.
            stamp = f"+{onset_s:.6f}".ljust(STAMP_BYTES - 3, "0").encode() + b"\x14\x14\0"
            self._file.append(self._record.tobytes() + stamp.ljust(NOTE_BYTES, b"\0"))
            self._n_records += 1
            self._file.write_at(236, _field(self._n_records, 8))
            self._record[:] = self._filled = 0

    def _header(self) -> bytes:
        layout = self._layout
        start = layout.start_time and layout.start_time + timedelta(seconds=self.first / layout.rate_hz)
        if start and 1985 <= start.year <= 2084:
            date, clock = f"{start:%d}-{MONTHS[start.month - 1]}-{start.year}", f"{start:%d.%m.%y%H.%M.%S}"
        else:
            date, clock = "X", "01.01.8500.00.00"
        n = len(layout.labels)
        limit_uv = _number(DIGITAL_MAX * layout.step_uv)
        general = [
            ("0", 8),
            ("X X X X", 80),
            (f"Startdate {date} X X rtbeam first_sample={self.first}", 80),
            (clock, 16),
            (256 * (n + 2), 8),
            ("EDF+D" if layout.with_holes else "EDF+C", 44),
            (0, 8),
            (_number(self._record_s), 8),
            (n + 1, 4),
        ]
        by_signal: list[tuple[Sequence[object], object, int]] = [
            (layout.labels, "EDF Annotations", 16),
            ([layout.transducer] * n, "", 80),
            (["uV"] * n, "", 8),
            ([f"-{limit_uv}"] * n, -1, 8),
            ([limit_uv] * n, 1, 8),
            ([-DIGITAL_MAX] * n, -32768, 8),
            ([DIGITAL_MAX] * n, 32767, 8),
            ([""] * n, "", 80),
            ([self._length] * n, NOTE_BYTES // 2, 8),
            ([""] * n, "", 32),
        ]
        signals = [(value, width) for values, notes, width in by_signal for value in (*values, notes)]
        return b"".join(_field(value, width) for value, width in general + signals)


class EdfReader:
    """Random access to a file that EdfWriter made, or is still making."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(256)
            try:
                self.first = int(header[88:168].split(b"first_sample=")[1])
                self._header_bytes, self._record_s, n = int(header[184:192]), float(header[244:252]), int(header[252:])
                header = file.read(256 * n)
                self._step_uv = float(header[112 * n :][:8]) / DIGITAL_MAX
                self._length = int(header[216 * n :][:8])
            except (ValueError, IndexError):
                raise RtbeamError(f"{path} is damaged, or rtbeam did not write it. Process the input again.") from None
            file.seek(192)
            self._with_holes = file.read(5) == b"EDF+D"
        self._signal_bytes = 2 * (n - 1) * self._length
        self._holey_starts: list[int] = []

    @property
    def stop(self) -> int:
        starts = self._starts()
        return starts[-1] + self._length if starts else self.first

    def spans(self) -> list[tuple[int, int]]:
        """Return the first and stop indices of what the file holds."""
        if self._with_holes:
            return [(start, start + self._length) for start in self._starts()]
        return [(self.first, self.stop)]

    def read_into(self, out_uv: NDArray[np.float32], start: int) -> None:
        """Fill those rows of `out_uv` that the file has. Its first row has the index `start` in the run."""
        starts, stop = self._starts(), start + len(out_uv)
        with self._path.open("rb") as file:
            for record in range(bisect_right(starts, start - self._length), bisect_right(starts, stop - 1)):
                file.seek(self._offset(record))
                steps = np.frombuffer(file.read(self._signal_bytes), "<i2").reshape(-1, self._length).T
                at = starts[record]
                low, high = max(start, at), min(stop, at + self._length)
                out_uv[low - start : high - start] = steps[low - at : high - at] * np.float32(self._step_uv)

    def _offset(self, record: int) -> int:
        return self._header_bytes + record * (self._signal_bytes + NOTE_BYTES)

    def _starts(self) -> Sequence[int]:
        """Return the index of each record's first sample. The file's size counts: a crash may outdate the header."""
        count = (self._path.stat().st_size - self._header_bytes) // (self._signal_bytes + NOTE_BYTES)
        if not self._with_holes:
            return range(self.first, self.first + count * self._length, self._length)
        with self._path.open("rb", buffering=0) as file:
            for record in range(len(self._holey_starts), count):
                file.seek(self._offset(record) + self._signal_bytes)
                stamp = file.read(STAMP_BYTES - 3)
                if not stamp.startswith(b"+"):  # a power cut left the end of the file blank
                    break
                self._holey_starts.append(self.first + round(float(stamp) / self._record_s) * self._length)
        return self._holey_starts


def _number(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _field(value: object, width: int) -> bytes:
    return unicodedata.normalize("NFKD", str(value)).encode("ascii", "ignore")[:width].ljust(width)
