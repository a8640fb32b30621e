"""EDF, EDF+ and BDF, record by record.

MNE joins the records of an EDF+D file as if there were no gaps, and resamples mixed rates slice by slice; edfio maps
the whole file. Neither suits a recording of days.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.inputs.channels import TRIGGER, is_ecg, reason_to_leave_out
from rtbeam.inputs.description import Channel, Description, decode, number, printable
from rtbeam.inputs.formats.reader import Break, Reader
from rtbeam.inputs.signal import Marker
from rtbeam.settings import Settings

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_TIMED_TEXTS = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
_ONSET = re.compile(rb"\+\d+\.\d{6}")
_SITE = re.compile(r"(?i)(eeg\s*)?(fp|af|f[ct]?|cp?|tp?|po?|o)(z|\d{1,2})\b")


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    first: int
    """Where it begins in a record, in values."""
    count: int
    gain: float
    offset: float


class EdfReader(Reader):
    def open(self, path: Path, settings: Settings) -> None:
        self._file = self.resources.enter_context(path.open("rb"))
        head = self._file.read(256)
        n_signals = int(number(_text(head[252:256]), 0))
        record_s = number(_text(head[244:252]), 0)
        signals = _signals(self._file.read(256 * max(n_signals, 0)), n_signals)
        if head[:1] not in (b"0", b"\xff") or not signals:
            raise RtbeamError(f"{path} is not an EDF or BDF recording: its header is damaged. Export it again.")
        self._width = 3 if head[:1] == b"\xff" else 2
        self._header_bytes = 256 * (n_signals + 1)
        self._record_bytes = self._width * sum(signal.count for signal in signals)
        self._texts = [signal for signal in signals if signal.channel.label.endswith("DF Annotations")]
        self._choose([signal for signal in signals if signal not in self._texts], record_s, path)
        self._n_records = self._count_records(path, int(number(_text(head[236:244]), -1)))
        self.n_rows = self._n_records * self._per_record
        rate_hz = round(self._per_record / record_s, 9)
        self._first_s = self._onset_s(0) or 0.0
        if self._texts and head[192:197] in (b"EDF+D", b"BDF+D"):
            self._find_breaks(record_s, rate_hz)
        self.description = Description(
            name=path.name,
            rate_hz=rate_hz,
            channels=tuple(signal.channel for signal in self._signals),
            format="bdf" if self._width == 3 else "edf",
            start_time=_start_time(head, self._first_s),
        )

    def _choose(self, signals: list[_Signal], record_s: float, path: Path) -> None:
        """Keep the channels at the electrodes' rate; the ECG and triggers are brought to it."""
        usable = [signal for signal in signals if signal.count and signal.gain]
        if not usable or record_s <= 0:
            raise RtbeamError(f"{path} holds no signal, or its header is damaged. Give the file with the EEG.")
        voters = [s for s in usable if _SITE.match(s.channel.label)] or usable
        [(self._per_record, _)] = Counter(signal.count for signal in voters).most_common(1)
        self._signals = []
        for signal in signals:
            channel = signal.channel
            if not signal.count or not signal.gain:
                self.left_out[channel.label] = "its header gives it no range"
            elif signal.count == self._per_record or is_ecg(channel) or reason_to_leave_out(channel) == TRIGGER:
                self._signals.append(signal)
            else:
                self.left_out[channel.label] = f"sampled at {signal.count / record_s:g} Hz, unlike the EEG"

    def _count_records(self, path: Path, declared: int) -> int:
        found, spare = divmod(path.stat().st_size - self._header_bytes, self._record_bytes)
        if found != declared:
            claim = f"declares {declared} records" if declared > 0 else "does not give its length"
            self.notes.append(f"The file {claim}: reading the {found} whole records that it holds.")
        elif spare:
            self.notes.append(f"The file ends in {spare} bytes that make no whole record: they are left out.")
        return int(found)

    def _record_texts(self, record: int) -> Iterator[re.Match[bytes]]:
        for signal in self._texts:
            self._file.seek(self._header_bytes + record * self._record_bytes + signal.first * self._width)
            yield from _TIMED_TEXTS.finditer(self._file.read(signal.count * self._width))

    def _onset_s(self, record: int) -> float | None:
        first = next(self._record_texts(record), None)
        return float(first[1]) if first else None

    def _find_breaks(self, record_s: float, rate_hz: float) -> None:
        anchor, anchor_s = 0, self._first_s
        for record in range(1, self._n_records):
            if (onset_s := self._onset_s(record)) is None:
                continue
            missing = round((onset_s - anchor_s - (record - anchor) * record_s) * rate_hz)
            if missing:
                reason = "the recording was paused" if missing > 0 else "the records overlap in time"
                self.breaks.append(Break(record * self._per_record, max(missing, 0), reason))
                anchor, anchor_s = record, onset_s

    def markers(self) -> Iterator[Marker]:
        for record in range(self._n_records if self._texts else 0):
            for onset, duration, texts in (found.groups() for found in self._record_texts(record)):
                for text in filter(None, texts.split(b"\x14")):
                    if _ONSET.fullmatch(text):  # Nihon Kohden leaves out the zero between two lists
                        onset, duration = text, None
                    else:
                        yield Marker(decode(text), float(onset) - self._first_s, float(duration or 0))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        per_record = self._per_record
        first, last = start // per_record, -(-stop // per_record)
        self._file.seek(self._header_bytes + first * self._record_bytes)
        content = np.frombuffer(self._file.read((last - first) * self._record_bytes), np.uint8)
        digital = (content.view("<i2") if self._width == 2 else _from_24_bits(content)).reshape(last - first, -1)
        values = np.empty((len(self._signals), last - first, per_record))
        for signal, out in zip(self._signals, values, strict=True):
            own = digital[:, signal.first : signal.first + signal.count]
            if signal.count != per_record:
                own = _to_rate(own, per_record, is_trigger=not is_ecg(signal.channel))
            if signal.channel.label.lower() == "status":  # BioSemi's bit field, with the trigger in the lower 16
                out[:] = own.astype(np.int64) & 0xFFFF
            else:
                out[:] = own * signal.gain + signal.offset
        return values.reshape(len(values), -1).T[start - first * per_record : stop - first * per_record]


def _text(field: bytes) -> str:
    return printable(decode(field))


def _signals(header: bytes, n_signals: int) -> list[_Signal]:
    if len(header) != 256 * n_signals:
        return []
    columns, at = [], 0
    for width in _FIELD_WIDTHS:
        columns.append([_text(header[at + n * width : at + (n + 1) * width]) for n in range(n_signals)])
        at += width * n_signals
    signals, first = [], 0
    for label, _, unit, *limits, _, count_text in zip(*columns, strict=True):
        low, high, digital_low, digital_high = (number(limit, np.nan) for limit in limits)
        if (count := int(number(count_text, -1))) < 0:
            return []
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
        gain = gain if np.isfinite(gain) else 0.0
        signals.append(_Signal(Channel(label, unit=unit), first, count, gain, low - gain * digital_low))
        first += count
    return signals


def _from_24_bits(content: NDArray[np.uint8]) -> NDArray[Any]:
    padded = np.zeros((len(content) // 3, 4), np.uint8)
    padded[:, 1:] = content.reshape(-1, 3)
    return np.asarray(padded.view("<i4")[:, 0] >> 8)


def _to_rate(records: NDArray[Any], count: int, *, is_trigger: bool) -> NDArray[Any]:
    """Bring each record to `count` samples by itself, so that no result depends on how many are read at once."""
    edges = np.arange(count) * records.shape[1] // count
    if is_trigger:
        return np.maximum.reduceat(records, edges, axis=1)
    sums: NDArray[Any] = np.add.reduceat(records.astype(np.float64), edges, axis=1)
    return np.asarray(sums / np.maximum(np.diff(edges, append=records.shape[1]), 1))


def _start_time(head: bytes, first_s: float) -> datetime | None:
    try:
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d", head[168:184]))
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second, tzinfo=UTC)
        return start + timedelta(seconds=first_s)
    except (ValueError, OverflowError):
        return None
