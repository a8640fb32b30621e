"""Each connector's stream, described by liblsl itself, and what rtbeam makes of it."""

# ruff: noqa: E501

import numpy as np
import pytest

from rtbeam.errors import RtbeamError
from rtbeam.head.layout import resolve_layout
from rtbeam.inputs.channels import Selection
from rtbeam.inputs.devices import shipped_profiles
from rtbeam.inputs.discovery import describe
from rtbeam.inputs.triggers import Triggers
from rtbeam.settings import Settings
from tests.inputs.rig import LABELS, channels, eeg, stream_info

LIST = ",".join(LABELS)
PINS = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)]
NET = [*(f"E{n}" for n in range(1, 129)), "Cz"]


def extra(kind, *labels, unit="microvolts"):
    return channels(labels, kind, unit)


def biosemi(n_pins):
    return extra("Trigger", "Trig1") + channels(PINS[:n_pins]) + extra("EXG", "EX1") + extra("Analog", "AIB1")


# profile, stream, channels, µV per value, montage, EEG columns
CONNECTORS = [
    ("brainamp", {"name": "BrainAmpSeries"}, channels(kind="ExG", scalingfactor=0.1) + extra("AUX", "triggerStream", unit="code"), 1, None, range(10)),
    ("brainamp", {"name": "BrainAmpSeries-Dev_1"}, channels(scaling_factor=0.5) + extra("EEG", "triggerStream", unit="code"), 0.5, None, range(10)),
    ("actichamp", {"name": "actiCHamp-17"}, channels() + extra("AUX", "Belt") + extra("Markers", "Markers", unit="") + extra("SampleCounter", "SampleCounter", unit=""), 1, None, range(10)),
    ("liveamp", {"name": "LiveAmpSN-05"}, channels() + extra("ACC", "ACC_X", unit="milliGs") + extra("Trigger", "DeviceTrigger") + extra("", "STESync"), 1, None, range(10)),
    ("brainvision-rda", {"name": "BrainVision RDA"}, channels() + extra("EEG", "Aux1") + extra("Marker", "MkIdx"), 1, None, range(10)),
    ("eego", {"name": "eegoSports 0042"}, channels([f"Ch{n}" for n in range(10)]), 1e6, LIST, range(10)),
    ("biosemi", {"name": "BioSemi"}, biosemi(64), 1, None, range(1, 65)),
    ("biosemi", {"name": "BioSemi"}, biosemi(128), 1, None, range(1, 129)),
    ("egi", {"name": "EGI NetAmp 0"}, channels(NET, unit="counts", conversion=0.02) + extra("AUX", "PIB1") + extra("DIN", "DIN"), 0.02, None, range(129)),
    ("egi", {"name": "EGI NetAmp 0"}, channels([*NET[:32], "Cz"]), 1, None, range(33)),
    ("egi", {"name": "EGI NetAmp 0"}, channels(NET[:64]), 1, None, range(64)),
    ("gusbamp", {"name": "g.USBamp-1"}, channels(), 1, None, range(10)),
    ("unicorn", {"name": "UN-2019.05.51", "kind": "Data"}, 17, 1, ",".join(LABELS[:8]), range(8)),
    ("openbci", {"name": "obci_eeg1", "source_id": "openbcigui"}, 10, 1, LIST, range(10)),
    ("cognionics", {"name": "Cognionics"}, channels() + extra("EEG", "ACC0", "Packet Counter", "TRIGGER"), 1, None, range(10)),
    ("micromed", {"name": "Micromed"}, channels([f"{label}-G2" for label in LABELS]) + extra("EEG", "MKR+-MKR-"), 1, None, range(10)),
    ("mne-lsl", {"source_id": "MNE-LSL", "kind": ""}, channels(kind="eeg", unit="0") + extra("eog", "left", unit="0"), 1e6, None, range(10)),
    ("none", {}, extra("EEG", "Timestamp", "Counter", "Interpolate") + channels(), 1, None, range(3, 13)),
]  # fmt: skip


def select(described=None, stream=None, **settings):
    return Selection(describe(stream_info(described, **stream or {}).as_xml()), Settings(**settings))


@pytest.mark.parametrize(("profile", "stream", "described", "microvolts", "montage", "columns"), CONNECTORS)
def test_connector_gives_its_electrodes_in_microvolts(profile, stream, described, microvolts, montage, columns):
    selection = select(described, stream, montage=montage)
    signal_uv = eeg(250, len(selection.description.channels))
    info, conversion = selection.settle(signal_uv / microvolts)
    assert selection.profile.name == profile
    np.testing.assert_allclose(conversion.apply(signal_uv / microvolts), signal_uv[:, columns], rtol=1e-5)
    assert not any("corrected" in note for note in info.notes)
    assert len(resolve_layout(info.labels, montage=info.settings.montage).picks) == len(columns)


def test_every_shipped_profile_is_tried():
    assert set(shipped_profiles()) - {case[0] for case in CONNECTORS} == {"muse"}
    muse = select(channels(["TP9", "AF7", "AF8", "TP10", "Right AUX"]), {"name": "Muse"})
    assert (muse.profile.name, list(muse.left_out)) == ("muse", ["Right AUX"])


def test_floating_inputs_on_a_known_amplifier_are_not_taken_for_nanovolts():
    info, conversion = select(device="liveamp").settle(eeg(250) * 1000)
    assert conversion.microvolts == (1,) * 10
    assert "Check the electrodes" in info.notes[-1]


def test_biosemi_state_bits_are_no_triggers():
    values = np.zeros((100, 67), np.float32)
    values[:, 0] = 0x100000 + 0x10000 * (np.arange(100) > 20) + 4 * (np.arange(100) >= 50)
    assert Triggers(select(biosemi(64), {"name": "BioSemi"}), values).find(values) == [(50, "4")]


def test_a_label_list_may_name_all_channels_or_only_the_eeg():
    described = extra("Trigger", "") + channels([""] * 10)
    assert (
        select(described, montage=f"Trig,{LIST}").settings.montage == select(described, montage=LIST).settings.montage
    )


def test_users_profile_is_found_by_itself_and_yields_to_flags(tmp_path, monkeypatch):
    monkeypatch.setenv("RTBEAM_DEVICES", str(tmp_path))
    (tmp_path / "cap.txt").write_text("\n".join(LABELS))
    text = 'Unit = "mV"\r\nmontage = "cap.txt"\r\nignore = ["ch11"]\r\n[match]\r\nname = "bio*"\r\nchannels = 11\r\n'
    (tmp_path / "Ward.toml").write_text(text, encoding="utf-16")
    info, conversion = select(11, {"name": "BioSemi"}).settle(eeg(250, 11) / 1000)
    assert (info.settings.montage, conversion.microvolts) == (str(tmp_path / "cap.txt"), (1000,) * 10)
    info, conversion = select(11, device="ward", montage=LIST, unit="V").settle(eeg(250, 11) / 1000)
    assert (info.settings.montage, conversion.microvolts) == (LIST, (1e6,) * 10)
    assert select(11, {"name": "BioSemi"}, device="none").profile.name == "none"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ignor = []", "Did you mean 'ignore'"),
        ("version = 2", "Upgrade"),
        ('unit = "ohm"', "V, mV, uV or nV"),
        ('match = "x"', "must be a table"),
        ('[match]\nnam = "x"', "Did you mean 'name'"),
        ("labels = [1.5]", "text in quotes"),
        ("trigger_bits = 99", "1 to 32"),
        ("title = 3", "text in quotes"),
        ('[montage]\nmany = "x"', "number of electrodes"),
    ],
)
def test_bad_profile_is_refused(tmp_path, text, message):
    (path := tmp_path / "amp.toml").write_text(text)
    with pytest.raises(RtbeamError, match=f"amp.toml.*{message}"):
        select(device=path)


def test_misspelt_device_gets_a_suggestion():
    with pytest.raises(RtbeamError, match="Did you mean 'biosemi'"):
        select(device="BioSemmi")
