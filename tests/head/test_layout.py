import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.errors import RtbeamError
from rtbeam.head.display import display_montage
from rtbeam.head.layout import resolve_layout
from rtbeam.head.sites import template_sites

PINS = [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)]


def test_sites_are_those_of_mne_in_its_head_frame():
    names = mne.channels.make_standard_montage("colin27_1005").ch_names
    info = mne.create_info(names, 100.0, "eeg").set_montage("colin27_1005")
    ours = [template_sites()[name.lower()].position_mm for name in names]
    np.testing.assert_allclose(ours, [1000 * channel["loc"][:3] for channel in info["chs"]], atol=1e-3)


@pytest.mark.parametrize(
    "form",
    ["EEG {}-Ref", "EEG {}-REF", "{}-LE", "{}-avg", "{}..", " {} ", "EEG_{}", "POL {}", "{}-G2", "{}:Ref", "{} - Ref",
     "{}-A1A2", "{} (Ref)", "{} EEG", "EEG{}"],
)  # fmt: skip
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_labels_as_people_write_them(clinical, form, case):
    layout = resolve_layout([form.format(case(name)) for name in clinical])
    assert layout.names == layout.electrodes == tuple(clinical)
    np.testing.assert_array_equal(layout.matrix, np.eye(19))


def test_other_channels_are_left_out_with_a_reason(clinical):
    others = ["EEG A2-A1", "ECG ECG", "Photic", "POL $A1", "T7", "Cz", "C3'", "Fp1-X9", "FC1-LE"]
    layout = resolve_layout([f"EEG {name}-Ref" for name in clinical] + others)
    assert layout.names == tuple(clinical)
    assert layout.ecg == 20
    assert layout.left_out == {
        "EEG A2-A1": "its reference differs from the others'",
        "ECG ECG": "ECG",
        "Photic": "no known position",
        "POL $A1": "no known position",
        "T7": "same site as EEG T3-Ref",
        "Cz": "same site as EEG Cz-Ref",
        "C3'": "no known position",
        "Fp1-X9": "its reference, X9, is unknown",
        "FC1-LE": "its reference differs from the others'",
    }


def test_a_repeated_label_is_told_apart_and_ears_differ_from_mastoids(clinical):
    layout = resolve_layout([*clinical, "A1", "M1", "Cz"])
    assert layout.names[-2:] == ("A1", "M1")
    assert layout.left_out == {"Cz (channel 22)": "same site as Cz"}


def test_double_banana_has_rank_16_and_maps_back_to_the_scalp(clinical):
    names, matrix = display_montage(clinical, "bipolar")
    assert names[:4] == ("Fp1-F7", "F7-T3", "T3-T5", "T5-O1")
    layout = resolve_layout([f"EEG {name}" for name in names] + ["F7-Fp1"])
    assert layout.left_out == {"F7-Fp1": "same site as EEG Fp1-F7"}
    order = [clinical.index(name) for name in layout.electrodes]
    np.testing.assert_array_equal(layout.matrix, matrix[:, order])
    assert np.trace(layout.projector()) == pytest.approx(16)
    channels = layout.matrix @ np.random.default_rng(0).normal(size=19)
    np.testing.assert_allclose(layout.matrix @ layout.to_scalp() @ channels, channels, atol=1e-12)


def test_ear_references_are_electrodes_and_a_channel_between_them_joins_the_sides(clinical):
    labels = [f"{name}-{'A2' if name[-1] in '2468' else 'A1'}" for name in clinical]
    assert resolve_layout(labels).electrodes == (*clinical, "A1", "A2")
    layout = resolve_layout([*labels, "A2-A1"])
    scalp = np.random.default_rng(0).normal(size=21)
    np.testing.assert_allclose(layout.to_scalp() @ layout.matrix @ scalp, scalp - scalp.mean(), atol=1e-12)


@given(good=st.lists(st.booleans(), min_size=18, max_size=18).map(np.array), bipolar=st.booleans())
def test_projector_keeps_the_brain_and_drops_bad_channels_and_the_reference(clinical, good, bipolar):
    layout = resolve_layout(display_montage(clinical, "bipolar")[0] if bipolar else clinical[:18])
    projector = layout.projector(good)
    np.testing.assert_allclose(projector @ projector, projector.T, atol=1e-10)
    np.testing.assert_allclose(projector[~good], 0, atol=1e-10)
    np.testing.assert_allclose(projector @ layout.matrix.sum(axis=1), 0, atol=1e-10)
    rank = np.linalg.matrix_rank(layout.matrix * good[:, None]) if bipolar else max(good.sum() - 1, 0)
    assert np.trace(projector) == pytest.approx(rank)


def test_exclude_takes_labels_aliases_and_either_end_of_a_pair(clinical):
    layout = resolve_layout([f"EEG {name}-Ref" for name in clinical] + ["EKG"], exclude=["t7", "EEG Cz-Ref", "EKG"])
    assert layout.left_out == dict.fromkeys(["EEG T3-Ref", "EEG Cz-Ref", "EKG"], "excluded")
    assert layout.ecg is None
    assert list(resolve_layout(display_montage(clinical, "bipolar")[0], exclude=["F7"]).left_out) == ["Fp1-F7", "F7-T3"]
    with pytest.raises(RtbeamError, match=r"'Fp11' matches no channel\. Did you mean 'Fp1'"):
        resolve_layout(clinical, exclude=["Fp11"])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["Fp1", "F7", "T3"], r"only 3 \('Fp1', 'F7', 'T3'\).*8 are needed. Record from more"),
        ([f"EEG {n:03}" for n in range(32)], "none among 32 .*Place 'EEG 000'.* with --montage"),
        (PINS, r"none among 256 .*socket numbers.*--montage \(biosemi256"),
        (["Fp1-F7", "Fp2-F8", "C3-P3", "C4-P4"], "too few independent channels: 4"),
        (["Cz"] * 1025, "limit is 1024"),
        ([], "none among 0"),
    ],
)
def test_refusals_say_what_is_missing(labels, message):
    with pytest.raises(RtbeamError, match=message):
        resolve_layout(labels)


def test_depth_contacts_beside_a_cap_do_not_take_its_sites(clinical):
    layout = resolve_layout(clinical + PINS[:8])
    assert layout.names == tuple(clinical)


@given(st.lists(st.text(max_size=12), max_size=20))
def test_every_channel_is_used_or_accounted_for(clinical, extra):
    layout = resolve_layout(clinical + extra)
    assert len(layout.picks) + len(layout.left_out) == 19 + len(extra)


def test_a_numbered_cap_gets_a_double_banana_from_its_nearest_electrodes():
    layout = resolve_layout([f"E{n}" for n in range(1, 129)], montage="GSN-HydroCel-128")
    names, matrix = display_montage(layout.electrodes, "bipolar", layout.positions_mm)
    assert len(names) == 18
    assert "E36" in names[9]  # EGI's own equivalent of C3
    assert (np.abs(matrix) @ layout.positions_mm[:, 0])[:4].max() < 0
    assert display_montage(PINS[:128], "bipolar")[0][:2] == ("A1-A2", "A2-A3")


def test_average_display_removes_what_all_electrodes_share(clinical):
    _, matrix = display_montage(clinical, "average")
    np.testing.assert_allclose(matrix @ (np.arange(19) + 100), np.arange(19) - 9, atol=1e-10)
