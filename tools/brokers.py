"""A real Mosquitto and a plain MQTT subscriber on 127.0.0.1, for the tests, benchmarks and soak run of the live job."""

import getpass
import json
import shutil
import socket
import subprocess
import threading
import time

import paho.mqtt.client as paho

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def until(condition, timeout_s=60.0):
    """Wait for `condition()` to give something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} did not come true within {timeout_s} s")
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A broker on a free port. `lines` are added to its configuration."""

    def __init__(self, folder, lines=("allow_anonymous true",)):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        head = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        self._config.write_text("\n".join([*head, *lines, ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL)
        until(lambda: answers(self.port))

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Subscriber:
    """Collects the JSON under `rtbeam/<bed>/`. Its session lasts, so a broker with persistence keeps its messages."""

    def __init__(self, port, bed, login=None, ca_file=None):
        self.received = []
        """(topic under the bed, message, arrival on the monotonic clock)"""
        self._prefix = f"rtbeam/{bed}/"
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"reader-{time.time_ns()}", clean_session=False)
        if login:
            self.client.username_pw_set(*login)
        if ca_file:
            self.client.tls_set(str(ca_file))
        self.client.on_connect = lambda client, *_: client.subscribe(self._prefix + "#", qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.connect_async("127.0.0.1", port)
        self.client.loop_start()
        until(subscribed.is_set)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _keep(self, _client, _data, message):
        if message.topic.startswith(self._prefix):
            topic = message.topic.removeprefix(self._prefix)
            self.received.append((topic, json.loads(message.payload), time.monotonic()))

    def all(self, topic):
        """The messages so far whose topic begins with `topic`."""
        return [message for name, message, _ in list(self.received) if name.startswith(topic)]

    def latest(self, topic):
        return (self.all(topic) or [{}])[-1]

    def wait(self, topic, timeout_s=60.0, **fields):
        """Wait until the latest message on `topic` has these fields, and return it."""
        return until(lambda: fields.items() <= (found := self.latest(topic)).items() and found, timeout_s)

    def alerts(self):
        """Each alert once, in the order of arrival: QoS 1 may deliver one twice."""
        return list({alert["id"]: alert for alert in self.all("events/")}.values())
