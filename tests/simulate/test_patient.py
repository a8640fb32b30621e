import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from rtbeam.errors import RtbeamError
from rtbeam.head.display import display_montage
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import demo_patient, random_patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, MimicSpec

LABELS = (*cap(19), "ECG")


@given(
    seed=st.integers(0, 99),
    rate_hz=st.sampled_from([100, 199.5, 256]),
    cuts=st.lists(st.floats(0, 25), max_size=12).map(sorted),
    backwards=st.booleans(),
)
def test_the_signal_does_not_depend_on_how_it_is_read(seed, rate_hz, cuts, backwards):
    whole = random_patient(LABELS, rate_hz, seed).read(0, 25)
    patient, order = random_patient(LABELS, rate_hz, seed), -1 if backwards else 1
    pieces = [patient.read(*span) for span in list(zip([0, *cuts], [*cuts, 25], strict=True))[::order]]
    np.testing.assert_allclose(np.concatenate(pieces[::order]), whole, rtol=0, atol=1e-9)


def test_pieces_make_up_the_recording():
    patient = random_patient(LABELS, 250, 1)
    np.testing.assert_allclose(np.concatenate(list(patient.pieces(3.1, 0.016))), patient.read(0, 3.1), atol=1e-9)


def test_seeds_differ_and_a_new_part_changes_no_other():
    plain, other = Patient(LABELS, 200, 1, mimics=["blink"]), Patient(LABELS, 200, 2, mimics=["blink"])
    more = Patient(LABELS, 200, 1, foci=[FocusSpec(times_s=(20,))], mimics=["blink"])
    np.testing.assert_array_equal(plain.read(0, 15), more.read(0, 15))
    assert abs(np.corrcoef(plain.read(0, 15)[:, 9], other.read(0, 15)[:, 9])[0, 1]) < 0.3


def test_a_week_on_it_is_the_same_patient():
    patient, week_s = Patient(LABELS, 256, foci=[FocusSpec(per_min=30)]), 7 * 86400
    early, late = patient.truth(0, 60), patient.truth(week_s, week_s + 60)
    assert np.corrcoef(early[0].field, late[0].field)[0, 1] > 0.9
    assert 0.7 < patient.read(week_s, week_s + 60).std() / patient.read(0, 60).std() < 1.4


@pytest.mark.parametrize("rate_hz", [128, 1024])
def test_the_background_has_its_size_and_slope(rate_hz):
    spec = BackgroundSpec(cortex_uv=20, slope=2, rhythms_uv=0, muscle_uv=0, sensor_nv=0)
    signal_uv = Patient(cap(19), rate_hz, background=spec).read(0, 60)
    assert np.sqrt(signal_uv.var(1).mean()) == pytest.approx(20, rel=0.15)
    hz, power = welch(signal_uv, rate_hz, nperseg=rate_hz, axis=0)
    assert np.polyfit(np.log(hz[8:20]), np.log(power[8:20].mean(1)), 1)[0] == pytest.approx(-2, abs=0.5)


def test_sensor_noise_and_mains_have_their_density_and_lines():
    spec = BackgroundSpec(cortex_uv=0, rhythms_uv=0, muscle_uv=0, contact_uv=0, sensor_nv=100, mains_hz=60, mains_uv=10)
    hz, power = welch(Patient(cap(19), 512, background=spec).read(0, 20), 512, nperseg=512, axis=0)
    assert np.median(power) == pytest.approx(0.1**2, rel=0.3)
    assert {round(line / 60) * 60 for line in hz[power.mean(1) > 0.03]} == {60, 120, 180, 240}
    assert power[55:66].sum(0).mean() == pytest.approx(10**2, rel=0.02)


def test_alpha_is_posterior():
    hz, power = welch(Patient(cap(19), 128).read(0, 60), 128, nperseg=128, axis=0)
    assert cap(19)[power[(hz >= 8) & (hz <= 12)].sum(0).argmax()] in ("O1", "O2", "Pz", "P3", "P4")


def test_bipolar_labels_give_differences_and_other_labels_nothing():
    names, _ = display_montage(cap(19), "bipolar")
    patient = Patient((*names, "Status"), 1024, foci=[FocusSpec(under="T8", times_s=(1,), tilt_deg=0, polarity=-1)])
    at_peak = dict(zip(patient.labels, patient.planted(0, 2)[1024], strict=True))
    assert at_peak["F8-T8"] > 10
    assert at_peak["T8-P8"] < -10
    assert not patient.read(0, 2)[:, -1].any()


def test_the_demo_shows_both_foci_early():
    patient = demo_patient()
    truth = patient.truth(0, 30)
    spikes = [item for item in truth if item.kind == "spike"]
    assert (spikes[0].peak_s, spikes[0].electrode) == (4.5, "T8")
    assert {item.focus for item in spikes if item.peak_s < 8} == {1, 2}
    assert {"ripple", "blink", "heartbeat"} <= {item.kind for item in truth}
    assert patient.read(0, 2)[:, patient.layout.ecg].std() > 50


@pytest.mark.parametrize(
    ("rate_hz", "options", "message"),
    [
        (50, {}, "cannot simulate 50 Hz"),
        (float("nan"), {}, "cannot simulate nan Hz"),
        (256, {"mimics": [MimicSpec("blinks")]}, "Choose from blink"),
        (256, {"foci": [FocusSpec(under="X9")]}, "no electrode 'X9'"),
        (256, {"foci": [FocusSpec(position_mm=(0, 0, 200))]}, "outside the brain"),
    ],
)
def test_what_cannot_be_simulated_is_refused(rate_hz, options, message):
    with pytest.raises(RtbeamError, match=message):
        Patient(LABELS, rate_hz, **options)
