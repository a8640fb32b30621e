from contextlib import closing

import numpy as np
import pytest

import rtbeam
from rtbeam.outputs.messages import Sender
from rtbeam.outputs.outlets import Outlets
from rtbeam.simulate.caps import cap
from tools.brokers import until
from tools.rig import Consumer, resolve, unique

LABELS = ("Trigger", *cap(19), "ECG")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mne_lsl_reads_names_types_units_and_positions():
    mne_lsl = pytest.importorskip("mne_lsl")
    pipeline, bed = rtbeam.Pipeline(LABELS, 512, rtbeam.Settings(targets_mm=((40, 10, 50),))), unique("bed")
    with closing(Outlets(Sender(bed, "live"), pipeline)):
        virtual, scalp = (
            mne_lsl.stream.StreamLSL(1, name=f"rtbeam-{bed}-{kind}").connect(timeout=30)
            for kind in ("virtual", "scalp")
        )
        try:
            assert virtual.ch_names == [channel.name for channel in pipeline.channels]
            assert set(virtual.get_channel_types()) == {"eeg"}
            assert {multiplier for _, multiplier in virtual.get_channel_units() + scalp.get_channel_units()} == {-6}
            np.testing.assert_allclose(virtual.info["chs"][4]["loc"][:3], [0.04, 0.01, 0.05])
            assert scalp.get_channel_types() == ["eeg"] * 19 + ["ecg"]
            positions_m = np.array([channel["loc"][:3] for channel in scalp.info["chs"][:19]])
            np.testing.assert_allclose(1000 * positions_m, pipeline.layout.positions_mm, atol=0.001)
        finally:
            virtual.disconnect()
            scalp.disconnect()


def test_a_replay_says_so_and_a_lane_that_is_off_has_no_outlet():
    bed = unique("bed")
    with (
        closing(Outlets(Sender(bed, "replay"), rtbeam.Pipeline(LABELS, 256), speed=10)) as outlets,
        Consumer(f"rtbeam-{bed}-scalp") as scalp,
    ):
        assert f"rtbeam-{bed}-ripple" not in outlets.names
        origin = scalp.info.desc().child("rtbeam")
        assert (origin.child_value("source"), origin.child_value("speed")) == ("replay", "10")
        block = np.arange(21, dtype=np.float32)[None]
        until(lambda: outlets.push_scalp(block, [5.0]) or scalp.chunks)
        assert (scalp.values[0].tolist(), scalp.stamps[0]) == (list(range(1, 21)), 5.0)


def test_the_source_id_outlasts_a_restart_but_not_a_change_of_meaning():
    bed = unique("bed")

    def source_id(source, rate_hz):
        with closing(Outlets(Sender(bed, source), rtbeam.Pipeline(LABELS, rate_hz))):
            return resolve(f"rtbeam-{bed}-virtual").source_id()

    first = source_id("live", 256)
    assert source_id("live", 256) == first
    assert first not in (source_id("replay", 256), source_id("live", 250))
