import mne
import numpy as np
import pytest
from scipy import linalg

from rtbeam.beam.beamformer import CANCELLERS, Beamformer
from rtbeam.beam.cancellers import Lcmv
from rtbeam.beam.covariance import Batch, Covariance, Precision, Subspace
from rtbeam.beam.nlms import Nlms
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.settings import Settings
from rtbeam.simulate.caps import cap

RATE, HOP, N = 200, 50, 19
LAYOUT = resolve_layout(cap(N))
HEAD = load_head("sphere", LAYOUT)
POINTS_MM = HEAD.grid_mm()[::10]
AVERAGE = np.eye(N) - 1 / N
FIELDS = (HEAD.lead_fields(POINTS_MM).mT @ AVERAGE).astype(np.float32)
SUBSPACE = Subspace.of(AVERAGE)


def background(seconds, seed=0, noise=4):
    """Return Gaussian EEG, and its true covariance."""
    rng = np.random.default_rng(seed)
    sources = HEAD.lead_fields(HEAD.volume_mm(35)).mT.reshape(-1, N)
    mixing = np.vstack([10 * sources / np.sqrt((sources**2).sum(axis=0).mean()), noise * np.eye(N)]) @ AVERAGE
    return (rng.standard_normal((seconds * RATE, len(mixing))) @ mixing).astype(np.float32), mixing.T @ mixing


def adapt(beamformer, data):
    for start in range(0, len(data), HOP):
        list(beamformer.adaptation(data[start : start + HOP]))
        yield beamformer.canceller.weights


def make(name, **settings):
    return Beamformer(FIELDS, FIELDS, SUBSPACE, RATE, Settings(canceller=name, **settings))


def closed_form(covariance):
    solved = FIELDS @ np.linalg.pinv(covariance, rcond=1e-9, hermitian=True)
    return np.linalg.solve(solved @ FIELDS.mT, solved)


def power(weights, covariance):
    return np.einsum("tin,nm,tim->t", weights, covariance, weights)


@pytest.mark.parametrize("name", CANCELLERS)
def test_target_passes_with_unit_gain_and_the_adaptive_branch_is_blind_to_it_at_every_hop(name):
    data = background(20)[0]
    data[2000:2100, 3] += 5000
    fixed = np.linalg.pinv(FIELDS.astype(float)).mT
    for weights in adapt(make(name), data):
        np.testing.assert_allclose(weights @ FIELDS.mT, np.tile(np.eye(3), (len(FIELDS), 1, 1)), atol=1e-3)
        assert np.abs((fixed - weights) @ FIELDS.mT).max() < 1e-3
        assert np.abs(weights.sum(axis=2)).max() < 1e-3 * np.abs(weights).max()
    assert np.abs(fixed - weights).max() > 0.1 * np.abs(fixed).max()


@pytest.mark.parametrize(("name", "excess"), [("lms", 1.02), ("lcmv", 1.02), ("nlms", 1.05)])
def test_output_power_settles_on_the_closed_form(name, excess):
    data, covariance = background(90, noise=2)
    *_, weights = adapt(make(name, loading=1e-5), data)
    best = power(closed_form(covariance), covariance)
    assert np.median(power(np.linalg.pinv(FIELDS).mT, covariance) / best) > 1.2
    assert np.all(power(weights, covariance) / best > 0.999)
    assert np.all(power(weights, covariance) / best < excess)


def test_lms_is_close_to_the_optimum_after_two_seconds():
    data, covariance = background(2, noise=1)
    *_, weights = adapt(make("lms"), data)
    assert np.median(power(weights, covariance) / power(closed_form(covariance), covariance)) < 1.1


def test_lms_follows_the_loaded_closed_form():
    data, covariance = background(90, noise=1)
    *_, weights = adapt(make("lms", loading=0.3), data)
    loaded = closed_form(covariance + 0.3 * covariance.trace() / N * AVERAGE)
    assert np.linalg.norm(weights - loaded) < 0.25 * np.linalg.norm(closed_form(covariance) - loaded)


def test_nlms_is_wards_update_with_an_explicit_blocking_matrix():
    data = background(2)[0]
    canceller = Nlms(FIELDS, Precision(np.eye(N, dtype=np.float32), 0, SUBSPACE), RATE)
    canceller.adapt(Batch(data, data, 1.0))
    constraint = FIELDS[1].T.astype(float)
    fixed = np.linalg.pinv(constraint).T
    blocking = linalg.null_space(np.vstack([constraint.T, np.ones(N)]))
    adaptive, mean = np.zeros((N - 4, 3)), None
    for sample in data.astype(float):
        blocked = sample @ blocking
        output = sample @ fixed - blocked @ adaptive
        mean = blocked @ blocked if mean is None else mean + (blocked @ blocked - mean) / RATE
        adaptive += 0.05 / max(mean, blocked @ blocked) * np.outer(blocked, output)
    expected = (fixed - blocking @ adaptive).T
    np.testing.assert_allclose(canceller.weights[1], expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("scalar", [False, True])
def test_lcmv_equals_mnes(scalar):
    data = background(20)[0].astype(float)
    data -= data.mean(axis=1, keepdims=True)
    covariance, loading = data.T @ data / len(data), 0.15 if scalar else 0.0
    info = mne.create_info(list(LAYOUT.names), RATE, "eeg").set_montage("colin27_1005")
    raw = mne.io.RawArray(data.T, info, verbose="error").set_eeg_reference(projection=True, verbose="error")
    points = {"rr": POINTS_MM / 1000, "nn": np.tile([0.0, 0, 1], (len(POINTS_MM), 1))}
    sphere = mne.make_sphere_model(HEAD.centre_mm / 1000, 0.1, verbose="error")
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    forward = mne.make_forward_solution(raw.info, None, space, sphere, verbose="error")
    options = {"pick_ori": "max-power", "weight_norm": "unit-noise-gain"} if scalar else {"pick_ori": "vector"}
    filters = mne.beamformer.make_lcmv(
        raw.info,
        forward,
        mne.Covariance(covariance, raw.ch_names, [], raw.info["projs"], len(data)),
        reg=loading,
        **{"weight_norm": None, "rank": None, "depth": None, "verbose": "error"} | options,
    )
    theirs = mne.beamformer.apply_lcmv_raw(raw, filters, verbose="error").data

    fields = forward["sol"]["data"].T.reshape(-1, 3, N).astype(np.float32)
    canceller = Lcmv(fields, Precision.of(covariance, SUBSPACE, loading), RATE)
    ours = (canceller.unit_noise_gain() if scalar else canceller.weights) @ data.T
    if scalar:
        ours *= np.sign((ours * theirs).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())


def test_outliers_barely_move_the_covariance():
    data, truth = background(40)
    data[6000:6020, 5] += 3000
    covariance = Covariance(SUBSPACE, 20 * RATE, 0.002)
    for start in range(0, len(data), HOP):
        covariance.update(data[start : start + HOP])
        covariance.refit()
    assert np.linalg.norm(covariance.matrix_uv2 - truth) < 0.12 * np.linalg.norm(truth)


@pytest.mark.parametrize("name", ["lms", "lcmv"])
def test_a_source_still_passes_when_components_were_removed_upstream(name):
    """Loading alone would let the filter meet its constraint in the empty directions, and cancel everything."""
    removed = linalg.orth(AVERAGE @ np.random.default_rng(1).standard_normal((N, 4)))
    cleaning = (np.eye(N) - removed @ removed.T).astype(np.float32)
    *_, weights = adapt(make(name), background(20)[0] @ cleaning)
    np.testing.assert_allclose(weights @ (FIELDS @ cleaning).mT, np.tile(np.eye(3), (len(FIELDS), 1, 1)), atol=0.01)


@pytest.mark.parametrize("name", CANCELLERS)
def test_flat_and_single_source_input_keep_the_weights_finite(name):
    one_source = np.outer(np.sin(np.arange(2000)), 100 * FIELDS[0, 0]).astype(np.float32)
    data = np.vstack([np.zeros((400, N), np.float32), one_source, 1e4 * background(4)[0]])
    for weights in adapt(make(name), data):
        assert np.abs(weights).max() < 100 * np.abs(np.linalg.pinv(FIELDS)).max()
