import json
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from rtbeam import Alarm, RtbeamError
from rtbeam.outputs import messages
from rtbeam.outputs.messages import Sender, Status, check_bed, decode, encode
from tests.outputs.runs import FOCUS, START, event

SENDER = Sender("icu-3", "replay", "0a1b2c3d")
ALARM = Alarm(kind="disk", category="technical", active=True, message="Full.")
STATUS = Status(state="running", heartbeat_s=1.0, bad_electrodes={"T7": "flat"}, delay_ms=4.5)
EXAMPLES = [
    ("alert", SENDER.alert(event(1.5), START)),
    ("alert", SENDER.alert(event(1.5, "ripple", focus=None, lsl_time=12.25), START)),
    ("status", SENDER.status(STATUS)),
    ("alarm", SENDER.alarm(ALARM)),
    ("foci", SENDER.foci([FOCUS])),
]


def schema(kind):
    return json.loads((files("rtbeam.outputs") / "schemas" / f"{kind}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("kind", "message"), EXAMPLES)
def test_the_schema_describes_every_field_and_notices_a_missing_one(kind, message):
    sent = json.loads(encode(message))
    jsonschema.validate(sent, schema(kind))
    assert set(sent) <= set(schema(kind)["properties"])
    del sent["source"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(sent, schema(kind))


def test_messages_parse_back_to_their_values():
    spike, ripple, status, alarm, foci = (decode(encode(message | {"later": 1}), kind) for kind, message in EXAMPLES)
    assert messages.to_event(spike) == replace(event(1.5), id="0a1b2c3d-spike-1500")
    assert messages.to_event(ripple).frequency_hz == 120
    assert "frequency_hz" not in spike
    assert messages.to_status(status) == STATUS
    assert messages.to_alarm(alarm) == ALARM
    assert messages.to_foci(foci) == (FOCUS,)


def test_an_alert_a_month_into_a_run_still_names_its_sample():
    sample = 30 * 86400 * 16384 + 1
    local = datetime(2031, 1, 1, 1, 0, 0, 250000, timezone(timedelta(hours=2)))
    sent = json.loads(encode(SENDER.alert(event(sample / 16384, score=np.float32(0.5), focus=np.int64(2)), local)))
    assert round(sent["peak_s"] * 16384) == sample
    assert (sent["time"], sent["score"], sent["focus"]) == ("2030-12-31T23:00:00.250Z", 0.5, 2)


@pytest.mark.parametrize("payload", [b"", b"\xff\xfe\xfd", "[]", "7", "{}", '{"schema": 1}', encode(EXAMPLES[2][1])])
def test_what_is_no_alert_is_refused(payload):
    with pytest.raises(RtbeamError, match="not an rtbeam alert"):
        decode(payload, "alert")


def test_a_newer_or_incomplete_message_is_refused():
    with pytest.raises(RtbeamError, match="Upgrade"):
        decode('{"schema": "rtbeam.alert/2"}', "alert")
    with pytest.raises(RtbeamError, match="'id'"):
        messages.to_event(decode('{"schema": "rtbeam.alert/1"}', "alert"))


@pytest.mark.parametrize("bed", ["", "a/b", "#", "+", "..", "a'b", "-1", "=x", "bed 1", "bed1\n", "é", "b" * 33])
def test_a_bed_id_cannot_alter_a_topic_a_path_a_query_or_a_cell(bed):
    with pytest.raises(RtbeamError, match="bed id"):
        check_bed(bed)
