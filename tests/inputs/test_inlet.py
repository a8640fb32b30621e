"""Faults that amplifiers are reported to have, each sent through a real outlet."""

import time

import mne
import numpy as np
import pylsl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.inputs import link
from rtbeam.inputs.discovery import StreamEnded, StreamLost, is_eeg
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.signal import Gap
from rtbeam.settings import Settings
from tests.inputs.rig import LABELS, Amplifier, Heard, channels, eeg, grid, resolve, stream_info, unique, until


@pytest.fixture(scope="module")
def amplifier():
    """One outlet for many inlets, since finding a stream takes half a second."""
    return Amplifier()


@pytest.fixture
def inlet(amplifier):
    with Inlet(amplifier.stream, Settings()) as inlet:
        yield inlet


def hear(amplifier, inlet, stamps, values=None):
    values = eeg(len(stamps)) if values is None else values
    amplifier.push(values, stamps)
    heard = Heard().listen(inlet, len(stamps))
    assert_array_equal(heard.data, values)
    assert (np.diff(heard.times) > 0).all()
    return heard


def test_clean_stream_keeps_its_labels_values_and_stamps(amplifier, inlet):
    stamps = grid(600)
    heard = hear(amplifier, inlet, stamps)
    assert amplifier.stream.desc().first_child().empty()  # so the labels came from the full description
    assert (inlet.info.labels, inlet.info.source, inlet.info.notes, heard.gaps) == (LABELS, "live", (), [])
    assert_array_equal(heard.times, stamps)


def test_first_second_is_held_and_later_samples_are_not(amplifier, inlet):
    stamps = grid(251)
    amplifier.push(eeg(249), stamps[:249])
    until(lambda: inlet.backlog_s * 250 > 248.5)
    assert (inlet.pull(1), inlet.info) == ([], None)
    amplifier.push(eeg(1), stamps[249:250])
    Heard().listen(inlet, 250)
    amplifier.push(eeg(1), stamps[250:])
    [block] = inlet.pull(30)
    assert block.timestamps == stamps[250:]


def test_overflow_leaves_a_gap_of_the_right_size(amplifier, monkeypatch):
    monkeypatch.setattr(link, "buffer_s", lambda *_: 2)
    stamps, values = grid(1750), eeg(1750)
    with Inlet(amplifier.stream, Settings()) as inlet:
        heard = hear(amplifier, inlet, stamps[:300], values[:300])
        amplifier.push(values[300:], stamps[300:])
        until(lambda: inlet.backlog_s >= 2)
        until(lambda: heard.extend(inlet.pull(0.05)) or heard.times[-1] == stamps[-1])
    assert heard.gaps
    assert len(heard.data) + sum(n for _, n in heard.gaps) == 1750
    assert_array_equal(heard.data, values[np.searchsorted(stamps, heard.times)])


def test_backlog_is_shown_and_taken_in_one_pull(amplifier, inlet):
    amplifier.push(eeg(1200), grid(1200))
    until(lambda: inlet.backlog_s == 4.8)
    assert len(Heard(inlet.pull(0)).data) == 1200
    assert inlet.backlog_s == 0


def test_bursts_are_no_gaps_and_come_out_evenly_timed(amplifier, inlet):
    even = grid(1800)
    heard = hear(amplifier, inlet, np.repeat(even[8::9], 9) + np.tile(np.arange(-8, 1), 200) * 1e-5)
    assert heard.gaps == []
    assert_allclose(heard.times, even, rtol=0, atol=0.01)


def test_overlapping_chunks_keep_their_order(amplifier, inlet):
    even = grid(1600)
    heard = hear(amplifier, inlet, even + np.repeat(np.random.default_rng(1).uniform(0, 0.02, 100), 16))
    assert heard.gaps == []
    assert_allclose(heard.times, even, rtol=0, atol=0.02)


@pytest.mark.parametrize("jump_s", [200_000, -200_000])
def test_clock_jump_is_reported_and_taken_out(amplifier, inlet, jump_s):
    stamps = grid(1000)
    heard = hear(amplifier, inlet, stamps[:500])
    heard += hear(amplifier, inlet, stamps[500:] + jump_s)
    assert [item for item in heard if isinstance(item, Gap)] == [
        Gap(0, f"the sender's clock jumped by {jump_s:+.1f} s")
    ]
    assert_allclose(heard.times, stamps, rtol=0, atol=1e-6)


@pytest.mark.parametrize("true_hz", [249.915, 250.3])
def test_drift_is_no_gap_and_times_follow_the_stamps(amplifier, inlet, true_hz):
    stamps = grid(30_000, true_hz, ago_s=-118)
    heard = hear(amplifier, inlet, stamps[:500])
    heard += hear(amplifier, inlet, stamps[500:])
    assert (heard.gaps, inlet.rate_fault) == ([], None)
    assert_allclose(heard.times, stamps, rtol=0, atol=1e-4)


def test_wrong_rate_is_measured(amplifier, inlet):
    ends = grid(100, 13.75, ago_s=-4)  # ten samples each: 137.5 Hz
    heard = hear(amplifier, inlet, np.repeat(ends, 10) + np.tile(np.arange(-9, 1), 100) / 250)
    assert heard.gaps == []
    assert "250 Hz is declared but about 138 Hz is delivered" in inlet.rate_fault


def test_unix_stamps_are_mapped_to_local_time(amplifier, inlet):
    before_s = pylsl.local_clock()
    heard = hear(amplifier, inlet, grid(250) - before_s + time.time())
    assert before_s - 0.01 < heard.times[-1] < pylsl.local_clock()
    assert "off the LSL clock" in inlet.take_notes()[0]
    assert inlet.take_notes() == []


def test_values_and_stamps_that_are_no_numbers_pass(amplifier, inlet):
    stamps, values = grid(500), eeg(500)
    values[[10, 400]], values[:, 2] = np.nan, np.nan
    heard = hear(amplifier, inlet, np.where(np.arange(500) % 100 == 7, np.nan, stamps), values)
    assert (heard.gaps, inlet.info.notes) == ([], ())
    assert_allclose(heard.times, stamps, rtol=0, atol=1e-6)


def test_silent_stream_does_not_block(inlet):
    until(lambda: inlet.pull(0.02) != [] or inlet.silent_s > 0.1)
    assert inlet.info is None


def test_wrong_unit_after_a_flat_start_forces_a_new_start(amplifier, inlet):
    stamps = grid(750)
    hear(amplifier, inlet, stamps[:250], np.zeros((250, 10)))
    amplifier.push(eeg(500) * 1e-6, stamps[250:])
    assert "another unit" in str(Heard().listen_to_the_end(inlet))
    with Inlet(amplifier.stream, Settings(), previous=inlet) as again:
        amplifier.push(eeg(250) * 1e-6, grid(250))
        assert_allclose(Heard().listen(again, 250).data, eeg(250), rtol=1e-5)
        assert not again.continues


@pytest.mark.parametrize(
    ("change", "continues"), [({}, True), ({"rate_hz": 200}, False), ({"described": channels(LABELS[::-1])}, False)]
)
def test_loss_is_raised_and_a_return_is_read_afresh(change, continues):
    identity, stamps = {"name": unique(), "source_id": unique()}, grid(1500)
    amplifier = Amplifier(**identity)
    with Inlet(amplifier.stream, Settings()) as first:
        hear(amplifier, first, stamps[:500])
        amplifier.unplug()
        loss = Heard().listen_to_the_end(first)
    assert isinstance(loss, StreamLost)
    assert not isinstance(loss, StreamEnded)
    amplifier = Amplifier(**identity, **change)
    with Inlet(amplifier.stream, Settings(), previous=first) as second:
        heard = hear(amplifier, second, stamps[1200:])
    assert second.continues == continues
    assert heard.gaps == ([(0, 700)] if continues else [])
    assert second.info.rate_hz == change.get("rate_hz", 250)


def test_triggers_and_a_marker_stream_land_on_the_sample_clock():
    texts = pylsl.StreamOutlet(stream_info(1, rate_hz=0, name=(name := unique("it's")), kind="Markers", form="string"))
    amplifier = Amplifier([*channels(), *channels(["triggerStream"], unit="code")])
    values = np.column_stack([eeg(1000), np.full(1000, -1)])
    values[100:103, -1], values[900, -1] = 7, 12
    kept = np.r_[:400, 525:1000]
    with Inlet(amplifier.stream, Settings(), name) as inlet:
        assert texts.wait_for_consumers(30)
        stamps = grid(1000)
        texts.push_sample(["Augen geöffnet".encode("latin-1")], stamps[750])
        amplifier.push(values[kept], stamps[kept])
        heard = Heard().listen(inlet, len(kept), n_markers=3)
    assert heard.markers == [(0.4, "7", 0), (3.0, "Augen geöffnet", 0), (3.6, "12", 0)]
    assert (heard.gaps, inlet.info.labels) == ([(400, 125)], LABELS)
    assert_array_equal(np.concatenate([block.raw for block in heard.blocks]), values[kept])


def test_counts_arrive_as_microvolts():
    amplifier = Amplifier(channels(scaling_factor=0.5), form="int16")
    counts = eeg(250).astype(np.int16)
    with Inlet(amplifier.stream, Settings(device="brainamp")) as inlet:
        amplifier.push(counts)
        assert_array_equal(Heard().listen(inlet, 250).data, counts * 0.5)


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ({"described": 1, "form": "string"}, "--markers"),
        ({"rate_hz": 0}, "--rate"),
        ({"rate_hz": 100_000}, "50000 Hz"),
        ({"described": 1025}, "1 to 1024"),
    ],
)
def test_unusable_stream_is_refused(stream, message):
    amplifier = Amplifier(**stream)
    with pytest.raises(RtbeamError, match=message):
        Inlet(amplifier.stream, Settings())


def test_mne_lsl_player_works_as_the_amplifier():
    player = pytest.importorskip("mne_lsl.player")
    values = eeg(5000, 12).astype(float)
    info = mne.create_info([*LABELS, "heart", "STI 014"], 500, ["eeg"] * 10 + ["ecg", "stim"])
    raw = mne.io.RawArray(values.T * 1e-6, info, verbose="error").set_montage("colin27_1005")
    with player.PlayerLSL(raw, chunk_size=10, name=(name := unique())):
        stream = resolve("name", name)
        with Inlet(stream, Settings()) as inlet:
            heard = Heard().listen(inlet, 500)
    assert is_eeg(stream)
    assert inlet.info.labels == (*LABELS, "ECG heart")
    assert_allclose(inlet.info.positions_mm["Fp1"], raw.info["chs"][0]["loc"][:3] * 1000)
    first = np.abs(values[:, :11] - heard.data[0]).sum(axis=1).argmin()
    assert_allclose(heard.data[:500], np.roll(values, -first, axis=0)[:500, :11], rtol=1e-5)
