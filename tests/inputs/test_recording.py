import struct

import mne
import numpy as np
import pytest
import pyxdf
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from neo.rawio import MicromedRawIO
from numpy.testing import assert_allclose, assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.inputs import recording
from rtbeam.inputs.recording import is_recording, open_recording
from tests.inputs.rig import LABELS, eeg, read, write_edf, write_paused_edf


@pytest.fixture(scope="module")
def paused(tmp_path_factory):
    return write_paused_edf(tmp_path_factory.mktemp("paused") / "a.edf")


@given(start=st.integers(-300, 2800), length=st.integers(0, 3000))
def test_random_access_agrees_with_reading_through(paused, start, length):
    whole = np.full((7000, 10), np.nan, np.float32)
    whole[300 + np.r_[:500, 2000:2500]] = read(paused)[1].data
    with open_recording(paused) as opened:
        assert_array_equal(opened.read(start, start + length), whole[300 + start :][:length])


def test_a_flat_start_does_not_hide_a_wrong_unit(tmp_path):
    values = eeg(1500)
    values[3:800] = 0
    info, heard = read(write_edf(tmp_path / "a.edf", values, unit="V"))
    assert_allclose(heard.data, values, atol=0.01)
    assert "corrected to uV" in info.notes[0]


def test_rate_flag_moves_markers_with_their_samples(tmp_path):
    info, heard = read(write_edf(tmp_path / "a.edf", eeg(1000), annotations=[(2, 1, "x")]), rate_hz=500)
    assert (info.rate_hz, heard.markers) == (500, [(1, "x", 0.5)])


def test_brainvision_segments_are_joints_and_any_of_its_files_opens_it(tmp_path):
    (eeg(1000) * 10).astype("<i2").tofile(tmp_path / "a.eeg")
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    (tmp_path / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=10\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\n" + "".join(f"Ch{n}={label},,0.1,µV\n" for n, label in enumerate(LABELS, 1)),
        encoding="utf-8",
    )
    (tmp_path / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20200101100000000000\nMk2=New Segment,,401,1,0,20200101100500000000\n"
    )
    for name in ("a.vhdr", "a.eeg", "a.vmrk"):
        _, heard = read(tmp_path / name)
        assert_allclose(heard.data, eeg(1000), atol=0.11)
        assert heard.gaps == [(400, 0)]
    assert [path.name for path in tmp_path.iterdir() if is_recording(path)] == ["a.vhdr"]


def test_fif_keeps_positions_triggers_joints_and_times_after_a_crop(tmp_path):
    info = mne.create_info([*LABELS, "STI 014", "VEOG"], 250, ["eeg"] * 10 + ["stim", "eog"])
    values = np.column_stack([eeg(1000) * 1e-6, 3 * (np.arange(1000) == 500), np.zeros(1000)])
    raw = mne.io.RawArray(values.T, info, verbose="error").set_montage("colin27_1005")
    raw.set_annotations(mne.Annotations([3], [0.5], ["blink"])).crop(1)
    mne.concatenate_raws([raw.copy(), raw.copy()]).save(tmp_path / "a_raw.fif", verbose="error")
    info, heard = read(tmp_path / "a_raw.fif")
    assert_allclose(heard.data[:750], eeg(1000)[250:], rtol=1e-5)
    assert_allclose(info.positions_mm["O2"], raw.info["chs"][9]["loc"][:3] * 1000, atol=1e-3)
    assert (info.labels, heard.gaps, heard.markers[:2]) == (LABELS, [(750, 0)], [(1, "3", 0), (2, "blink", 0.5)])


def test_eeglab_with_its_data_inside_and_a_boundary(tmp_path):
    fields = {"nbchan": 10, "pnts": 1000, "trials": 1, "srate": 250.0, "xmin": 0.0, "data": eeg(1000).T}
    fields["chanlocs"] = np.array([(label,) for label in LABELS], dtype=[("labels", object)])
    fields["event"] = np.array([("boundary", 300.5), ("tone", 501.0)], dtype=[("type", object), ("latency", float)])
    scipy.io.savemat(tmp_path / "a.set", {"EEG": fields}, appendmat=False)
    _, heard = read(tmp_path / "a.set")
    assert_allclose(heard.data, eeg(1000), rtol=1e-5)
    assert (heard.gaps, heard.markers[-1]) == ([(300, 0)], (2, "tone", 0))


def test_matlab_matrix_with_and_without_its_rate_and_labels(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"seg": eeg(500).T})
    with pytest.raises(RtbeamError, match=r"--rate HZ.*10 labels with --montage"):
        read(path)
    assert_array_equal(read(path, rate_hz=200)[1].data, eeg(500))
    scipy.io.savemat(path, {"data": {"trial": eeg(500), "fsample": 200, "label": np.array(LABELS, dtype=object)}})
    info, heard = read(path)
    assert (info.rate_hz, info.labels) == (200, LABELS)
    assert_array_equal(heard.data, eeg(500))


@pytest.mark.parametrize("suffix", ["edf", "xdf", "xdfz", "trc", "mat", "vhdr", "fif", "set", "eeg", "nedf", "txt", ""])
@pytest.mark.parametrize("content", [b"", b"Dear colleague,\n" * 500], ids=["empty", "text"])
def test_what_is_no_recording_gets_one_line(tmp_path, suffix, content):
    (path := tmp_path / f"letter.{suffix}").write_bytes(content)
    with pytest.raises(RtbeamError, match=r"\A[^\n]*letter[^\n]*\.\Z"):
        open_recording(path)


def test_missing_file_and_folder(tmp_path):
    for path, message in [(tmp_path / "a.edf", "does not exist"), (tmp_path, "rtbeam batch")]:
        with pytest.raises(RtbeamError, match=message):
            open_recording(path)


@pytest.mark.parametrize(
    "name",
    [
        "uncleaned/S001R03.edf",
        "formats/MB0400FU.EDF",
        "formats/MB0400FU.EEG",
        "formats/biosemi64_2048Hz.bdf",
        "formats/subsecond_starttime.edf",
        "formats/test.vhdr",
        "formats/test_raw.set",
        "formats/egi_dig_raw.fif",
        "high-rate/testdata.nedf",
    ],
)
def test_public_recordings_read_in_pieces_as_mne_reads_them_whole(shared_data, monkeypatch, name):
    monkeypatch.setattr(recording, "PIECE_VALUES", 50_001)
    info, heard = read(shared_data / name)
    raw = mne.io.read_raw(shared_data / name, preload=True, verbose="error")
    assert_allclose(heard.data, raw.get_data(list(info.labels)).T * 1e6, rtol=1e-6, atol=1e-6)
    assert info.notes == ()
    assert {text for text in raw.annotations.description if text[0] != "+"} <= {marker[1] for marker in heard.markers}


def test_public_micromed_reads_as_in_neo(shared_data):
    info, heard = read(path := shared_data / "formats/File_micromed_1.TRC")
    (neo := MicromedRawIO(str(path))).parse_header()
    columns = [neo.header["signal_channels"]["name"].tolist().index(label) for label in info.labels]
    assert_allclose(heard.data, neo.rescale_signal_raw_to_float(neo.get_analogsignal_chunk())[:, columns], atol=1e-3)
    assert list(info.left_out) == ["Trig"]  # analogue: the codes are stored apart from it
    assert_allclose([marker[0] for marker in heard.markers], neo.get_event_timestamps()[0] / 256, atol=1e-3)


def test_micromed_cut_is_a_gap_that_moves_later_markers(shared_data, tmp_path):
    _, whole = read(source := shared_data / "formats/File_micromed_1.TRC")
    content = bytearray(source.read_bytes())
    [at] = struct.unpack_from("<I", content, content.index(b"TRONCA") + 8)
    struct.pack_into("<4I", content, at, 256, 0, 256 + 400 + 512, 400)  # per segment: its time, and its stored sample
    (tmp_path / "cut.trc").write_bytes(content)
    _, heard = read(tmp_path / "cut.trc")
    assert_array_equal(heard.data, whole.data)
    assert heard.gaps == [(400, 512)]
    assert_allclose([m[0] for m in heard.markers], np.add([m[0] for m in whole.markers], [0, 0, 2, 2]), atol=1e-3)


def test_public_xdf_reads_as_in_pyxdf(shared_data):
    _, heard = read(path := shared_data / "formats/gtec_usbamp_switch.xdf")
    streams = pyxdf.load_xdf(path)[0]
    [signal] = [stream for stream in streams if stream["info"]["type"] == ["EEG"]]
    assert_array_equal(heard.data, signal["time_series"])
    stamps = np.sort(np.concatenate([stream["time_stamps"] for stream in streams if stream is not signal]))
    rows = (stamps - signal["time_stamps"][0]) * signal["info"]["effective_srate"]
    assert heard.gaps == []
    assert_allclose([marker[0] for marker in heard.markers], rows / 256, atol=0.01)


def test_public_recording_with_a_wrong_unit_is_corrected(shared_data):
    info, heard = read(path := shared_data / "epileptic/temporal-spikes.edf")
    assert "corrected to uV" in info.notes[0]
    assert_array_equal(heard.data, read(path, unit="uV")[1].data)
