"""The threads between the sample path and a real results folder, on a disk that can be made to hang."""

import json
import os
import threading
import time
from datetime import UTC, datetime

import pytest

import rtbeam
from rtbeam.inputs.signal import Samples, SignalInfo
from rtbeam.live.storage import Storage
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Sender
from tools.brokers import until

SENDER = Sender("b1", "live")
EVENT = rtbeam.Event(
    id="spike-1", type="spike", peak_s=0.5, duration_s=0.05, electrode="T8", amplitude_uv=-90, channel="focus-1",
    position_mm=(60, 0, 30), region="right temporal", focus=None, score=0.9,
)  # fmt: skip


@pytest.fixture
def pipeline(healthy):
    return rtbeam.Pipeline(*healthy[:2])


@pytest.fixture
def storage(pipeline, healthy, tmp_path):
    info = SignalInfo(name="amp", source="live", rate_hz=healthy[1], labels=tuple(healthy[0]))
    return Storage(ResultsWriter(tmp_path, info, pipeline, SENDER, live=True), patient=False)


def test_an_alert_is_synced_before_it_is_sent(storage, tmp_path, monkeypatch):
    monkeypatch.setattr("rtbeam.live.storage._SYNC_S", 60.0)
    log, synced, sent, fsync = tmp_path / "events.jsonl", [""], [], os.fsync

    def slow_fsync(descriptor):
        if os.path.samestat(os.fstat(descriptor), log.stat()):
            time.sleep(0.05)
            synced.append(log.read_text())
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", slow_fsync)
    storage.alert(message := SENDER.alert(EVENT, datetime.now(UTC)), lambda: sent.append(synced[-1]))
    assert storage.close(time.monotonic() + 60, "finished")
    assert list(map(json.loads, sent)) == [message]


def test_a_hung_disk_holds_up_neither_samples_nor_alerts(storage, pipeline, healthy, tmp_path, monkeypatch):
    monkeypatch.setattr("rtbeam.live.storage.QUEUE_BYTES", 1e6)
    monkeypatch.setattr("rtbeam.live.storage._SYNC_S", 0.05)
    mended, sent, write_at = threading.Event(), threading.Event(), rtbeam.outputs.disk.AppendFile.write_at
    monkeypatch.setattr("rtbeam.outputs.disk.AppendFile.write_at", lambda *args: mended.wait() and write_at(*args))
    for start in range(0, 20 * 512, 256):
        block = healthy[2][start : start + 256]
        storage.write(Samples(block), pipeline.process(block))
    storage.alert(SENDER.alert(EVENT, datetime.now(UTC)), sent.set)
    until(sent.is_set)
    assert storage.fault

    mended.set()
    assert storage.close(time.monotonic() + 60, "finished")
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["n_samples"], record["alerts"]) == (20 * 512, {"spike": 1})
    assert 0 < sum(span["n_samples"] for span in record["not_stored"]) < 20 * 512
