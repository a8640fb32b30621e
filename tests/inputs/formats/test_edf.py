from datetime import UTC, date, datetime, time

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.inputs import recording
from tests.inputs.rig import LABELS, eeg, read, write_edf, write_paused_edf


def test_edf_reads_as_in_mne(tmp_path):
    start = {"recording": edfio.Recording(startdate=date(2021, 3, 4)), "starttime": time(5, 6, 7, 250_000)}
    path = write_edf(tmp_path / "a.EDF", eeg(750), annotations=[(0.5, 1, "geöffnet"), (2, None, "x")], **start)
    info, heard = read(path)
    assert_allclose(heard.data, mne.io.read_raw_edf(path, verbose="error").get_data().T * 1e6, rtol=1e-6)
    assert heard.markers == [(0.5, "geöffnet", 1), (2, "x", 0)]
    assert (info.start_time, info.n_samples, info.notes) == (datetime(2021, 3, 4, 5, 6, 7, 250_000, UTC), 750, ())


def test_bdf_keeps_24_bits_and_its_status_becomes_markers(tmp_path):
    values = eeg(512).astype(float) - 20_000
    signals = [
        edfio.BdfSignal(column, 256, label=label, physical_dimension="uV", physical_range=(-262144, 262143))
        for label, column in zip(LABELS, values.T, strict=True)
    ]
    status = np.full(512, -7_000_000 & ~0xFFFF) + 9 * (np.arange(512) // 64 == 4)
    signals.append(edfio.BdfSignal(status.astype(float), 256, label="Status", physical_range=(-8388608, 8388607)))
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    info, heard = read(tmp_path / "a.bdf")
    assert_allclose(heard.data, values, atol=0.02, rtol=0)
    assert (heard.markers, info.notes) == ([(1.0, "9", 0)], ())


def test_pauses_become_gaps(tmp_path):
    info, heard = read(write_paused_edf(tmp_path / "a.edf"))
    assert (heard.gaps, heard.markers, info.n_samples) == ([(500, 1500)], [(8.5, "eyes open", 0.25)], 2500)


@pytest.mark.parametrize("ecg_hz", [125, 500, 320])
def test_mixed_rates_keep_the_eeg_rate_whatever_the_piece_size(tmp_path, monkeypatch, ecg_hz):
    def beat(rate_hz):
        return 100 * np.sin(2 * np.pi * np.arange(4 * rate_hz) / rate_hz)

    extra = [edfio.EdfSignal(beat(ecg_hz), ecg_hz, label="ECG", physical_dimension="uV")]
    extra += [edfio.EdfSignal(beat(500), 500, label=f"DC{n}", physical_dimension="uV") for n in range(12)]
    path = write_edf(tmp_path / "a.edf", eeg(1000), extra=extra)
    info, whole = read(path)
    monkeypatch.setattr(recording, "PIECE_VALUES", 777)
    assert_array_equal(read(path)[1].data, whole.data)
    assert (info.rate_hz, info.labels, len(info.left_out)) == (250, (*LABELS, "ECG"), 12)
    assert_allclose(whole.data[:, :10], eeg(1000), atol=0.01)
    assert_allclose(whole.data[:, 10], beat(250), atol=3)


def test_latin_1_in_annotations_and_units(tmp_path):
    path = write_edf(tmp_path / "a.edf", eeg(250), annotations=[(0, None, "geXffnet")])
    path.write_bytes(path.read_bytes().replace(b"geXff", b"ge\xf6ff").replace(b"uV      ", b"\xb5V      "))
    info, heard = read(path)
    assert (heard.markers, info.notes) == ([(0, "geöffnet", 0)], ())


@pytest.mark.parametrize(("count", "cut", "n_whole"), [(b"-1", 0, 4), (b"4 ", 100, 3), (b"2 ", 0, 4)])
def test_length_comes_from_the_file_size(tmp_path, count, cut, n_whole):
    content = (path := write_edf(tmp_path / "a.edf", eeg(1000))).read_bytes()
    path.write_bytes(content[:236] + count + content[238 : len(content) - cut])
    info, heard = read(path)
    assert_allclose(heard.data, eeg(1000)[: 250 * n_whole], atol=0.01)
    assert f"the {n_whole} whole records" in info.notes[0]


def test_every_damaged_header_is_read_or_refused_in_one_line(tmp_path):
    content = (path := write_edf(tmp_path / "a.edf", eeg(500), annotations=[(1, 1, "x")])).read_bytes()
    damaged = [content[:size] for size in (0, 100, 256, 1000, 256 * 12, 256 * 12 + 10)]
    fields = [*range(168, 252, 8), 236, 244, 252, *range(256 + 11 * 96, 256 + 11 * 136, 88), 256 + 11 * 216]
    for text in (b"0", b"-5", b"nan", b"1e-300", b"1e300", b"99999999", b"\xff\xfe"):
        damaged += [content[:at] + text.ljust(8) + content[at + 8 :] for at in fields]
    refusals = []
    for version in damaged:
        path.write_bytes(version)
        try:
            assert len(read(path)[1].data)
        except RtbeamError as error:
            refusals.append(str(error))
    assert len(refusals) > 20
    assert all("a.edf" in line and "\n" not in line for line in refusals)
