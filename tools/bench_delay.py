"""Measure the live job from outside: its delay, its memory, its launch, and how many beds this machine holds.

    python -m tools.bench_delay [delay] [memory] [launch] [beds] [--seconds S]

The signal is the simulated demo patient, in blocks of 16 ms over real LSL and MQTT, confined to this machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import pylsl

from rtbeam.inputs.lsl import confine_lsl
from rtbeam.simulate.presets import demo_patient
from tools.brokers import Subscriber, answers, free_port, until
from tools.rig import Amplifier, Consumer, Run, unique

SETTLE_S = 6.0
HELD_MS = 100.0
"""A bed is held if it has no gap, and its delay stays under this."""
_DRAWN = {"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1"}  # the run draws its status, as in a terminal


@cache
def _signal(n_channels, rate_hz):
    patient = demo_patient(n_electrodes=n_channels, rate_hz=rate_hz)
    return patient.labels, rate_hz, patient.read(0, 20).astype(np.float32)


@contextmanager
def _bed(amplifier, port=None, store=True):
    """A run with the embedded broker, storing to a temporary folder. Yields the run and its bed id."""
    bed = unique("bench")
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--stream", amplifier.name, "--bed", bed, "--lsl-local", *["--out", Path(folder) / "out"] * store]
        with Run(Path(folder), "run", *flags, env=_DRAWN | {"RTBEAM_MQTT_PORT": str(port or free_port())}) as run:
            yield run, bed


def relay(source, name):
    """The peer: pull whatever has come, and push it on."""
    [stream] = pylsl.resolve_byprop("name", source, 1, 60)
    inlet = pylsl.StreamInlet(stream, max_buflen=30, recover=False)
    n_channels = stream.channel_count()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Relay", n_channels, stream.nominal_srate(), "float32", name))
    buffer = np.empty((1024, n_channels), np.float32)
    while True:
        values, stamps = inlet.pull_chunk(0.1, len(buffer), buffer, min_samples=1, as_numpy=True)
        outlet.push_chunk(values, stamps.tolist())


def _delays(amplifier, name, seconds):
    """For each block, the time from its push until its last sample was pulled."""
    with Consumer(name, keep=len) as consumer:
        time.sleep(SETTLE_S)
        start = len(amplifier.pushes)
        time.sleep(seconds)
        first, count, pushed_s = np.array(amplifier.pushes[start:]).T
        last = first + count - 1
        until(lambda: amplifier.indices(consumer.chunks[-1][1][-1]) >= last[-1])
    indices = amplifier.indices(consumer.stamps)
    pulled_s = np.concatenate([np.full(len(stamps), at_s) for _, stamps, at_s in consumer.chunks])
    delays_ms = 1000 * (pulled_s[np.searchsorted(indices, last)] - pushed_s)
    p50_ms, p99_ms, max_ms = np.percentile(delays_ms, [50, 99, 100]).tolist()
    lost = len(np.setdiff1d(np.arange(first[0], last[-1] + 1), indices))
    return {"p50_ms": p50_ms, "p99_ms": p99_ms, "max_ms": max_ms, "lost": lost}


def measure_delay(n_channels=256, rate_hz=2048, seconds=60.0):
    """Push to pull, through a bare pylsl relay and then through `rtbeam run`, which also stores and alerts."""
    with Amplifier(*_signal(n_channels, rate_hz)) as amplifier:
        name = unique("relay")
        code = f"from tools.bench_delay import *; confine_lsl(); relay({amplifier.name!r}, {name!r})"
        with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[1]) as peer:
            try:
                bare = _delays(amplifier, name, seconds)
            finally:
                peer.kill()
        with _bed(amplifier) as (_, bed):
            ours = _delays(amplifier, f"rtbeam-{bed}-virtual", seconds)
    return {"relay": bare, "rtbeam": ours, "p99_above_ms": ours["p99_ms"] - bare["p99_ms"]}


def measure_memory(n_channels=64, rate_hz=1024, seconds=60.0):
    """The largest resident size of a storing run with a consumer, that of its broker, and its share of a core."""
    with (
        Amplifier(*_signal(n_channels, rate_hz)) as amplifier,
        _bed(amplifier) as (run, bed),
        Consumer(f"rtbeam-{bed}-virtual", keep=len),
    ):
        process, sizes = psutil.Process(run.process.pid), []
        process.cpu_percent()
        for _ in range(round(10 * seconds)):
            sizes.append(process.memory_info().rss)
            time.sleep(0.1)
        broker = sum(child.memory_info().rss for child in process.children())
        return {"run_mb": max(sizes) / 1e6, "broker_mb": broker / 1e6, "core_share": process.cpu_percent() / 100}


def measure_launch(n_channels=64, rate_hz=1024, repeats=5):
    """From launch until a consumer has the first virtual sample, against `import mne_lsl`. Medians, in turns."""
    ours_s, peer_s = [], []
    with Amplifier(*_signal(n_channels, rate_hz)) as amplifier:
        for _ in range(repeats):
            began = pylsl.local_clock()
            subprocess.run([sys.executable, "-c", "import mne_lsl"], check=True)
            peer_s.append(pylsl.local_clock() - began)
            began = pylsl.local_clock()
            with _bed(amplifier) as (_, bed), Consumer(f"rtbeam-{bed}-virtual") as consumer:
                ours_s.append(until(lambda: consumer.chunks)[0][2] - began)
    return {"launch_s": median(ours_s), "import_mne_lsl_s": median(peer_s), "ratio": median(ours_s) / median(peer_s)}


def measure_beds(n_channels=64, rate_hz=1024, seconds=20.0, most=200):
    """Add storing beds to one amplifier and one broker, until one of them falls behind or memory runs short."""
    port, beds, held = free_port(), [], {"beds": 0}
    with Amplifier(*_signal(n_channels, rate_hz)) as amplifier, ExitStack() as stack:
        while len(beds) < most:
            for _ in range(min(max(len(beds) // 4, os.cpu_count() or 1), most - len(beds))):
                if psutil.virtual_memory().available < 1e9:
                    return held | {"limit": "memory"}
                run, bed = stack.enter_context(_bed(amplifier, port))
                until(lambda: answers(port))
                beds.append(subscriber := stack.enter_context(Subscriber(port, bed)))
                try:
                    subscriber.wait("status", state="running")
                except TimeoutError:
                    return held | {"limit": "processor" if run.process.poll() is None else "a run failed"}
            time.sleep(SETTLE_S)
            starts = [len(bed.all("status")) for bed in beds]
            psutil.cpu_percent()
            time.sleep(seconds)
            beats = [bed.all("status")[start:] for bed, start in zip(beds, starts, strict=True)]
            delays_ms = [np.inf if s["gaps"] or s["delay_ms"] is None else s["delay_ms"] for own in beats for s in own]
            if not all(beats) or max(delays_ms) > HELD_MS:
                return held | {"limit": "processor"}
            held = {"beds": len(beds), "worst_delay_ms": max(delays_ms), "machine_busy": psutil.cpu_percent() / 100}
    return held | {"limit": "not reached"}


def _text(value):
    if isinstance(value, dict):
        return "(" + ", ".join(f"{name} {_text(item)}" for name, item in value.items()) + ")"
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="*", default=["delay", "memory", "launch", "beds"])
    parser.add_argument("--seconds", type=float, default=60.0, help="how long each measure runs")
    arguments = parser.parse_args()
    seconds = arguments.seconds
    measures = {
        "delay": lambda: measure_delay(seconds=seconds),
        "memory": lambda: measure_memory(seconds=seconds),
        "launch": measure_launch,
        "beds": lambda: measure_beds(seconds=seconds / 3),
    }
    if unknown := set(arguments.measures) - measures.keys():
        parser.error(f"{unknown.pop()} is none of {', '.join(measures)}")
    confine_lsl()
    for name in arguments.measures:
        print(f"{name}: {_text(measures[name]())[1:-1]}", flush=True)


if __name__ == "__main__":
    main()
