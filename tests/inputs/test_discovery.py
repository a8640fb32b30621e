import pylsl
import pytest

from rtbeam.errors import RtbeamError
from rtbeam.inputs.discovery import choose_stream, find_streams, not_found
from tests.inputs.rig import stream_info, unique, until

PREFIX = unique()


@pytest.fixture(scope="module")
def streams():
    offered = [
        {"name": f"{PREFIX}-twin", "source_id": "same"},
        {"name": f"{PREFIX}-twin", "source_id": "same", "kind": "eeg"},
        {"name": f"{PREFIX}-nic"},
        {"name": f"{PREFIX}-nic", "kind": "Accelerometer"},
        {"name": f"{PREFIX}' or name='x", "kind": "Data"},
    ]
    outlets = [pylsl.StreamOutlet(stream_info(**fields)) for fields in offered]
    found = {}

    def has_all():
        found.update({stream.uid(): stream for stream in find_streams(0.7) if stream.name().startswith(PREFIX)})
        return len(found) == len(outlets)

    until(has_all)
    return list(found.values())


def test_twins_need_a_choice_and_the_offered_handle_makes_it(streams):
    with pytest.raises(RtbeamError, match=r"2 streams fit.*--stream") as refusal:
        choose_stream(streams, f"{PREFIX}-twin")
    for twin in (stream for stream in streams if stream.name().endswith("twin")):
        assert f"'{twin.uid()}' (on {twin.hostname()})" in str(refusal.value)
        assert choose_stream(streams, twin.uid()) is twin


def test_without_a_name_only_eeg_streams_count(streams):
    with pytest.raises(RtbeamError, match="3 streams fit"):
        choose_stream(streams, None)
    assert choose_stream([stream for stream in streams if "twin" not in stream.name()], None).type() == "EEG"


def test_a_name_prefers_eeg_but_takes_any_type_and_any_letters(streams):
    assert choose_stream(streams, f"{PREFIX}-nic@{streams[0].hostname()}").type() == "EEG"
    assert choose_stream(streams, f"{PREFIX}' or name='x").type() == "Data"


def test_not_found_lists_what_was_seen(streams):
    assert choose_stream(streams, "absent") is None
    assert all(part in not_found(streams, "absent") for part in ("'absent'", f"{PREFIX}-nic", "KnownPeers"))
