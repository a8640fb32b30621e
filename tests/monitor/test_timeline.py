import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.monitor.timeline import Timeline

RATE_HZ = 100


def ramp(start, stop, width=2):
    return np.repeat(np.arange(start, stop, dtype=np.float32)[:, None], width, axis=1)


def stamps(start, stop, speed=1.0):
    return 5000 + np.arange(start, stop) / RATE_HZ / speed


@given(
    scalp_cuts=st.lists(st.integers(0, 300), max_size=12),
    virtual_cuts=st.lists(st.integers(40, 300), max_size=12),
    order=st.randoms(use_true_random=False),
    speed=st.sampled_from([1.0, 8.0]),
)
def test_lanes_line_up_however_their_chunks_arrive(scalp_cuts, virtual_cuts, order, speed):
    timeline = Timeline(RATE_HZ, {"scalp": 2, "virtual": 3})
    # The virtual stream was opened 40 samples later.
    edges = {"scalp": [0, *sorted(scalp_cuts), 300], "virtual": [40, *sorted(virtual_cuts), 300]}
    turns = [lane for lane in edges for _ in edges[lane][1:]]
    order.shuffle(turns)
    for lane in turns:
        start, stop = edges[lane].pop(0), edges[lane][0]
        timeline.add(lane, ramp(start, stop, 2 if lane == "scalp" else 3), stamps(start, stop, speed))
    assert timeline.stop == 300
    np.testing.assert_array_equal(timeline.read("scalp", 0, 300), ramp(0, 300))
    np.testing.assert_array_equal(timeline.read("virtual", 40, 300), ramp(40, 300, 3))
    assert np.isnan(timeline.read("virtual", -5, 40)).all()


def test_a_gap_is_as_long_as_the_missing_samples():
    timeline = Timeline(RATE_HZ, {"scalp": 2})
    timeline.add("scalp", ramp(0, 100), stamps(0, 100))
    timeline.add("scalp", ramp(150, 200), stamps(150, 200))
    assert np.isnan(timeline.read("scalp", 100, 150)).all()
    np.testing.assert_array_equal(timeline.read("scalp", 150, 200), ramp(150, 200))
    assert timeline.index_at(stamps(170, 171)[0]) == 170


def test_a_clock_jump_takes_three_seconds_of_the_page():
    timeline = Timeline(RATE_HZ, {"scalp": 2})
    timeline.add("scalp", ramp(0, 100), stamps(0, 100))
    timeline.add("scalp", ramp(0, 100), stamps(0, 100) + 200_000)
    assert timeline.stop == 500
    assert timeline.index_at(stamps(7, 8)[0] + 200_000) == 407


def test_old_samples_make_way_for_new_ones():
    timeline = Timeline(RATE_HZ, {"scalp": 2, "virtual": 2})
    for start in range(0, 150_000, 500):
        for lane in ("virtual", "scalp"):
            timeline.add(lane, ramp(start, start + 500), stamps(start, start + 500))
    assert (timeline.start, timeline.stop) == (90_000, 150_000)
    np.testing.assert_array_equal(timeline.read("virtual", 90_000, 150_000), ramp(90_000, 150_000))
    assert np.isnan(timeline.read("scalp", 89_000, 90_000)).all()
    found = [timeline.index_at(stamps(index, index + 1)[0]) for index in (89_999, 90_000, 120_000, 149_999, 150_000)]
    assert found == [None, 90_000, 120_000, 149_999, None]


def test_a_silent_lane_does_not_hold_up_the_page():
    timeline = Timeline(RATE_HZ, {"scalp": 2, "ripple": 2})
    timeline.add("scalp", ramp(0, 500), stamps(0, 500))
    assert timeline.stop == 400
