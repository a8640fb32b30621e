"""The measures behind the repeated experiments, on signals whose answer is known."""

import numpy as np
import pytest

from tools.papers import van_klink, ward


def test_ward_s_snr_leaves_the_spike_out_of_the_background():
    without = np.tile([2.0, -2.0], 300)
    with_spike = np.where(np.abs(np.arange(600) - 500) <= 2, 30, without)
    assert ward.snr(with_spike, without) == pytest.approx(15)


@pytest.mark.parametrize(("cycles", "size", "marked"), [(4, 3, True), (3, 30, False), (12, 2, False)])
def test_a_ripple_needs_four_clear_cycles(cycles, size, marked):
    phases = np.arange(160) / 8
    trace = np.sin(2 * np.pi * phases + 0.1) * np.where((phases >= 4) & (phases < 4 + cycles), size, 1)
    assert van_klink.has_ripple(trace) == marked


def test_the_auc_counts_a_tie_as_half():
    assert van_klink.auc(np.array([3, 0, 0, 1]), np.array([True, True, False, False])) == 2.5 / 4


def test_the_canceller_nears_the_limit_in_ward_s_experiment():
    trials = [ward.Trial(ward.VARIANTS["shallow source"], seed, "lms") for seed in range(4)]
    unadapted, adapted = (np.mean([trial.enhancement(time_s) for trial in trials]) for time_s in (0.5, ward.SETTLED_S))
    assert adapted > 1.2 * unadapted
    assert adapted > 0.9 * np.mean([trial.limit() for trial in trials])
