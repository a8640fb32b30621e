"""`rtbeam.connect`, against a bed's real outlets that are fed by hand."""

import ctypes
import math
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pylsl
import pytest

import rtbeam
from rtbeam.inputs.discovery import find_streams, outline
from rtbeam.live import client_reader
from rtbeam.outputs.messages import Sender, encode
from rtbeam.outputs.outlets import Outlets
from rtbeam.simulate.caps import cap
from tools.brokers import until
from tools.rig import unique

LABELS = (*cap(19), "ECG")


@cache
def pipeline(rate_hz, targets_mm):
    return rtbeam.Pipeline(LABELS, rate_hz, rtbeam.Settings(targets_mm=targets_mm))


class Outlet:
    """Sample i of virtual channel c is i + c / 128 µV, and the ripple lane is its negative."""

    def __init__(self, bed, rate_hz=512, targets_mm=(), source="live", speed=1.0):
        self.bed, self.pipeline, self.sender = bed, pipeline(rate_hz, targets_mm), Sender(bed, source)
        self.outlets = Outlets(self.sender, self.pipeline, speed)
        self.close = self.outlets.close
        self._origin_s, self._period_s = pylsl.local_clock(), 1 / (rate_hz * speed)

    def stamps(self, indices):
        return self._origin_s + np.asarray(indices) * self._period_s

    def values(self, indices):
        return np.add.outer(indices, np.arange(len(self.pipeline.channels)) / 128).astype(np.float32)

    def push(self, indices):
        values, stamps = self.values(indices), self.stamps(indices).tolist()
        self.outlets.push_virtual(values, -values if "ripple" in self.pipeline.lanes else None, stamps)
        self.outlets.push_scalp(values[:, : len(LABELS)], stamps)

    def alert(self, index, kind="spike"):
        event = rtbeam.Event(
            id=f"{kind}-{index}", type=kind, peak_s=1.5, duration_s=0.06, electrode="T8", amplitude_uv=-90.0,
            channel="focus-1", position_mm=(50.0, 0.0, 20.0), region="right temporal", focus=1, score=0.9,
            lsl_time=round(float(self.stamps(index)), 6),
        )  # fmt: skip
        self.outlets.push_text("events", encode(self.sender.alert(event, datetime.now(UTC))), event.lsl_time)
        return rtbeam.Event(**vars(event) | {"id": f"{self.sender.run}-{event.id}"})


@pytest.fixture
def start():
    """Open a run's outlets, always for the same bed."""
    bed = unique("bed")
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(closing(Outlet(bed, **options)))


def read(bed, last_stamp, n_events=0):
    blocks, reached = [], False
    for block in bed:
        blocks.append(block)
        reached |= bool(np.isclose(block.timestamps, last_stamp, rtol=0, atol=1e-6).any())
        if reached and sum(len(each.events) for each in blocks) >= n_events:
            return blocks
    raise AssertionError("the bed was closed")


def joined(blocks, name):
    return np.concatenate([getattr(block, name) for block in blocks])


@pytest.mark.parametrize("speed", [1, 20])
def test_samples_alerts_and_gaps_arrive_as_they_were_sent(start, speed):
    run = start(targets_mm=((40, 10, 50),), source="replay", speed=speed)
    sent = np.r_[0:100, 101:300, 812:6000]
    with rtbeam.connect(run.bed) as bed:
        assert (bed.rate_hz, bed.source) == (512, "replay")
        assert [(c.name, c.kind) for c in bed.channels] == [(c.name, c.kind) for c in run.pipeline.channels]
        assert bed.channels[4].position_mm == (40, 10, 50)
        for indices in np.split(sent, [1, 100, 130, 131, 2000]):
            run.push(indices)
        alerts = [run.alert(50), run.alert(900, "ripple")]
        blocks = read(bed, run.stamps(5999), n_events=2)
    np.testing.assert_array_equal(joined(blocks, "virtual"), run.values(sent))
    np.testing.assert_array_equal(joined(blocks, "virtual_ripple"), -run.values(sent))
    np.testing.assert_array_equal(joined(blocks, "timestamps"), run.stamps(sent))
    assert [event for block in blocks for event in block.events] == alerts
    gaps = {int(block.virtual[0, 0]): block.gap_s * 512 * speed for block in blocks if block.gap_s}
    assert gaps == pytest.approx({101: 1, 812: 512}, abs=1e-3)
    assert not any(block.restarted for block in blocks)


def test_the_lanes_stay_in_step_when_one_lacks_samples(start):
    run = start()
    with rtbeam.connect(run.bed) as bed:
        run.push(np.r_[0:10])
        run.outlets.push_virtual(run.values(np.r_[10:20]), None, run.stamps(np.r_[10:20]).tolist())
        run.push(np.r_[20:30])
        blocks = read(bed, run.stamps(29))
    np.testing.assert_array_equal(joined(blocks, "virtual"), run.values(np.r_[0:10, 20:30]))
    np.testing.assert_array_equal(joined(blocks, "virtual_ripple"), -joined(blocks, "virtual"))
    assert sum(block.gap_s for block in blocks) == pytest.approx(10 / 512)


def test_a_restart_with_other_channels_loses_nothing_that_was_unread(start):
    first = start()
    with rtbeam.connect(first.bed) as bed:
        heard = []
        bed._reader.listeners.append(heard.append)
        first.push(np.r_[0:10])
        until(lambda: bed._reader._queue)
        last_alert = first.alert(5)
        until(lambda: heard)
        first.close()
        second = start(rate_hz=256, targets_mm=((40, 10, 50),), source="demo")
        until(lambda: second.outlets._outlets["virtual"].have_consumers())
        second.push(np.r_[0:10])
        before = read(bed, first.stamps(9), n_events=1)
        assert (before[-1].events, bed.rate_hz, bed.source) == ([last_alert], 512, "live")
        after = read(bed, second.stamps(9))
        assert (bed.rate_hz, bed.source, len(bed.channels)) == (256, "demo", len(first.pipeline.channels) + 1)
    assert [block.restarted for block in before + after] == [block is after[0] for block in before + after]
    assert after[0].gap_s == pytest.approx(second.stamps(-1) - first.stamps(9))
    assert after[0].virtual_ripple is None
    np.testing.assert_array_equal(joined(after, "virtual"), second.values(np.r_[0:10]))


def test_a_slow_program_gets_a_gap_and_every_alert(start, monkeypatch):
    monkeypatch.setattr(client_reader, "HELD_S", 1.0)
    run, alerts = start(), []
    with rtbeam.connect(run.bed) as bed:
        for first in range(0, 2560, 256):
            alerts.append(run.alert(first))
            run.push(np.r_[first : first + 256])
            until(lambda first=first: bed._reader._newest and bed._reader._newest[1] >= run.stamps(first + 255))
        blocks = read(bed, run.stamps(2559), len(alerts))
    n_kept = len(joined(blocks, "virtual"))
    assert n_kept <= 512
    assert blocks[0].gap_s == pytest.approx((2560 - n_kept) / 512)
    assert [event for block in blocks for event in block.events] == alerts


def test_silence_is_an_error_and_another_thread_can_stop_the_loop(start):
    run = start(rate_hz=256)
    with rtbeam.connect(run.bed) as bed:
        bed._timeout_s = 0.2
        with pytest.raises(rtbeam.RtbeamError, match=r"has sent nothing for 0\.2 s"):
            list(bed)
        bed._timeout_s = math.inf
        threading.Timer(0.1, bed.close).start()
        assert list(bed) == []
        assert "closed" in repr(bed)
    until(lambda: not run.outlets._outlets["virtual"].have_consumers())


@pytest.mark.parametrize(
    ("bed", "timeout_s", "words"),
    [
        ("nobody", 0.3, "'nobody' did not appear within 0.3 s"),
        ("a/b", 1, "cannot be a bed id"),
        ("a", math.nan, "above 0"),
    ],
)
def test_refusals(bed, timeout_s, words):
    with pytest.raises(rtbeam.RtbeamError, match=words):
        rtbeam.connect(bed, timeout_s=timeout_s)


def test_two_runs_with_one_id_are_not_guessed_between(start):
    run, _ = start(rate_hz=256), start(rate_hz=256)
    reader = client_reader.Reader(run.bed)
    until(lambda: "Another run has this bed's id" in (reader.problem or ""))
    reader.close()
    assert reader.first is None


def test_times_are_on_the_readers_own_clock(start):
    ahead = ["unshare", "--time", "--fork", "--monotonic", "1000"]
    if not shutil.which("unshare") or subprocess.run([*ahead, "true"], capture_output=True, check=False).returncode:
        pytest.skip("no process can be given a clock of its own here")
    run = start(rate_hz=256)
    program = f"""import rtbeam
with rtbeam.connect({run.bed!r}) as bed:
    print(flush=True)
    blocks = iter(bed)
    block = next(blocks)
    print(block.timestamps[0], (block.events or next(b for b in blocks if b.events).events)[0].lsl_time)"""
    with subprocess.Popen([*ahead, sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as reader:
        reader.stdout.readline()
        run.push(np.r_[0:10])
        run.alert(5)
        times_s = [float(word) for word in reader.stdout.read().split()]
    assert times_s == pytest.approx(run.stamps([0, 5]) + 1000, abs=0.25)
    assert reader.returncode == 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mne_lsl_gets_volts_positions_and_epochs(start):
    mne_lsl = pytest.importorskip("mne_lsl")
    run = start(rate_hz=256, targets_mm=((40, 10, 50),))
    with rtbeam.connect(run.bed) as bed:
        with pytest.raises(rtbeam.RtbeamError, match="no 'ripple' stream"):
            bed.mne_stream("ripple")
        virtual, scalp, events = (bed.mne_stream(kind) for kind in ("virtual", "scalp", "events"))
        assert virtual.ch_names == [channel.name for channel in bed.channels]
        assert scalp.get_channel_types() == ["eeg"] * 19 + ["ecg"]
        assert {power for _, power in virtual.get_channel_units() + scalp.get_channel_units()} == {0}
        np.testing.assert_allclose(virtual.info["chs"][4]["loc"][:3], [0.04, 0.01, 0.05])
        positions_m = list(scalp.get_montage().get_positions()["ch_pos"].values())
        np.testing.assert_allclose(positions_m, run.pipeline.layout.positions_mm / 1000, atol=1e-6)

        epochs = mne_lsl.stream.EpochsStream(
            virtual, 5, {"ripple": 2}, "alert", events, tmin=-0.25, tmax=0.25, baseline=None
        ).connect(0.01)
        run.push(np.r_[0:1000])
        run.alert(300)
        run.alert(600, "ripple")
        until(lambda: epochs.n_new_epochs)
        # mne-lsl takes the first sample at or after the event, so rounding the alert's time may move it by one.
        np.testing.assert_allclose(epochs.get_data(1)[0].T, 1e-6 * run.values(np.r_[536:664]), atol=1.01e-6)
        epochs.disconnect()
    assert not any(stream.connected for stream in (virtual, scalp, events))


def test_a_stranger_whose_name_is_not_utf_8_is_passed_over(start):
    create = pylsl.lib.lib["lsl_create_streaminfo"]  # pylsl itself sends only UTF-8
    create.restype = ctypes.c_void_p
    handle = create("Verstärker".encode("latin-1"), b"Other", 1, ctypes.c_double(0), pylsl.cf_float32, b"stranger")
    stranger = pylsl.StreamOutlet(pylsl.StreamInfo(handle=handle))
    with rtbeam.connect(start().bed) as bed:
        assert (bed.rate_hz, stranger.have_consumers()) == (512, False)
    assert "Verstärker" in [outline(stream).name for stream in find_streams()]
