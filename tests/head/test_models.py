import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.errors import RtbeamError
from rtbeam.head.cortex import load_cortex
from rtbeam.head.geometry import spiral
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.head.regions import region_of
from rtbeam.head.solve import DEFAULT_CONDUCTIVITIES, bem_model
from rtbeam.head.sphere import SphereHead
from rtbeam.head.template import template_layers


@pytest.fixture(scope="module")
def template(dense):
    return load_head(None, dense)


def test_sphere_is_the_published_three_shell_series():
    n = np.arange(1, 101)
    k, m, inner, outer = 1 / 80, 2 * n + 1, 80 / 92, 85 / 92
    shells = ((n + 1) * k + n) * (n * k + n + 1 + (n + 1) * (1 - k) * (inner**m - outer**m))
    terms = k * m**3 * 0.8 ** (n - 1) / (shells - n * (n + 1) * (1 - k) ** 2 * (inner / outer) ** m)
    directions = spiral(50)
    radial = np.polynomial.legendre.legval(directions[:, 2], [0, *terms])
    tangential = np.polynomial.Legendre([0, *(terms / n)]).deriv()(directions[:, 2])
    expected = np.column_stack([tangential[:, None] * directions[:, :2], radial]) / (4 * np.pi * 0.33 * 0.092**2)
    ours = SphereHead(92 * directions, sphere=(np.zeros(3), 92.0)).lead_fields([0, 0, 0.8 * 92])[0]
    np.testing.assert_allclose(ours, 1e-3 * expected, atol=1e-5)


@pytest.mark.parametrize("conductivities", [(0.33, 0.33 / 80, 0.33), (0.25, 0.01, 0.45)])
def test_sphere_agrees_with_mne(dense, mne_forward, field_errors, conductivities):
    layout = replace(dense, positions_mm=92 * spiral(100)[:64])
    points_mm = spiral(30) * np.linspace(1, 0.8 * 92, 30)[:, None]
    theirs = mne.make_sphere_model((0, 0, 0), 0.092, None, (80 / 92, 85 / 92, 1), conductivities, verbose="error")
    ours = SphereHead(layout.positions_mm, conductivities, (np.zeros(3), 92.0)).lead_fields(points_mm)
    assert field_errors(ours, mne_forward(layout, theirs, points_mm)).max() < 0.015  # MNE approximates the series


def test_a_central_dipole_in_a_uniform_sphere_has_the_closed_form():
    head = SphereHead(90 * spiral(20), (0.3, 0.3, 0.3), (np.zeros(3), 90.0))
    volts_per_ampere_metre = 3 * spiral(20) / (4 * np.pi * 0.3 * 0.09**2)
    np.testing.assert_allclose(head.lead_fields([0, 0, 0])[0], 1e-3 * volts_per_ampere_metre, atol=1e-12)


def test_sphere_fit_finds_the_sphere_and_survives_a_patch_of_electrodes():
    head = SphereHead(np.array([2, 10, 40]) + 80 * spiral(100)[:65])
    np.testing.assert_allclose([*head.centre_mm, head.radius_mm], [2, 10, 40, 80], atol=0.6)
    central = resolve_layout(["FC1", "FCz", "FC2", "C1", "Cz", "C2", "CP1", "CPz", "CP2"])
    assert 85 < SphereHead(central.positions_mm).radius_mm < 105


def test_shipped_template_agrees_with_a_coarser_solution_by_mne(dense, template, mne_forward, field_errors):
    solution = mne.make_bem_solution(bem_model(template_layers(3), DEFAULT_CONDUCTIVITIES), verbose="error")
    grid_mm = template.grid_mm()
    errors = field_errors(template.lead_fields(grid_mm), mne_forward(dense, solution, grid_mm))
    assert np.median(errors) < 0.08  # the coarse mesh's own error, with a quarter of the points


@pytest.mark.parametrize("spec", ["sphere", "template"])
def test_grid_is_van_klinks_and_the_volume_fills_the_brain(dense, spec):
    head = load_head(spec, dense)
    grid_mm = head.grid_mm()
    np.testing.assert_allclose(head.depth_mm(grid_mm), [15] * 54 + [35] * 25, atol=0.5)
    spacing_mm = np.sort(np.linalg.norm(grid_mm[:54, None] - grid_mm[:54], axis=2), axis=1)[:, 1]
    assert 22 < np.median(spacing_mm) < 38
    assert head.contains(head.volume_mm(10)).all()
    assert 1500 < len(head.volume_mm(10)) < 2300  # millilitres
    assert not head.contains([[0, 0, 200], [95, 0, 40], [np.nan, 0, 0]]).any()
    assert head.lead_fields(np.empty((0, 3))).shape == (0, 64, 3)


@given(st.tuples(*[st.floats(-200, 200)] * 3))
def test_lead_fields_are_bounded_everywhere_and_do_not_depend_on_the_batch(template, point_mm):
    alone = template.lead_fields(point_mm)
    assert np.abs(alone).max() < 2
    np.testing.assert_allclose(template.lead_fields([*template.grid_mm(), point_mm])[-1], alone[0], atol=1e-9)


@pytest.mark.parametrize(
    ("site", "region"),
    [("T8", "right temporal"), ("FT7", "left temporal"), ("F3", "left frontal"), ("P4", "right parietal"),
     ("O1", "left occipital"), ("Fz", "midline frontal"), ("Pz", "midline parietal"), ("Fp2", "right frontal")],
)  # fmt: skip
@pytest.mark.parametrize("spec", ["sphere", "template"])
def test_the_brain_under_an_electrode_is_the_lobe_it_is_named_for(dense, spec, site, region):
    head = load_head(spec, dense)
    offset_mm = dense.positions_mm[dense.electrodes.index(site)] - head.centre_mm
    assert head.region(head.centre_mm + 0.75 * offset_mm) == region


@pytest.mark.parametrize(
    ("mni_mm", "region"),
    [((-28, -20, -16), "left temporal"), ((38, 14, -34), "right temporal"), ((-38, -18, 58), "left frontal"),
     ((45, -32, 52), "right parietal"), ((10, -88, 2), "right occipital"), ((-11, -18, 8), "left deep"),
     ((24, 34, -16), "right frontal")],
)  # fmt: skip
def test_landmarks(mni_mm, region):
    assert region_of(np.array(mni_mm)) == region


def test_template_takes_the_size_of_a_digitised_childs_head(dense, template):
    child = load_head(None, replace(dense, positions_mm=0.75 * dense.positions_mm, digitised=True))
    grid_mm = template.grid_mm()
    assert np.linalg.norm(child.to_mni(0.75 * grid_mm) - template.to_mni(grid_mm), axis=1).max() < 4
    ours, scaled = child.lead_fields(0.75 * grid_mm), template.lead_fields(grid_mm) / 0.75**2
    assert np.linalg.norm(ours - scaled) < 0.12 * np.linalg.norm(scaled)


def test_electrodes_far_off_the_scalp_are_refused(dense):
    with pytest.raises(RtbeamError, match="template head does not fit the electrodes"):
        load_head(None, replace(dense, positions_mm=dense.positions_mm + np.array([0, 0, 30])))


def test_template_cortex_is_a_sound_mesh_inside_the_brain(template):
    pytest.importorskip("nilearn")
    cortex = load_cortex(template)
    assert cortex.points_mm.shape == cortex.normals.shape == (5124, 3)
    assert template.contains(cortex.points_mm).all()
    assert np.median(template.to_mni(cortex.points_mm[:2562])[:, 0]) < -20
    assert np.linalg.norm(np.diff(cortex.points_mm[cortex.triangles], axis=1), axis=-1).max() < 15
    assert np.mean((cortex.normals * (cortex.points_mm - template.centre_mm)).sum(axis=1)) > 5


def test_the_default_head_loads_without_mne_or_scipy(clinical):
    script = (
        "import sys; from rtbeam.head.layout import resolve_layout; from rtbeam.head.model import load_head;"
        f"load_head(None, resolve_layout({clinical})).grid_mm(); print('mne' in sys.modules, 'scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "False"]
