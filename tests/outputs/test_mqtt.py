"""The publisher against real brokers: Mosquitto, and the embedded one."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import paho.mqtt.client as paho
import psutil
import pytest

from rtbeam.events import Alarm
from rtbeam.outputs.messages import Sender, Status, encode
from rtbeam.outputs.mqtt import Publisher
from rtbeam.outputs.mqtt_address import BrokerAddress, client_prefix, parse_broker
from tools.brokers import MOSQUITTO, Mosquitto, Subscriber, answers, free_port, until

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
DISK_FULL = Alarm(kind="disk", category="technical", active=True, message="Full.")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    def start(address, bed="b1", **options):
        sender = Sender(bed, "live")
        publisher = Publisher(parse_broker(address) if isinstance(address, str) else address, sender, **options)
        stack.callback(publisher.close, 5)
        return publisher, sender

    return start


@pytest.fixture
def broker(stack, tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    lines = ["allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"]
    return stack.enter_context(Mosquitto(tmp_path, lines))


def beat(publisher, sender, heartbeat_s=1.0):
    publisher.retain("status", sender.status(Status(state="running", heartbeat_s=heartbeat_s)))


def send(publisher, numbers):
    for number in numbers:
        publisher.alert({"id": number, "type": ("spike", "ripple")[number % 2]})


def ids(subscriber):
    return [alert["id"] for alert in subscriber.alerts()]


def test_alerts_wait_for_a_restarted_broker_and_arrive_in_order(stack, broker, start):
    subscriber = stack.enter_context(Subscriber(broker.port, "b1"))
    publisher, _ = start(broker.url)
    send(publisher, range(20))
    until(lambda: len(ids(subscriber)) == 20)
    broker.stop()
    send(publisher, range(20, 60))
    assert "does not answer" in until(lambda: publisher.problem)
    assert publisher.n_queued >= 40
    broker.start()
    until(lambda: len(ids(subscriber)) == 60)
    assert ids(subscriber) == list(range(60))
    assert (publisher.problem, publisher.n_dropped) == (None, 0)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="a process cannot be frozen here")
def test_a_frozen_broker_is_reported_and_loses_nothing(stack, broker, start, monkeypatch):
    monkeypatch.setattr("rtbeam.outputs.mqtt_address._TIMEOUT_S", 1.0)
    subscriber = stack.enter_context(Subscriber(broker.port, "b1"))
    publisher, _ = start(broker.url)
    until(lambda: publisher.connected)
    broker.process.send_signal(signal.SIGSTOP)
    send(publisher, range(30))
    until(lambda: publisher.problem)
    broker.process.send_signal(signal.SIGCONT)
    until(lambda: len(ids(subscriber)) == 30)
    assert ids(subscriber) == list(range(30))


def test_a_full_queue_drops_old_alerts_counts_them_and_keeps_alarms(stack, broker, start):
    subscriber = stack.enter_context(Subscriber(broker.port, "b1"))
    broker.stop()
    publisher, sender = start(broker.url, queue_limit=5)
    send(publisher, [0])
    publisher.alarm(sender.alarm(DISK_FULL))
    send(publisher, range(1, 12))
    assert (publisher.n_queued, publisher.n_dropped) == (5, 7)
    broker.start()
    subscriber.wait("alarms/disk", active=True)
    until(lambda: len(ids(subscriber)) == 5)
    assert ids(subscriber) == [0, 8, 9, 10, 11]


def test_closing_sends_what_is_queued_and_leaves_offline_retained(broker, start):
    with Subscriber(broker.port, "b1") as subscriber:
        publisher, sender = start(broker.url)
        beat(publisher, sender)
        send(publisher, range(50))
        publisher.close(30)
        subscriber.wait("status", state="offline")
        assert ids(subscriber) == list(range(50))
    with Subscriber(broker.port, "b1") as late:
        assert late.wait("status")["state"] == "offline"


def test_what_a_dead_run_left_behind_is_cleared_and_does_not_block_the_bed(stack, broker, start):
    subscriber = stack.enter_context(Subscriber(broker.port, "b1"))
    dead = Sender("b1", "live")
    left = {"status": dead.status(Status(state="running", heartbeat_s=0.1)), "alarms/disk": dead.alarm(DISK_FULL)}
    for topic, message in left.items():
        subscriber.client.publish(f"rtbeam/b1/{topic}", encode(message), qos=1, retain=True).wait_for_publish(30)
    publisher, sender = start(broker.url)
    subscriber.wait("alarms/disk", active=False, run=sender.run)
    assert publisher.failure is None


def test_two_runs_that_start_in_the_same_instant_both_say_so(broker, start):
    runs = [start(broker.url), start(broker.url)]
    until(lambda: all(publisher.connected for publisher, _ in runs))
    for publisher, sender in runs:
        beat(publisher, sender)
    until(lambda: all("Another run" in (publisher.problem or "") for publisher, _ in runs))


@needs_mosquitto
def test_passwords_tls_and_access_rules(stack, start, tmp_path, monkeypatch):
    cert, key, passwords, rules = (tmp_path / name for name in ("cert.pem", "key.pem", "passwords", "rules"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker -addext"
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert], check=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "b1", "open sesame"], check=True)
    rules.write_text("pattern readwrite rtbeam/%u/#\n")
    lines = [f"certfile {cert}", f"keyfile {key}", f"password_file {passwords}", f"acl_file {rules}"]
    port = stack.enter_context(Mosquitto(tmp_path, lines)).port
    url = f"mqtts://b1@127.0.0.1:{port}"

    def refusal():
        publisher, _ = start(url)
        return str(until(lambda: publisher.failure))

    monkeypatch.setenv("RTBEAM_MQTT_PASSWORD", "open barley")
    assert "RTBEAM_MQTT_CA_FILE" in refusal()
    monkeypatch.setenv("RTBEAM_MQTT_CA_FILE", str(cert))
    line = refusal()
    assert "refused user 'b1'" in line
    assert "barley" not in line

    monkeypatch.setenv("RTBEAM_MQTT_PASSWORD", "open sesame")
    subscriber = stack.enter_context(Subscriber(port, "b1", ("b1", "open sesame"), cert))
    send(start(url)[0], range(3))
    until(lambda: ids(subscriber) == [0, 1, 2])

    # The broker acknowledges another bed's topics and throws them away.
    intruder, sender = start(url, bed="b2")
    assert "rtbeam/b2/#" in until(lambda: beat(intruder, sender) or intruder.problem)


def listeners(port):
    """The addresses that this process's children listen on at `port`, by process."""
    found = {}
    for child in psutil.Process().children():
        with suppress(psutil.Error):  # it has just ended
            if str(port) in child.cmdline():
                found[child] = [c.laddr.ip for c in child.net_connections() if c.status == psutil.CONN_LISTEN]
    return {child: addresses for child, addresses in found.items() if addresses}


def test_life_of_the_embedded_broker(start):
    address = BrokerAddress(host="127.0.0.1", port=free_port(), may_embed=True)
    first, sender = start(address)
    beat(first, sender)
    until(lambda: first.connected)
    [(process, bound_to)] = listeners(address.port).items()
    assert bound_to == ["127.0.0.1"]

    process.kill()
    until(lambda: listeners(address.port).keys() - {process})
    with Subscriber(address.port, "b1") as subscriber:
        subscriber.wait("status", state="running")

        second, _ = start(address)
        assert "already live" in str(until(lambda: beat(first, sender) or second.failure))
        assert {status["state"] for status in subscriber.all("status")} == {"running"}

        neighbour, _ = start(address, bed="b2")
        until(lambda: neighbour.connected)
        first.close(30)
        subscriber.wait("status", state="offline")
        with Subscriber(address.port, "b2") as other:
            send(neighbour, range(40))
            until(lambda: ids(other) == list(range(40)))
        neighbour.close(30)
        until(lambda: not answers(address.port))  # a subscriber does not keep it alive


def test_the_embedded_broker_stays_for_a_heartbeat_and_not_for_a_mere_session(stack):
    port = free_port()
    serve = f"b.asyncio.new_event_loop().run_until_complete(b._serve({port}))"
    code = f"from rtbeam.outputs import broker as b; b._SILENT_S = 5; {serve}"
    process = stack.enter_context(subprocess.Popen([sys.executable, "-c", code]))
    stack.callback(process.kill)
    until(lambda: answers(port))
    run = paho.Client(paho.CallbackAPIVersion.VERSION2, client_prefix("run") + "1")
    run.connect("127.0.0.1", port)
    run.loop_start()
    stack.callback(run.loop_stop)
    for second in range(7):
        run.publish("rtbeam/b1/status", str(second), retain=True)
        time.sleep(1)
    assert process.poll() is None
    assert process.wait(30) == 0
