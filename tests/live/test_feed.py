"""After a loss, the feed must not take another patient's amplifier for its own."""

import pytest

from rtbeam.inputs.signal import SignalInfo
from rtbeam.live.feed import Feed
from rtbeam.live.plan import Plan
from rtbeam.outputs.mqtt_address import parse_broker
from tests.inputs.rig import Amplifier, eeg, unique, until


def first_item(feed, amplifier):
    until(lambda: feed.pull() or feed.inlet)
    amplifier.push(eeg(500))
    items = []
    until(lambda: items.extend(feed.pull()) or items)
    return items[0]


def lose(feed, amplifier):
    amplifier.unplug()
    until(lambda: not feed.pull() and feed.inlet is None)


@pytest.fixture
def feed_of():
    feeds = []

    def make(stream):
        feeds.append(Feed(Plan(bed=unique("bed"), broker=parse_broker(None), stream=stream), lambda _: None))
        return feeds[-1]

    yield make
    feeds[-1].close()


def test_a_namesake_with_another_source_id_starts_afresh(feed_of):
    feed = feed_of(name := unique())
    first_item(feed, own := Amplifier(name=name))
    lose(feed, own)
    assert isinstance(first_item(feed, Amplifier(name=name)), SignalInfo)


def test_a_source_id_that_the_user_gave_is_binding(feed_of):
    identity = {"name": unique(), "source_id": unique()}
    feed = feed_of(identity["source_id"])
    first_item(feed, own := Amplifier(**identity))
    other = Amplifier(name=identity["name"])
    lose(feed, own)
    feed.connect()
    assert (feed.inlet, other.outlet.have_consumers()) == (None, False)
    assert not isinstance(first_item(feed, Amplifier(**identity)), SignalInfo)
