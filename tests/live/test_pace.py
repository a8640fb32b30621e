import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.signal import Gap, Samples
from rtbeam.live.pace import Pace

RATE_HZ = 100


def simulate(cost, paused_s=0.0, duration_s=120.0):
    """Play a machine that needs `cost` seconds for one of signal. Return (pulled, passed on, worst late backlog)."""
    pace, now_s, n_pulled, items, backlogs_s = Pace(RATE_HZ), paused_s, 0, [], []
    while now_s < duration_s or now_s - n_pulled / RATE_HZ > 0.4:
        now_s += 0.02
        n = min(int(now_s * RATE_HZ) - n_pulled, 2 * RATE_HZ)
        n_pulled += n
        backlogs_s.append(now_s - n_pulled / RATE_HZ)
        for item in pace.admit([Samples(np.zeros((n, 1), np.float32))], backlogs_s[-1], now_s):
            items.append(item)
            now_s += cost * n / RATE_HZ if isinstance(item, Samples) else 0
    return n_pulled, items, max(backlogs_s)


@given(cost=st.floats(0.01, 0.7), paused_s=st.floats(0, 30))
def test_a_backlog_that_can_be_worked_off_loses_nothing(cost, paused_s):
    n_pulled, items, _ = simulate(cost, paused_s)
    assert all(isinstance(item, Samples) for item in items)
    assert sum(len(item.data_uv) for item in items) == n_pulled


@given(cost=st.floats(1.2, 4))
def test_a_slow_machine_stays_near_the_present_and_counts_what_it_skips(cost):
    n_pulled, items, worst_s = simulate(cost)
    gaps = [item for item in items if isinstance(item, Gap)]
    assert 0 < len(gaps) < 20
    assert worst_s < 15
    n_processed = sum(len(item.data_uv) for item in items if isinstance(item, Samples))
    assert n_processed + sum(gap.n_samples for gap in gaps) == n_pulled
