import mne
import numpy as np
import pytest

from rtbeam.imaging.algebra import covariance_of
from rtbeam.imaging.beamformers import SWEEP, activity_index, sweep, unit_noise_gain


@pytest.fixture(scope="module")
def samples(small):
    rng = np.random.default_rng(0)
    data = 1e-8 * np.outer(rng.normal(size=800), small.gain[40] @ [1, 2, 0.5]) + 2e-7 * rng.normal(size=(800, 32))
    return data - data.mean(axis=1, keepdims=True)


@pytest.mark.parametrize("loading", [0.002, 0.05, 0.15])
def test_unit_noise_gain_output_equals_mne(small, samples, loading):
    raw, covariance = small.as_raw(samples), covariance_of(samples)
    filters = mne.beamformer.make_lcmv(
        raw.info,
        small.forward,
        mne.Covariance(covariance, raw.ch_names, [], raw.info["projs"], 800),
        reg=loading,
        pick_ori="max-power",
        weight_norm="unit-noise-gain",
        rank=None,
        depth=None,
    )
    theirs = mne.beamformer.apply_lcmv_raw(raw, filters).data
    ours = unit_noise_gain(small.gain, covariance, loading) @ samples.T
    signs = np.sign(np.sum(ours * theirs, axis=1, keepdims=True))
    np.testing.assert_allclose(signs * ours, theirs, atol=1e-6 * np.abs(theirs).max())


def test_the_sweep_is_each_loading_in_turn_and_survives_none(small, samples):
    covariance, field = covariance_of(samples), small.gain[40] @ [1, 2, 0.5]
    maps = sweep(small.gain, covariance, field, SWEEP)
    assert maps.shape == (101, len(small.gain))
    assert SWEEP[25] == pytest.approx(0.05)
    np.testing.assert_allclose(maps[25], (unit_noise_gain(small.gain, covariance, 0.05) @ field) ** 2, rtol=1e-6)
    assert set(maps.argmax(axis=1)) == {40}


def test_activity_index_inverts_before_it_takes_the_trace(small, samples):
    covariance, noise = covariance_of(samples), np.diag(np.linspace(1, 3, 32))

    def power(lead, matrix):
        loaded = matrix + 0.05 * np.trace(matrix) / 32 * np.eye(32)
        return np.trace(np.linalg.inv(lead.T @ np.linalg.inv(loaded) @ lead))

    index = activity_index(small.gain, covariance, noise, 0.05)
    np.testing.assert_allclose(index, [power(lead, covariance) / power(lead, noise) for lead in small.gain], rtol=1e-8)
    assert index.argmax() == 40
    assert activity_index(np.zeros((1, 32, 3)), covariance, noise, 0.05) == 0
