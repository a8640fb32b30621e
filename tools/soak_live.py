"""Run a bed for 20 minutes over real LSL and Mosquitto, break things all the while, and account for everything.

    python -m tools.soak_live [--minutes 20]

The signal is the simulated demo patient, confined to this machine. It needs Mosquitto, and POSIX to freeze processes.
It exits with 1 if a check fails.
"""

import argparse
import json
import signal
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from rtbeam.inputs.lsl import confine_lsl
from rtbeam.pipeline import Pipeline
from rtbeam.simulate.presets import demo_patient
from tools.brokers import Mosquitto, Subscriber, until
from tools.rig import Amplifier, Consumer, Run, unique

LOOP_S = 120.0
"""The amplifier plays this much signal over and over."""
CALM_S = 10.0
ALARM_S = 3.0
JOINT_S = 1.0


class Faults:
    """Each public method breaks one thing and mends it. One that returns a kind must raise that alarm."""

    def __init__(self, amplifier, broker, run):
        self._amplifier, self._broker, self._run = amplifier, broker, run
        self.all = [
            self.stall, self.restart_broker, self.vanish, self.nan, self.freeze_broker, self.jump_clock,
            self.drop_packets, self.freeze_run,
        ]  # fmt: skip

    def stall(self):
        self._hold("mute", 4.0)
        return "signal"

    def vanish(self):
        self._amplifier.unplug()
        time.sleep(4.0)
        self._amplifier.plug_in()
        return "signal"

    def nan(self):
        self._hold("nan", 0.1)
        return "samples"

    def drop_packets(self):
        self._hold("mute", 0.1)
        return "samples"

    def jump_clock(self):
        self._amplifier.clock_offset_s = 200_000.0 - self._amplifier.clock_offset_s
        return "samples"

    def restart_broker(self):
        self._broker.stop()
        time.sleep(10.0)
        self._broker.start()

    def freeze_broker(self):
        self._freeze(self._broker.process, 8.0)

    def freeze_run(self):
        self._freeze(self._run.process, 4.0)

    def _hold(self, switch, seconds):
        setattr(self._amplifier, switch, True)
        time.sleep(seconds)
        setattr(self._amplifier, switch, False)

    def _freeze(self, process, seconds):
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)


def soak(folder, minutes):
    """Yield (check, passed, figures)."""
    patient, bed, out = demo_patient(), unique("soak"), folder / "out"
    data_uv = patient.read(0, LOOP_S)
    injected, sizes_mb = [], []
    with ExitStack() as stack:
        lines = ["allow_anonymous true", "persistence true", f"persistence_location {folder}/", "max_queued_messages 0"]
        broker = stack.enter_context(Mosquitto(folder, lines))
        mqtt = stack.enter_context(Subscriber(broker.port, bed))
        amplifier = stack.enter_context(Amplifier(patient.labels, patient.rate_hz, data_uv, wait=True))
        flags = ["--stream", amplifier.name, "--bed", bed, "--mqtt", broker.url, "--out", out, "--lsl-local"]
        run = stack.enter_context(Run(folder, "run", *flags))
        virtual = stack.enter_context(Consumer(f"rtbeam-{bed}-virtual", lambda uv: np.isfinite(uv).all(axis=1)))
        events = stack.enter_context(Consumer(f"rtbeam-{bed}-events"))
        mqtt.wait("status", state="running")

        done, process = threading.Event(), psutil.Process(run.process.pid)

        def weigh():
            while not done.wait(0.5):
                sizes_mb.append(process.memory_info().rss / 1e6)

        threading.Thread(target=weigh, daemon=True).start()
        end = time.monotonic() + 60 * minutes
        for fault in cycle(Faults(amplifier, broker, run).all):
            if time.monotonic() > end:
                break
            print(f"{time.strftime('%H:%M:%S')}  {fault.__name__}", file=sys.stderr, flush=True)
            began, first = time.monotonic(), amplifier.index
            injected.append((fault.__name__, fault(), began, first, amplifier.index))
            time.sleep(CALM_S)
        done.set()
        amplifier.stop()
        until(lambda: amplifier.indices(virtual.chunks[-1][1][-1]) >= amplifier.index - 1)
        stop_s = run.stop()
        mqtt.wait("status", state="offline")

    record = json.loads((out / "run.json").read_text())
    whole = run.process.returncode == 0 and record["state"] != "running"
    yield "Stop", whole and stop_s < 2, f"{stop_s:.2f} s after SIGTERM, state {record['state']}"
    yield _memory(np.array(sizes_mb))
    yield from _alarms(injected, mqtt)
    yield from _samples(amplifier, virtual, record)
    logged = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    over_lsl = [json.loads(text) for text in events.values.ravel()]
    same = logged == mqtt.alerts() == over_lsl and len(logged) == sum(record["alerts"].values()) > 0
    yield (
        "Alerts",
        same,
        f"{len(logged)} logged, {len(mqtt.alerts())} over MQTT, {len(over_lsl)} over LSL",
    )
    yield from _alert_times(logged, amplifier, patient, injected)


def _memory(sizes_mb):
    tenths_mb = [np.median(tenth) for tenth in np.array_split(sizes_mb, 10)]
    after_first_mb = sizes_mb[len(sizes_mb) // 10]
    growth = max(tenths_mb[1:]) / after_first_mb - 1
    figures = f"{after_first_mb:.0f} MB after the first tenth, {growth:+.1%} since; by tenth, {np.round(tenths_mb, 1)}"
    return "Memory", growth < 0.05, figures


def _alarms(injected, mqtt):
    waits_s = {}
    for name, kind, began, _, _ in injected:
        if kind:
            heard = (at for topic, alarm, at in mqtt.received if topic == f"alarms/{kind}" and alarm["active"])
            waits_s.setdefault(name, []).append(next((at - began for at in heard if at > began), np.inf))
    for name, waits in waits_s.items():
        yield f"Alarm: {name}", max(waits) < ALARM_S, f"{len(waits)} times, at the subscriber within {max(waits):.2f} s"


def _samples(amplifier, virtual, record):
    """From the consumer's first sample on, each one was either delivered once or lies in a gap on record."""
    delivered = amplifier.indices(virtual.stamps)
    in_gaps = np.concatenate([[], *(gap["sample"] + np.arange(gap["n_samples"]) for gap in record["gaps"])])
    whole = np.array_equal(np.sort(np.concatenate([delivered, in_gaps])), np.arange(delivered[0], amplifier.index))
    n_sent = sum(count for _, count, _ in amplifier.pushes)
    yield (
        "Samples",
        whole and record["n_samples"] == amplifier.index and not record["not_stored"],
        f"{amplifier.index} taken = {delivered[0]} before the consumer joined + {len(delivered)} delivered + "
        f"{len(in_gaps)} in {len(record['gaps'])} gaps on record; {amplifier.index - n_sent} were never sent",
    )
    n_bad = int(np.sum(~virtual.values))
    yield "Finite output", n_bad == 0, f"{n_bad} virtual samples are not finite"


def _alert_times(logged, amplifier, patient, injected):
    rate_hz = amplifier.rate_hz
    off = max((abs(a["lsl_time"] - amplifier.origin_s - a["peak_s"]) * rate_hz for a in logged), default=np.inf)
    yield "Alert times", off <= 1, f"stamp and sample index agree within {off:.2f} samples"
    # An alert at a joint is innocent if it was planted there, or if the unbroken signal gives it too.
    unbroken = Pipeline(patient.labels, rate_hz).process(np.tile(patient.read(0, LOOP_S), (2, 1))).events
    known = [(p.kind, p.peak_s) for p in patient.truth(0, LOOP_S)] + [(e.type, e.peak_s % LOOP_S) for e in unbroken]
    joints_s = np.array([index / rate_hz for _, kind, _, *ends in injected if kind for index in ends])
    near = [alert for alert in logged if np.abs(joints_s - alert["peak_s"]).min() < JOINT_S]
    n_false = sum(not any(k == a["type"] and abs(t - a["peak_s"] % LOOP_S) < 0.1 for k, t in known) for a in near)
    yield "Joints", n_false == 0, f"{n_false} of the {len(near)} alerts within {JOINT_S:g} s of one are due to it"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20.0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which to leave the log and results")
    arguments = parser.parse_args()
    confine_lsl()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.keep or Path(temporary)).absolute()
        folder.mkdir(parents=True, exist_ok=not arguments.keep)
        checks = list(soak(folder, arguments.minutes))
    for check, passed, figures in checks:
        print(f"{'ok' if passed else 'FAILED':<7}{check:<22}{figures}")
    return not all(passed for _, passed, _ in checks)


if __name__ == "__main__":
    sys.exit(main())
