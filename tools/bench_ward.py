"""Measure what one bed costs: CPU time, memory, disk and network, with the simulated patient of the demo.

    python -m tools.bench_ward

The network figures are read from the loopback interface, so nothing else should be using it.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import rtbeam
from rtbeam.inputs.lsl import confine_lsl
from rtbeam.simulate.presets import demo_patient
from tools.brokers import Mosquitto, Subscriber
from tools.rig import Amplifier, Run, unique

INPUTS = ((19, 256), (64, 1024))


def rates(process, out, seconds):
    """CPU seconds, bytes stored and bytes on the loopback interface, each per second."""

    def totals():
        [loopback] = (counters for name, counters in psutil.net_io_counters(True).items() if name in ("lo", "lo0"))
        stored = sum(path.stat().st_size for path in out.glob("*.[ex]df"))
        return np.array([sum(process.cpu_times()[:2]), stored, loopback.bytes_sent, time.monotonic()])

    before = totals()
    time.sleep(seconds)
    *spent, elapsed_s = totals() - before
    return np.array(spent) / elapsed_s


def measure(n_electrodes, rate_hz, seconds, folder):
    patient, bed = demo_patient(0, n_electrodes, rate_hz), unique("bed")
    out = folder / bed
    with (
        Mosquitto(folder) as broker,
        Subscriber(broker.port, bed) as mqtt,
        Amplifier(patient.labels, rate_hz, patient.read(0, 2 * seconds + 20), wait=True) as amplifier,
        Run(
            folder, "run", "--lsl-local", "--stream", amplifier.name, "--bed", bed, "--mqtt", broker.url, "--out", out
        ) as run,
    ):
        mqtt.wait("status", state="running")
        process, began_s = psutil.Process(run.process.pid), time.monotonic()
        _, _, alone = rates(process, out, seconds)
        with rtbeam.connect(bed):
            cpu, stored, read = rates(process, out, seconds)
        sizes = [len(json.dumps(message, separators=",:")) for _, message, at_s in mqtt.received if at_s > began_s]
        elapsed_s = time.monotonic() - began_s
        print(
            f"{n_electrodes} electrodes at {rate_hz} Hz: {100 * cpu:.1f}% of a core, "
            f"{process.memory_info().rss / 1e6:.0f} MB, {stored * 86400 / 1e9:.1f} GB a day; "
            f"{8 * alone / 1e6:.2f} Mbit/s in, and {8 * (read - alone) / 1e6:.2f} to one reader; "
            f"MQTT {len(sizes) / elapsed_s:.1f} messages and {sum(sizes) / elapsed_s / 1e3:.2f} kB a second; "
            f"{mqtt.latest('status')['gaps']} gaps, load {psutil.getloadavg()[0]:.1f} on {os.cpu_count()} cores",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=20, help="of each of two spells: without a reader, and with")
    seconds = parser.parse_args().seconds
    confine_lsl()
    with tempfile.TemporaryDirectory() as folder:
        for n_electrodes, rate_hz in INPUTS:
            measure(n_electrodes, rate_hz, seconds, Path(folder))


if __name__ == "__main__":
    main()
