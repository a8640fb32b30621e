from dataclasses import replace

import numpy as np
import pytest

from rtbeam import Pipeline, Settings
from rtbeam.beam.covariance import Precision, Subspace
from rtbeam.detect.detection import Detection
from rtbeam.detect.foci import MAX_FOCI, Foci
from rtbeam.detect.rate_alarm import RateAlarm
from rtbeam.detect.sources import Sources, View
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec
from rtbeam.simulate.truth import match

RATE = 200
FOCUS = FocusSpec(under="T8", depth_mm=24, size_uv=110, shape="biphasic", width_ms=60, slow_wave=0.4, spread=0)


def test_two_neighbouring_foci_stay_apart_and_each_steers_a_channel():
    foci = [
        replace(FOCUS, under=site, times_s=tuple(np.arange(first, 58, 4))) for site, first in (("T8", 5), ("C4", 7))
    ]
    patient, pipeline = Patient(cap(19), RATE, 31, foci=foci, mimics=["blink"]), Pipeline(cap(19), RATE)
    result = pipeline.process(patient.read(0, 60))
    found = match(result.events, patient.truth(0, 60)).found
    assert {(planted.focus, event.focus) for planted, event in found[2:]} == {(1, 1), (2, 2)}
    assert [focus.channel for focus in pipeline.foci] == ["focus-1", "focus-2"]
    assert not result.virtual[:, 2:4].any()
    for planted, _ in found[-2:]:
        focus = pipeline.foci[planted.focus - 1]
        around = result.virtual[round(planted.peak_s * RATE) + np.arange(3), planted.focus - 1]
        projected = np.outer(around, list(focus.field.values()))
        assert np.abs(projected - planted.amplitude_uv * planted.field).max(axis=1).min() < 0.35 * FOCUS.size_uv


def test_a_focus_that_appears_after_an_hour_is_learned():
    foci = [replace(FOCUS, per_min=6, stop_s=600), replace(FOCUS, under="F3", per_min=6, start_s=3600)]
    patient, pipeline = Patient(cap(19), 100, 32, foci=foci), Pipeline(cap(19), 100, Settings(canceller="lcmv"))
    events = [event for piece in patient.pieces(3720, 60) for event in pipeline.process(piece).events]
    late = match([event for event in events if event.peak_s > 3600], patient.truth(3600, 3719))
    assert late.sensitivity > 0.85
    assert [focus.region for focus in pipeline.foci] == ["right temporal", "left frontal"]
    assert late.found[-1][1].focus == 2


def test_foci_stay_bounded_numbers_are_never_reused_and_the_most_active_hold_the_channels():
    layout = resolve_layout(cap(64))
    subspace = Subspace.of(layout.projector())
    sources = Sources(layout, load_head(None, layout))
    view = View(sources, Precision(np.eye(64, dtype=np.float32), 0, subspace))
    fields = (np.random.default_rng(0).standard_normal((60, 36)) @ sources.modes).astype(np.float32)
    foci, numbers = Foci(), []
    for index, field in enumerate(fields):
        found = Detection(
            type="spike", peak_s=0, duration_s=0.05, field_uv=field, deflection_uv=field, snr=20, view=view, score=0.9
        )
        for _ in range(8 if index % 15 == 0 else 2):
            group = foci.add(found, index)
        numbers.append(group.number)
    assert numbers == list(range(1, 61))
    assert len(foci.numbered) == MAX_FOCI
    assert sorted(group.number for group in foci.numbered if group.slot is not None) == [1, 16, 31, 46]


def test_the_rate_alarm_is_raised_once_and_cleared_once():
    patient = Patient(cap(19), RATE, 33, foci=[replace(FOCUS, periodic_hz=1, start_s=10, stop_s=50)])
    alarms = Pipeline(cap(19), RATE, Settings(rate_alarm_per_min=15)).process(patient.read(0, 150)).alarms
    assert [(alarm.kind, alarm.category, alarm.active) for alarm in alarms] == [
        ("rate", "physiological", True),
        ("rate", "physiological", False),
    ]
    assert alarms[0].message == "focus 1 is firing at more than 15 a minute"


@pytest.mark.parametrize("counts", [[21, 19, 22, 18, 21, 12, 25], [21, 5, 21]])
def test_a_rate_that_hovers_at_the_limit_does_not_flap(counts):
    alarm = RateAlarm(20)
    assert len([change for at, count in enumerate(counts) for change in alarm.update({1: count}, 20 * at)]) == 1
