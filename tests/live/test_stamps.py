import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.live.stamps import StampLog


@given(steps=st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 10**6)), min_size=1, max_size=20))
def test_an_index_gets_its_own_stamp_despite_drift_and_gaps(steps):
    log, indices = StampLog(500), []
    for n_samples, n_lost in steps:
        block = log.n_samples + np.arange(n_samples)
        log.add(1000 + block / 500.6)
        log.skip(n_lost)
        indices += block.tolist()
    for index in indices[-5000::97]:
        assert log.lsl_time(index / 500) == 1000 + index / 500.6
