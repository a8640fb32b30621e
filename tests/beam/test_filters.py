import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtbeam.beam.filters import BlockFilter, butterworth, group_delay, notch
from rtbeam.beam.history import History
from rtbeam.beam.joiner import Joiner


def as_sos(sections):
    return np.insert(np.array(sections), 3, 1, axis=1)


def run(stage, block):
    out = np.empty_like(block)
    stage.process(block, out)
    return out


@pytest.mark.parametrize(("order", "low", "high", "rate"), [(2, 1, 70, 16384), (2, 1, 45, 100), (4, 80, 225, 500)])
def test_band_pass_is_scipys_butterworth(order, low, high, rate):
    frequencies = np.geomspace(0.3, 0.49 * rate, 200)
    ours = signal.freqz_sos(as_sos(butterworth(order, low, high, rate)), frequencies, fs=rate)[1]
    theirs = signal.freqz_sos(signal.butter(order, [low, high], "band", fs=rate, output="sos"), frequencies, fs=rate)[1]
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_notch_and_delay_are_scipys():
    b, a = signal.iirnotch(50, 25, fs=500)
    np.testing.assert_allclose(notch(50, 2, 500), [*b, *a[1:]])
    expected = signal.group_delay(signal.butter(2, [40, 80], "band", fs=500), [55], fs=500)[1][0]
    assert group_delay(butterworth(2, 40, 80, 500), 55, 500) == pytest.approx(expected)


@given(cuts=st.lists(st.integers(0, 500), max_size=20).map(sorted))
def test_blocks_of_any_size_give_sosfilt(cuts):
    sections = [*butterworth(2, 1, 70, 2048), notch(50, 1.5, 2048)]
    data = np.random.default_rng(0).normal(0, 50, (500, 3))
    stage = BlockFilter(sections, 3)
    pieces = [run(stage, block) for block in np.split(data, cuts)]
    np.testing.assert_allclose(np.vstack(pieces), signal.sosfilt(as_sos(sections), data, axis=0), atol=1e-7)


def test_dropping_a_notch_leaves_the_rest_of_the_cascade_undisturbed():
    kept = [*butterworth(2, 1, 70, 256), notch(50, 1.5, 256)]
    data = np.random.default_rng(0).normal(0, 50, (400, 2))
    stage = BlockFilter([*kept, notch(60, 1.5, 256)], 2)
    run(stage, data[:200])
    stage.retune(kept)
    np.testing.assert_allclose(run(stage, data[200:]), signal.sosfilt(as_sos(kept), data, axis=0)[200:], atol=1e-8)


def test_joiner_bridges_offsets_gaps_and_nan_without_a_step():
    joiner = Joiner(2)
    first, invalid = joiner.process(np.array([[1e5, 7], [1e5 + 1, 8], [np.nan, 9], [-3e4, np.inf], [-3e4 + 2, 50]]))
    np.testing.assert_array_equal(first, [[0, 0], [1, 1], [1, 2], [1, 2], [3, 2]])
    assert np.argwhere(invalid).tolist() == [[2, 0], [3, 1]]
    joiner.cut()
    second, invalid = joiner.process(np.array([[500.0, 500], [501, 499]]))
    np.testing.assert_array_equal(second, [[3, 2], [4, 1]])
    assert invalid is None


def test_history_returns_what_was_written_and_refuses_what_is_gone():
    history = History(10, 1)
    for start in range(0, 98, 7):
        history.grow(7)[:, 0] = np.arange(start, start + 7)
    np.testing.assert_array_equal(history.read(88, 98)[:, 0], np.arange(88, 98))
    with pytest.raises(IndexError):
        history.read(87, 98)
