"""`rtbeam run` as a process, between a real LSL amplifier and real LSL and MQTT consumers."""

import json
import signal
from datetime import UTC, datetime
from importlib.resources import files

import edfio
import jsonschema
import numpy as np
import pylsl
import pytest
import pyxdf

import rtbeam
from rtbeam.live.offline import process_file
from rtbeam.outputs.reader import Results
from tools.brokers import Subscriber, until
from tools.rig import Amplifier, Consumer, Run, unique


def essence(events):
    return [(event.type, event.focus, round(event.peak_s, 4)) for event in events]


def validate(subscriber):
    kinds = {"events": "alert", "status": "status", "alarms": "alarm", "foci": "foci"}
    for topic, message, _ in subscriber.received:
        schema = files("rtbeam.outputs") / "schemas" / f"{kinds[topic.partition('/')[0]]}.json"
        jsonschema.validate(message, json.loads(schema.read_text()))


def test_the_main_job(bed, spiking):
    labels, rate_hz, data_uv = spiking
    amplifier = bed.stack.enter_context(Amplifier(*spiking, wait=True))
    notes = pylsl.StreamOutlet(pylsl.StreamInfo(name := unique("notes"), "Markers", 1, 0, "string", name))
    run = bed.start("--stream", amplifier.name, "--markers", name, "--out", bed.out)
    virtual, ripple, scalp, events, markers = (
        bed.stack.enter_context(Consumer(f"rtbeam-{bed.id}-{kind}"))
        for kind in ("virtual", "ripple", "scalp", "events", "markers")
    )
    n_before = len(bed.mqtt.alerts()) + 1  # one may have been on its way
    until(notes.have_consumers)
    notes.push_sample(["eyes closed"], noted_s := pylsl.local_clock())

    second = bed.start("--stream", amplifier.name, "--out", bed.out.with_name("second"))
    assert second.process.wait(60) == 1
    assert "already live" in second.output.splitlines()[-1]
    assert not bed.out.with_name("second").exists()

    until(lambda: len(bed.mqtt.alerts()) >= n_before + 2)
    bed.mqtt.wait("status", state="running", source="live", bad_electrodes={})
    assert until(lambda: bed.mqtt.latest("foci")["foci"])[0]["region"].startswith("right")
    assert "offline" not in {status["state"] for status in bed.mqtt.all("status")}
    run.stop(signal.SIGINT)
    assert run.process.returncode == 0
    bed.mqtt.wait("status", state="offline")
    validate(bed.mqtt)

    # The outlets carry what the library makes of the same samples, under the amplifier's own stamps.
    expected = rtbeam.Pipeline(labels, rate_hz).process(data_uv[: bed.record()["n_samples"]])
    for consumer, truth_uv in ((virtual, expected.virtual), (ripple, expected.virtual_ripple), (scalp, data_uv)):
        indices = amplifier.indices(consumer.stamps)
        assert set(np.diff(indices)) == {1}
        np.testing.assert_allclose(consumer.stamps, amplifier.origin_s + indices / rate_hz, rtol=0, atol=1e-4)
        np.testing.assert_allclose(consumer.values, truth_uv[indices], rtol=0, atol=0.02)

    alerts = bed.mqtt.alerts()
    assert bed.logged() == alerts
    over_lsl = [json.loads(text) for text in events.values.ravel()]
    assert len(over_lsl) >= 2
    assert over_lsl == alerts[-len(over_lsl) :]
    assert events.stamps.tolist() == [alert["lsl_time"] for alert in over_lsl]
    for alert in alerts:
        assert alert["lsl_time"] == pytest.approx(amplifier.origin_s + alert["peak_s"], abs=1 / rate_hz)
        age_s = (datetime.now(UTC) - datetime.fromisoformat(alert["time"])).total_seconds()
        assert age_s == pytest.approx(pylsl.local_clock() - alert["lsl_time"], abs=0.5)
        assert f"{alert['peak_s']:.2f} s" in run.output

    assert (markers.values.tolist(), markers.stamps[0]) == ([[b"eyes closed"]], pytest.approx(noted_s, abs=0.01))
    assert [marker.text for marker in Results(bed.out).markers] == ["eyes closed"]
    assert (bed.record()["state"], bed.record()["gaps"]) == ("finished", [])
    assert edfio.read_edf(bed.out / "virtual.edf").duration >= bed.record()["n_samples"] / rate_hz
    assert "\x1b" not in run.output


def test_a_killed_run_leaves_its_will_its_alerts_and_enough_to_rebuild(bed, spiking, tmp_path):
    amplifier = bed.stack.enter_context(Amplifier(*spiking, wait=True))
    run = bed.start("--stream", amplifier.name, "--out", bed.out)
    until(lambda: len(bed.mqtt.alerts()) >= 2 and bed.mqtt.latest("foci")["foci"])
    processed_s = bed.mqtt.latest("status")["signal_s"]
    run.process.kill()
    bed.mqtt.wait("status", state="offline")
    with Subscriber(bed.port, bed.id) as late:
        assert late.wait("status")["state"] == "offline"

    sent = bed.mqtt.alerts()
    assert bed.mqtt.latest("foci")["foci"]
    # The next patient's run is not refused, and takes the old foci off the broker.
    with bed.start("--stream", "not yet there"):
        assert bed.mqtt.wait("foci", foci=[])["run"] != sent[0]["run"]

    assert bed.logged()[: len(sent)] == sent
    [stored_uv] = (s["time_series"] for s in pyxdf.load_xdf(bed.out / "input.xdf")[0] if s["info"]["type"] == ["EEG"])
    assert len(stored_uv) >= (processed_s - 1) * amplifier.rate_hz
    np.testing.assert_array_equal(stored_uv, spiking[2][: len(stored_uv)])

    process_file(bed.out / "input.xdf", bed.out, overwrite=True)
    rebuilt = Results(bed.out).events
    assert [event.id for event in rebuilt] == [alert["id"] for alert in bed.logged()]
    process_file(bed.out / "input.xdf", tmp_path / "afresh")
    assert essence(Results(tmp_path / "afresh").events)[0] == essence(rebuilt)[0]


@pytest.fixture(scope="module")
def recording(spiking, tmp_path_factory):
    """It ends a quarter second after a spike, which is therefore still pending at the end."""
    labels, rate_hz, data_uv = spiking
    data_uv = data_uv[round(1.25 * rate_hz) : round(31.25 * rate_hz)]
    path = tmp_path_factory.mktemp("recording") / "Jane Doe.edf"
    signals = [
        edfio.EdfSignal(column.astype(float), rate_hz, label=label, physical_dimension="uV")
        for label, column in zip(labels, data_uv.T, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.mark.parametrize("speed", [12, 1000])
def test_a_replay_gives_the_events_of_process(bed, recording, tmp_path, speed):
    name = unique("replay")
    bed.stack.enter_context(Run(tmp_path, "replay", recording, "--name", name, "--speed", speed, "--wait"))
    run = bed.start("--stream", name, "--out", bed.out)
    assert run.process.wait(120) == 0
    process_file(recording, tmp_path / "offline")
    expected = essence(Results(tmp_path / "offline").events)
    assert len(expected) >= 10
    assert essence(Results(bed.out).events) == expected
    bed.mqtt.wait("status", state="offline", source="replay")
    assert [alert["source"] for alert in bed.mqtt.alerts()] == ["replay"] * len(expected)
    assert not {alarm["kind"] for alarm in bed.mqtt.all("alarms/")} & {"samples", "sampling", "slow"}
    assert "Doe" not in json.dumps(bed.mqtt.received)


def test_keep_events_stores_less_and_duration_ends_the_run(bed, healthy, tmp_path):
    amplifier = bed.stack.enter_context(Amplifier(*healthy, wait=True))
    run = bed.start("--stream", amplifier.name, "--out", tmp_path / "bed-{time}", "--keep", "events", "--duration", 2)
    assert run.process.wait(120) == 0
    [folder] = tmp_path.glob("bed-20*")
    assert bed.record(folder)["n_samples"] >= 2 * amplifier.rate_hz
    assert sum(path.stat().st_size for path in folder.glob("*.xdf")) < 4 * 19 * amplifier.rate_hz


def test_a_full_disk_raises_an_alarm_and_the_alerts_go_on(bed, recording, tmp_path):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("another process's file size cannot be limited here")
    name = unique("replay")
    run = bed.start("--stream", name, "--out", bed.out)
    resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
    bed.stack.enter_context(Run(tmp_path, "replay", recording, "--name", name, "--speed", 20, "--wait", "--loop"))
    until(lambda: "takes no signal" in bed.mqtt.latest("alarms/disk").get("message", ""))
    n_then = len(bed.mqtt.alerts())
    until(lambda: len(bed.mqtt.alerts()) > n_then + 5)
    run.stop()
    assert run.process.returncode == 0
    assert bed.record()["not_stored"]


def test_a_real_recording_reaches_plain_consumers(bed, shared_data, tmp_path):
    name = unique("replay")
    bed.stack.enter_context(
        Run(tmp_path, "replay", shared_data / "uncleaned/S001R03.edf", "--name", name, "--speed", 5)
    )
    run = bed.start("--stream", name)
    virtual = bed.stack.enter_context(Consumer(f"rtbeam-{bed.id}-virtual"))
    assert "ripple" in bed.mqtt.wait("status", state="running", source="replay")["lanes_off"]
    until(lambda: len(virtual.stamps) > 320)
    assert virtual.info.nominal_srate() == 160
    assert 1 < np.median(virtual.values[:, 4:].std(axis=0)) < 100
    until(lambda: "Nothing is stored" in run.output)


def test_a_real_spike_arrives_over_lsl_and_mqtt(bed, shared_data, tmp_path):
    name, path = unique("replay"), shared_data / "epileptic/temporal-spikes.edf"
    bed.stack.enter_context(Run(tmp_path, "replay", path, "--name", name, "--speed", 100, "--wait", "--unit", "uV"))
    run = bed.start("--stream", name)
    events = bed.stack.enter_context(Consumer(f"rtbeam-{bed.id}-events"))
    assert run.process.wait(150) == 0
    bed.mqtt.wait("status", state="offline")
    [alert] = (alert for alert in bed.mqtt.alerts() if abs(alert["peak_s"] - 508.4) < 0.2)
    assert (alert["type"], alert["region"].split()[0]) == ("spike", "right")
    assert alert in map(json.loads, events.values.ravel())
