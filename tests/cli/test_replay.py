import os
import signal
import subprocess
import sys

import pytest

from rtbeam.cli import main
from rtbeam.inputs.discovery import StreamEnded
from rtbeam.inputs.inlet import Inlet
from rtbeam.settings import Settings
from tests.inputs.rig import Heard, eeg, resolve, unique, write_edf


@pytest.fixture
def start(tmp_path):
    path, started = write_edf(tmp_path / "a.edf", eeg(1000), unit="mV"), []

    def start(*flags):
        command = [sys.executable, "-m", "rtbeam", "replay", path, "--name", name := unique(), "--lsl-local", *flags]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return started[-1], resolve("name", name)

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_replay_announces_its_corrections_and_ends_cleanly(start):
    process, stream = start("--wait", "--speed", "50")
    with Inlet(stream, Settings()) as inlet:
        assert isinstance((heard := Heard()).listen_to_the_end(inlet), StreamEnded)
    out, err = process.communicate(timeout=30)
    assert (process.returncode, err, len(heard.data)) == (0, "", 1000)
    assert "Unit corrected to uV" in out


@pytest.mark.skipif(os.name == "nt", reason="needs SIGSTOP")
def test_a_sender_that_stops_answering_is_lost_though_its_connection_stays_open(start):
    process, stream = start("--loop")
    with Inlet(stream, Settings()) as inlet:
        heard = Heard().listen(inlet, 10)
        process.send_signal(signal.SIGSTOP)
        assert "no longer answers" in str(heard.listen_to_the_end(inlet))


@pytest.mark.parametrize("flags", [["--speed", "0"], ["--speed", "nan"], ["--name", ""], ["--unit", "ohm"]])
def test_bad_flag_gets_one_line(tmp_path, capsys, flags):
    with pytest.raises(SystemExit, match="1"):
        main(["replay", str(write_edf(tmp_path / "a.edf", eeg(250))), *flags])
    [line] = capsys.readouterr().err.splitlines()
    assert flags[0][2:] in line
