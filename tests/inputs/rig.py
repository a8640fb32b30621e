"""Real LSL outlets that stand in for amplifiers, and writers of small recordings."""

import struct
import time
import uuid

import edfio
import numpy as np
import pylsl

from rtbeam.inputs.discovery import StreamLost
from rtbeam.inputs.link import let_drain
from rtbeam.inputs.recording import open_recording
from rtbeam.inputs.signal import Gap, Marker, Samples
from rtbeam.settings import Settings

LABELS = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
DEADLINE_S = 40


def eeg(n_samples, n_channels=10, seed=0):
    return np.random.default_rng(seed).normal(0, 20, (n_samples, n_channels)).astype(np.float32)


def unique(prefix="amp"):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def channels(labels=LABELS, kind="EEG", unit="microvolts", **fields):
    return [{"label": label, "type": kind, "unit": unit, **fields} for label in labels]


def stream_info(described=None, *, rate_hz=250, name=None, kind="EEG", form="float32", source_id=None):
    """`described` lists each channel's fields; a number gives that many channels and no description."""
    described = channels() if described is None else described
    count = described if isinstance(described, int) else len(described)
    info = pylsl.StreamInfo(name or unique(), kind, count, rate_hz, form, source_id or unique("id"))
    if not isinstance(described, int):
        parent = info.desc().append_child("channels")
        for fields in described:
            node = parent.append_child("channel")
            for key, value in fields.items():
                node.append_child_value(key, str(value))
    return info


def resolve(key, value):
    [stream] = pylsl.resolve_byprop(key, value, 1, DEADLINE_S)
    return stream


class Amplifier:
    def __init__(self, *args, **options):
        self.outlet = pylsl.StreamOutlet(stream_info(*args, **options))
        self.stream = resolve("uid", self.outlet.get_info().uid())

    def push(self, values, stamps=None):
        """Send samples; without `stamps`, as if the last had just been taken."""
        assert self.outlet.wait_for_consumers(DEADLINE_S)
        self.outlet.push_chunk(values, 0.0 if stamps is None else list(stamps))

    def unplug(self):
        let_drain(self.outlet)
        self.outlet = None


def grid(n_samples, rate_hz=250, ago_s=0.0):
    """Return even stamps that end `ago_s` before now."""
    return pylsl.local_clock() - ago_s + (np.arange(n_samples) - n_samples + 1) / rate_hz


def until(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)


class Heard(list):
    """Items from an inlet or a recording."""

    def listen(self, inlet, n_samples, n_markers=0):
        def has_all():
            self.extend(inlet.pull(0.05))
            return sum(len(block.data_uv) for block in self.blocks) >= n_samples and len(self.markers) >= n_markers

        until(has_all)
        return self

    def listen_to_the_end(self, inlet):
        try:
            until(lambda: self.extend(inlet.pull(0.05)))
        except StreamLost as loss:
            return loss

    @property
    def blocks(self):
        return [item for item in self if isinstance(item, Samples)]

    @property
    def data(self):
        return np.concatenate([block.data_uv for block in self.blocks])

    @property
    def times(self):
        return np.concatenate([block.timestamps for block in self.blocks])

    @property
    def gaps(self):
        """Each gap as (samples before it, samples missing)."""
        count, found = 0, []
        for item in self:
            count += len(item.data_uv) if isinstance(item, Samples) else 0
            found += [(count, item.n_samples)] if isinstance(item, Gap) else []
        return found

    @property
    def markers(self):
        found = [(round(m.time_s, 3), m.text, round(m.duration_s, 3)) for m in self if isinstance(m, Marker)]
        return sorted(found)


def read(path, **settings):
    with open_recording(path, Settings(**settings)) as recording:
        return recording.info, Heard(recording)


def write_edf(path, values, *, rate_hz=250, labels=LABELS, unit="uV", extra=(), annotations=(), **header):
    signals = [
        edfio.EdfSignal(column.astype(float), rate_hz, label=label, physical_dimension=unit)
        for label, column in zip(labels, values.T, strict=True)
    ]
    notes = [edfio.EdfAnnotation(*note) for note in annotations]
    edfio.Edf([*signals, *extra], annotations=notes, **header).write(path)
    return path


def write_paused_edf(path):
    """Write EDF+D with records at 0, 1, 8 and 9 s, and a note at 8.5 s."""
    content = write_edf(path, eeg(1000), annotations=[(2.5, 0.25, "eyes open")]).read_bytes()
    for old, new in [(b"EDF+C", b"EDF+D"), (b"+2\x14\x14", b"+8\x14\x14"), (b"+3\x14\x14", b"+9\x14\x14")]:
        content = content.replace(old, new)
    path.write_bytes(content.replace(b"+2.5\x15", b"+8.5\x15"))
    return path


def xdf_chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return struct.pack("<BI", 4, len(body)) + body


def xdf_samples(stream, rows, stamps):
    """Rows are arrays or texts. A stamp of None is left out, as recorders do."""
    parts = [struct.pack("<BI", 4, len(rows))]
    for row, stamp in zip(rows, stamps, strict=True):
        parts.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
        parts.append(struct.pack("<BB", 1, len(row.encode())) + row.encode() if isinstance(row, str) else row.tobytes())
    return xdf_chunk(3, b"".join(parts), stream)
