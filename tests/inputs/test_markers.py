import os
import signal
import subprocess
import sys

import pylsl
import pytest

from rtbeam.inputs import markers
from tests.inputs.rig import stream_info, unique, until

SENDER = """
import sys, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Markers", 1, 0, "string", sys.argv[1]))
sys.stdin.read()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs SIGSTOP")
def test_a_sender_that_dies_without_a_word_is_followed_to_its_successor(monkeypatch):
    monkeypatch.setattr(markers, "ROLL_CALL_S", 0.1)
    name = unique()
    feed = markers.MarkerFeed(lambda stream: stream.name() == name)
    with subprocess.Popen([sys.executable, "-c", SENDER, name], stdin=subprocess.PIPE) as sender:
        try:
            until(feed.connected.is_set)
            sender.send_signal(signal.SIGSTOP)
            successor = pylsl.StreamOutlet(stream_info(1, rate_hz=0, name=name, kind="Markers", form="string"))
            until(lambda: feed.received or successor.push_sample(["back"]))
        finally:
            feed.close()
            sender.kill()
    assert feed.received[0][2] == "back"
