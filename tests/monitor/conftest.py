import secrets
import socket
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pylsl
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest

from rtbeam.cli import main
from rtbeam.events import Event
from rtbeam.monitor.subscriber import Subscriber
from rtbeam.monitor.ward import Ward
from rtbeam.monitor.window import Window, application
from rtbeam.outputs.broker import start_broker
from rtbeam.outputs.messages import Sender, Status, encode
from rtbeam.outputs.mqtt_address import client_prefix, parse_broker
from rtbeam.outputs.outlets import Outlets
from rtbeam.pipeline import Pipeline
from rtbeam.settings import Settings
from rtbeam.simulate.caps import cap

LABELS = (*cap(19), "ECG")
SETTINGS = Settings(targets_mm=((40.0, 10.0, 50.0),))
EVENT = Event(
    id="spike-1", type="spike", peak_s=1.0, duration_s=0.06, electrode="F8", amplitude_uv=-90.0, channel="focus-1",
    position_mm=(50.0, 20.0, 30.0), region="right temporal", focus=1, score=0.9,
)  # fmt: skip


def wait_until(condition, deadline_s=30.0):
    """Let the window run until the condition holds."""
    end = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < end, "the window never got there"
        loop = QEventLoop()
        QTimer.singleShot(20, loop.quit)
        loop.exec()
    return result


@pytest.fixture
def until():
    application()
    return wait_until


@pytest.fixture
def event():
    return EVENT


@pytest.fixture
def show(until, monkeypatch):
    """Open the real window. Qt only prints an exception raised in a slot or a paint; here it fails the test."""
    faults, windows = [], []
    monkeypatch.setattr(sys, "excepthook", lambda *fault: faults.append(fault[1]))

    def open_window(subject, bed=None):
        window = Window(subject, bed)
        windows.append(window)
        window.press = lambda *keys: [QTest.keySequence(window, QKeySequence(key)) for key in keys]
        window.show()
        window.activateWindow()
        until(window.isActiveWindow)
        return window

    yield open_window
    for window in windows:
        window.close()
        window.deleteLater()
    if faults:
        raise faults[0]


class Broker:
    """rtbeam's embedded broker on a free port, and a client of it."""

    def __init__(self):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # The embedded broker stays for as long as a client has a run's id.
        self._client = Client(CallbackAPIVersion.VERSION2, client_prefix("run") + secrets.token_hex(4))
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.connect_async("127.0.0.1", self.port)
        self._client.loop_start()
        self.start()

    def start(self):
        self._process = start_broker(self.port)
        wait_until(self._client.is_connected)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def close(self):
        self.stop()
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        if self._client.is_connected():
            self._client.publish(topic, encode(payload) if isinstance(payload, dict) else payload, 1, retain)


@pytest.fixture
def broker(until):
    started = Broker()
    yield started
    started.close()


@pytest.fixture
def watch(broker, show, until):
    """Open the window on one bed of the broker, or on all."""

    def open_window(bed=None):
        subscriber = Subscriber(parse_broker(broker.url), bed)
        window = show(Ward(subscriber, bed), bed)
        until(lambda: subscriber.connected)
        return window

    return open_window


class Bedside:
    """A bed whose every sample and message the test decides, sent through the run's own outlets and a real broker.

    Electrode F8 and the first virtual channel carry a negative pulse of 80 µV in the middle of each second.
    """

    RATE_HZ = 500

    def __init__(self, broker, name, source, labels):
        self.name, self._broker = name or f"bed-{secrets.token_hex(3)}", broker
        self.sender = Sender(self.name, source)
        self.status = Status(state="running", heartbeat_s=1.0, delay_ms=4.0, mains_hz=50.0)
        self.flowing = self.beating = True
        self.n_samples = 0
        self.pipeline = Pipeline(labels, self.RATE_HZ, SETTINGS) if labels else None
        self.outlets = Outlets(self.sender, self.pipeline) if labels else None
        self._zero = pylsl.local_clock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work)
        self._thread.start()

    def stamp(self, time_s):
        return self._zero + time_s

    def publish(self, topic, payload, retain=False):
        self._broker.publish(f"rtbeam/{self.name}/{topic}", payload, retain)

    def alert(self, **changes):
        """Send an alert for the latest pulse, both ways, as a run does."""
        peak_s = int(self.n_samples / self.RATE_HZ - 0.5) + 0.5
        fields = {"id": secrets.token_hex(3), "peak_s": peak_s, "lsl_time": self.stamp(peak_s)} | changes
        message = self.sender.alert(replace(EVENT, **fields), datetime.now(UTC))
        self.publish(f"events/{message['type']}", message)
        if self.outlets:
            self.outlets.push_text("events", encode(message), self.stamp(peak_s))
        return message

    def close(self):
        self._closed.set()
        self._thread.join()
        if self.outlets:
            self.outlets.close()

    def _work(self):
        beat_at = 0.0
        while not self._closed.wait(0.03):
            times_s = np.arange(self.n_samples, int((pylsl.local_clock() - self._zero) * self.RATE_HZ)) / self.RATE_HZ
            if self.outlets and self.flowing and len(times_s):
                pulse_uv = -80 * np.exp(-0.5 * ((times_s % 1 - 0.5) / 0.015) ** 2).astype(np.float32)[:, None]
                virtual_uv = pulse_uv * (np.arange(len(self.pipeline.channels)) == 0)
                stamps = self.stamp(times_s).tolist()
                self.outlets.push_virtual(virtual_uv, virtual_uv / 10, stamps)
                self.outlets.push_scalp(pulse_uv * np.char.startswith(self.pipeline.layout.labels, "F8"), stamps)
            self.n_samples += len(times_s)
            if self.beating and time.monotonic() > beat_at:
                beat_at, now_s = time.monotonic() + 0.25, self.n_samples / self.RATE_HZ
                status = replace(self.status, signal_s=now_s, lsl_time=self.stamp(now_s))
                self.publish("status", self.sender.status(status), retain=True)


@pytest.fixture
def bedside(broker):
    with ExitStack() as stack:

        def start(name=None, source="live", labels=LABELS):
            made = Bedside(broker, name, source, labels)
            stack.callback(made.close)
            return made

        yield start


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """The demo's patient, for 30 s on a small cap."""
    path = tmp_path_factory.mktemp("monitor") / "patient.edf"
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", str(path), "--duration", "30", "--electrodes", "32", "--rate", "512"])
    return path
