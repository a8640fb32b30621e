import socket

import pytest

from rtbeam.live.checks import check_broker, check_signal
from rtbeam.outputs.mqtt_address import BrokerAddress
from rtbeam.settings import Settings
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from tools.brokers import free_port
from tools.rig import Amplifier


@pytest.fixture
def patient():
    return Patient(cap(19), 256, 1)


def test_a_flat_electrode_is_the_one_fault_of_a_sound_set_up(cli, patient):
    data_uv = patient.read(0, 30)
    data_uv[:, patient.labels.index("Cz")] = 0
    with Amplifier(patient.labels, 256, data_uv) as amplifier:
        done = cli("doctor", "--stream", amplifier.name, "--duration", 4)
    grades = {line.split()[1]: line.split()[0] for line in done.stdout.splitlines()[:-1]}
    assert [topic for topic, grade in grades.items() if grade == "FAULT"] == ["Electrodes"]
    assert {grades[topic] for topic in ("LSL", "Broker", "Stream", "Timing", "Amplitude")} == {"ok"}
    assert "Cz (flat)" in done.stdout
    assert done.returncode == 1


def test_a_missing_stream_names_what_was_seen(patient):
    with Amplifier(patient.labels, 256, patient.read(0, 1)) as amplifier:
        [finding] = check_signal("no such amplifier", Settings(), 2)
    assert finding.grade == "fault"
    assert amplifier.name in finding.text


def test_a_broker_that_is_down_and_a_port_that_is_taken():
    finding = check_broker(BrokerAddress(host="127.0.0.1", port=free_port()), "b1")
    assert (finding.grade, "does not answer" in finding.text) == ("fault", True)
    with socket.socket() as squatter:
        squatter.bind(("127.0.0.1", 0))
        finding = check_broker(BrokerAddress(host="127.0.0.1", port=squatter.getsockname()[1], may_embed=True), "b1")
    assert (finding.grade, "RTBEAM_MQTT_PORT" in finding.text) == ("fault", True)
