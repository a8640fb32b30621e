"""The examples of docs/downstream.md, run as they stand. The amplifier is mne-lsl's player."""

import json
import os
import shlex
import shutil
import signal
import sys
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import mne
import numpy as np
import pytest

import rtbeam
from rtbeam.cli import main
from tools.brokers import MOSQUITTO, Mosquitto, Subscriber, until
from tools.rig import Run, unique


@pytest.fixture(scope="module")
def code(examples):
    return partial(examples, "downstream.md")


@pytest.fixture(scope="module")
def live(patient, code, launch, tmp_path_factory):
    """One bed, with all the live examples reading it at once."""
    player = pytest.importorskip("mne_lsl.player")
    if not (MOSQUITTO and shutil.which("mosquitto_sub")):
        pytest.skip("needs Mosquitto")
    spiking, folder, bed = patient("T8", 1), tmp_path_factory.mktemp("live"), unique("bed")
    info = mne.create_info(list(spiking.labels), spiking.rate_hz, "eeg")
    raw = mne.io.RawArray(spiking.read(0, 60).T * 1e-6, info).set_montage("colin27_1020")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        mqtt = stack.enter_context(Subscriber(broker.port, bed))
        amplifier = stack.enter_context(player.PlayerLSL(raw, name=unique("player")))

        def run(*flags):
            command = ["run", "--stream", amplifier.name, "--bed", bed, "--mqtt", broker.url, *flags]
            return stack.enter_context(Run(folder, *command))

        def example(heading, language="python"):
            [text] = code(heading, language)
            text = text.replace("bed1", bed).replace("1883", str(broker.port))
            return launch(*([sys.executable, "-u", "-c", text] if language == "python" else shlex.split(text)))

        yield SimpleNamespace(
            bed=bed,
            mqtt=mqtt,
            run=run,
            first_run=run(),
            shell=example("An MQTT subscriber", "sh"),
            subscriber=example("An MQTT subscriber"),
            detector=example("A detector of your own"),
            mne=example("mne-lsl"),
        )


def test_a_detector_of_your_own(live, code):
    assert len(code("A detector of your own", "python")[0].splitlines()) < 20

    def times_s(who):
        return np.array([float(line.split()[1]) for line in list(live.detector.lines) if line.startswith(who)])

    def n_agreed():
        return (np.abs(np.subtract.outer(times_s("mine"), times_s("rtbeam"))) < 0.06).sum()

    until(lambda: n_agreed() >= 2, 120)
    over_lsl = times_s("rtbeam")
    until(lambda: live.mqtt.alerts()[-1]["lsl_time"] > over_lsl[-1] - 0.001)
    assert set(over_lsl) <= {float(f"{alert['lsl_time']:.3f}") for alert in live.mqtt.alerts()}


def test_the_mqtt_subscribers(live):
    until(lambda: len(live.subscriber.lines) >= 2 and len(live.shell.lines) >= 2, 120)
    lines, alerts = live.subscriber.lines[:2], [json.loads(line) for line in live.shell.lines[:2]]
    assert [line.split()[1:5] for line in lines] == [["live", live.bed, "spike", "right"]] * 2
    assert [alert["electrode"] for alert in alerts] == ["T8"] * 2
    until(lambda: all(alert in live.mqtt.alerts() for alert in alerts))


def test_the_mne_lsl_consumer(live):
    assert live.mne.process.wait(150) == 0
    _, electrode, latency_ms, _, peak_uv, _ = until(lambda: [t for t in live.mne.lines if t[:4] == "peak"])[0].split()
    assert electrode == "T8"
    assert abs(float(latency_ms)) <= 12
    assert float(peak_uv) == pytest.approx(-200, rel=0.3)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_connect_outlives_a_bed_that_dies_without_a_word(live):
    with rtbeam.connect(live.bed) as bed:
        n_channels = next(iter(bed)).virtual.shape[1]
        live.first_run.process.send_signal(signal.SIGSTOP)
        live.run("--target", "40,10,50")
        block = next(block for block in bed if block.restarted)
        assert block.virtual.shape[1] == len(bed.channels) == n_channels + 1
        assert next(block.events for block in bed if block.events)[0].electrode == "T8"
    assert live.detector.process.poll() is None


def test_the_library(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [command], (by_block, in_one_call) = (code("rtbeam as a library", language) for language in ("sh", "python"))
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(command)[1:])
    exec(by_block, names := {})
    exec(in_one_call, names)
    annotations = names["virtual"].annotations
    onsets_s = annotations.onset[annotations.description == "spike"]
    spikes_s = np.array([event.peak_s for event in names["events"] if event.type == "spike"])
    # Those after the gap keep their times too.
    agreed_s = [peak_s for peak_s in spikes_s if np.abs(onsets_s - peak_s).min() < 0.01]
    assert min(agreed_s) < 15 < max(agreed_s)
    assert names["scalp_uv"].shape == (len(names["block_uv"]), len(names["electrodes"]))
    assert names["pipeline"].frozen
