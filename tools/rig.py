"""An amplifier that can be made to fail, a plain LSL consumer, and `rtbeam run` as a process.

The tests, benchmarks and soak run of the live job share them.
"""

import os
import subprocess
import sys
import threading
import time
import uuid

import numpy as np
import pylsl

from rtbeam.inputs.link import let_drain
from tools.brokers import until

BLOCK_S = 0.016


def unique(prefix):
    return f"{prefix}{uuid.uuid4().hex[:8]}"


def resolve(name):
    return until(lambda: pylsl.resolve_byprop("name", name, 1, 0.7))[0]


class Amplifier:
    """Plays `data_uv` round and round in real time, with exact stamps. Set its attributes to make it fail."""

    def __init__(self, labels, rate_hz, data_uv, *, name=None, declared_hz=None, wait=False):
        self.name = name or unique("amp-")
        self.labels, self.rate_hz = labels, rate_hz
        self.mute = False
        """Samples are taken, but not sent."""
        self.nan = False
        self.clock_offset_s = 0.0
        self.index = 0
        """Samples taken so far."""
        self.pushes = []
        """(first index, samples, time of the push) of each block that was sent"""
        self.origin_s = None
        """The local time of the first sample."""
        self._data_uv, self._declared_hz, self._wait = np.asarray(data_uv, np.float32), declared_hz or rate_hz, wait
        self._stop = threading.Event()
        self.plug_in()
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        self.unplug()

    def stop(self):
        self._stop.set()
        self._thread.join()

    def plug_in(self):
        info = pylsl.StreamInfo(self.name, "EEG", len(self.labels), self._declared_hz, "float32", self.name)
        info.set_channel_labels(list(self.labels))
        info.set_channel_units("microvolts")
        self.outlet = pylsl.StreamOutlet(info, max_buffered=60)

    def unplug(self):
        outlet, self.outlet = self.outlet, None
        if outlet:
            let_drain(outlet)

    def _play(self):
        while self._wait and not self.outlet.have_consumers() and not self._stop.wait(0.01):
            pass
        n = max(round(BLOCK_S * self.rate_hz), 1)
        self.origin_s = pylsl.local_clock() + (0.2 if self._wait else 0.0)
        while True:
            block = self._data_uv.take(np.arange(self.index, self.index + n), axis=0, mode="wrap")
            due_s = self.origin_s + (self.index + n - 1) / self.rate_hz
            if self._stop.wait(max(due_s - pylsl.local_clock(), 0)):
                return
            self._push(block * np.nan if self.nan else block, due_s)
            self.index += n

    def _push(self, block, last_s):
        if (outlet := self.outlet) and not self.mute:
            stamps = last_s + self.clock_offset_s - np.arange(len(block))[::-1] / self.rate_hz
            self.pushes.append((self.index, len(block), pylsl.local_clock()))
            outlet.push_chunk(block, stamps.tolist())

    def indices(self, stamps):
        """Which samples these local stamps belong to."""
        return np.round((np.asarray(stamps) - self.origin_s) * self.rate_hz).astype(int)


class Consumer:
    """Reads a stream with a plain pylsl inlet, until it ends. `keep` says what to keep of each chunk's values."""

    def __init__(self, name, keep=np.copy):
        self._inlet = pylsl.StreamInlet(resolve(name), recover=False)
        self.info = self._inlet.info(30)
        self._inlet.open_stream(30)
        self.chunks = []
        """(values, stamps, time of arrival)"""
        self._keep = keep
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._inlet = None

    @property
    def values(self):
        return np.concatenate([values for values, _, _ in list(self.chunks)] or [[]])

    @property
    def stamps(self):
        return np.concatenate([stamps for _, stamps, _ in list(self.chunks)] or [[]])

    def _read(self):
        while not self._stop.is_set():
            try:
                values, stamps = self._inlet.pull_chunk(0.1, 1024, min_samples=1, as_numpy=True)
            except pylsl.util.LostError:
                return
            if len(stamps):
                self.chunks.append((self._keep(values), stamps.copy(), pylsl.local_clock()))


class Run:
    """An rtbeam command as a process, with its output in `folder`."""

    def __init__(self, folder, *args, env=None):
        self._log = folder / unique("log-")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rtbeam", *map(str, args)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
            )

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.process.kill()
        self.process.wait()
        if kind:
            print(self.output[-3000:], file=sys.stderr)

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def stop(self, number=None):
        """Send a signal, SIGTERM by default. Return how long the process took to end."""
        began = time.monotonic()
        self.process.send_signal(number) if number else self.process.terminate()
        self.process.wait(60)
        return time.monotonic() - began
