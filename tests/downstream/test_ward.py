"""The files in deploy/, with the real Mosquitto, its own clients and real runs."""

import getpass
import json
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tools.brokers import MOSQUITTO, answers, free_port, until
from tools.rig import Amplifier, Run, unique

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
UNIT = (DEPLOY / "rtbeam@.service").read_text()

pytestmark = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("mosquitto_sub") and shutil.which("openssl")), reason="needs Mosquitto and OpenSSL"
)


class Ward:
    def __init__(self, folder, launch):
        self.folder, self.port, self._launch = folder, free_port(), launch

    def flags(self, user, password=None):
        login = ["-u", user, "-P", password or (self.folder / f"{user}.password").read_text().strip()] if user else []
        return ["-h", "127.0.0.1", "-p", str(self.port), "-q", "1", *login, "--cafile", str(self.folder / "ca.pem")]

    def publish(self, user, topic, *more, text="{}"):
        subprocess.run(["mosquitto_pub", *self.flags(user), "-t", topic, "-m", text, *more], check=True)

    def subscribe(self, user, *more):
        """Return `mosquitto_sub` on every topic, once it is listening."""
        program = self._launch("mosquitto_sub", *self.flags(user), "-t", "#", "-v", *more)
        self.catch_up(program, "icu-1" if user == "monitor" else user)
        return program

    def catch_up(self, program, bed="icu-1"):
        """Return what it has heard, once it has heard all that was published before."""
        topic, text = f"rtbeam/{bed}/probe", unique("")
        until(lambda: self.publish(bed, topic, text=text) or f"{topic} {text}" in program.lines)
        heard = [line.split(" ", 1) for line in program.lines]
        return [(topic, text) for topic, text in heard if not topic.endswith("/probe")]

    def run(self, bed, stream, password_of=None):
        """Start a bed with the unit's own command line and environment."""
        values = {
            "%d/password": f"{self.folder}/{password_of or bed}.password",
            "/etc/rtbeam": self.folder, "%S": self.folder, "%C": self.folder / "cache", "%i": bed,
            "${BROKER}": f"127.0.0.1:{self.port}", "${STREAM}": stream, "$OPTIONS": "--lsl-local",
        }  # fmt: skip

        def words(key):
            lines = [line.removeprefix(key) for line in UNIT.splitlines() if line.startswith(key)]
            found = shlex.split(" ".join(lines))
            for name, value in values.items():
                found = [word.replace(name, str(value)) for word in found]
            return found

        return Run(self.folder, *words("ExecStart=")[1:], env=dict(word.split("=") for word in words("Environment=")))


@pytest.fixture(scope="module")
def ward(tmp_path_factory, examples, launch):
    """The broker as docs/ward.md sets it up. Only its address, its folders and its user differ."""
    ward = Ward(folder := tmp_path_factory.mktemp("ward"), launch)
    commands = examples("ward.md", "The broker", "sh")[0].replace("DNS:broker.example", "IP:127.0.0.1")
    subprocess.run(["sh", "-ec", commands], cwd=folder, check=True)
    shutil.copy(DEPLOY / "mosquitto.acl", folder)
    config = (DEPLOY / "mosquitto.conf").read_text()
    assert config.count("\nlistener ") == config.count("\nlistener 8883\n") == 1
    config = config.replace("listener 8883", f"listener {ward.port} 127.0.0.1")
    config = config.replace("/etc/mosquitto/rtbeam", str(folder)).replace("/var/lib/mosquitto", str(folder))
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}")
    launch(MOSQUITTO, "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL)
    until(lambda: answers(ward.port))
    return ward


def test_only_a_password_over_tls_gets_in(ward):
    def attempt(flags):
        return subprocess.run(["mosquitto_sub", *flags, "-t", "#", "-E"], capture_output=True, text=True, check=False)

    assert attempt(ward.flags("icu-1")).returncode == 0
    assert "not authorised" in attempt(ward.flags(None)).stderr
    assert "not authorised" in attempt(ward.flags("icu-1", "wrong")).stderr
    in_the_clear = ward.flags("icu-1")[:-2]
    assert subprocess.run(["mosquitto_pub", *in_the_clear, "-t", "x", "-n"], check=False).returncode != 0


def test_a_bed_has_its_own_topics_and_the_monitor_only_reads(ward):
    monitor, neighbour = ward.subscribe("monitor"), ward.subscribe("icu-2")
    ward.publish("icu-1", "rtbeam/icu-2/events/spike")
    ward.publish("icu-1", "rtbeam/icu-2/status", "--retain")
    ward.publish("monitor", "rtbeam/icu-2/events/spike")
    ward.publish("monitor", "rtbeam/icu-2/alarms/signal", "--retain")
    for bed in ("icu-2", "icu-1"):
        ward.subscribe("icu-1", "--will-topic", f"rtbeam/{bed}/status", "--will-payload", "will").close()
    until(lambda: "rtbeam/icu-1/status will" in monitor.lines)
    ward.publish("icu-1", "rtbeam/icu-1/events/spike")
    assert ward.catch_up(monitor) == [("rtbeam/icu-1/status", "will"), ("rtbeam/icu-1/events/spike", "{}")]
    assert ward.catch_up(neighbour, "icu-2") == []

    # MQTT 5 tells of a refusal, which no account could see for this topic.
    as_a_bed = ["mosquitto_pub", *ward.flags("monitor"), "-V", "5", "-t", "rtbeam/monitor/events/spike", "-n"]
    assert "Not authorized" in subprocess.run(as_a_bed, capture_output=True, text=True, check=False).stderr


def test_a_run_with_another_beds_password_stops_and_says_so(ward):
    with ward.run("icu-2", unique("amp"), password_of="icu-1") as run:
        assert run.process.wait(60) == 1
        assert "refused user 'icu-2'" in run.output.splitlines()[-1]


def test_eight_beds_lose_and_cross_no_alert(ward, patient):
    electrodes = ("T7", "T8", "F3", "F4", "C3", "C4", "P3", "P4")
    patients = {f"icu-{number}": patient(under, number) for number, under in enumerate(electrodes, 1)}
    monitor = ward.subscribe("monitor")

    def heard(bed, topic):
        lines = [line.split(" ", 1) for line in list(monitor.lines)]
        return [json.loads(text) for name, text in lines if name.startswith(f"rtbeam/{bed}/{topic}")]

    with ExitStack() as stack:
        amplifiers = {
            bed: stack.enter_context(Amplifier(each.labels, each.rate_hz, each.read(0, 30), wait=True))
            for bed, each in patients.items()
        }
        runs = [stack.enter_context(ward.run(bed, amplifier.name)) for bed, amplifier in amplifiers.items()]
        until(lambda: all(len(heard(bed, "events/")) >= 4 for bed in patients), 150)
        for run in runs:
            run.process.terminate()
        assert [run.process.wait(60) for run in runs] == [0] * 8
    ward.catch_up(monitor)

    for (bed, each), under in zip(patients.items(), electrodes, strict=True):
        [log] = (ward.folder / "rtbeam" / bed).glob("*/events.jsonl")
        alerts = heard(bed, "events/")
        assert alerts == [json.loads(line) for line in log.read_text().splitlines()]
        assert {alert["bed"] for alert in alerts} == {bed}
        assert not [alarm for alarm in heard(bed, "alarms/broker") if alarm["active"]]
        own = [a for a in alerts if any(abs(a["peak_s"] % 30 - spike.peak_s) < 0.1 for spike in each.truth(0, 30))]
        assert len(own) >= 3
        assert {alert["electrode"] for alert in own} == {under}


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd")
    unit = tmp_path / "rtbeam@icu-3.service"
    unit.write_text(UNIT.replace("/opt/rtbeam/bin/rtbeam", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "rtbeam" in line]) == (0, [])
