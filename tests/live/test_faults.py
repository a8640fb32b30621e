"""An amplifier that fails in each way, under a real run. How soon each alarm comes is measured by the soak run."""

import threading
import time

import numpy as np
import pytest

from rtbeam import Pipeline
from rtbeam.live.job import LiveJob
from rtbeam.live.plan import Plan
from rtbeam.outputs.mqtt_address import parse_broker
from tools.brokers import until
from tools.rig import Amplifier, Consumer, unique


def flows(bed, amplifier):
    """Wait until the run has processed a sample that the amplifier has yet to take."""
    now_s = amplifier.origin_s + amplifier.index / amplifier.rate_hz
    until(lambda: (bed.mqtt.latest("status").get("lsl_time") or 0) > now_s)


def test_stall_loss_nan_and_clock_jump(bed, healthy):
    amplifier = bed.stack.enter_context(Amplifier(*healthy, wait=True))
    run = bed.start("--stream", amplifier.name, "--out", bed.out)
    virtual = bed.stack.enter_context(Consumer(f"rtbeam-{bed.id}-virtual"))
    bed.mqtt.wait("status", state="running")

    amplifier.nan = True
    until(lambda: "not numbers" in bed.mqtt.latest("alarms/samples").get("message", ""))
    amplifier.nan = False
    flows(bed, amplifier)

    amplifier.mute = True
    bed.mqtt.wait("alarms/signal", active=True)
    bed.mqtt.wait("status", state="lost")
    amplifier.mute = False
    bed.mqtt.wait("alarms/signal", active=False)
    flows(bed, amplifier)

    amplifier.clock_offset_s = 200_000.0
    bed.mqtt.wait("status", gaps=2)
    flows(bed, amplifier)

    with Amplifier(*healthy):  # another patient's, which must not be taken instead
        amplifier.unplug()
        assert "has gone" in bed.mqtt.wait("alarms/signal", active=True)["message"]
        until(lambda: "to come back" in run.output)
        amplifier.plug_in()
        bed.mqtt.wait("alarms/signal", active=False)
    flows(bed, amplifier)
    run.stop()
    assert run.process.returncode == 0

    # One outlet served throughout, and its holes are the gaps on record.
    indices = amplifier.indices(virtual.stamps)
    holes = [
        (int(before) + 1, int(step) - 1) for before, step in zip(indices, np.diff(indices), strict=False) if step != 1
    ]
    stall, jump, loss = bed.record()["gaps"]
    assert len(holes) == 2
    assert [(gap["sample"], gap["n_samples"]) for gap in (stall, loss)] == holes
    assert (jump["n_samples"], "clock" in jump["reason"]) == (0, True)
    assert np.isfinite(virtual.values[-500:]).all()
    assert bed.logged() == []
    assert len({status["run"] for status in bed.mqtt.all("status")}) == 1


def test_a_stream_that_returns_changed_starts_afresh(bed, healthy):
    labels, rate_hz, data_uv = healthy
    name = unique("amp")
    run = bed.start("--stream", name, "--out", bed.out)
    bed.mqtt.wait("status", state="waiting")
    with Amplifier(*healthy, name=name):
        first_run = until(lambda: (status := bed.mqtt.latest("status"))["signal_s"] and status["run"])
    with Amplifier([f"Ch{n}" for n in range(19)], rate_hz, data_uv, name=name):
        until(lambda: "cannot be used" in bed.mqtt.latest("alarms/signal").get("message", ""))
    with Amplifier(labels, rate_hz // 2, data_uv[::2], name=name):
        assert bed.mqtt.wait("alarms/changed", active=True)["run"] != first_run
        bed.mqtt.wait("alarms/signal", active=False)
        with Consumer(f"rtbeam-{bed.id}-virtual") as virtual:
            assert virtual.info.nominal_srate() == rate_hz // 2
        run.stop()
    assert "--montage" in run.output
    [second] = bed.out.glob("from-*")
    assert [(r["rate_hz"], r["state"]) for r in map(bed.record, (bed.out, second))] == [
        (rate_hz, "finished"),
        (rate_hz // 2, "finished"),
    ]
    bed.mqtt.wait("alarms/changed", active=False)
    assert not bed.mqtt.all("alarms/broker")


def test_no_data_and_then_a_wrong_rate(bed, healthy):
    amplifier = bed.stack.enter_context(Amplifier(*healthy, declared_hz=800))
    amplifier.mute = True
    bed.start("--stream", amplifier.name)
    assert "no data" in bed.mqtt.wait("alarms/signal", active=True)["message"]
    amplifier.mute = False
    assert "about 512 Hz" in bed.mqtt.wait("alarms/sampling", active=True)["message"]


def test_a_machine_that_cannot_keep_up_says_so_and_skips_on_record(bed, healthy, monkeypatch):
    process = Pipeline.process
    monkeypatch.setattr(Pipeline, "process", lambda p, uv, **k: time.sleep(2 * len(uv) / 512) or process(p, uv, **k))
    monkeypatch.setattr("rtbeam.live.pace.SHED_S", 2.0)
    amplifier = bed.stack.enter_context(Amplifier(*healthy, wait=True))
    plan = Plan(bed=bed.id, broker=parse_broker(f"127.0.0.1:{bed.port}"), stream=amplifier.name, out=bed.out)
    job = LiveJob(plan, lambda _: None)
    thread = threading.Thread(target=job.run)
    thread.start()
    try:
        until(lambda: bed.mqtt.all("alarms/slow") and bed.mqtt.latest("status")["gaps"])
        gap_seen_s = bed.mqtt.latest("status")["signal_s"]
        status = until(lambda: (status := bed.mqtt.latest("status"))["signal_s"] > gap_seen_s and status)
    finally:
        job.stop()
        thread.join()
    assert "could not keep up" in bed.record()["gaps"][0]["reason"]
    assert status["lsl_time"] == pytest.approx(amplifier.origin_s + status["signal_s"], abs=1 / 512)


def test_two_streams_of_one_name_need_a_choice(bed, healthy):
    name = unique("amp")
    with Amplifier(*healthy, name=name), Amplifier(*healthy, name=name):
        run = bed.start("--stream", name)
        assert run.process.wait(60) == 1
    assert "Choose one with --stream" in run.output.splitlines()[-1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bed", "a/#"], "cannot be a bed id"),
        (["--duration", "nan"], "more than 0"),
        (["--keep", "some"], "events"),
        (["--mqtt", "mqtt://me:secret@127.0.0.1"], "process list"),
        (["--out", f"{__file__}/{{time}}"], "not a folder"),
    ],
)
def test_bad_flags_get_one_line_at_once(refused, flags, words):
    line = refused("run", *flags, timeout=60)
    assert words in line
    assert "secret" not in line
