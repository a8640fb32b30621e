import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.imaging.algebra import leading_fields
from rtbeam.imaging.scans import Peak, goodness_of_fit, music, music_orientation, rap_music


def search_in(small):
    def search(score):
        values = score(small.gain)
        return Peak(small.points_mm[values.argmax()], small.gain[values.argmax()], values.max(), values)

    return search


@given(seed=st.integers(0, 10_000))
def test_a_noise_free_dipole_fits_perfectly_at_its_own_point(small, seed):
    rng = np.random.default_rng(seed)
    point, moment = rng.integers(len(small.gain)), rng.normal(size=3)
    field = (small.gain[point] @ moment)[:, None]
    fit = goodness_of_fit(small.gain, field)[:, 0]
    assert fit.argmax() == point
    assert fit[point] == pytest.approx(1, abs=1e-10)
    orientation = music_orientation(small.gain[point], field / np.linalg.norm(field))
    assert abs(orientation @ moment) == pytest.approx(np.linalg.norm(moment))


def test_goodness_of_fit_is_the_least_squares_residual_and_music_squared(small):
    field = np.random.default_rng(0).normal(size=(32, 1))
    residual = [np.sum((field - lead @ np.linalg.pinv(lead) @ field) ** 2) for lead in small.gain]
    fit = goodness_of_fit(small.gain, field)[:, 0]
    np.testing.assert_allclose(fit, 1 - np.array(residual) / np.sum(field**2), atol=1e-10)
    np.testing.assert_allclose(music(small.gain, field / np.linalg.norm(field)) ** 2, fit, atol=1e-10)


def test_a_silent_orientation_explains_nothing(small):
    gain = small.gain.copy()
    gain[:, :, 2] = gain[:, :, 0] - gain[:, :, 1]
    field = np.random.default_rng(0).normal(size=(32, 1))
    np.testing.assert_allclose(goodness_of_fit(gain, field), goodness_of_fit(gain[:, :, :2], field), atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_rap_music_finds_the_two_dipoles_that_mne_finds(small, seed):
    rng = np.random.default_rng(seed)
    points = rng.choice(len(small.gain), 2, replace=False)
    samples = 1e-8 * rng.normal(size=(60, 2)) @ [small.gain[point] @ rng.normal(size=3) for point in points]
    peaks = rap_music(search_in(small), leading_fields(samples, 2))

    info = small.as_raw(samples).info
    theirs = mne.beamformer.rap_music(
        mne.EvokedArray(samples.T, info), small.forward, mne.make_ad_hoc_cov(info), n_dipoles=2
    )
    ours = sorted(peak.position_mm.tolist() for peak in peaks)
    np.testing.assert_allclose(ours, sorted((1000 * dipole.pos[0]).tolist() for dipole in theirs), atol=1e-3)
    np.testing.assert_allclose(ours, sorted(small.points_mm[points].tolist()))
    assert [peak.value for peak in peaks] == pytest.approx([1, 1])


def test_rap_music_stops_at_a_component_that_is_no_dipole(small):
    rng = np.random.default_rng(0)
    subspace = np.linalg.qr(np.column_stack([small.gain[7] @ [1, 0, 1], rng.normal(size=32)]))[0]
    [peak] = rap_music(search_in(small), subspace)
    np.testing.assert_array_equal(peak.position_mm, small.points_mm[7])
