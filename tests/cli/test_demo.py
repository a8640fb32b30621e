import json
import re

from tools.brokers import Subscriber, free_port
from tools.rig import Run


def test_the_demo_alerts_says_what_it_found_and_why_there_is_no_window(tmp_path):
    port, out = free_port(), tmp_path / "out"
    env = {"RTBEAM_MQTT_PORT": str(port), "QT_QPA_PLATFORM": "no-such-platform"}
    with Run(tmp_path, "demo", "--duration", 9, "--out", out, env=env) as demo, Subscriber(port, "demo") as mqtt:
        assert demo.process.wait(120) == 0
        mqtt.wait("status", state="offline")
    assert {message["source"] for message in mqtt.all("")} == {"demo"}
    n_found, n_planted, n_false = map(
        int, re.search(r"Found (\d+) of (\d+) planted.* (\d+) false", demo.output).groups()
    )
    assert 0 < n_found <= n_planted
    assert n_found + n_false == len(mqtt.alerts()) == sum(json.loads((out / "run.json").read_text())["alerts"].values())
    assert "No monitor window" in demo.output
