"""Ripples and gamma through the whole pipeline, against the simulator's truth."""

from dataclasses import replace
from functools import cache
from itertools import product

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rtbeam import Pipeline, Settings
from rtbeam.detect.oscillations.waveform import BEFORE_S, Waveform
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, MimicSpec, OscillationSpec
from rtbeam.simulate.truth import match

DURATION_S = 16
TIMES_S = tuple(5 + 1.03 * np.arange(10))
"""They fall on every part of a hop."""
FOCUS = FocusSpec(under="C4", depth_mm=26, tilt_deg=30, shape="biphasic", width_ms=60, size_uv=130, times_s=())
RIPPLES = OscillationSpec(times_s=TIMES_S, on_spikes=0, size_uv=6, frequency_hz=130, cycles=8)
FAINT_UV = 2.2
SPIKING = replace(FOCUS, times_s=(3.9, 4.4, 5.5))


def patient(bursts=RIPPLES, n_electrodes=32, rate_hz=1024, focus=FOCUS, **options):
    foci = [replace(focus, oscillations=(bursts,) if bursts else ())]
    return Patient(cap(n_electrodes), rate_hz, 1, foci=foci, **options)


def run(person, data_uv=None, **options):
    pipeline = Pipeline(person.labels, person.rate_hz, Settings(**options))
    events = pipeline.process(person.read(0, DURATION_S) if data_uv is None else data_uv).events + pipeline.finish()
    return [event for event in events if event.type != "spike"]


def scored(person, data_uv=None, **options):
    bursts = [item for item in person.truth(0, DURATION_S) if item.kind != "spike"]
    return match(run(person, data_uv, **options), bursts, tolerance_s=0.03)


def test_the_background_seldom_alerts_once_bursts_have_lowered_the_bar():
    foci, false = [replace(FOCUS, oscillations=(RIPPLES,))], []
    for seed in range(1, 7):
        person = Patient(cap(19), 500, seed, foci=foci, background=BackgroundSpec(mains_hz=50))
        false += [event for event in run(person, person.read(0, 75), gamma=True) if event.peak_s > 15]
    assert len(false) <= 1  # in six minutes


@pytest.mark.parametrize(
    ("kind", "n_electrodes", "rate_hz", "frequency_hz"),
    [
        ("ripple", 19, 500, 88),
        ("ripple", 19, 512, 190),
        ("ripple", 32, 1000, 235),
        ("ripple", 32, 2048, 150),
        ("ripple", 128, 600, 110),
        ("gamma", 19, 200, 44),
        ("gamma", 32, 1024, 70),
    ],
)
def test_each_burst_gives_one_true_alert(kind, n_electrodes, rate_hz, frequency_hz):
    bursts = replace(RIPPLES, kind=kind, frequency_hz=frequency_hz, size_uv=10 if kind == "gamma" else 7)
    result = scored(patient(bursts, n_electrodes, rate_hz, background=BackgroundSpec(mains_hz=50)), gamma=True)
    assert len(result.found) >= 9
    assert not [e for e in result.false if e.type == kind or min(abs(e.peak_s - at_s) for at_s in TIMES_S) < 0.25]
    for planted, event in result.found:
        assert event.frequency_hz == pytest.approx(frequency_hz, rel=0.06)
        assert event.cycles == pytest.approx(8, rel=0.35)
        assert event.peak_s == pytest.approx(planted.peak_s, abs=1.5 / frequency_hz)
        assert abs(event.amplitude_uv) == pytest.approx(abs(planted.amplitude_uv), rel=0.4)
        assert event.on_spike is False
    planted, event = result.found[-1]
    assert event.focus == 1
    assert np.linalg.norm(np.subtract(event.position_mm, planted.position_mm)) < 25


def test_gamma_is_reported_only_when_asked_for():
    assert not run(patient(replace(RIPPLES, kind="gamma", frequency_hz=70, size_uv=15), 19, 512))


def test_on_spike_tells_riding_ripples_from_lone_ones():
    result = scored(patient(replace(RIPPLES, size_uv=9), focus=replace(FOCUS, times_s=np.add(TIMES_S[::2], 0.02))))
    assert len(result.found) == 10
    assert [event.on_spike for _, event in result.found] == [True, False] * 5


def test_a_long_burst_gives_one_alert():
    result = scored(patient(replace(RIPPLES, cycles=16, size_uv=15), 19, 512))
    assert len(result.found) == 10
    assert not result.false


def test_fewer_than_four_cycles_are_no_ripple():
    assert not scored(patient(replace(RIPPLES, cycles=2.5, size_uv=25)), sensitivity=1).found


def test_of_sixty_spikes_that_ring_at_most_one_passes_for_a_burst():
    alerts = []
    for rate_hz, (shape, width_ms) in product((512, 1024), [("triangular", 45), ("triangular", 25), ("polyspike", 25)]):
        focus = replace(FOCUS, shape=shape, width_ms=width_ms, size_uv=200, times_s=TIMES_S)
        alerts += run(patient(None, 19, rate_hz, focus))
    assert len(alerts) <= 1


@pytest.mark.parametrize("kind", ["step", "pop", "mains_burst_50", "mains_burst_60", "muscle", "twitch", "chewing"])
def test_an_artefact_is_no_burst(kind):
    assert not run(patient(None, 32, 512, mimics=[MimicSpec(kind, times_s=TIMES_S)]), gamma=True)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_harmonics_are_no_ripples_and_hide_none(mains_hz):
    hum = BackgroundSpec(mains_hz=mains_hz, mains_uv=100)
    result = scored(patient(replace(RIPPLES, frequency_hz=3 * mains_hz), 19, background=hum), gamma=True)
    assert len(result.found) >= 9
    assert not result.false


def test_ripples_are_found_through_muscle_elsewhere():
    mimics = [MimicSpec("muscle", times_s=TIMES_S, size_uv=60)]
    result = scored(patient(RIPPLES, 64, 512, SPIKING, mimics=mimics))
    assert len(result.found) >= 8
    assert not result.false


def test_what_a_filter_upstream_leaves_in_the_band_is_no_ripple():
    person = patient(RIPPLES, 19, 500)
    data_uv = person.read(0, DURATION_S)
    low_passed_uv = signal.sosfilt(signal.butter(20, 40, fs=500, output="sos"), data_uv - data_uv[0], axis=0)
    assert run(person, data_uv)
    assert not run(person, low_passed_uv + 0.02 * data_uv)


def test_healthy_eeg_that_was_low_passed_gives_no_ripple(shared_data):
    signals = edfio.read_edf(shared_data / "healthy" / "Subject01_1.edf").signals
    data_uv = np.array([each.data[: 40 * 500] for each in signals]).T
    assert not Pipeline([each.label for each in signals], 500).process(data_uv).events


def test_a_known_focus_lowers_the_bar_for_its_own_ripples():
    faint = replace(RIPPLES, size_uv=FAINT_UV)
    assert scored(patient(faint, focus=SPIKING)).sensitivity >= scored(patient(faint)).sensitivity + 0.3


def test_sensitivity_moves_the_bar_and_the_score_follows_the_size():
    faint = patient(replace(RIPPLES, size_uv=1.3 * FAINT_UV))
    strict, loose = (scored(faint, sensitivity=level).found for level in (0, 1))
    assert len(strict) < len(loose)
    clear = scored(patient()).found
    assert np.mean([event.score for _, event in loose]) < np.mean([event.score for _, event in clear])


def test_no_burst_is_judged_next_to_lost_samples_or_while_adapting():
    person = patient(replace(RIPPLES, times_s=(1.5, *TIMES_S[:5])), 19, 512)
    data_uv = person.read(0, DURATION_S)
    data_uv[round((TIMES_S[2] + 0.06) * 512)] = np.nan
    result = scored(person, data_uv)
    assert [item.peak_s for item in result.missed] == pytest.approx([1.5, TIMES_S[2]], abs=0.01)
    assert not result.false


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", [0, 1e5])
def test_it_recovers_from_a_flat_or_a_wild_stretch(gain):
    person = patient(replace(RIPPLES, times_s=(20, 21, 22), size_uv=10), 19, 512)
    data_uv = person.read(0, 23)
    data_uv[5 * 512 : 8 * 512] *= gain
    assert [round(event.peak_s, 1) for event in run(person, data_uv)] == [20, 21, 22]


def test_large_frequent_ripples_are_not_learned_away():
    times_s = np.arange(5, 15.5, 0.55)
    person = patient(replace(RIPPLES, times_s=tuple(times_s), size_uv=30), 32, 512)
    pipeline = Pipeline(person.labels, 512)
    result = pipeline.process(person.read(0, DURATION_S))
    assert sum(event.type == "ripple" for event in result.events + pipeline.finish()) == len(times_s)
    late = [item for item in person.truth(12, DURATION_S) if item.kind == "ripple"]
    shown_uv = [np.abs(result.virtual_ripple[round(item.peak_s * 512) :][:15, 0]).max() for item in late]
    assert np.median(shown_uv / np.abs([item.amplitude_uv for item in late])) > 0.8


@cache
def both_kinds(rate_hz):
    times_s = 4.5 + 0.5125 * np.arange(20)
    bursts = (
        replace(RIPPLES, times_s=tuple(times_s), frequency_hz=88, size_uv=10),
        replace(RIPPLES, kind="gamma", times_s=tuple(times_s + 0.25), frequency_hz=43, size_uv=15),
    )
    person = Patient(cap(19), rate_hz, 2, foci=[replace(FOCUS, oscillations=bursts)])
    return person.labels, person.read(0, DURATION_S)


def in_blocks(rate_hz, cuts):
    """Return each oscillation's alert, with the number of samples that had been given when it left."""
    labels, data_uv = both_kinds(rate_hz)
    pipeline, given, alerts = Pipeline(labels, rate_hz, Settings(gamma=True)), 0, []
    for block_uv in np.split(data_uv, cuts):
        given += len(block_uv)
        alerts += [(event, given) for event in pipeline.process(block_uv).events if event.type != "spike"]
    return alerts


@pytest.mark.parametrize("rate_hz", [500, 1023])
def test_every_alert_leaves_within_700_ms(rate_hz):
    alerts = in_blocks(rate_hz, np.arange(4 * rate_hz, DURATION_S * rate_hz, 2))
    assert sum(event.type == "gamma" for event, _ in alerts) >= 15 <= sum(event.type == "ripple" for event, _ in alerts)
    assert max(given / rate_hz - event.peak_s for event, given in alerts) <= 0.7


@settings(max_examples=3)
@given(cuts=st.lists(st.integers(0, DURATION_S * 500), min_size=5, max_size=60).map(sorted))
def test_alerts_do_not_depend_on_the_blocks(cuts):
    whole, pieces = ([event for event, _ in in_blocks(500, some)] for some in ([], cuts))
    assert len(whole) >= 30
    assert [(e.id, e.peak_s, e.frequency_hz) for e in pieces] == [(e.id, e.peak_s, e.frequency_hz) for e in whole]
    assert [event.score for event in pieces] == pytest.approx([event.score for event in whole], abs=0.002)


@given(
    rate_hz=st.sampled_from([500, 1000, 1023.5, 4096]),
    frequency_hz=st.floats(85, 190),
    cycles=st.floats(4, 14),
    shift=st.floats(-1, 1),
    error=st.floats(0.94, 1.06),
    phase=st.floats(0, 7),
)
def test_a_gabor_burst_is_measured_as_it_was_made(rate_hz, frequency_hz, cycles, shift, error, phase):
    waveform = Waveform(rate_hz, 250)
    times_s = (np.arange(waveform.length) - round(BEFORE_S * rate_hz)) / rate_hz
    turns = times_s * frequency_hz - shift
    trace_uv = 0.2 ** ((2 * turns / cycles) ** 2) * np.cos(2 * np.pi * turns + phase)
    trace_uv += 300 + 40 * times_s + 20 * np.sin(2 * np.pi * 7 * times_s)
    shape = waveform.measure(trace_uv.astype(np.float32), error * frequency_hz, 50)
    assert shape.frequency_hz == pytest.approx(frequency_hz, rel=0.025)
    assert shape.cycles == pytest.approx(cycles, rel=0.12)
    assert shape.shift_s == pytest.approx(shift / frequency_hz, abs=0.5 / frequency_hz)
