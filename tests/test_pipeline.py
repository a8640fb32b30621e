from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtbeam import Pipeline, RtbeamError, Settings
from rtbeam.head.display import display_montage
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.presets import demo_patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec
from rtbeam.simulate.truth import match

RATE = 512
PATIENT = demo_patient(n_electrodes=19, rate_hz=RATE)
SPIKY = FocusSpec(under="C4", depth_mm=25, size_uv=130, shape="biphasic", width_ms=60, slow_wave=0.4, spread=0)


@cache
def recording():
    """With lost samples and an electrode that goes flat, so that those paths are held to the same rules."""
    data = PATIENT.read(0, 22)
    data[3000:3004] = np.nan
    data[7000:9000, 2] = 0
    return data


def run(data, cuts=(), labels=PATIENT.labels, rate=RATE, **options):
    pipeline = Pipeline(labels, rate, Settings(**options))
    results = [pipeline.process(block) for block in np.split(data, cuts)]
    events = [event for result in results for event in result.events] + pipeline.finish()
    signals = [np.hstack([r.virtual, *([r.virtual_ripple] if rate >= 500 else [])]) for r in results]
    return np.vstack(signals), events, pipeline


@cache
def whole():
    return run(recording())


def essence(events):
    return [(event.id, event.peak_s, event.focus, event.electrode, event.channel) for event in events]


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 22 * RATE), max_size=30), step=st.integers(3, 400))
def test_block_sizes_change_no_event_and_no_sample_beyond_rounding(cuts, step):
    signals, events, _ = run(recording(), sorted([*cuts, *range(0, 22 * RATE, step)]))
    expected, expected_events, _ = whole()
    assert {event.type for event in expected_events} == {"spike", "ripple"}
    assert essence(events) == essence(expected_events)
    np.testing.assert_allclose([e.score for e in events], [e.score for e in expected_events], atol=0.002)
    np.testing.assert_allclose(signals, expected, atol=0.01)


@settings(max_examples=6)
@given(at=st.integers(1, 20 * RATE))
def test_later_input_changes_no_earlier_output(at):
    changed = recording().copy()
    changed[at:] = np.random.default_rng(at).normal(0, 300, changed[at:].shape)
    signals, events, _ = run(changed)
    expected, expected_events, _ = whole()
    np.testing.assert_array_equal(signals[:at], expected[:at])
    assert not np.allclose(signals[at:], expected[at:])
    settled = [[event for event in some if event.peak_s < at / RATE - 0.7] for some in (events, expected_events)]
    assert settled[0] == settled[1]


@pytest.mark.parametrize("canceller", ["lms", "nlms", "lcmv"])
def test_output_is_linear_while_adaptation_is_frozen(canceller):
    def frozen_output(data):
        pipeline = Pipeline(PATIENT.labels, RATE, Settings(canceller=canceller))
        pipeline.process(PATIENT.read(0, 8))
        pipeline.frozen = True
        result = pipeline.process(data)
        return np.hstack([result.virtual, result.virtual_ripple])

    first, second = PATIENT.read(8, 12), 20 * PATIENT.read(30, 34)
    expected = frozen_output(first) + frozen_output(second) - frozen_output(0 * first)
    np.testing.assert_allclose(frozen_output(first + second), expected, atol=0.05)


@pytest.mark.parametrize("rate", [100, 128, 250, 512, 1000])
def test_every_alert_leaves_within_700_ms_of_its_peak_counted_in_samples(rate):
    patient = Patient(cap(19), rate, 1, foci=[replace(SPIKY, times_s=tuple(5 + 1.031 * np.arange(9)))])
    data, pipeline, size = patient.read(0, 15), Pipeline(cap(19), rate), max(1, rate // 250)
    waits_s = [
        (start + size) / rate - event.peak_s
        for start in range(0, len(data), size)
        for event in pipeline.process(data[start : start + size]).events
    ]
    assert len(waits_s) >= 8
    assert max(waits_s) <= 0.7


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_is_found_and_removed_and_offsets_do_not_ring(mains_hz):
    def patient(**background):
        return Patient(cap(19), RATE, 2, background=BackgroundSpec(**background))

    clean = patient().read(0, 12)
    humming = patient(mains_hz=mains_hz, mains_uv=100).read(0, 12)
    signals, events, pipeline = run(humming, labels=cap(19))
    assert (pipeline.mains_hz, events) == (mains_hz, [])
    before, after = (signal.welch(some[4 * RATE :], RATE, nperseg=RATE, axis=0)[1] for some in (humming, signals))
    assert after[mains_hz, :83].mean() < 1e-3 * before[mains_hz].mean()
    assert after[3 * mains_hz, 83:].mean() < 1e-3 * before[3 * mains_hz].mean()

    expected, _, pipeline = run(clean, labels=cap(19))
    assert pipeline.mains_hz is None
    np.testing.assert_allclose(run(clean + np.linspace(-1e5, 1e5, 19), labels=cap(19))[0], expected, atol=0.01)


def test_a_target_reads_in_the_microvolts_and_sign_of_its_best_electrode_and_projects_back():
    target_mm, labels, rate = (45.0, 10.0, 75.0), cap(32), 256
    pipeline = Pipeline(labels, rate, Settings(targets_mm=(target_mm,)))
    background = Patient(labels, rate, 3).read(0, 12)
    pipeline.process(background[: 10 * rate])
    pipeline.frozen = True
    pipeline.process(np.tile(background[10 * rate - 1], (8 * rate, 1)))

    lead = pipeline.head.lead_fields(np.array([target_mm]))[0]
    referenced = lead - lead.mean(axis=0)
    moment = -referenced[np.linalg.norm(referenced, axis=1).argmax()]
    moment *= 50 / np.linalg.norm(moment)
    wave = np.sin(2 * np.pi * 8.4 * np.arange(6 * rate) / rate)
    result = pipeline.process(background[10 * rate - 1] + np.outer(wave, lead @ moment), components=True)
    wave, late = wave[-rate:], slice(-rate, None)
    scalp = referenced @ moment

    assert [channel.name for channel in pipeline.channels[3:6]] == ["focus-4", "target-1", "grid-01"]
    np.testing.assert_allclose(result.components[late, 4], np.outer(wave, moment), atol=1.5)
    np.testing.assert_allclose(result.virtual[late, 4], wave * scalp[np.abs(scalp).argmax()], atol=0.04 * -scalp.min())
    assert not result.virtual[:, :4].any()
    for montage in ("referential", "average", "bipolar"):
        names, matrix = display_montage(labels, montage)
        projected_names, projected = pipeline.back_project(result, "target-1", montage)
        assert projected_names == names
        np.testing.assert_allclose(projected[late], np.outer(wave, matrix @ lead @ moment), atol=0.04 * -scalp.min())


@pytest.mark.parametrize("options", [{}, {"canceller": "lcmv", "unit_noise_gain": True}])
def test_no_trace_changes_sign_between_hops(options):
    data, pipeline = Patient(cap(19), 256, 4).read(0, 30), Pipeline(cap(19), 256, Settings(**options))
    lane = pipeline._engine.lanes["broadband"]
    before = lane.filters[:, 4:]
    for block in np.split(data, 120):
        pipeline.process(block)
        assert np.all(((lane.beamformer.covariance.matrix_uv2 @ before) * lane.filters[:, 4:]).sum(axis=0) >= 0)
        before = lane.filters[:, 4:]


def test_gaps_count_towards_event_times_and_their_joints_raise_no_alert():
    patient = Patient(cap(19), 256, 5, foci=[replace(SPIKY, times_s=(6, 9.5, 86412))])
    pipeline = Pipeline(cap(19), 256)
    events = pipeline.process(patient.read(0, 10)).events
    pipeline.gap(86400 * 256)
    jump_uv = np.random.default_rng(0).normal(0, 500, 19)
    events += pipeline.process(patient.read(86410, 86412.3) + jump_uv).events + pipeline.finish()
    assert [event.peak_s for event in events] == pytest.approx([6, 9.5, 86412], abs=1.5 / 256)


def test_a_failing_electrode_is_named_dropped_and_taken_back_without_a_false_alert():
    patient = Patient(cap(19), 256, 6, foci=[replace(SPIKY, times_s=(6, 14, 16, 28))])
    data = patient.read(0, 30)
    data[10 * 256 : 18 * 256, cap(19).index("P3")] = 40_000
    pipeline = Pipeline(cap(19), 256)
    results = [pipeline.process(block) for block in np.split(data, 30)]
    assert (results[15].bad_channels, results[-1].bad_channels) == ({"P3": "railed"}, {})
    alarms = [alarm for result in results for alarm in result.alarms]
    assert [(alarm.kind, alarm.active) for alarm in alarms] == [("electrodes", True), ("electrodes", False)]
    assert "P3 (railed)" in alarms[0].message
    found = match([event for result in results for event in result.events], patient.truth(0, 30))
    assert (found.missed, found.false) == ([], [])
    assert max(np.abs(result.virtual).max() for result in results[11:]) < 400


def test_with_no_signal_at_all_it_says_that_nothing_is_detected_and_then_recovers():
    patient = Patient(cap(19), 256, 7, foci=[replace(SPIKY, times_s=(6, 19))])
    data = patient.read(0, 21)
    data[8 * 256 : 14 * 256] = 0
    result = Pipeline(cap(19), 256).process(data)
    assert "nothing is being detected" in result.alarms[0].message
    assert not result.alarms[-1].active
    assert [round(event.peak_s) for event in result.events] == [6, 19]


@pytest.mark.parametrize("wiring", ["bipolar", "ears"])
def test_other_montages_find_the_same_spikes_in_the_same_place(wiring):
    sites = (*cap(19), "A1", "A2")
    data = Patient(sites, 256, 8, foci=[replace(SPIKY, times_s=(6, 9, 12))]).read(0, 14)
    ears = [f"{name}-{'A2' if name[-1] in '2468z' else 'A1'}" for name in cap(19)]
    labels = display_montage(cap(19), "bipolar")[0] if wiring == "bipolar" else ears
    pairs = np.array([[sites.index(site) for site in label.split("-")] for label in labels])
    events = run(data[:, pairs[:, 0]] - data[:, pairs[:, 1]], labels=labels, rate=256)[1]
    expected = run(data, labels=sites, rate=256)[1]
    assert [round(event.peak_s) for event in events] == [6, 9, 12]
    assert np.linalg.norm(np.subtract(events[-1].position_mm, expected[-1].position_mm)) < 12


def test_lanes_say_why_they_are_off():
    pipeline = Pipeline(cap(19), 160, Settings(gamma=True))
    assert pipeline.lanes == ("broadband",)
    assert "needs 500 Hz" in pipeline.lanes_off["ripple"]
    result = pipeline.process(np.zeros((0, 19)))
    assert (result.virtual.shape, result.virtual_ripple, result.state) == ((0, 83), None, "adapting")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Pipeline(cap(19), 64), "rate is 64 Hz"),
        (lambda: Pipeline(cap(19), float("nan")), "rate is nan"),
        (lambda: Pipeline(["Fp1", "Fp2"], 256), "too few electrodes"),
        (lambda: Pipeline(cap(19), 256, Settings(targets_mm=((0, 0, 200),))), "0,0,200 lies outside"),
        (lambda: Pipeline(cap(19), 256).process(np.zeros((19, 100))), r"Give \(samples, 19\)"),
        (lambda: Pipeline(cap(19), 256).process("text"), "array of numbers"),
        (lambda: Pipeline(cap(19), 256).gap(-1), "whole number"),
    ],
)
def test_bad_input_gets_one_clear_line(call, words):
    with pytest.raises(RtbeamError, match=words):
        call()
