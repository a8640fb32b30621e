"""A run whose every sample and event is known beforehand, to hold the files against."""

import time
from datetime import UTC, date, datetime, timedelta
from functools import cache
from types import SimpleNamespace

import edfio
import numpy as np
import pytest

from rtbeam import Event, Focus, Settings, VirtualChannel
from rtbeam.cli import main
from rtbeam.head.layout import resolve_layout
from rtbeam.inputs.signal import Conversion, Gap, Samples, SignalInfo
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Sender
from rtbeam.simulate.presets import demo_patient

LABELS = ("Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2", "ECG")
START = datetime(2031, 5, 6, 7, 8, 9, tzinfo=UTC)
CHANNELS = (
    VirtualChannel(name="focus-1", kind="focus", position_mm=None, region=None),
    VirtualChannel(name="grid-1", kind="grid", position_mm=(-50.0, 10.0, 40.0), region="left temporal"),
)
FOCUS = Focus(
    number=1, channel="focus-1", position_mm=(50.0, 1.0, 2.0), region="right temporal", field={"T8": -1.0},
    counts={"spike": 2}, per_minute={"spike": 2.0},
)  # fmt: skip
CLOCK_OFFSET_S = 7.0


def virtual_uv(start, stop):
    """Whole steps of the broadband file, never zero, and different at any two indices that are near each other."""
    index = np.arange(start, stop)[:, None]
    return ((index % [9973, 7919] + 1) * [0.1, -0.1]).astype(np.float32)


def input_uv(start, stop):
    return ((np.arange(start, stop)[:, None] * 7 + np.arange(len(LABELS)) * 13) % 201 - 100).astype(np.float32)


def event(peak_s, kind="spike", **fields):
    oscillation = {} if kind == "spike" else {"frequency_hz": 120.0, "cycles": 6.0, "on_spike": False}
    known = {
        "id": f"{kind}-{round(peak_s * 1000)}", "type": kind, "peak_s": peak_s, "duration_s": 0.06, "electrode": "T8",
        "amplitude_uv": -81.5, "channel": "focus-1", "position_mm": (50.0, -1.5, 20.0), "region": "right temporal",
        "focus": 1, "score": 0.9,
    }  # fmt: skip
    return Event(**known | oscillation | fields)


def stream_xml(rate_hz, labels=(*LABELS, "Counter"), form="int16"):
    channels = "".join(f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels)
    return (
        f'<?xml version="1.0"?><info><name>amp</name><type>EEG</type><channel_count>{len(labels)}</channel_count>'
        f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><subject><name>Patient Name</name></subject><channels>{channels}</channels></desc></info>"
    )


@cache
def patient_uv():
    """The labels and 20 s of a simulated patient with spikes, at 250 Hz."""
    patient = demo_patient(n_electrodes=19, rate_hz=250)
    return patient.labels, patient.read(0, 20).astype(np.float32)


def write_edf(path, seconds=20):
    """That patient, over and over, under a made-up name."""
    labels, signal_uv = patient_uv()
    signals = [
        edfio.EdfSignal(
            np.resize(column, 250 * seconds), 250, label=label, physical_dimension="uV", physical_range=(-2000, 2000)
        )
        for label, column in zip(labels, signal_uv.T, strict=True)
    ]
    person = edfio.Patient(name="John_Doe", birthdate=date(1970, 1, 2))
    recording = edfio.Recording(startdate=START.date())
    path.parent.mkdir(exist_ok=True)
    edfio.Edf(
        signals, patient=person, recording=recording, annotations=[edfio.EdfAnnotation(2, None, "eyes closed")]
    ).write(path)
    return path


def call(*args):
    """Run the command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as end:
        main(list(map(str, args)))
    return end.value.code


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


class Run:
    """Drives a ResultsWriter as the live loop does."""

    def __init__(self, out, rate_hz=200.0, *, live=True, keep="all", overwrite=False):
        self.rate_hz, self.index, self.bad = rate_hz, 0, {}
        self.sender = Sender("bed1", "live", "0a1b2c3d")
        settings = Settings(keep=keep)
        info = SignalInfo(
            name="amp", source="live", rate_hz=rate_hz, labels=LABELS, settings=settings, start_time=START,
            stream_xml=stream_xml(rate_hz), conversion=Conversion(tuple(range(len(LABELS))), (0.5,) * len(LABELS)),
            left_out={"Counter": "a counter"},
        )  # fmt: skip
        self.pipeline = SimpleNamespace(
            layout=resolve_layout(LABELS), head=SimpleNamespace(name="sphere"), settings=settings, mains_hz=50.0,
            channels=CHANNELS, lanes=("broadband", "ripple"), lanes_off={"gamma": "not asked for"}, foci=(FOCUS,),
        )  # fmt: skip
        self.writer = ResultsWriter(out, info, self.pipeline, self.sender, live=live, overwrite=overwrite)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.writer.close()

    def feed(self, seconds, block=37):
        stop = self.index + round(seconds * self.rate_hz)
        while self.index < stop:
            self.write(virtual_uv(self.index, min(self.index + block, stop)))

    def write(self, virtual, ripple=None):
        start, self.index = self.index, self.index + len(virtual)
        data_uv, stamps = input_uv(start, self.index), 1000 + np.arange(start, self.index) / self.rate_hz
        raw = np.column_stack([2 * data_uv, np.arange(start, self.index) % 256]).astype(np.int16)
        ripple = virtual / 5 if ripple is None else ripple
        result = SimpleNamespace(virtual=virtual, virtual_ripple=ripple, events=[], bad_channels=self.bad)
        self.writer.write(Samples(data_uv, stamps + CLOCK_OFFSET_S, raw, stamps, CLOCK_OFFSET_S), result)

    def gap(self, seconds, reason="the amplifier stalled"):
        gap = Gap.of(round(seconds * self.rate_hz), self.rate_hz, reason)
        self.index += gap.n_samples
        self.writer.gap(gap)

    def alert(self, peak_s, kind="spike", **fields):
        message = self.sender.alert(event(peak_s, kind, **fields), START + timedelta(seconds=peak_s))
        self.writer.alert(message)
        return message
