import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from rtbeam.outputs.messages import Sender
from rtbeam.outputs.mqtt import Publisher
from rtbeam.outputs.mqtt_address import BrokerAddress
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec
from tools.brokers import Subscriber, free_port, until
from tools.rig import Run, unique

RATE_HZ = 512


def signal(**options):
    patient = Patient(cap(19), RATE_HZ, 1, **options)
    return patient.labels, RATE_HZ, patient.read(0, 60).astype(np.float32)


@pytest.fixture(scope="session")
def spiking():
    """What an `Amplifier` takes: a minute with a large right temporal spike every 1.5 s."""
    focus = FocusSpec(
        under="T8", shape="biphasic", width_ms=60, slow_wave=0.5, size_uv=200, times_s=tuple(np.arange(4, 60, 1.5))
    )
    return signal(foci=[focus])


@pytest.fixture(scope="session")
def healthy():
    return signal()


@pytest.fixture(scope="package")
def broker_port():
    """The embedded broker, kept alive by a bed of its own."""
    keeper = Publisher(BrokerAddress(host="127.0.0.1", port=free_port(), may_embed=True), Sender("keeper", "demo"))
    until(lambda: keeper.connected)
    yield keeper.address.port
    keeper.close(5)


@dataclass
class Bed:
    """A bed id, a subscriber to its topics, and a way to run it."""

    id: str
    port: int
    mqtt: Subscriber
    out: Path
    stack: ExitStack

    def start(self, *args):
        run = Run(self.out.parent, "run", "--bed", self.id, "--mqtt", f"127.0.0.1:{self.port}", *args)
        return self.stack.enter_context(run)

    def logged(self):
        return [json.loads(line) for line in (self.out / "events.jsonl").read_text().splitlines()]

    def record(self, folder=None):
        return json.loads(((folder or self.out) / "run.json").read_text())


@pytest.fixture
def bed(broker_port, tmp_path):
    name = unique("bed")
    with ExitStack() as stack:
        yield Bed(name, broker_port, stack.enter_context(Subscriber(broker_port, name)), tmp_path / "out", stack)
