"""The truth describes what is in the signal, and each kind is where and what the clinic knows it to be."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.simulate.caps import cap
from rtbeam.simulate.mimics import MIMICS
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec, MimicSpec, OscillationSpec, Shape
from rtbeam.simulate.timing import REACH_S

LABELS = cap(19)


def scalp(patient, stop_s):
    signal_uv = patient.planted(0, stop_s)
    return signal_uv - signal_uv.mean(1, keepdims=True)


def strongest_hz(trace, rate_hz):
    return np.abs(np.fft.rfft(trace, 16 * rate_hz)).argmax() / 16


@given(seed=st.integers(0, 999), shape=st.sampled_from(get_args(Shape)), polarity=st.sampled_from([-1, 1]))
def test_a_spike_has_the_time_size_sign_and_field_of_its_truth(seed, shape, polarity):
    focus = FocusSpec(times_s=(1,), size_uv=90, shape=shape, polarity=polarity, variability=0, spread=0)
    patient = Patient(LABELS, 1000, seed, foci=[focus])
    [spike], scalp_uv = patient.truth(0, 3), scalp(patient, 3)
    assert (spike.kind, spike.peak_s, spike.amplitude_uv, spike.focus) == ("spike", 1, 90 * polarity, 1)
    assert 0.02 <= spike.duration_s <= 0.202
    np.testing.assert_allclose(scalp_uv[1000], spike.amplitude_uv * spike.field, atol=1e-9)
    assert np.abs(scalp_uv[990:1010]).max() == pytest.approx(abs(scalp_uv[1000, LABELS.index(spike.electrode)]))


@pytest.mark.parametrize("rate_hz", [100, 128, 256, 500])
def test_the_amplifier_neither_delays_nor_shrinks_a_sharp_wave(rate_hz):
    focus = FocusSpec(times_s=(1,), width_ms=120, shape="monophasic", slow_wave=0, variability=0, spread=0)
    patient = Patient(LABELS, rate_hz, foci=[focus])
    size_uv = np.abs(scalp(patient, 2)).max(1)
    assert size_uv.argmax() == pytest.approx(rate_hz, abs=0.002 * rate_hz)
    assert size_uv.max() == pytest.approx(80, rel=0.06)


@pytest.mark.parametrize(("spread", "turns"), [(0, False), (0.9, True)])
def test_spread_turns_the_field(spread, turns):
    focus = FocusSpec(under="C3", times_s=(1,), spread=spread, slow_wave=0, width_ms=50)
    strengths = np.linalg.svd(scalp(Patient(LABELS, 512, foci=[focus]), 2), compute_uv=False)
    assert (strengths[1] > 0.05 * strengths[0]) == turns


def test_a_focus_keeps_its_rate_its_times_and_its_field():
    spikes = Patient(LABELS, 128, foci=[FocusSpec(under="F7", per_min=30, start_s=100, stop_s=500)]).truth(0, 600)
    peaks_s = np.array([spike.peak_s for spike in spikes])
    assert len(spikes) == pytest.approx(200, rel=0.2)
    assert 100 <= peaks_s[0] < peaks_s[-1] <= 500
    assert np.diff(peaks_s).min() > 0.79
    assert 0.9 < np.median(np.corrcoef([spike.field for spike in spikes])) < 1 - 1e-5


@pytest.mark.parametrize("rate_hz", [0.7, 3])
def test_periodic_discharges_never_pause(rate_hz):
    spikes = Patient(LABELS, 128, foci=[FocusSpec(periodic_hz=rate_hz, generalised=True)]).truth(0, 70)
    periods = np.diff([spike.peak_s for spike in spikes]) * rate_hz
    assert periods.mean() == pytest.approx(1, abs=0.03)
    assert 0.6 < periods.min() < periods.max() < 1.4
    field = dict(zip(LABELS, np.mean([spike.field for spike in spikes], axis=0), strict=True))
    assert min(field["F3"], field["F4"]) > 0.2


@given(seed=st.integers(0, 999), kind=st.sampled_from(["ripple", "gamma"]))
def test_an_oscillation_has_the_frequency_and_centre_of_its_truth(seed, kind):
    focus = FocusSpec(per_min=0, oscillations=(OscillationSpec(kind=kind, times_s=(0.5,)),))
    patient = Patient(LABELS, 1024, seed, foci=[focus])
    [burst] = patient.truth(0, 1)
    trace_uv = scalp(patient, 1)[:, LABELS.index(burst.electrode)]
    assert (burst.kind, burst.on_spike, burst.peak_s) == (kind, False, 0.5)
    assert (80 < burst.frequency_hz < 250) if kind == "ripple" else (40 < burst.frequency_hz < 80)
    assert strongest_hz(trace_uv, 1024) == pytest.approx(burst.frequency_hz, rel=0.03)
    assert np.average(np.arange(1024) / 1024, weights=trace_uv**2) == pytest.approx(0.5, abs=0.002)
    assert burst.duration_s * burst.frequency_hz == pytest.approx(burst.cycles, abs=0.3)


def test_ripples_ride_on_their_share_of_spikes():
    focus = FocusSpec(per_min=30, oscillations=(OscillationSpec(on_spikes=0.25),))
    truth = Patient(LABELS, 512, foci=[focus]).truth(0, 300)
    ripples = [item for item in truth if item.kind == "ripple"]
    assert len(ripples) / (len(truth) - len(ripples)) == pytest.approx(0.25, abs=0.1)
    assert all(ripple.on_spike for ripple in ripples)


def test_a_ripple_above_the_nyquist_frequency_does_not_alias():
    ripple = OscillationSpec(times_s=(1,), frequency_hz=150, cycles=10, size_uv=100)
    assert np.abs(Patient(LABELS, 200, foci=[FocusSpec(per_min=0, oscillations=(ripple,))]).planted(0, 2)).max() < 2


@pytest.mark.parametrize("kind", MIMICS)
def test_a_mimic_can_be_placed_and_sized(kind):
    for seed in range(4):
        patient = Patient(LABELS, 800, seed, mimics=[MimicSpec(kind, times_s=(10,), size_uv=70)])
        [item], scalp_uv = patient.truth(0, 20), scalp(patient, 20)
        assert (item.kind, item.peak_s, item.focus) == (kind, 10, None)
        assert abs(scalp_uv[8000, LABELS.index(item.electrode)]) == pytest.approx(70)
        size_uv = np.abs(scalp_uv).max(1)
        reached = np.flatnonzero(size_uv)
        assert np.abs(reached / 800 - 10).max() < REACH_S
        assert size_uv[reached[-1]] < 3  # no jump at the end
        assert size_uv[reached[0]] < 3 or kind in ("pop", "step")


@pytest.mark.parametrize(
    ("kind", "electrodes", "sign"),
    [
        ("blink", "Fp1 Fp2", 1),
        ("eye_horizontal", "F7 F8 Fp1 Fp2", None),
        ("chewing", "T7 T8 F7 F8 Fp1 Fp2", None),
        ("vertex_wave", "Cz", -1),
        ("k_complex", "Fz Cz", -1),
        ("posts", "O1 O2", 1),
        ("lambda_wave", "O1 O2", 1),
        ("mu", "C3 C4", -1),
        ("wicket", "T7 T8 F7 F8", -1),
    ],
)
def test_a_mimic_is_where_the_textbooks_put_it(kind, electrodes, sign):
    items = [Patient(LABELS, 128, seed, mimics=[MimicSpec(kind, times_s=(5,))]).truth(0, 9)[0] for seed in range(10)]
    assert sum(item.electrode in electrodes.split() for item in items) >= 8
    assert sign is None or all(np.sign(item.amplitude_uv) == sign for item in items)


def test_the_heart_beats_nearly_regularly_on_scalp_and_lead_alike():
    patient = Patient((*LABELS, "ECG"), 500, mimics=[MimicSpec("heartbeat", per_min=60)])
    peaks_s = np.array([beat.peak_s for beat in patient.truth(1, 59)])
    assert np.diff(peaks_s).mean() == pytest.approx(1, abs=0.02)
    assert 0.01 < np.diff(peaks_s).std() < 0.08
    signal_uv = patient.planted(0, 60)
    tallest_s = np.abs(signal_uv[500:-500, -1]).argmax() / 500 + 1
    assert np.abs(peaks_s - tallest_s).min() < 0.04
    strengths = np.linalg.svd(signal_uv[:, :-1], compute_uv=False)
    assert strengths[1] > 0.1 * strengths[0]
