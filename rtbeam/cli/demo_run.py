"""The demo's amplifier, its live job, and the score at its end."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from rtbeam.cli.bedside import Window, run_job
from rtbeam.cli.terminal import Terminal
from rtbeam.cli.words import counted
from rtbeam.events import Alarm, Event
from rtbeam.inputs.lsl import confine_lsl
from rtbeam.inputs.replay import play
from rtbeam.inputs.signal import Samples, SignalInfo
from rtbeam.live.plan import Plan
from rtbeam.outputs.mqtt_address import parse_broker
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import demo_patient
from rtbeam.simulate.truth import match

BED = "demo"


def run_demo(duration_s: float, out: Path | None, overwrite: bool, *, with_monitor: bool) -> None:
    confine_lsl()
    stream = f"rtbeam-demo-patient-{os.getpid()}"
    plan = Plan(
        bed=BED,
        broker=parse_broker(None),
        stream=stream,
        out=out,
        overwrite=overwrite,
        duration_s=duration_s,
        source="demo",
    )
    events: list[Event] = []
    with Terminal() as terminal, ExitStack() as stack:

        def tell(news: str | Alarm | Event) -> None:
            if isinstance(news, Event):
                events.append(news)
            terminal.tell(news)

        tell(f"A simulated patient for {duration_s:g} s: spikes and ripples from two foci, among blinks and muscle.")
        if with_monitor:
            stack.callback(Window(["--bed", BED, "--lsl-local"], tell).close)
        patient, stop = demo_patient(), threading.Event()
        info = SignalInfo(name=stream, source="demo", rate_hz=patient.rate_hz, labels=tuple(patient.labels))
        blocks = (Samples(piece.astype(np.float32)) for piece in patient.pieces(duration_s))
        options = {"name": stream, "wait": True, "stop": stop}
        amplifier = threading.Thread(target=play, args=(info, blocks), kwargs=options, name="patient", daemon=True)
        amplifier.start()
        stack.callback(amplifier.join, 0.3)
        stack.callback(stop.set)
        job = run_job(plan, terminal, tell)
        if job.loop.signal_s:
            for line in score(patient, events, job.loop.signal_s):
                tell(line)


def score(patient: Patient, events: list[Event], duration_s: float) -> Iterator[str]:
    """Compare the alerts with what was planted, which the pipeline never saw."""
    truth = patient.truth(0, duration_s)
    spikes, ripples = (match(events, truth, kind) for kind in ("spike", "ripple"))
    n_spikes, n_ripples = (len(each.found) + len(each.missed) for each in (spikes, ripples))
    n_false = len(spikes.false) + len(ripples.false)
    yield (
        f"Found {len(spikes.found) + len(ripples.found)} of {n_spikes + n_ripples} planted events "
        f"({len(spikes.found)} of {n_spikes} spikes, {len(ripples.found)} of {n_ripples} ripples), "
        f"with {counted(n_false, 'false alert')}."
    )
    yield "Next: 'rtbeam process FILE --out DIR' for a recording, or 'rtbeam doctor' for an amplifier."
