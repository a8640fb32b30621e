"""On the project's own simulator, with seeds that the model was not fitted to."""

from dataclasses import replace

import numpy as np
import pytest

from rtbeam import Pipeline, Settings
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec, MimicSpec
from rtbeam.simulate.truth import match

RATE = 256
TEXTBOOK = FocusSpec(under="T8", depth_mm=24, size_uv=120, shape="biphasic", width_ms=60, slow_wave=0.45, spread=0)


def alerts(patient, duration_s, **options):
    pipeline = Pipeline(patient.labels, patient.rate_hz, Settings(**options))
    return pipeline.process(patient.read(0, duration_s)).events + pipeline.finish()


def judged(patient, duration_s, **options):
    return match(alerts(patient, duration_s, **options), patient.truth(0, duration_s), "spike")


@pytest.mark.parametrize(
    "change",
    [
        {"polarity": -1},
        {"polarity": 1},
        {"width_ms": 200, "size_uv": 160},
        {"shape": "polyphasic", "spread": 0.7},
        {"under": "F3", "tilt_deg": 90},
        {"under": "O1"},
        {"size_uv": 600},
    ],
    ids=str,
)
def test_a_textbook_discharge_alerts_once_the_first_time_it_occurs(change):
    patient = Patient(cap(19), RATE, 11, foci=[replace(TEXTBOOK, times_s=(12,), **change)])
    found = judged(patient, 15)
    assert (len(found.found), found.false) == (1, [])


@pytest.mark.parametrize("change", [{"width_ms": 25}, {"shape": "polyspike", "width_ms": 45}], ids=str)
def test_a_discharge_as_brief_as_a_twitch_mostly_alerts_from_the_first_time(change):
    focus = replace(TEXTBOOK, times_s=(6, 7.7, 9.1, 11), **change)
    results = [judged(Patient(cap(19), RATE, seed, foci=[focus]), 12) for seed in range(11, 19)]
    times_s = [round(planted.peak_s) for result in results for planted, _ in result.found]
    assert times_s.count(6) >= 6
    assert len(times_s) >= 0.8 * 4 * 8
    assert not any(result.false for result in results)


def test_an_alert_says_when_where_and_how_large():
    patient = Patient(cap(32), RATE, 12, foci=[replace(TEXTBOOK, times_s=(6, 9, 12), polarity=-1, tilt_deg=0)])
    planted, event = judged(patient, 14).found[-1]
    assert event.peak_s == pytest.approx(planted.peak_s, abs=1.5 / RATE)
    assert (event.electrode, event.region, event.focus, event.channel) == ("T8", "right temporal", 1, "focus-1")
    assert event.amplitude_uv == pytest.approx(planted.amplitude_uv, rel=0.3)
    assert event.duration_s == pytest.approx(planted.duration_s, rel=0.5)
    # The simulated head is round, so its positions are comparable with the sphere's and not with the template's.
    event = judged(patient, 14, head="sphere").found[-1][1]
    assert np.linalg.norm(np.subtract(event.position_mm, planted.position_mm)) < 18


@pytest.mark.parametrize("periodic_hz", [1, 2, 3])
def test_continuous_discharges_from_the_first_sample_keep_alerting(periodic_hz):
    found = judged(Patient(cap(19), RATE, 13, foci=[replace(TEXTBOOK, periodic_hz=periodic_hz)]), 70)
    assert sum(planted.peak_s > 50 for planted, _ in found.found) >= 0.9 * 20 * periodic_hz
    assert len(found.false) <= 2


def test_a_focus_lowers_the_bar_for_its_own_small_spikes():
    def found_small(large_s):
        fixed = {"tilt_deg": 0, "polarity": -1, "patch_mm": 8, "variability": 0.3}
        large = replace(TEXTBOOK, times_s=large_s, **fixed)
        small = replace(TEXTBOOK, times_s=tuple(np.arange(40, 80, 4.0)), size_uv=27, **fixed)
        found = judged(Patient(cap(19), RATE, 14, foci=[large, small]), 80).found
        return sum(planted.focus == 2 for planted, _ in found)

    assert found_small(tuple(np.arange(6, 38, 3.1))) >= found_small(()) + 3


@pytest.mark.parametrize(
    "kind",
    [
        *("blink", "eye_flutter", "eye_horizontal", "eye_vertical", "muscle", "twitch", "chewing", "pop", "step"),
        *("movement", "vertex_wave", "k_complex", "spindle", "posts", "lambda_wave", "mu", "wicket", "alpha"),
    ],
)
def test_mimics_seldom_alert_and_become_no_focus(kind):
    events = []
    for seed in (21, 22):
        patient = Patient(cap(19), RATE, seed, mimics=[MimicSpec(kind, times_s=tuple(np.arange(6, 55, 5.3)))])
        events += alerts(patient, 58)
    assert len(events) <= 1
    assert not any(event.focus for event in events)


@pytest.mark.parametrize("extra", [(), ("ECG",)], ids=["without ECG", "with ECG"])
def test_a_large_heartbeat_never_alerts_and_hides_no_spike(extra):
    focus = replace(TEXTBOOK, times_s=(20, 30.3, 40.6))
    patient = Patient((*cap(19), *extra), RATE, 23, foci=[focus], mimics=[MimicSpec("heartbeat", size_uv=50)])
    found = judged(patient, 60)
    assert (found.missed, found.false) == ([], [])


def test_sensitivity_trades_misses_for_false_alerts_and_the_score_ranks_them():
    focus = replace(TEXTBOOK, size_uv=16, per_min=12, variability=2)
    patient = Patient(cap(19), RATE, 15, foci=[focus], mimics=["twitch", "vertex_wave", "wicket", "blink"])
    strict, usual, keen = (judged(patient, 150, sensitivity=sensitivity) for sensitivity in (0, 0.5, 1))
    assert len(strict.found) < len(usual.found) < len(keen.found)
    assert len(strict.false) <= len(usual.false) < len(keen.false)
    assert np.median([event.score for _, event in keen.found]) > max(event.score for event in keen.false) - 0.2
