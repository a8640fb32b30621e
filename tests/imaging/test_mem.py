import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

from rtbeam.imaging import wavelets
from rtbeam.imaging.consensus import consensus
from rtbeam.imaging.mem import Mem, Neighbours, dual, maximise_dual, smoothing_matrix

NOISE = np.diag(np.linspace(0.5, 1.5, 12))
RING = sparse.csr_array(np.roll(np.eye(90), 1, axis=0) + np.roll(np.eye(90), -1, axis=0))


@pytest.fixture(scope="module")
def mem():
    """Twelve sensors round a ring of 90 sources."""
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None] - np.linspace(0, 2 * np.pi, 90, endpoint=False)
    return Mem(np.exp(6 * np.cos(angles) - 6), Neighbours(RING, 4))


def problem(mem, seed, size=30):
    rng = np.random.default_rng(seed)
    field = size * mem.gain[:, rng.integers(90)] + rng.normal(size=12)
    return field, mem.parcellate(mem.prelocalise(field[:, None])), rng


def test_smoothing_is_the_heat_kernel_at_half_rho():
    kernel = linalg.expm(0.3 * (RING.toarray() - 2 * np.eye(90)))
    np.testing.assert_allclose(smoothing_matrix(RING).toarray(), np.where(kernel > np.exp(-8), kernel, 0), atol=1e-4)


def test_parcels_cover_every_vertex_once_and_grow_from_the_best(mem):
    parcels = mem.parcellate(-np.abs(np.arange(90) - 40.0))
    assert parcels.members[0].tolist() == list(range(36, 45))
    assert sorted(np.concatenate(parcels.members)) == list(range(90))
    assert min(map(len, parcels.members)) >= 3


def test_prelocalisation_peaks_at_the_source(mem):
    scores = mem.prelocalise(mem.gain[:, [31]])
    assert scores.argmax() == 31
    assert 0.95 < scores.max() <= 1 + 1e-12
    assert scores[76] < 0.01


def test_with_every_parcel_active_mem_is_the_gaussian_estimate(mem):
    field, parcels, _ = problem(mem, 0)
    gain, smoothing = mem.gain, smoothing_matrix(RING).toarray()
    first = gain.T @ np.linalg.solve(gain @ gain.T + np.trace(gain @ gain.T) / (9 * 12) * np.eye(12), field)
    prior = np.zeros((90, 90))
    for parcel in parcels.members:
        block = np.ix_(parcel, parcel)
        prior[block] = 0.05 * np.mean(first[parcel] ** 2) * (smoothing.T @ smoothing)[block]
    expected = prior @ gain.T @ np.linalg.solve(gain @ prior @ gain.T + NOISE, field)
    np.testing.assert_allclose(mem.solve(field, NOISE, parcels, np.ones(len(parcels.members))), expected, atol=1e-12)


@given(seed=st.integers(0, 10_000), size=st.sampled_from([1, 30, 1e4]))
def test_the_optimum_leaves_the_residual_that_the_dual_predicts(mem, seed, size):
    field, parcels, rng = problem(mem, seed, size)
    active = rng.uniform(0, 0.8, len(parcels.members))
    active[-2:] = 0, 1
    lam, _ = maximise_dual(field, NOISE, mem.variances(field, parcels)[:, None, None] * parcels.fields, active)
    residual = field - mem.gain @ mem.solve(field, NOISE, parcels, active)
    np.testing.assert_allclose(residual, NOISE @ lam, atol=1e-5 * np.linalg.norm(field))


def test_the_gradient_matches_finite_differences(mem):
    field, parcels, rng = problem(mem, 1)
    terms = field, NOISE, 0.02 * parcels.fields, rng.uniform(0, 1, len(parcels.members))
    lam = rng.normal(size=12)
    numeric = optimize.approx_fprime(lam, lambda at: dual(at, *terms)[0], 1e-7)
    np.testing.assert_allclose(dual(lam, *terms)[1], numeric, atol=1e-4)


def test_cmem_follows_a_source_that_moves(mem):
    time = np.arange(40)
    window = sum(
        50 * np.outer(np.exp(-(((time - at) / 5) ** 2)), mem.gain[:, vertex]) for at, vertex in [(10, 15), (30, 60)]
    )
    sources = mem.coherent(window, NOISE, np.array([10, 30]))
    np.testing.assert_allclose(sources.argmax(axis=1), [15, 60], atol=2)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_one_wavelet_keeps_its_box_and_gives_the_plain_mem_estimate(mem, level):
    coefficients = pywt.wavedec(np.zeros(512), "db8", "periodization", level=3)
    coefficients[-level][256 >> level] = 1
    wave, field = pywt.waverec(coefficients, "db8", "periodization"), 40 * mem.gain[:, 22]
    [box] = wavelets.kept_boxes(wavelets.transform(np.outer(wave, field)), (0.3, 0.5), [1] * 6)
    assert box.level == level
    assert box.time_s == pytest.approx(np.arange(512) @ wave**2 / 640)
    parcels = mem.parcellate(scores := mem.prelocalise(field[:, None]))
    expected = mem.solve(field, NOISE, parcels, np.array([np.median(scores[each]) for each in parcels.members]))
    weaker = wavelets.Box(level, 0.31, 10 * mem.gain[:, 60])
    np.testing.assert_allclose(wavelets.wavelet_mem(mem, [box, weaker], {level: NOISE}), expected, atol=1e-9)
    assert wavelets.wavelet_mem(mem, [box], {level + 1: NOISE}) is None


def test_the_bands_fall_on_their_levels():
    assert wavelets.levels_of((40, 80)) == [3]
    assert wavelets.levels_of((80, 250)) == [1, 2]
    tone = np.sin(2 * np.pi * 57 * np.arange(800) / 1000)[:, None]
    levels = wavelets.transform(wavelets.to_wavelet_rate(tone, 1000))
    assert wavelets.kept_boxes(levels, (0.3, 0.5), [1] * 6)[0].level == 3


def test_the_consensus_leaves_out_the_minority_but_averages_a_handful():
    rng = np.random.default_rng(0)
    bumps = np.exp(-(((np.arange(90) - np.array([20] * 7 + [70] * 3)[:, None]) / 5) ** 2))
    maps = bumps * np.array([1] * 7 + [10] * 3)[:, None] + rng.uniform(0, 0.05, (10, 90))
    mean, members = consensus(maps)
    assert members.tolist() == [True] * 7 + [False] * 3
    np.testing.assert_allclose(mean, maps[:7].mean(axis=0))
    np.testing.assert_allclose(consensus(maps[3:])[0], maps[3:].mean(axis=0))
