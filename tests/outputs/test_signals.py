import edfio
import mne
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.recording import open_recording
from rtbeam.inputs.signal import Marker
from rtbeam.outputs import signals
from rtbeam.outputs.reader import Results
from tests.outputs.runs import CLOCK_OFFSET_S, Run, input_uv, virtual_uv


@pytest.fixture
def short_hours(monkeypatch):
    monkeypatch.setattr(signals, "FILE_S", 5.0)


def notes(path):
    return [(note.onset, note.duration, note.text) for note in edfio.read_edf(path).annotations]


def test_pyxdf_reads_the_raw_stream_and_its_markers_and_no_name(tmp_path, caplog):
    with Run(tmp_path) as run:
        run.feed(6)
        run.writer.marker(Marker("Augen öffnen", 5.5, lsl_time=1012.5))
        run.feed(6)
    streams = {each["info"]["name"][0]: each for each in pyxdf.load_xdf(tmp_path / "input.xdf")[0]}
    assert not [record for record in caplog.records if record.levelname in ("WARNING", "ERROR")]
    np.testing.assert_array_equal(streams["amp"]["time_series"][:, :-1], 2 * input_uv(0, 2400))
    np.testing.assert_allclose(streams["amp"]["time_stamps"], 1000 + CLOCK_OFFSET_S + np.arange(2400) / 200, atol=1e-4)
    assert streams["markers"]["time_series"] == [["Augen öffnen"]]
    assert streams["markers"]["time_stamps"] == pytest.approx([1012.5])
    assert not [path for path in tmp_path.iterdir() if b"Patient Name" in path.read_bytes()]


def test_a_short_gap_is_annotated_zeros_and_a_long_one_begins_new_files(tmp_path):
    with Run(tmp_path) as run:
        run.feed(1)
        run.gap(0.5)
        run.feed(1)
        run.gap(200_000)
        run.alert(2.25)  # was pending when the gap began
        run.feed(2)
        run.alert(200_003.5)
    first = edfio.read_edf(tmp_path / "virtual.edf").signals[0].data
    assert (first[200:300] == 0).all()
    np.testing.assert_allclose(first[300:500], virtual_uv(300, 500)[:, 0], atol=1e-3)
    assert notes(tmp_path / "virtual.edf") == [
        (1, 0.5, "BAD_ACQ_SKIP: the amplifier stalled"), (2.25, None, "spike"), (2.5, 0.5, "BAD_ACQ_SKIP: padding"),
    ]  # fmt: skip
    assert notes(tmp_path / "virtual_ripple-0002.edf") == [(1, None, "spike")]
    assert [gap[:2] for gap in Results(tmp_path).gaps] == [(1, 1.5), (2.5, 200_002.5)]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 100_000


@pytest.mark.parametrize("live", [True, False])
def test_only_a_live_run_continues_its_files_each_hour(tmp_path, short_hours, live):
    with Run(tmp_path, live=live) as run:
        run.feed(5.5)
        run.alert(4.9)
        run.feed(6.5)
    raws = [mne.io.read_raw_edf(path, verbose="error") for path in sorted(tmp_path.glob("virtual[-.]*"), key=stem)]
    assert [raw.n_times for raw in raws] == ([1000, 1000, 400] if live else [2400])
    np.testing.assert_allclose(1e6 * np.hstack([raw.get_data() for raw in raws]).T, virtual_uv(0, 2400), atol=1e-3)
    assert list(raws[0].annotations.onset) == [4.9]
    stored = [pyxdf.load_xdf(path, select_streams=1)[0][0] for path in sorted(tmp_path.glob("input*"), key=stem)]
    assert [len(stream["time_stamps"]) for stream in stored] == ([1000, 1000, 400] if live else [])


def stem(path):
    return path.stem


@given(
    rate_hz=st.sampled_from([200, 250.5]),
    steps=st.lists(
        st.tuples(st.sampled_from([0, 0.3, 4.7, 61.2]), st.floats(0.02, 7), st.integers(20, 900)), max_size=5
    ),
)
def test_every_sample_comes_back_at_its_index_whatever_the_gaps_and_blocks(tmp_path_factory, rate_hz, steps):
    out, stretches = tmp_path_factory.mktemp("run"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signals, "FILE_S", 4.0)
        with Run(out, rate_hz) as run:
            for gap_s, seconds, block in [(None, 1.5, 64), *steps]:
                if gap_s is not None:
                    run.gap(gap_s)
                start = run.index
                run.feed(seconds, block)
                stretches.append(slice(start, run.index))
    with Results(out) as results:
        assert results.n_samples == run.index
        for read, make in ((results.read_virtual, virtual_uv), (results.read_input, input_uv)):
            truth = make(0, run.index + 50)
            expected = np.full_like(truth, np.nan)
            for rows in stretches:
                expected[rows] = truth[rows]
            np.testing.assert_allclose(read(0, len(truth) / rate_hz), expected, atol=1e-3)
            np.testing.assert_allclose(read(-1, 0.5)[round(rate_hz) :], expected[: round(rate_hz / 2)], atol=1e-3)


def test_keeping_events_stores_the_seconds_around_them_and_nothing_else(tmp_path):
    with Run(tmp_path, keep="events") as run:
        for seconds, peak_s in ((21, 20.5), (2, 22.5), (37, 59.5)):
            run.feed(seconds)
            run.alert(peak_s)
    edf = edfio.read_edf(tmp_path / "virtual.edf")
    assert (edf.reserved, edf.num_data_records) == ("EDF+D", 9 + 4)
    [stream], _ = pyxdf.load_xdf(tmp_path / "input.xdf", select_streams=1, dejitter_timestamps=False)
    assert len(stream["time_stamps"]) == 13 * 200
    assert [note.text for note in edf.annotations] == ["spike"] * 3
    with Results(tmp_path) as results:
        assert results.holes() == [(0, 17), (26, 56)]
        for start, stop in ((17, 26), (56, 60)):
            np.testing.assert_allclose(
                results.read_virtual(start, stop), virtual_uv(200 * start, 200 * stop), atol=1e-3
            )
            np.testing.assert_array_equal(results.read_input(start, stop), input_uv(200 * start, 200 * stop))
        assert np.isnan(results.read_input(26, 56)).all()


def test_removing_one_hour_of_the_input_moves_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "FILE_S", 2.0)
    with Run(tmp_path) as run:
        run.feed(1)
        run.gap(0.5)
        run.feed(6.5)
    (tmp_path / "input-0002.xdf").unlink()
    expected_uv = input_uv(0, 1600)
    expected_uv[200:300] = expected_uv[400:800] = np.nan
    with Results(tmp_path) as results:
        np.testing.assert_array_equal(results.read_input(0, 8), expected_uv)
    with open_recording(tmp_path / "input-0004.xdf") as last:
        np.testing.assert_array_equal(last.read(1200, 1600), expected_uv[1200:])
        assert "1200 samples of the run before input-0004.xdf are missing" in last.info.notes[0]
