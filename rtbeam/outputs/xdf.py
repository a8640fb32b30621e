"""input.xdf: a live stream as it was received, appended so that a crash costs less than its last second.

Beside the stream stands the journal, from which `rtbeam process` takes the settings, gaps and markers, and a plain
marker stream for other programs.
"""

import string
import struct
import time
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np
from defusedxml.ElementTree import fromstring

from rtbeam.inputs import journal
from rtbeam.inputs.formats.xdf_chunks import CLOCK_OFFSET, FILE_HEADER, MAGIC, SAMPLES, STREAM_FOOTER, STREAM_HEADER
from rtbeam.inputs.signal import Gap, Marker, Samples, SignalInfo
from rtbeam.outputs.directory import INPUT, numbered
from rtbeam.outputs.disk import AppendFile

SYNC_S = 0.4
CLOCK_OFFSET_S = 5.0
_SIGNAL, _JOURNAL, _MARKERS = 1, 2, 3
_MARKERS_XML = (
    "<info><name>markers</name><type>Markers</type><channel_count>1</channel_count>"
    "<nominal_srate>0</nominal_srate><channel_format>string</channel_format></info>"
)
# Senders put the subject's name and the like elsewhere in the description.
_TECHNICAL = ("channels", "acquisition", "amplifier", "reference", "filtering", "cap", "synchronization", "rtbeam")


class InputLog:
    """Writes input.xdf and its continuations. Every sample index is in them, as a sample or inside a gap."""

    def __init__(self, folder: Path, info: SignalInfo, stream_xml: str) -> None:
        self._folder, self._rate_hz = folder, info.rate_hz
        self._stream_xml = _without_identity(stream_xml)
        self._info_entry = journal.entry(info)
        self._file: AppendFile | None = None
        self._number = 1
        self._chunks: list[bytes] = []
        self._blocks: list[Samples] = []
        self._stop = self.stored_to = 0
        self._synced_at = time.monotonic()
        self._offset_at = -np.inf
        self._local_time = 0.0
        self._stamps: dict[int, tuple[float, float, int]] = {}
        self.flush()

    def write(self, first: int, samples: Samples) -> None:
        self._catch_up(first)
        self._blocks.append(samples)
        self._stop += len(samples.data_uv)
        if self._stop - self.stored_to >= self._rate_hz or time.monotonic() - self._synced_at >= SYNC_S:
            self.flush()

    def gap(self, first: int, gap: Gap) -> None:
        self._catch_up(first)
        self._entry(gap)
        self._stop += gap.n_samples
        self.flush()

    def marker(self, marker: Marker) -> None:
        self._entry(marker)
        self._text(_MARKERS, marker.text, self._local_time if marker.lsl_time is None else marker.lsl_time)

    def flush(self) -> None:
        """Hand what has gathered to the system, and to the disk itself if that is due."""
        self._pack_samples()
        if self._file is None:
            if self._number > 1 and not self._chunks:
                return
            self._chunks, waiting = [], self._chunks
            self._text(_JOURNAL, self._info_entry, self._local_time)
            self._file = AppendFile(self._folder / numbered(INPUT, self._number), self._head() + b"".join(self._chunks))
            self._chunks = waiting
        self._file.append(b"".join(self._chunks))
        self._chunks.clear()
        self.stored_to = self._stop
        if time.monotonic() - self._synced_at >= SYNC_S:
            self._file.sync()
            self._synced_at = time.monotonic()

    def end_file(self, next_number: int) -> None:
        """Complete the file. What comes next goes into the continuation with the given number."""
        try:
            self.flush()
            if self._file:
                self._file.append(b"".join(self._footer(stream) for stream in (_SIGNAL, _JOURNAL, _MARKERS)))
        finally:
            self.abandon(next_number)

    def abandon(self, next_number: int) -> None:
        """Forget what the disk refused; it will count as not stored."""
        file, self._file, self._number = self._file, None, next_number
        self._chunks, self._blocks, self._stamps = [], [], {}
        self._stop, self._offset_at = self.stored_to, -np.inf
        if file:
            file.close()

    def _head(self) -> bytes:
        headers = {_SIGNAL: self._stream_xml, _JOURNAL: journal.header_xml(self.stored_to), _MARKERS: _MARKERS_XML}
        head = MAGIC + _chunk(FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')
        return head + b"".join(_chunk(STREAM_HEADER, xml.encode(), stream) for stream, xml in headers.items())

    def _catch_up(self, first: int) -> None:
        if first > self._stop:
            self._entry(Gap.of(first - self._stop, self._rate_hz, "not stored"))
            self._stop = first

    def _entry(self, item: Gap | Marker) -> None:
        self._pack_samples()
        self._text(_JOURNAL, journal.entry(item), self._local_time)

    def _text(self, stream: int, text: str, stamp: float) -> None:
        encoded = text.encode(errors="replace")
        content = _length(1) + struct.pack("<Bd", 8, stamp) + _length(len(encoded)) + encoded
        self._chunks.append(_chunk(SAMPLES, content, stream))
        self._count(stream, stamp, stamp, 1)

    def _pack_samples(self) -> None:
        if not self._blocks:
            return
        last = self._blocks[-1]
        raw = np.concatenate([block.raw for block in self._blocks if block.raw is not None])
        rows = np.empty(
            len(raw), [("flag", "u1"), ("stamp", "<f8"), ("raw", raw.dtype.newbyteorder("<"), raw.shape[1:])]
        )
        rows["flag"], rows["raw"] = 8, raw
        rows["stamp"] = np.concatenate([b.raw_timestamps for b in self._blocks if b.raw_timestamps is not None])
        self._chunks.append(_chunk(SAMPLES, _length(len(rows)) + rows.tobytes(), _SIGNAL))
        self._blocks = []
        stamp = float(rows["stamp"][-1])
        self._count(_SIGNAL, float(rows["stamp"][0]), stamp, len(rows))
        self._local_time = stamp + last.clock_offset_s
        if abs(stamp - self._offset_at) >= CLOCK_OFFSET_S:
            self._offset_at = stamp
            self._chunks.append(_chunk(CLOCK_OFFSET, struct.pack("<dd", stamp, last.clock_offset_s), _SIGNAL))
            for stream in (_JOURNAL, _MARKERS):  # these two are stamped on the local clock already
                self._chunks.append(_chunk(CLOCK_OFFSET, struct.pack("<dd", self._local_time, 0), stream))

    def _count(self, stream: int, first: float, last: float, count: int) -> None:
        first, _, before = self._stamps.get(stream, (first, last, 0))
        self._stamps[stream] = (first, last, before + count)

    def _footer(self, stream: int) -> bytes:
        first, last, count = self._stamps.get(stream, (0, 0, 0))
        xml = (
            f'<?xml version="1.0"?><info><first_timestamp>{first}</first_timestamp>'
            f"<last_timestamp>{last}</last_timestamp><sample_count>{count}</sample_count></info>"
        )
        return _chunk(STREAM_FOOTER, xml.encode(), stream)


def bytes_per_sample(stream_xml: str) -> int:
    root: Element = fromstring(stream_xml)
    bits = int(root.findtext("channel_format", "").lstrip(string.ascii_letters) or 32)
    return 9 + int(root.findtext("channel_count", "0")) * bits // 8


def _without_identity(stream_xml: str) -> str:
    root: Element = fromstring(stream_xml)
    for description in root.findall("desc"):
        description[:] = [child for child in description if child.tag in _TECHNICAL]
    return tostring(root, encoding="unicode")


def _length(count: int) -> bytes:
    return struct.pack("<BB", 1, count) if count < 256 else struct.pack("<BI", 4, count)


def _chunk(tag: int, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return _length(len(head) + len(content)) + head + content
