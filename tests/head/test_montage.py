from importlib.resources import files

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rtbeam.errors import RtbeamError
from rtbeam.head.geometry import unit
from rtbeam.head.layout import resolve_layout
from rtbeam.head.model import load_head
from rtbeam.head.positions import to_head_frame
from rtbeam.head.sites import template_sites

PINS = [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)]
NUMBERED = [f"Ch{n}" for n in range(19)]
FIDUCIALS = {"Nasion": (0.0, 114.0, 0.0), "LPA": (-82.0, 0.0, 0.0), "RPA": (82.0, 0.0, 0.0)}


@pytest.fixture(scope="module")
def sites(clinical):
    return {name: np.array(template_sites()[name.lower()].position_mm) for name in clinical}


def table(points, form="{},{:.4f},{:.4f},{:.4f}\n", header=""):
    return header + "".join(form.format(name, *point) for name, point in points.items())


@pytest.mark.parametrize("cap", [n for n in mne.channels.get_builtin_montages() if not n.startswith(("art", "stand"))])
def test_every_cap_of_mne_sits_on_the_template_the_right_way_round(cap):
    theirs = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"]
    layout = resolve_layout(list(theirs), montage=cap)
    assert len(layout.picks) >= 0.95 * len(theirs)
    given = np.array(list(theirs.values()))[list(layout.picks)]
    for axis in range(3):
        assert np.corrcoef(given[:, axis], layout.positions_mm[:, axis])[0, 1] > 0.9
    assert not load_head(None, layout).contains(layout.positions_mm).any()


def test_a_pin_named_c3_is_not_the_site(sites):
    layout = resolve_layout(["Trig1", *PINS, "EX1"], montage="BioSemi 128")
    assert layout.names == tuple(PINS[:128])
    assert layout.positions_mm[layout.names.index("C3"), 0] > 20 > 0 > sites["C3"][0]
    assert np.linalg.norm(layout.positions_mm[0] - sites["Cz"]) < 5


@pytest.mark.parametrize("labels", [PINS[:64], PINS[:128], [f"{pin}_Box1" for pin in PINS[:64]]])
def test_pins_take_a_named_cap_in_order(labels):
    layout = resolve_layout(labels, montage="biosemi64")
    assert layout.names == tuple(mne.channels.make_standard_montage("biosemi64").ch_names)


def test_a_missing_pin_shifts_nothing_and_banks_of_16_count_on():
    assert resolve_layout(PINS[1:64], montage="biosemi64").names[0] == "AF7"
    old = [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 17)]
    assert resolve_layout(old, montage="biosemi128").names == tuple(PINS[:128])


@pytest.mark.parametrize(
    "labels",
    [
        [f"E{n}" for n in range(1, 129)] + ["Cz"],
        [f"E{n}" for n in range(1, 129)] + ["VREF"],
        [f"E{n}" for n in range(1, 130)],
        [f"EEG {n:03}" for n in range(1, 130)],
        [f"EEG {n:03}" for n in range(129)],
        [f"Ch{n}" for n in range(129)],
        [""] * 129,
    ],
)
def test_egi_numbers_in_any_spelling(labels):
    assert resolve_layout(labels, montage="GSN-HydroCel-129").names == (*(f"E{n}" for n in range(1, 129)), "Cz")


@pytest.mark.parametrize(("count", "cap"), [(256, "GSN-HydroCel-129"), (64, "GSN-HydroCel-256"), (19, "biosemi32")])
def test_a_cap_of_another_size_is_refused(count, cap):
    with pytest.raises(RtbeamError, match=f"input has {count} numbered channels"):
        resolve_layout([f"E{n}" for n in range(1, count + 1)], montage=cap)


def test_a_label_list_names_the_channels_in_order(clinical):
    layout = resolve_layout([*NUMBERED, "Ch19", "Ch20"], montage=", ".join([*clinical, "-", "EKG"]))
    assert (layout.names, layout.ecg, list(layout.left_out)) == (tuple(clinical), 20, ["Ch19", "Ch20"])
    with pytest.raises(RtbeamError, match=r"gives 18 labels .* has 19 channels"):
        resolve_layout(NUMBERED, montage=",".join(clinical[1:]))


@pytest.mark.parametrize(
    "write",
    [
        lambda names: "\r\n".join(names).encode("utf-16"),
        lambda names: ";".join(names).encode("utf-8-sig"),
        lambda names: "\n".join(f"EEG {name}-Ref" for name in names).encode(),
        lambda names: "\n".join(["My cap", "Label", *names]).encode(),
        lambda names: "\n".join(["name\ttype", *(f"{name}\tEEG" for name in names)]).encode(),
        lambda names: "\n".join(f"{n} {name}" for n, name in enumerate(names, 1)).encode(),
        lambda names: "\n".join(f"Ch{n},{name}" for n, name in reversed(list(enumerate(names)))).encode(),
    ],
)
def test_label_files_however_saved(tmp_path, clinical, write):
    (tmp_path / "cap.txt").write_bytes(write(clinical))
    assert resolve_layout(NUMBERED, montage=str(tmp_path / "cap.txt")).names == tuple(clinical)


@given(angles=st.tuples(*[st.floats(-3, 3)] * 3), scale=st.sampled_from([1, 0.1, 0.001]))
def test_fiducials_undo_any_frame_and_unit(sites, angles, scale):
    points = dict(zip(NUMBERED, sites.values(), strict=True)) | FIDUCIALS
    moved = {name: scale * (Rotation.from_euler("xyz", angles).apply(point) + 70) for name, point in points.items()}
    cap = to_head_frame(moved, "unknown", "test")
    assert cap.digitised
    np.testing.assert_allclose(list(cap.positions_mm.values()), list(sites.values()), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "form", "header", "encoding"),
    [
        ("a.csv", "{},{:.3f},{:.3f},{:.3f}\n", "name,x,y,z\n", "utf-8-sig"),
        ("a.CSV", "{0};{3:.3f};{1:.3f};{2:.3f}\r\n", "Cap 1\r\nLabel;Z (mm);X (mm);Y (mm)\r\n", "utf-16"),
        ("a.sfp", "{} {:.3f} {:.3f} {:.3f}\n", "", "ascii"),
        ("a.xyz", "1\t{1:.3f}\t{2:.3f}\t{3:.3f}\t{0}\n", "19\n", "ascii"),
    ],
)
def test_position_tables_without_fiducials_are_turned_by_their_names(tmp_path, sites, name, form, header, encoding):
    nose_along_x = {site: (y, -x, z - 40) for site, (x, y, z) in sites.items()}
    text = table(nose_along_x, form, header)
    (tmp_path / name).write_text(text.replace(".", ",") if ";" in form else text, encoding)
    layout = resolve_layout([*sites, "FC5"], montage=str(tmp_path / name))
    np.testing.assert_allclose(layout.positions_mm, [*sites.values(), template_sites()["fc5"].position_mm], atol=0.01)


@pytest.mark.parametrize("suffix", [".fif", ".hpts", ".elc"])
def test_formats_that_mne_reads(tmp_path, sites, suffix):
    path, points = tmp_path / f"cap-dig{suffix}", {str(n): 0.9 * point for n, point in enumerate(sites.values(), 1)}
    nasion, lpa, rpa = np.array(list(FIDUCIALS.values()))
    if suffix == ".fif":
        metres = {name: point / 1000 for name, point in points.items()}
        mne.channels.make_dig_montage(metres, nasion / 1000, lpa / 1000, rpa / 1000, coord_frame="head").save(path)
    elif suffix == ".hpts":
        rows = table({1: lpa, 2: nasion, 3: rpa}, "cardinal {} {} {} {}\n") + table(points, "eeg {} {} {} {}\n")
        path.write_text(rows, "utf-16")
    else:
        every = {"LPA": lpa, "RPA": rpa, "Nz": nasion} | points
        head = "UnitPosition\tmm\nNumberPositions=\t22\nPositions\n"
        path.write_text(table(every, "{1} {2} {3}\n", head) + "Labels\n" + "\n".join(every) + "\n", "utf-8-sig")
    layout = resolve_layout([f"EEG {n:03}" for n in range(1, 20)], montage=str(path))
    np.testing.assert_allclose(layout.positions_mm, list(points.values()), atol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: table({n: p * [-1, 1, 1] for n, p in s.items()}), "left and right not swapped"),
        (lambda s: table({n: p / 25.4 for n, p in s.items()}), "not in mm, cm or m"),
        (lambda s: table(s | {"Cz": (0, 0, 1400)}), "'Cz' is furthest out"),
        (lambda s: table(s) + "Oz,1,two,3\n", "'Oz', '1', 'two', '3' does not hold 3 numbers"),
        (lambda s: table(s) + "cz,1,2,3\n", "gives 'cz' twice"),
        (lambda s: table(dict(enumerate(s.values(), 1))), "Add rows named nasion"),
        (lambda s: table(dict(enumerate(s.values(), 1)) | FIDUCIALS | {"LPA": (82, 0, 0), "RPA": (-82, 0, 0)}), "swap"),
        (lambda s: "", "holds no labels or positions"),
    ],
)
def test_bad_position_files_are_refused(tmp_path, sites, change, message):
    (tmp_path / "cap.csv").write_text(change(sites))
    with pytest.raises(RtbeamError, match=message):
        resolve_layout(list(sites), montage=str(tmp_path / "cap.csv"))


@pytest.mark.parametrize(("spec", "message"), [("biosemy64", "Did you mean 'biosemi64'"), ("cap.elc", "no such file")])
def test_unknown_montage(clinical, spec, message):
    with pytest.raises(RtbeamError, match=message):
        resolve_layout(clinical, montage=spec)


def test_the_inputs_own_positions_are_used_unless_they_are_placeholders(sites):
    own = {f"EEG {n:03}": tuple(100 * point) for n, point in enumerate(sites.values(), 1)}
    np.testing.assert_allclose(resolve_layout(list(own), positions_mm=own).positions_mm, list(sites.values()))
    layout = resolve_layout(list(sites), positions_mm=dict.fromkeys(sites, (0, 0, 0)))
    assert not layout.digitised
    np.testing.assert_allclose(layout.positions_mm, list(sites.values()))


def test_real_captrak_file_agrees_with_mne(shared_data):
    path = shared_data / "formats" / "captrak_coords.bvct"
    layout = resolve_layout(mne.channels.make_standard_montage("biosemi32").ch_names, montage=str(path))
    theirs = mne.channels.montage.transform_to_head(mne.channels.read_dig_captrak(path)).get_positions()["ch_pos"]
    np.testing.assert_allclose(layout.positions_mm, [1000 * theirs[name] for name in layout.names], atol=0.01)


@pytest.mark.parametrize(
    ("file", "cap"),
    [("easycap-M10.txt", "easycap-M10"), ("GSN-HydroCel-129.sfp", "GSN-HydroCel-129"), ("EGI_256.csd", "EGI_256")],
)
def test_a_caps_own_file_gives_the_cap(file, cap):
    names = mne.channels.make_standard_montage(cap).ch_names
    from_file = resolve_layout(names, montage=str(files("mne") / "channels/data/montages" / file))
    built_in = resolve_layout(names, montage=cap)
    assert from_file.names == built_in.names
    # A file that is not a perfect sphere keeps its own size.
    directions = [unit(each.positions_mm - each.positions_mm.mean(axis=0)) for each in (from_file, built_in)]
    # The .csd file has no fiducials, while MNE's cap is pitched by the ones that it adds: only left and right agree.
    axes = 1 if file.endswith(".csd") else 3
    np.testing.assert_allclose(*(each[:, :axes] for each in directions), atol=0.02)
