"""Push a day of simulated EEG, with faults, through the pipeline and into a results folder, at full speed.

    python -m tools.soak_offline day [--hours 24]
    python -m tools.soak_offline scale [--minutes 6]

day    the folder is written as a live run writes it, and then read back in full
scale  `rtbeam process` on a file, and on one ten times as long

Exits 1 if a check fails. With the defaults, `day` needs 20 GB in the scratch folder.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from rtbeam import Event, Pipeline
from rtbeam.inputs.signal import Conversion, Gap, Samples, SignalInfo
from rtbeam.outputs.directory import series
from rtbeam.outputs.edf import DIGITAL_MAX
from rtbeam.outputs.folder import ResultsWriter
from rtbeam.outputs.messages import Sender
from rtbeam.outputs.reader import Results
from rtbeam.outputs.signals import STEPS_UV
from rtbeam.outputs.tables import read_rows
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.recording import write_recording
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, OscillationSpec
from rtbeam.simulate.truth import match

START = datetime(2030, 1, 1, tzinfo=UTC)
FAULT_EVERY_S = 40
FAULTS_S = {"short gap": 2, "NaN": 1, "flat": 15, "joint": 1, "railed": 15, "inf": 1, "noisy": 15, "surge": 1}
LONG_GAP_EVERY, LONG_GAP_S = 200, 90
"""The third fault, and every so-manieth after it, is a long gap."""


def make_patient(options: argparse.Namespace) -> Patient:
    """One large focus with a sharp, unvarying peak, so that the time of each spike is well defined."""
    focus = FocusSpec(
        under="C4", depth_mm=25, tilt_deg=20, size_uv=200, width_ms=45, shape="biphasic", spread=0, variability=0,
        per_min=12, oscillations=(OscillationSpec(size_uv=8),),
    )  # fmt: skip
    return Patient(
        (*cap(options.electrodes), "ECG"), options.rate, options.seed, foci=[focus],
        mimics=("blink", "heartbeat", "muscle", "pop"), background=BackgroundSpec(mains_hz=50, offset_uv=5000),
    )  # fmt: skip


def faulty_seconds(patient: Patient, duration_s: int, faults: Counter[str]) -> Iterator[np.ndarray | Gap]:
    rng, second, rate = np.random.default_rng(0), 0, round(patient.rate_hz)
    while second < duration_s:
        number, age_s = divmod(second, FAULT_EVERY_S)
        kind = list(FAULTS_S)[(number - 1) % len(FAULTS_S)]
        if number == 0 or age_s >= FAULTS_S[kind]:
            kind = ""
        if number % LONG_GAP_EVERY == 3 and age_s == 20:
            kind = "long gap"
        faults[kind] += age_s == 0 or kind == "long gap"
        if kind.endswith("gap") or kind == "joint":
            missing_s = LONG_GAP_S if kind == "long gap" else FAULTS_S[kind] * (kind != "joint")
            yield Gap.of(missing_s * rate, rate, kind)
            second += missing_s
        block, column = patient.read(second, second + 1).astype(np.float32), number % len(patient.layout.picks)
        if kind in ("NaN", "inf"):
            block[rate // 2 : rate // 2 + 9] = float(kind)
        elif kind in ("flat", "railed"):
            block[:, column] = 0 if kind == "flat" else 262_000
        elif kind in ("noisy", "surge"):
            block[:, column] += rng.normal(0, 400 if kind == "noisy" else 100_000, rate)
        yield block
        second += 1


class Checksums:
    """Of the input and of each lane in the steps of its file, with zeros for whatever is no number."""

    def __init__(self) -> None:
        self.sums: Counter[str] = Counter()

    def add(self, name: str, block_uv: np.ndarray) -> None:
        values = np.nan_to_num(block_uv, posinf=0, neginf=0)
        if name in STEPS_UV:
            values = np.rint(values / np.float32(STEPS_UV[name])).clip(-DIGITAL_MAX, DIGITAL_MAX).astype(np.int16)
        self.sums[name] = zlib.crc32(values.tobytes(), self.sums[name])


def describe(patient: Patient) -> SignalInfo:
    count = len(patient.labels)
    channels = "".join(f"<channel><label>{label}</label></channel>" for label in patient.labels)
    xml = (
        f"<info><name>soak</name><type>EEG</type><channel_count>{count}</channel_count><nominal_srate>{patient.rate_hz}"
        f"</nominal_srate><channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    return SignalInfo(
        name="soak", source="demo", rate_hz=patient.rate_hz, labels=patient.labels, start_time=START, stream_xml=xml,
        conversion=Conversion(tuple(range(count)), (1.0,) * count),
    )  # fmt: skip


def weights_are_finite(pipeline: Pipeline) -> bool:
    return all(np.isfinite(lane.weights).all() for lane in pipeline._engine.lanes.values())


def day(options: argparse.Namespace, scratch: Path) -> list[tuple[bool, str]]:
    patient, duration_s, out = make_patient(options), round(3600 * options.hours), scratch / "results"
    pipeline, sender, rate_hz = Pipeline(patient.labels, patient.rate_hz), Sender("soak", "demo"), patient.rate_hz
    fed, faults, alerts, index, finite, memory, began = Checksums(), Counter(), Counter(), 0, True, [], time.monotonic()

    def send(events: list[Event]) -> None:
        for event in events:
            writer.alert(sender.alert(event, START + timedelta(seconds=event.peak_s)))
            alerts[event.type] += 1

    with ResultsWriter(out, describe(patient), pipeline, sender, live=True) as writer:
        lanes = [lane for lane in pipeline.lanes if lane in STEPS_UV]
        for item in faulty_seconds(patient, duration_s, faults):
            if isinstance(item, Gap):
                pipeline.gap(item.n_samples)
                writer.gap(item)
                for name in ("input", *lanes):
                    shape = round(rate_hz), len(patient.labels if name == "input" else pipeline.channels)
                    for _ in range(item.n_samples // shape[0]):  # by the second, to add nothing to the memory
                        fed.add(name, np.zeros(shape, np.float32))
                index += item.n_samples
            else:
                result, stamps = pipeline.process(item), (index + np.arange(len(item))) / rate_hz
                send(result.events)
                writer.write(Samples(item, stamps, item, stamps), result)
                fed.add("input", item)
                for lane, values in zip(lanes, (result.virtual, result.virtual_ripple), strict=False):
                    fed.add(lane, values)
                    finite &= bool(np.isfinite(values).all())
                finite &= weights_are_finite(pipeline)
                index += len(item)
            while len(memory) < 100 * index / rate_hz // duration_s:
                memory.append(psutil.Process().memory_info().rss / 1e6)
                if len(memory) % 10 == 0:
                    print(f"{len(memory):3}%  {memory[-1]:.0f} MB  {alerts.total()} alerts", flush=True)
        send(pipeline.finish())
    print(f"{index / rate_hz / 3600:.2f} h in {time.monotonic() - began:.0f} s, simulation included")
    print("faults:", ", ".join(f"{count} {kind}" for kind, count in faults.items() if kind and count))
    before, after = max(memory[:10]), max(memory[10:])
    with Results(out) as results:
        return [
            (after < 1.05 * before, f"memory: at most {before:.0f} MB in the first tenth, {after:.0f} MB after it"),
            (finite, "weights and virtual channels: finite after every second"),
            check_samples(results, fed, index),
            check_alerts(results, alerts),
            *check_times(results, patient),
        ]


def check_samples(results: Results, fed: Checksums, n_samples: int) -> tuple[bool, str]:
    stored = Checksums()
    for start_s in range(0, round(results.duration_s), 60):
        span = start_s, min(start_s + 60, results.duration_s)
        stored.add("input", results.read_input(*span))
        for lane in results.lanes:
            stored.add(lane, results.read_virtual(*span, lane))
    same = stored.sums == fed.sums and results.n_samples == n_samples
    return same, f"samples: {n_samples} read back by checksum ({', '.join(fed.sums)}), with {len(results.gaps)} gaps"


def check_alerts(results: Results, sent: Counter[str]) -> tuple[bool, str]:
    logged = Counter(event.type for event in {event.id: event for event in results.events}.values())
    listed = Counter(row["trial_type"] for row in read_rows(results.folder / "events.tsv"))
    files = series(results.folder, "virtual.edf")
    noted = Counter(note.text for path in files for note in edfio.read_edf(path).annotations if note.text in sent)
    counts = f"{sent.total()} sent, {logged.total()} logged, {listed.total()} in events.tsv"
    return sent == logged == listed == noted and bool(sent), f"alerts: {counts}, {noted.total()} in {len(files)} EDFs"


def check_times(results: Results, patient: Patient) -> Iterator[tuple[bool, str]]:
    """Background moves each single peak a little, so the clock is judged by the median."""
    tenth_s = results.duration_s / 10
    for name, start_s in (("first", 0.0), ("last", 9 * tenth_s)):
        found = match(results.events, patient.truth(start_s, start_s + tenth_s), "spike")
        errors = np.array([(event.peak_s - true.peak_s) * results.rate_hz for true, event in found.found] or [np.inf])
        spread = f"95% within {np.quantile(abs(errors), 0.95, method='higher'):.1f}"
        count = f"{len(found.found)} of {len(found.found) + len(found.missed)} planted spikes"
        yield (
            abs(np.median(errors)) <= 1,
            f"times, {name} tenth: median {np.median(errors):+.2f} samples, {spread} ({count})",
        )


def measure(patient: Patient, duration_s: int, scratch: Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of `rtbeam process` on a file of this length."""
    path, cpu_s, peak_mb = scratch / f"{duration_s}.edf", 0.0, 0.0
    write_recording(patient, path, duration_s, False, lambda _: None)
    command = [sys.executable, "-m", "rtbeam", "process", path, "--out", path.with_suffix("")]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                cpu_s, peak_mb = max(cpu_s, sum(process.cpu_times()[:2])), max(peak_mb, process.memory_info().rss / 1e6)
            time.sleep(0.01)
    if process.returncode:
        sys.exit(f"rtbeam process failed on {path}")
    print(f"{duration_s:6} s of signal: {cpu_s:.2f} s of CPU, {peak_mb:.0f} MB", flush=True)
    return cpu_s, peak_mb


def scale(options: argparse.Namespace, scratch: Path) -> list[tuple[bool, str]]:
    patient, short_s = make_patient(options), round(60 * options.minutes)
    (launch_s, _), (cpu_s, peak_mb), (long_cpu_s, long_peak_mb) = (
        measure(patient, duration_s, scratch) for duration_s in (1, short_s, 10 * short_s)
    )
    ratio = (long_cpu_s - launch_s) / (cpu_s - launch_s)
    return [
        (ratio < 12, f"ten times the length takes {ratio:.1f} times the CPU, launch aside"),
        (long_peak_mb < 1.05 * peak_mb, f"and {long_peak_mb / peak_mb:.2f} times the memory"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("test", choices=("day", "scale"))
    parser.add_argument("--hours", type=float, default=24, help="of signal, for day")
    parser.add_argument("--minutes", type=float, default=6, help="of the shorter file, for scale")
    parser.add_argument("--electrodes", type=int, default=19)
    parser.add_argument("--rate", type=int, default=500, help="in Hz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scratch", type=Path, help="where the files go; they are removed at the end")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch, threadpool_limits(1):
        checks = {"day": day, "scale": scale}[options.test](options, Path(scratch))
    for passed, text in checks:
        print(f"{'ok' if passed else 'FAILED':7}{text}")
    sys.exit(not all(passed for passed, _ in checks))


if __name__ == "__main__":
    main()
