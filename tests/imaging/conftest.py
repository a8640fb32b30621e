from types import SimpleNamespace

import mne
import pytest


@pytest.fixture(scope="session")
def sphere():
    """MNE's four-shell sphere, which takes seconds to fit."""
    mne.set_log_level("error")
    return mne.make_sphere_model((0, 0.015, 0.045), 0.095)


@pytest.fixture(scope="session")
def small(sphere):
    """An MNE forward solution of 32 electrodes, with its average-referenced gain."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 200, "eeg").set_montage(montage)
    space = mne.setup_volume_source_space(pos=20, sphere=sphere, mindist=10, exclude=15)
    forward = mne.make_forward_solution(info, None, space, sphere, meg=False)
    gain = forward["sol"]["data"].astype(float).reshape(32, -1, 3).transpose(1, 0, 2)

    def as_raw(samples):
        return mne.io.RawArray(samples.T.copy(), info).set_eeg_reference(projection=True).apply_proj()

    return SimpleNamespace(
        forward=forward,
        points_mm=1000 * forward["source_rr"],
        gain=gain - gain.mean(axis=1, keepdims=True),
        as_raw=as_raw,
    )
