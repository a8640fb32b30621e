"""XDF: a recorder's file with its EEG and marker streams, or the `input.xdf` of a live run with its continuations."""

import gzip
import re
import struct
import tempfile
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.inputs import journal
from rtbeam.inputs.description import Description, describe_stream, parse_xml
from rtbeam.inputs.devices import choose_profile
from rtbeam.inputs.formats import xdf_chunks as xdf
from rtbeam.inputs.formats.reader import Break, Reader
from rtbeam.inputs.formats.xdf_timeline import Offsets, Timeline
from rtbeam.inputs.signal import Gap, Marker
from rtbeam.settings import Settings

_BOOKMARK_BYTES = 2**18


@dataclass
class _Stream:
    description: Description
    dtype: str | None
    """None for text."""
    offsets: Offsets = field(default_factory=Offsets)
    n_rows: int = 0
    timeline: Timeline | None = None
    # Where to begin reading for a given row, as the row, the file's number and the offset in it.
    bookmarks: tuple["array[int]", ...] = field(default_factory=lambda: (array("q"), array("q"), array("q")))
    texts: list[tuple[int, float, str]] = field(default_factory=list)

    def numbers(self, chunk: xdf.Chunk) -> tuple[NDArray[Any], NDArray[np.float64]]:
        return xdf.numbers(chunk.content, self.dtype or "", len(self.description.channels))


class XdfReader(Reader):
    def open(self, path: Path, settings: Settings) -> None:
        self._paths = [path]
        self._unpacked = self._unpack(path)
        self._streams: dict[int, _Stream] = {}
        self._markers: list[Marker] = []
        self._rate_hz = settings.rate_hz
        self._scan(0)
        if self.stored:
            self._paths += _continuations(path)
            for number in range(1, len(self._paths)):
                self._scan(number)
        self._id = self._choose(path, settings)
        self._stream = stream = self._streams[self._id]
        self.description, self.n_rows = stream.description, stream.n_rows
        self.marker_rate_hz = self.stored.rate_hz if self.stored else None
        if stream.timeline:
            self.marker_rate_hz = stream.timeline.rate_hz
            self.breaks = stream.timeline.finish(stream.offsets)
            self.notes += filter(None, [stream.timeline.finder.rate_fault()])

    def _unpack(self, path: Path) -> IO[bytes] | None:
        if path.suffix.lower() == ".xdf":
            return None
        unpacked = self.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with gzip.open(path) as packed, suppress(EOFError):  # a cut shows again in the chunks
            while block := packed.read1(2**20):
                unpacked.write(block)
        unpacked.seek(0)
        return unpacked

    def _file(self, number: int) -> AbstractContextManager[IO[bytes]]:
        return nullcontext(self._unpacked) if self._unpacked else self._paths[number].open("rb")

    def _scan(self, number: int) -> None:
        is_closed, n_damaged = False, 0
        with self._file(number) as file:
            if file.read(4) != xdf.MAGIC and not number:
                raise RtbeamError(f"{self._paths[0]} is not an XDF recording. Check that it is the right file.")
            is_damaged = False
            for chunk in xdf.chunks(file):
                n_damaged += is_damaged
                is_damaged = chunk.tag == 0
                is_closed = chunk.is_whole and (is_closed or chunk.tag == xdf.STREAM_FOOTER)
                self._take(number, chunk)
        name = self._paths[number].name
        if n_damaged:
            self.notes.append(f"{name} is damaged in {n_damaged} place(s): what lay there is left out.")
        if not is_closed:
            rates = ((s.n_rows, s.description.rate_hz) for s in self._streams.values() if s.dtype)
            length_s = max((n_rows / rate_hz for n_rows, rate_hz in rates if rate_hz > 0), default=0)
            self.notes.append(f"{name} was not closed, as after a crash: {length_s:.1f} s of signal can be read.")

    def _take(self, number: int, chunk: xdf.Chunk) -> None:
        is_header = chunk.tag == xdf.STREAM_HEADER and chunk.is_whole
        if is_header and chunk.stream not in self._streams:
            self._add_stream(chunk)
        if (stream := self._streams.get(chunk.stream)) is None:
            return
        if is_header and stream.description.type == journal.TYPE:
            self._begin_at(journal.first_sample(chunk.content), self._paths[number].name)
        elif chunk.tag == xdf.CLOCK_OFFSET and len(chunk.content) == 16:
            stream.offsets.add(chunk.offset, *struct.unpack("<dd", chunk.content))
        elif chunk.tag == xdf.SAMPLES and stream.dtype:
            self._take_numbers(number, chunk, stream)
        elif chunk.tag == xdf.SAMPLES:
            for stamp, row in xdf.texts(chunk.content, len(stream.description.channels)):
                if stream.description.type == journal.TYPE:
                    self._take_entry(row[0])
                elif not self.stored:
                    stream.texts.append((chunk.offset, stamp, " ".join(row).strip()))

    def _add_stream(self, chunk: xdf.Chunk) -> None:
        try:
            root = parse_xml(chunk.content)
            description = describe_stream(root)
        except RtbeamError as error:
            self.notes.append(f"A stream is left out: {error}")
            return
        self._streams[chunk.stream] = _Stream(description, xdf.DTYPES.get(root.findtext("channel_format", "")))

    def _take_numbers(self, number: int, chunk: xdf.Chunk, stream: _Stream) -> None:
        values, stamps = stream.numbers(chunk)
        known = stream.description
        if "marker" in known.type.lower() and known.rate_hz == 0:
            texts = (" ".join(f"{value:.10g}" for value in row) for row in values.tolist())
            stream.texts += [(chunk.offset, stamp, text) for stamp, text in zip(stamps.tolist(), texts, strict=True)]
            return
        rows, files, offsets = stream.bookmarks
        if not rows or files[-1] != number or chunk.offset - offsets[-1] >= _BOOKMARK_BYTES:
            for column, value in zip(stream.bookmarks, (stream.n_rows, number, chunk.offset), strict=True):
                column.append(value)
        stream.n_rows += len(values)
        is_replay = known.source != "live"
        if not self.stored and (rate_hz := known.rate_hz if is_replay else self._rate_hz or known.rate_hz) > 0:
            stream.timeline = stream.timeline or Timeline(rate_hz, replay_speed=known.speed if is_replay else None)
            stream.timeline.add(chunk.offset, stamps)

    @property
    def _n_stored(self) -> int:
        return sum(stream.n_rows for stream in self._streams.values())

    def _begin_at(self, first: int, name: str) -> None:
        """Keep the run's times where one of its files has been removed, or cut short."""
        if (n_missing := first - self._n_stored - sum(joint.n_missing for joint in self.breaks)) > 0:
            self.breaks.append(Break(self._n_stored, n_missing, "a stored file is missing"))
            self.notes.append(f"The {n_missing} samples of the run before {name} are missing: they count as a gap.")

    def _take_entry(self, text: str) -> None:
        item = journal.parse(text)
        if isinstance(item, Gap):
            self.breaks.append(Break(self._n_stored, item.n_samples, item.reason))
        elif isinstance(item, Marker):
            self._markers.append(replace(item, lsl_time=None))
        elif self.stored is None:
            self.stored = item
        elif (item.rate_hz, item.conversion) != (self.stored.rate_hz, self.stored.conversion):
            raise RtbeamError(f"{self._paths[0]} is followed by a file from another run. Move that one away.")

    def _choose(self, path: Path, settings: Settings) -> int:
        signals = {key: stream for key, stream in self._streams.items() if stream.n_rows}
        if not signals:
            raise RtbeamError(f"{path} holds no samples. Check that the EEG stream was recorded.")

        def merit(key: int) -> tuple[int, ...]:
            known = signals[key].description
            is_named = settings.device is not None and choose_profile(known, settings.device).fit(known) > 0
            return is_named, known.type.lower() == "eeg", known.rate_hz > 0, len(known.channels), signals[key].n_rows

        best = max(signals, key=merit)
        if (n_rivals := sum(merit(key)[:2] == merit(best)[:2] for key in signals)) > 1:
            self.notes.append(
                f"Of {n_rivals} streams, reading {signals[best].description.name!r}, the largest. "
                "For another, give a --device profile that matches its name."
            )
        return best

    def markers(self) -> Iterator[Marker]:
        yield from self._markers
        if timeline := self._stream.timeline:
            for stream in self._streams.values():
                last = np.nan
                for place, stamp, text in stream.texts:
                    last = stamp if np.isfinite(stamp) else last
                    if np.isfinite(last):
                        yield Marker(text, timeline.time_s(place, last + stream.offsets.at(place, last)))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        rows, files, offsets = self._stream.bookmarks
        mark = bisect_right(rows, start) - 1
        row, offset, parts = rows[mark], offsets[mark], []
        for number in range(files[mark], len(self._paths)):
            with self._file(number) as file:
                for chunk in xdf.chunks(file, offset):
                    if chunk.tag == xdf.SAMPLES and chunk.stream == self._id:
                        values, _ = self._stream.numbers(chunk)
                        parts.append(values[max(start - row, 0) : stop - row])
                        if (row := row + len(values)) >= stop:
                            return np.concatenate(parts)
            offset = len(xdf.MAGIC)
        raise EOFError("it became shorter while it was read")


def _continuations(path: Path) -> list[Path]:
    pattern = re.compile(re.escape(path.stem) + r"-(\d{4,})\.xdf")
    numbered = {int(found[1]): other for other in path.parent.iterdir() if (found := pattern.fullmatch(other.name))}
    return [numbered[number] for number in sorted(numbered)]
