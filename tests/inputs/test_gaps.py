import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.clock import StreamClock
from rtbeam.inputs.gaps import GapFinder

RATE_HZ = 500


def gaps_in(stamps, cuts=None):
    """Return (samples before, samples missing) for each gap, and the local times."""
    finder = GapFinder(1 / RATE_HZ)
    clock = StreamClock(finder, RATE_HZ, is_replay=False)
    pieces = np.split(stamps, range(16, len(stamps), 16) if cuts is None else cuts)
    found, times, count = [], [], 0
    for n, piece in enumerate(pieces, 1):
        for span in finder.feed(piece, flush=n == len(pieces)):
            gap, placed = clock.place(span, now_s=stamps.max())
            found += [(count, gap.n_samples)] if gap else []
            times.append(placed)
            count += len(placed)
    assert count == len(stamps)
    return found, np.concatenate(times)


def chunk_stamped(n_samples, jitter_s, seed=0, rate_hz=RATE_HZ):
    """Stamp each chunk of 20 on its arrival, which is never early."""
    late_s = np.random.default_rng(seed).exponential(jitter_s, n_samples // 20)
    return (
        np.repeat(100 + np.arange(19, n_samples, 20) / rate_hz + late_s, 20)
        + np.tile(np.arange(-19, 1), len(late_s)) / RATE_HZ
    )


@given(at=st.integers(1, 2000), lost=st.integers(1, 5000), cuts=st.lists(st.integers(0, 3000), max_size=20).map(sorted))
def test_computed_stamps_show_any_loss_exactly(at, lost, cuts):
    stamps = 100 + np.r_[:at, at + lost : 3000 + lost] / RATE_HZ
    assert gaps_in(stamps, cuts)[0] == [(at, lost)]


@given(seed=st.integers(0, 1000), jitter_s=st.sampled_from([1e-4, 1e-3, 5e-3]), lost=st.sampled_from([0, 100, 1500]))
def test_jittered_stamps_show_a_loss_and_nothing_else(seed, jitter_s, lost):
    found, times = gaps_in(np.delete(chunk_stamped(10_000, jitter_s, seed), np.s_[4000 : 4000 + lost]))
    assert [at for at, _ in found] == [4000] * bool(lost)
    assert sum(n for _, n in found) == pytest.approx(lost, abs=2)
    assert (np.diff(times) > 0).all()


@pytest.mark.parametrize("stall_s", [0.03, 0.4, 3, 8])
def test_a_sender_that_stalls_and_catches_up_loses_nothing(stall_s):
    stamps = chunk_stamped(10_000, 1e-4).reshape(-1, 20)
    ends = stamps[:, -1:]
    sent = np.where((ends > 105) & (ends < 105 + stall_s), 105 + stall_s, ends)
    found, times = gaps_in((stamps + sent - ends).ravel())
    assert found == []
    np.testing.assert_allclose(times, 100 + np.arange(10_000) / RATE_HZ, atol=0.01, rtol=0)


def test_losses_in_quick_succession_are_each_counted():
    stamps = 100 + np.r_[:1000, 1010:1050, 1250:1300, 1301:3000] / RATE_HZ
    assert gaps_in(stamps)[0] == [(1000, 10), (1040, 200), (1090, 1)]


@pytest.mark.parametrize("true_hz", [499.83, 500.6])
def test_an_hour_of_drift_and_jitter(true_hz):
    n_samples = 3600 * RATE_HZ
    found, times = gaps_in(chunk_stamped(n_samples, 1e-3, rate_hz=true_hz), range(1000, n_samples, 1000))
    assert found == []
    errors_s = np.abs(times - 100 - np.arange(n_samples) / true_hz)
    assert errors_s[2 * RATE_HZ :].max() < 1 / RATE_HZ  # once there is a rate to measure


@pytest.mark.parametrize("step_s", [-3, -0.5])
def test_times_rise_through_a_small_step_back_and_rejoin_the_stamps(step_s):
    stamps = chunk_stamped(15_000, 1e-4)
    stamps[2000:] += step_s
    found, times = gaps_in(stamps)
    assert (np.diff(times) > 0).all()
    assert sum(n for _, n in found) == 0
    assert times[-1] == pytest.approx(stamps[-1], abs=0.15)


@pytest.mark.parametrize("is_measured_first", [False, True])
def test_a_reset_that_lsl_also_measures_is_taken_out_once(is_measured_first):
    finder = GapFinder(1 / RATE_HZ)
    clock = StreamClock(finder, RATE_HZ, is_replay=False)
    local = 100 + np.arange(3000) / RATE_HZ
    clock.correct(-900)
    times = []
    for second, stamps in enumerate(np.split(local + np.repeat([900, -50, -50], 1000), 3)):
        clock.correct(50 if second >= 2 - is_measured_first else -900)
        times += [clock.place(span, now_s=local[-1])[1] for span in finder.feed(stamps)]
    np.testing.assert_allclose(np.concatenate(times), local, atol=1e-9, rtol=0)
