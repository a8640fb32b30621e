import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.signal import Marker
from rtbeam.outputs.edf import record_shape
from rtbeam.outputs.reader import Results
from tests.outputs.runs import START, Run, virtual_uv

pytestmark = pytest.mark.filterwarnings("error")


@given(rate_hz=st.floats(100, 50_000))
def test_any_rate_is_off_by_less_than_a_fiftieth_of_a_second_a_day(rate_hz):
    count, seconds = record_shape(rate_hz)
    assert len(f"{seconds:.6f}") == 8
    assert abs(count / seconds / rate_hz - 1) * 86400 < 0.02


@pytest.mark.parametrize("rate_hz", [128, 2048, 250.5, 499.83, 1000 / 3, 600.614990234375])
def test_mne_and_edfio_read_the_samples_rate_and_events(tmp_path, rate_hz):
    with Run(tmp_path, rate_hz) as run:
        run.feed(2)
        run.alert(1.25)
        run.feed(1.3)
        run.alert(3.2, "ripple")
    for name, scale in (("virtual.edf", 1), ("virtual_ripple.edf", 0.2)):
        truth = scale * virtual_uv(0, run.index)
        raw, edf = mne.io.read_raw_edf(tmp_path / name, verbose="warning"), edfio.read_edf(tmp_path / name)
        assert raw.ch_names == list(edf.labels) == ["focus-1", "grid-1"]
        assert raw.info["sfreq"] == pytest.approx(rate_hz, rel=1e-8)
        assert raw.info["meas_date"] == START
        assert edf.is_continuous
        np.testing.assert_allclose(1e6 * raw.get_data().T[: run.index], truth, atol=1e-3)
        np.testing.assert_allclose(edf.signals[1].data[: run.index], truth[:, 1], atol=1e-3)
        assert [(note.onset, note.text) for note in edf.annotations[:2]] == [(1.25, "spike"), (3.2, "ripple")]
        assert list(raw.annotations.description) == ["spike", "ripple", "BAD_ACQ_SKIP: padding"]
        assert raw.annotations.onset[2] == pytest.approx(run.index / rate_hz, abs=1e-5)


def test_a_microvolt_ripple_and_a_large_spike_both_fit_and_clipping_is_counted(tmp_path):
    ripple = np.sin(np.arange(1000)[:, None] * [0.7, 1.1]).astype(np.float32)
    spike = np.zeros_like(ripple)
    spike[10:14, 0] = 3000, -3000, 4000, -1e9
    with Run(tmp_path, 1000) as run:
        run.write(spike, ripple)
    stored = edfio.read_edf(tmp_path / "virtual_ripple.edf").signals[0].data
    assert np.std(stored - ripple[:, 0]) < 0.01 * np.std(ripple)
    stored = edfio.read_edf(tmp_path / "virtual.edf").signals[0].data
    np.testing.assert_allclose(stored[9:14], [0, 3000, -3000, 3276.7, -3276.7], atol=1e-6)
    assert Results(tmp_path).run["clipped_samples"] == {"broadband": 2, "ripple": 0}


def test_a_flood_of_markers_displaces_no_alert_and_stays_in_the_table(tmp_path):
    with Run(tmp_path) as run:
        for second in range(4):
            for step in range(200):
                run.writer.marker(Marker(f"code \x14{step}\0", second + step / 200))
            run.feed(1)
            run.alert(second + 0.9)
    notes = edfio.read_edf(tmp_path / "virtual.edf").annotations
    assert [note.onset for note in notes if note.text == "spike"] == [0.9, 1.9, 2.9, 3.9]
    assert notes[0].text == "marker: code 0"
    results = Results(tmp_path)
    assert len(notes) + results.run["annotations_left_out"] == 804
    assert len(results.markers) == 800
