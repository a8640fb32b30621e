import re
import subprocess
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def examples():
    """The code blocks in one language under one heading of a page."""

    def find(page, heading, language):
        section = (ROOT / "docs" / page).read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
        return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)

    return find


@pytest.fixture(scope="session")
def patient():
    """Make a patient at 256 Hz with a large spike under one electrode every second or two."""

    def make(under, seed):
        times_s = 3 + np.cumsum(np.random.default_rng(seed).uniform(0.9, 2.4, 40))
        focus = FocusSpec(
            under=under, depth_mm=24, tilt_deg=10, polarity=-1, shape="monophasic", width_ms=60, slow_wave=0.4,
            spread=0, size_uv=200, variability=0.3, times_s=tuple(times_s),
        )  # fmt: skip
        return Patient(cap(19), 256, seed, foci=[focus])

    return make


class Program:
    """A process whose lines are collected as they come."""

    def __init__(self, command, **options):
        self.lines = []
        self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, **options)
        self._thread = threading.Thread(target=lambda: self.lines.extend(map(str.strip, self.process.stdout)))
        self._thread.start()

    def close(self):
        self.process.kill()
        self.process.wait()
        self._thread.join()
        self.process.stdout.close()


@pytest.fixture(scope="module")
def launch():
    with ExitStack() as stack:

        def start(*command, **options):
            program = Program(command, **options)
            stack.callback(program.close)
            return program

        yield start
