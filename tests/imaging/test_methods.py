"""Every method on the same planted source. The data come from the simulator's spheres; the inverse uses a BEM."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from rtbeam.head.cortex import load_cortex
from rtbeam.head.model import load_head
from rtbeam.imaging import trust
from rtbeam.imaging.discharges import gather, split_by_field
from rtbeam.imaging.epochs import Mark, cut
from rtbeam.imaging.methods import METHODS
from rtbeam.imaging.options import Options
from rtbeam.imaging.problem import Problem
from rtbeam.imaging.sensors import Sensors
from rtbeam.imaging.space import SourceSpace
from rtbeam.simulate.caps import cap
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.specs import FocusSpec, OscillationSpec

RATE_HZ = 640
TIMES_S = tuple(2 + 1.5 * np.arange(10))


def sensors_of(samples_uv, layout, **more):
    return Sensors(
        RATE_HZ, layout, lambda start, stop: samples_uv[round(start * RATE_HZ) : round(stop * RATE_HZ)], **more
    )


def epochs_of(sensors, marks):
    return [cut(sensors, mark, np.array(TIMES_S), None) for mark in marks]


@pytest.fixture(scope="module")
def planted():
    """A patient whose focus lies on a crown of the template's right central cortex, and the patient's head."""
    layout = Patient(cap(32), RATE_HZ).layout
    head = load_head("template", layout)
    cortex = load_cortex(head)
    outward = np.array([0.7, 0, 0.7])
    site = np.argmin(np.linalg.norm(cortex.points_mm - [45, 10, 90], axis=1) + 100 * (cortex.normals @ outward < 0.8))
    focus = FocusSpec(
        position_mm=tuple(cortex.points_mm[site]), orientation=tuple(-cortex.normals[site]), patch_mm=8, spread=0,
        size_uv=100, shape="biphasic", width_ms=70, times_s=TIMES_S,
        oscillations=(OscillationSpec(on_spikes=1, size_uv=10, frequency_hz=120, cycles=9),),
    )  # fmt: skip
    patient = Patient(cap(32), RATE_HZ, foci=[focus])
    return patient, patient.read(0, 18), head


@pytest.fixture(scope="module")
def problems(planted):
    patient, samples_uv, head = planted
    sensors = sensors_of(samples_uv, patient.layout)
    space, found = SourceSpace(head, sensors, 7), {}
    options = Options(loading=0.2)  # in a wrong head, a lightly loaded beamformer cancels a clean average
    for kind in ("spike", "ripple"):
        marks = [Mark(kind, each.peak_s, each.duration_s) for each in patient.truth(0, 18) if each.kind == kind]
        found[kind] = Problem(gather(sensors, epochs_of(sensors, marks)), space, options)
    return found


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in METHODS for kind in METHODS[name].types if kind != "gamma"]
)
def test_each_method_finds_the_planted_source(planted, problems, name, kind):
    estimate = METHODS[name].run(problems[kind])
    # MEM spreads a source over parcels 5 cm wide, and the virtual electrodes are 3.5 cm apart.
    assert np.linalg.norm(estimate.position_mm - planted[0].foci_mm[0]) < (18 if estimate.space == "volume" else 30)
    assert np.linalg.norm(estimate.points_mm[estimate.values.argmax()] - planted[0].foci_mm[0]) < 30
    assert 0.3 < estimate.score <= 1
    assert trust.field_doubts(problems[kind]) == []


def test_the_sweep_passes_through_the_default_map(problems):
    space = problems["spike"].space
    coarse = SourceSpace(space.head, space.sensors, 15)
    estimate = METHODS["ung-event"].run(Problem(problems["spike"].discharges, coarse, Options(sweep=True)))
    assert np.sum(~np.isclose(estimate.sweep[25], estimate.values)) <= 1  # the refined peak


def spreading(planted, lag_s):
    """Return the problem of two noise-free dipoles, left then right, and their positions."""
    patient, _, head = planted
    points_mm = np.array([[-42.0, 31, 72], [48, -12, 66]])
    fields = np.einsum("pek,pk->pe", head.lead_fields(points_mm), [[-300, 100, 200], [250, 0, 100]])
    time_s = np.arange(6 * RATE_HZ)[:, None] / RATE_HZ - 3 - np.array([0, lag_s])
    waves = np.exp(-np.pi * (time_s / 0.04) ** 2) * np.cos(2 * np.pi * 25 * time_s)
    sensors = sensors_of(waves @ fields + np.random.default_rng(0).normal(0, 0.1, (len(waves), 32)), patient.layout)
    group = gather(sensors, epochs_of(sensors, [Mark("spike", 3, 0)]))
    return Problem(group, SourceSpace(head, sensors, 7)), points_mm


def test_propagation_is_traced_atom_by_atom(planted):
    problem, points_mm = spreading(planted, 0.08)
    table = METHODS["mmp-svd-music"].run(problem).tables["propagation"]
    main = np.array(table.columns["energy"]) > 0.1
    np.testing.assert_allclose(table.points_mm[main], points_mm, atol=3)
    assert np.diff(np.array(table.columns["time_ms"])[main]) == pytest.approx([80], abs=3)


def test_rap_music_lists_both_sources_and_answers_with_the_one_that_leads(planted):
    problem, points_mm = spreading(planted, 0.03)
    estimate = METHODS["rap-music"].run(problem)
    np.testing.assert_allclose(sorted(estimate.tables["dipoles"].points_mm.tolist()), points_mm, atol=2)
    np.testing.assert_allclose(estimate.position_mm, points_mm[0], atol=2)


def test_rough_marks_give_the_same_average_as_exact_ones(problems):
    exact = problems["spike"].discharges
    shifts_s = np.random.default_rng(0).uniform(-0.08, 0.08, len(exact.marks))
    marks = [replace(mark, peak_s=mark.peak_s + shift) for mark, shift in zip(exact.marks, shifts_s, strict=True)]
    sensors = problems["spike"].space.sensors
    np.testing.assert_allclose(gather(sensors, epochs_of(sensors, marks)).field, exact.field, atol=4)


def test_a_dead_a_loud_and_a_flagged_electrode_and_a_popped_event_are_left_out(planted, problems):
    patient, samples_uv, head = planted
    spoilt_uv = samples_uv.copy()
    spoilt_uv[:, 0] = np.nan
    spoilt_uv[:, 1] = np.random.default_rng(0).normal(0, 2000, len(spoilt_uv))
    spoilt_uv[round(TIMES_S[3] * RATE_HZ) :][:30, 8] += 3000
    sensors = sensors_of(spoilt_uv, patient.layout, bad_spans=(("O1", 0, 18),))
    group = gather(sensors, epochs_of(sensors, problems["spike"].discharges.marks))
    assert group.bad_channels == ["Fp1", "Fp2", "O1"]
    assert len(group.marks) == len(TIMES_S) - 1
    position_mm = Problem(group, SourceSpace(head, sensors, 7)).dipole.position_mm
    assert np.linalg.norm(position_mm - problems["spike"].dipole.position_mm) < 5


def test_an_event_beside_a_gap_or_an_end_has_no_epoch(planted):
    patient, samples_uv, _ = planted
    holed_uv = samples_uv.copy()
    holed_uv[9 * RATE_HZ : 10 * RATE_HZ] = np.nan
    marks = [Mark("spike", time_s, 0) for time_s in (0.3, 8, 8.8, 9.5, 11, 17.9, 40)]
    found = epochs_of(sensors_of(holed_uv, patient.layout), marks)
    assert [epoch.mark.peak_s for epoch in found if epoch] == [8, 11]


def test_shuffled_labels_and_marks_on_background_are_doubted(planted, problems):
    patient, samples_uv, head = planted
    marks = problems["spike"].discharges.marks
    for data_uv, complaint in [
        (samples_uv[:, np.random.default_rng(0).permutation(32)], "does not fit the electrodes"),
        (patient.background(0, 18), "do not stand out"),
    ]:
        sensors = sensors_of(data_uv, patient.layout)
        [doubt] = trust.field_doubts(
            Problem(gather(sensors, epochs_of(sensors, marks)), SourceSpace(head, sensors, 10))
        )
        assert complaint in doubt.reason
        assert doubt.blocks_position


def test_marks_of_two_foci_are_told_apart_by_their_fields():
    foci = [FocusSpec(under="T8", times_s=TIMES_S[::2]), FocusSpec(under="F3", times_s=TIMES_S[1:8:2])]
    patient = Patient(cap(19), RATE_HZ, foci=foci)
    sensors = sensors_of(patient.read(0, 17), patient.layout)
    marks = [Mark("spike", each.peak_s, 0, each.focus) for each in patient.truth(0, 17)]
    groups = split_by_field(sensors, epochs_of(sensors, marks))
    assert [[epoch.mark.focus for epoch in group] for group in groups] == [[1] * 5, [2] * 4]


def test_a_bipolar_recording_gives_the_place_that_a_referential_one_gives(planted, problems):
    patient, samples_uv, _ = planted
    names = patient.layout.names
    layout = Patient([f"{a}-{b}" for a, b in pairwise(names)], RATE_HZ).layout
    sensors = sensors_of(-np.diff(samples_uv, axis=1), layout)
    group = gather(sensors, epochs_of(sensors, problems["spike"].discharges.marks))
    position_mm = Problem(group, SourceSpace(load_head("template", layout), sensors, 7)).dipole.position_mm
    np.testing.assert_allclose(position_mm, problems["spike"].dipole.position_mm, atol=1)
