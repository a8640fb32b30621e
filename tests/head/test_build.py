import json
import shutil

import mne
import nibabel
import numpy as np
import pytest

from rtbeam.cli import main
from rtbeam.errors import RtbeamError
from rtbeam.head.cortex import load_cortex
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.head.sphere import SphereHead


def rtbeam_head(*args):
    with pytest.raises(SystemExit) as done:
        main(["head", *map(str, args)])
    return done.value.code


@pytest.fixture(scope="module")
def solution(patient):
    folder, _ = patient
    model = mne.make_bem_model("p01", None, (0.3, 0.02, 0.4), folder.parent, verbose="error")
    return mne.make_bem_solution(model, verbose="error")


@pytest.fixture(scope="module")
def built(patient, tmp_path_factory):
    folder, _ = patient
    out = tmp_path_factory.mktemp("heads") / "p01.npz"
    args = ["--bem", folder, "--trans", folder / "p01-trans.fif", "--conductivity", "0.3,0.02,0.4", "--out", out]
    assert rtbeam_head(*args) == 0
    return out, args


def test_patient_head_agrees_with_mne(built, patient, solution, dense, mne_forward, field_errors):
    head = load_head(str(built[0]), dense)
    grid_mm = head.grid_mm()
    assert field_errors(head.lead_fields(grid_mm), mne_forward(dense, solution, grid_mm, patient[1])).max() < 0.01
    np.testing.assert_allclose(head.to_mri[:3, 3], [4, -30, -40], atol=1e-3)
    assert head.region([55, 20, 15]) == "right temporal"


def test_patient_cortex_is_their_own_in_the_head_frame(built, dense):
    cortex = load_cortex(load_head(str(built[0]), dense))
    np.testing.assert_allclose(cortex.points_mm[:2562].mean(axis=0), [-30, 15, 55], atol=0.5)
    assert cortex.triangles.shape == (10240, 3)


def test_a_built_head_is_kept_until_its_recipe_changes(built, capsys):
    out, args = built
    before = out.stat().st_mtime_ns
    assert rtbeam_head(*args) == 0
    assert "is up to date" in capsys.readouterr().out
    assert rtbeam_head("--sphere", "--out", out) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert out.stat().st_mtime_ns == before


def test_bem_file_with_a_wrong_transform_is_refused_before_solving(solution, tmp_path, capsys):
    mne.write_bem_surfaces(tmp_path / "p-bem.fif", solution["surfs"])
    mne.transforms.Transform("mri", "head").save(tmp_path / "p-trans.fif")
    assert (
        rtbeam_head("--bem", tmp_path / "p-bem.fif", "--trans", tmp_path / "p-trans.fif", "--out", tmp_path / "h") == 1
    )
    [line] = capsys.readouterr().err.splitlines()
    assert "does not fit the electrodes" in line


def test_sphere_file_keeps_conductivities_and_electrodes(tmp_path, clinical):
    layout = resolve_layout(clinical)
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in zip(clinical, 0.9 * layout.positions_mm, strict=True)]
    (tmp_path / "cap.csv").write_text("\n".join([*rows, "Nz,0,103,0", "LPA,-74,0,0", "RPA,74,0,0"]))
    out = tmp_path / "sphere.npz"
    assert (
        rtbeam_head("--sphere", "--conductivity", "0.3 0.02 0.3", "--montage", tmp_path / "cap.csv", "--out", out) == 0
    )
    expected = SphereHead(0.9 * layout.positions_mm, (0.3, 0.02, 0.3)).lead_fields([0, 20, 60])
    modern = resolve_layout([{"T3": "T7", "T4": "T8"}.get(name, name) for name in clinical[::-1]])
    np.testing.assert_allclose(load_head(str(out), modern).lead_fields([0, 20, 60])[:, ::-1], expected, atol=1e-9)
    with pytest.raises(RtbeamError, match="has none named 'Oz'"):
        load_head(str(out), resolve_layout([*clinical, "Oz"]))


def test_forward_solution_is_exact_at_its_sources_and_close_between(tmp_path, dense, mne_forward, field_errors):
    sphere = SphereHead(dense.positions_mm)
    conductor = mne.make_sphere_model(sphere.centre_mm / 1000, sphere.radius_mm / 1000, verbose="error")
    sources_mm, path = sphere.volume_mm(10), tmp_path / "p-fwd.fif"
    mne.write_forward_solution(path, mne_forward(dense, conductor, sources_mm), verbose="error")
    assert rtbeam_head("--forward", path, "--out", tmp_path / "p.npz") == 0
    layout = resolve_layout([name.upper() for name in dense.electrodes[40::-1]])
    for spec in (path, tmp_path / "p.npz"):
        head = load_head(str(spec), layout)
        assert head.forward["nchan"] == 64
        np.testing.assert_allclose(head.volume_mm(5), sources_mm, atol=1e-3)
        for points_mm, limit in ((sources_mm[::40], 1e-4), (head.grid_mm(), 0.04)):
            assert field_errors(head.lead_fields(points_mm), mne_forward(layout, conductor, points_mm)).max() < limit
    with pytest.raises(RtbeamError, match="has none named 'A1'"):
        load_head(str(path), resolve_layout([*dense.electrodes, "A1"]))


def test_files_that_are_no_head_or_too_new_are_refused(tmp_path, built, dense):
    (tmp_path / "cut.npz").write_bytes(built[0].read_bytes()[:5000])
    (tmp_path / "text-fwd.fif").write_text("text")
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], dtype=object))
    np.savez(tmp_path / "new.npz", header=np.frombuffer(json.dumps({"version": 2}).encode(), np.uint8))
    messages = {
        "cut.npz": "damaged",
        "pickled.npz": "not a head file",
        "text-fwd.fif": "not an MNE forward solution",
        "new.npz": "version 2",
        "absent": "no head model",
    }
    for name, message in messages.items():
        with pytest.raises(RtbeamError, match=message):
            load_head(str(tmp_path / name), dense)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--conductivity", "330,10,330"], "in S/m"),
        (["--conductivity", "0,33"], "not three numbers"),
        (["--bem", "{}"], "needs --trans"),
        (["--bem", "{}/surf", "--trans", "{}/p01-trans.fif"], "lacks inner_skull.surf"),
        (["--bem", "{}/p01-trans.fif", "--trans", "{}/p01-trans.fif"], "cannot read BEM surfaces"),
        (["--bem", "{}", "--trans", "{}/bem/outer_skin.surf"], "holds no transform"),
        (["--bem", "{}", "--sphere"], "Choose one"),
        (["--montage", "Fp1,Fp2"], "labels but no positions"),
    ],
)
def test_bad_recipes_get_one_line(patient, tmp_path, capsys, args, message):
    assert rtbeam_head(*(arg.format(patient[0]) for arg in args), "--out", tmp_path / "h.npz") != 0
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_forward_solution_on_a_cortex_brings_that_cortex_and_freesurfers_mni(tmp_path, patient, solution, dense):
    folder = shutil.copytree(patient[0], tmp_path / "p01")
    (folder / "mri" / "transforms").mkdir(parents=True)
    image = nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), np.eye(4))
    nibabel.MGHImage(image.dataobj, image.header.get_vox2ras_tkr()).to_filename(folder / "mri" / "orig.mgz")
    matrix = "1.1 0 0 5\n0 1.1 0 0\n0 0 1.1 0;\n"
    (folder / "mri/transforms/talairach.xfm").write_text(f"MNI Transform File\nLinear_Transform =\n{matrix}")
    with mne.use_log_level("error"):
        sources = mne.setup_source_space("p01", "ico2", subjects_dir=tmp_path, add_dist=False)
        info = mne.create_info(list(dense.electrodes), 100.0, "eeg").set_montage("colin27_1005")
        mne.make_forward_solution(info, patient[1], sources, solution).save(tmp_path / "p-fwd.fif")
    assert rtbeam_head("--forward", tmp_path / "p-fwd.fif", "--subject", folder, "--out", tmp_path / "p.npz") == 0
    head = load_head(str(tmp_path / "p.npz"), dense)
    cortex = load_cortex(head)
    assert cortex.triangles.shape == (640, 3)
    np.testing.assert_allclose(cortex.points_mm, 1000 * head.forward["source_rr"], atol=1e-3)
    np.testing.assert_allclose(head.to_mni([0, 0, 0]), [1.1 * 4 + 5, 1.1 * -30, 1.1 * -40], atol=1e-3)
