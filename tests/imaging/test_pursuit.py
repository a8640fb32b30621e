import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.imaging.pursuit import _Scale, fit_atom, matching_pursuit

RATE_HZ = 250
TIME_S = np.arange(200) / RATE_HZ


def gabor(centre_s, width_s, frequency_hz, phase):
    time_s = TIME_S - centre_s
    wave = np.exp(-np.pi * (time_s / width_s) ** 2) * np.cos(2 * np.pi * frequency_hz * time_s + phase)
    return wave / np.linalg.norm(wave)


@given(centre_s=st.floats(0, 0.79), width_s=st.floats(0.02, 0.5), frequency_hz=st.sampled_from([0, 1.5, 11, 60]))
def test_the_closed_form_equals_a_search_over_phase(centre_s, width_s, frequency_hz):
    samples = np.random.default_rng(0).normal(size=(200, 5))
    phases = np.linspace(0, np.pi, 4001, endpoint=False)
    searched = max(np.sum((gabor(centre_s, width_s, frequency_hz, phase) @ samples) ** 2) for phase in phases)
    atom = fit_atom(samples, RATE_HZ, centre_s, width_s, frequency_hz)
    assert np.sum(atom.field**2) == pytest.approx(searched, rel=1e-3)


@pytest.mark.parametrize("width_s", [0.02, 0.08, 0.64])
def test_the_fft_gives_each_window_its_true_energy_at_the_edges_too(width_s):
    samples = np.random.default_rng(1).normal(size=(200, 3)) + 0.5
    scale = _Scale(200, RATE_HZ, width_s)
    scale.update(samples, 0, 200)
    direct = [
        np.sum(fit_atom(samples, RATE_HZ, centre / RATE_HZ, width_s, frequency_hz).field ** 2)
        for centre, frequency_hz in zip(scale.centres, scale.frequency_hz, strict=True)
    ]
    np.testing.assert_allclose(scale.energy, direct, rtol=1e-4)


def test_planted_atoms_come_back_with_their_signed_fields():
    planted = [((0.213, 0.055, 17.0, 0.7), [9, -4, 1.0]), ((0.57, 0.16, 41.0, 2.0), [-1, 2, 5.0])]
    samples = sum(np.outer(gabor(*shape), field) for shape, field in planted)
    atoms, _ = matching_pursuit(samples, RATE_HZ, 10)
    assert len(atoms) == 2
    for atom, (shape, field) in zip(atoms, planted, strict=True):
        assert (atom.centre_s, atom.width_s, atom.frequency_hz) == pytest.approx(shape[:3], rel=0.02)
        np.testing.assert_allclose(np.outer(atom.waveform, atom.field), np.outer(gabor(*shape), field), atol=0.05)


def test_energy_is_conserved():
    samples = np.random.default_rng(2).normal(size=(200, 6))
    atoms, residual = matching_pursuit(samples, RATE_HZ, 8)
    assert len(atoms) == 8
    assert sum(atom.field @ atom.field for atom in atoms) + np.sum(residual**2) == pytest.approx(
        np.sum(samples**2), rel=1e-12
    )
