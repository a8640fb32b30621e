import mne
import numpy as np
import pytest

from rtbeam.head.layout import resolve_layout
from rtbeam.simulate.anatomy import Anatomy, unit
from rtbeam.simulate.caps import cap
from rtbeam.simulate.specs import HeadSpec


def test_lead_fields_agree_with_mne_s_four_shell_sphere():
    layout, rng = resolve_layout(cap(32)), np.random.default_rng(0)
    spec = HeadSpec(jitter_mm=0, gain_error=0, skull_ratio=40)
    anatomy = Anatomy(layout.positions_mm, spec, rng)
    points_mm = anatomy.centre_mm + unit(rng.normal(size=(12, 3))) * rng.uniform(5, 72, (12, 1))
    sites_m = (anatomy.centre_mm + anatomy.radius_mm * anatomy.sites) / 1000
    info = mne.create_info(list(layout.names), 256, "eeg")
    info.set_montage(mne.channels.make_dig_montage(dict(zip(layout.names, sites_m, strict=True)), coord_frame="head"))
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(
            anatomy.centre_mm / 1000,
            anatomy.radius_mm / 1000,
            relative_radii=(*spec.radii, 1),
            sigmas=(0.33, 1.79, 0.33 / 40, 0.33),
        )
        sources = mne.setup_volume_source_space(pos={"rr": points_mm / 1000, "nn": unit(points_mm)})
        gain = mne.make_forward_solution(info, None, sources, sphere)["sol"]["data"]
    expected = 1e-3 * gain.reshape(32, 12, 3).transpose(1, 0, 2)
    assert np.linalg.norm(anatomy.lead_fields(points_mm) - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("size", [19, 25, 32, 40, 64, 128, 256])
def test_a_cap_has_its_size_and_every_label_is_placed(size):
    layout = resolve_layout(cap(size))
    assert len(layout.electrodes) == size
    assert not layout.left_out
    assert set(cap(19)) <= set(layout.electrodes)
