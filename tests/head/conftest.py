import mne
import numpy as np
import pytest

from rtbeam.head.layout import resolve_layout
from rtbeam.head.template import icosphere

CENTRE_MM = np.array([0.0, 15.0, 45.0])


@pytest.fixture(scope="session")
def clinical():
    return "Fp1 F3 C3 P3 F7 T3 T5 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T4 T6 O2".split()  # noqa: SIM905


@pytest.fixture(scope="session")
def dense():
    return resolve_layout(mne.channels.make_standard_montage("biosemi64").ch_names)


@pytest.fixture(scope="session")
def mne_forward():
    """MNE's own forward solution for a layout, a conductor and points in mm."""

    def make(layout, conductor, points_mm, trans=None):
        info = mne.create_info(list(layout.electrodes), 100.0, "eeg")
        positions = dict(zip(layout.electrodes, layout.positions_mm / 1000, strict=True))
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
        points = points_mm / 1000 if trans is None else mne.transforms.apply_trans(trans, points_mm / 1000)
        upward = np.tile([0.0, 0.0, 1.0], (len(points), 1))
        sources = mne.setup_volume_source_space(pos={"rr": points, "nn": upward}, verbose="error")
        return mne.make_forward_solution(info, trans, sources, conductor, meg=False, verbose="error")

    return make


@pytest.fixture(scope="session")
def field_errors():
    """The relative error at each point of average-referenced lead fields, against a forward solution."""

    def errors(fields, forward):
        truth = 1e-3 * forward["sol"]["data"].reshape(fields.shape[1], -1, 3).transpose(1, 0, 2)
        fields, truth = (values - values.mean(axis=1, keepdims=True) for values in (fields, truth))
        return np.linalg.norm(fields - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))

    return errors


@pytest.fixture(scope="session")
def patient(tmp_path_factory):
    """A FreeSurfer folder with an egg-shaped head whose MRI frame is turned and shifted, and its transform."""
    folder = tmp_path_factory.mktemp("subjects") / "p01"
    for name in ("bem", "surf"):
        (folder / name).mkdir(parents=True)
    matrix = mne.transforms.translation(0.004, -0.03, -0.04) @ mne.transforms.rotation(0.2, -0.1, 0.15)
    trans = mne.transforms.Transform("head", "mri", matrix)
    trans.save(folder / "p01-trans.fif")

    def write(name, sphere, centre_mm, radii_mm):
        points_mm = 1000 * mne.transforms.apply_trans(trans, (centre_mm + sphere.points_mm * radii_mm) / 1000)
        mne.write_surface(folder / name, points_mm, sphere.triangles)

    for name, inset_mm in (("inner_skull", 14), ("outer_skull", 7), ("outer_skin", 0)):
        write(f"bem/{name}.surf", icosphere(3), CENTRE_MM, np.array([86, 104, 96]) - inset_mm)
    fine = icosphere(5)
    for side, x_mm in (("lh", -30), ("rh", 30)):
        write(f"surf/{side}.white", fine, CENTRE_MM + np.array([x_mm, 0, 10]), np.array([25, 55, 40]))
        mne.write_surface(folder / f"surf/{side}.sphere", 100 * fine.points_mm, fine.triangles)
    return folder, trans
