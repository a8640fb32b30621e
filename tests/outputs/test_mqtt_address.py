import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.errors import RtbeamError
from rtbeam.outputs.mqtt_address import parse_broker


@pytest.mark.parametrize(
    ("url", "shown", "user"),
    [
        ("mqtt://ward", "mqtt://ward:1883", None),
        ("ward:1884", "mqtt://ward:1884", None),
        ("MQTTS://bed%201@Ward/", "mqtts://ward:8883", "bed 1"),
        ("mqtt://[::1]:9", "mqtt://[::1]:9", None),
    ],
)
def test_a_named_broker_is_never_embedded(url, shown, user):
    address = parse_broker(url)
    assert (str(address), address.username, address.may_embed) == (shown, user, False)


def test_the_default_is_this_machine(monkeypatch):
    monkeypatch.delenv("RTBEAM_MQTT_PORT", raising=False)
    assert str(parse_broker(None)) == "mqtt://127.0.0.1:1883"
    assert parse_broker(None).may_embed
    monkeypatch.setenv("RTBEAM_MQTT_PORT", "70000")
    with pytest.raises(RtbeamError, match="1 to 65535"):
        parse_broker(None)


@pytest.mark.parametrize(
    "url", ["", "http://ward", "mqtt://ward:port", "mqtt://ward:0", "mqtt://ward/x", "mqtt://a..b"]
)
def test_a_bad_address_is_refused_with_an_example(url):
    with pytest.raises(RtbeamError, match="mqtt://HOST"):
        parse_broker(url)


@given(st.text(), st.sampled_from(["mqtt://u:{}@ward", "u:{}@ward", "mqtt://u:{}", "mqtt://ward?password={}"]))
def test_a_password_in_the_address_is_refused_and_not_repeated(tail, form):
    with pytest.raises(RtbeamError) as error:
        parse_broker(form.format("hunter" + tail.replace("://", "")))
    assert "hunter" not in str(error.value)


def test_the_password_comes_from_a_file_or_the_environment_and_is_never_shown(monkeypatch, tmp_path):
    monkeypatch.setenv("RTBEAM_MQTT_PASSWORD", "from the environment")
    assert parse_broker("mqtt://bed1@ward").password == "from the environment"
    (tmp_path / "secret").write_bytes("from a file\r\n".encode("utf-8-sig"))
    monkeypatch.setenv("RTBEAM_MQTT_PASSWORD_FILE", str(tmp_path / "secret"))
    address = parse_broker("mqtt://bed1@ward")
    assert address.password == "from a file"
    assert "from a file" not in f"{address} {address!r}"


def test_a_missing_authority_file_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("RTBEAM_MQTT_CA_FILE", str(tmp_path / "none.pem"))
    with pytest.raises(RtbeamError, match=r"none\.pem"):
        parse_broker("mqtts://ward")
