"""EEG, MEG and both, from a forward solution that MNE computed."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from rtbeam.errors import RtbeamError
from rtbeam.head.geometry import spiral
from rtbeam.imaging.localize import localize
from rtbeam.imaging.meg import open_meg
from rtbeam.imaging.options import Options
from rtbeam.live.offline import process_file
from rtbeam.simulate.caps import cap

RATE_HZ, TIMES_S = 200, 2 + 1.5 * np.arange(6)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory, sphere):
    """A folder of results, the options that bring in its forward solution, and the true position."""
    folder, rng, centre = tmp_path_factory.mktemp("meg"), np.random.default_rng(0), sphere["r0"]
    info = mne.create_info([*cap(19), *(f"MEG {n:03}" for n in range(40))], RATE_HZ, ["eeg"] * 19 + ["mag"] * 40)
    info.set_montage("colin27_1005")
    info["dev_head_t"] = mne.Transform("meg", "head")
    for channel, up in zip(info["chs"][19:], spiral(70), strict=False):
        across = np.cross(up, [0, 0, 1]) / np.hypot(*up[:2])
        channel["loc"][:] = [*(centre + 0.12 * up), *across, *np.cross(up, across), *up]
    space = mne.setup_volume_source_space(pos=12, sphere=sphere, mindist=10, exclude=15)
    forward = mne.make_forward_solution(info, None, space, sphere)
    mne.write_forward_solution(folder / "head-fwd.fif", forward)

    point = np.linalg.norm(forward["source_rr"] - [0.048, 0.012, 0.084], axis=1).argmin()
    rows = [forward["sol"]["row_names"].index(name) for name in info.ch_names]
    field = forward["sol"]["data"][rows, 3 * point : 3 * point + 3] @ [1e-7, 3e-7, 0]
    wave = np.exp(-(((np.arange(12 * RATE_HZ)[:, None] / RATE_HZ - TIMES_S) / 0.02) ** 2)).sum(axis=1)
    data = np.outer(field, wave) + np.repeat([5e-7, 1e-13], [19, 40])[:, None] * rng.normal(size=(59, len(wave)))
    # Interference far above the signal, which only the recording's projector removes.
    hum = np.r_[np.zeros(19), rng.normal(size=40)] / np.sqrt(40)
    raw = mne.io.RawArray(data + 1e-10 * np.outer(hum, rng.normal(size=len(wave))), info)
    vector = {"nrow": 1, "ncol": 40, "row_names": None, "col_names": info.ch_names[19:], "data": hum[None, 19:]}
    raw.add_proj(mne.Projection(data=vector, desc="hum")).save(folder / "a_raw.fif")
    process_file(folder / "a_raw.fif", folder / "out")
    (folder / "marks.tsv").write_text("onset\n" + "\n".join(map(str, TIMES_S)))
    options = Options(
        methods=("dipole", "ung-event", "svd-music", "raw-lcmv"),
        head=str(folder / "head-fwd.fif"),
        events=folder / "marks.tsv",
    )
    return folder, options, 1000 * forward["source_rr"][point]


@pytest.mark.parametrize(("asked", "used"), [("eeg", "eeg"), ("meg", "meg"), (None, "both")])
def test_each_choice_of_sensors_finds_the_dipole(recorded, asked, used):
    folder, options, truth_mm = recorded
    sources = localize(folder / "out", replace(options, sensors=asked))
    assert sources.sensors == used
    [group] = sources.groups
    assert len(group.rows) == 4
    for row in group.rows:
        assert np.linalg.norm(row.position_mm - truth_mm) < 0.1
    assert group.best.score > 0.95  # wrong relative units of EEG and MEG would spoil the joint fit


def test_a_forward_solution_for_another_head_position_is_refused(recorded):
    forward = mne.read_forward_solution(recorded[0] / "head-fwd.fif")
    forward["info"]["dev_head_t"]["trans"][2, 3] += 0.02
    with pytest.raises(RtbeamError, match="20 mm elsewhere in the helmet"):
        open_meg(recorded[0] / "a_raw.fif", forward, RATE_HZ)
