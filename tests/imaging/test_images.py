from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from rtbeam.errors import RtbeamError
from rtbeam.imaging.images import ImageSpace, read_region

MNI = ImageSpace("mni", from_matvec(np.eye(3), [2, -30, -40]))
BRAIN_MM = np.mgrid[-60:61:5, -60:61:5, 0:101:5].reshape(3, -1).T.astype(float)


def save(path, values, affine):
    nibabel.Nifti1Image(values.astype(np.float32), affine).to_filename(path)
    return str(path)


def test_a_mask_in_any_voxel_order_is_the_ball_that_it_was_drawn_from(tmp_path):
    affine = from_matvec(np.array([[0, -2, 0], [2, 0, 0], [0, 0, 2.0]]), [80, -100, -40])
    voxels_mm = apply_affine(affine, np.indices((70, 70, 50)).transpose(1, 2, 3, 0))
    path = save(tmp_path / "mask.nii.gz", np.linalg.norm(voxels_mm - [42, -20, 10], axis=3) <= 15, affine)
    ball, mask = (read_region(text, MNI, BRAIN_MM).distance_mm(BRAIN_MM) for text in ("40,10,50,15", path))
    np.testing.assert_allclose(ball, (np.linalg.norm(BRAIN_MM - [40, 10, 50], axis=1) - 15).clip(0))
    np.testing.assert_allclose(mask, ball, atol=2)


def test_a_map_peaks_at_the_mni_coordinates_of_its_best_point():
    image = MNI.image(BRAIN_MM, np.exp(-np.linalg.norm(BRAIN_MM - [40, 10, 50], axis=1)), BRAIN_MM)
    peak_mm = apply_affine(image.affine, np.argwhere(image.get_fdata() == 1)).mean(axis=0)
    np.testing.assert_allclose(peak_mm, [42, -20, 10], atol=1.5)
    assert image.header.get_value_label("sform_code") == "mni"


def test_the_patients_mri_adds_its_centre_to_the_surface_frame(tmp_path):
    affine = from_matvec(np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0.0]]), np.add([4, -4, 4], [3, 11, -20]))
    nibabel.MGHImage(np.zeros((8, 8, 8), np.uint8), affine).to_filename(tmp_path / "T1.mgz")
    space = ImageSpace.of(SimpleNamespace(to_mri=MNI.from_head), tmp_path / "T1.mgz")
    np.testing.assert_allclose(apply_affine(space.from_head, [0, 0, 0]), [5, -19, -60])
    with pytest.raises(RtbeamError, match="needs a head model made from that MRI"):
        ImageSpace.of(SimpleNamespace(to_mri=None), tmp_path / "T1.mgz")


def test_a_region_that_cannot_be_right_is_refused(tmp_path):
    (tmp_path / "text.nii").write_text("not an image")
    for text, complaint in [
        ("40,10,50", "neither a file nor"),
        ("40,10,nan,10", "finite centre"),
        ("0.04,0.01,0.05,0.015", "radius of 1 to 100 mm"),
        ("400,10,50,15", "325 mm outside the brain"),
        (str(tmp_path / "text.nii"), "not a NIfTI"),
        (save(tmp_path / "empty.nii", np.zeros((4, 4, 4)), np.eye(4)), "marks no voxel"),
        (save(tmp_path / "series.nii", np.ones((4, 4, 4, 2)), np.eye(4)), "one 3-D mask"),
    ]:
        with pytest.raises(RtbeamError, match=complaint):
            read_region(text, MNI, BRAIN_MM)
