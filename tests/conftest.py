import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]

# Set before liblsl, Qt or BLAS load, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(ROOT / "tests" / "lsl_api.cfg")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
with socket.create_server(("127.0.0.1", 0)) as unused:  # so that no test meets a broker of the user's
    os.environ["RTBEAM_MQTT_PORT"] = str(unused.getsockname()[1])
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

_WITH_STREAMS = {"cli", "downstream", "inputs", "live", "monitor", "outputs"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each folder on one worker, to share its fixtures, and all LSL tests on one, since they see each other."""
    for item in items:
        folder = item.path.relative_to(ROOT / "tests").parts[0]
        item.add_marker(pytest.mark.xdist_group("streams" if folder in _WITH_STREAMS else folder))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which is kept outside the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not here")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run the command as a user would, in a process of its own."""

    def run(*args, **options):
        command = [sys.executable, "-m", "rtbeam", *map(str, args)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run


@pytest.fixture(scope="session")
def refused(cli):
    """Run a command that must fail with one line and no traceback; return that line."""

    def run(*args, **options):
        done = cli(*args, **options)
        assert done.returncode != 0
        [line] = done.stderr.strip().splitlines()
        return line

    return run
