import mne
import numpy as np
import pytest

import rtbeam
from rtbeam.inputs.signal import Marker
from rtbeam.outputs.reader import Results
from tests.outputs.runs import START, Run, patient_uv, virtual_uv


def test_results_open_as_one_raw_across_files_and_gaps(tmp_path):
    with Run(tmp_path) as run:
        run.writer.marker(Marker("eyes open", 0.25, 1))
        run.feed(2.5)
        kept, rejected = run.alert(1.5), run.alert(2)
        run.gap(100)
        run.feed(2.25)
        run.alert(103.5, "ripple")
    Results(tmp_path).set_verdict(rejected["id"], "rejected")
    raw = rtbeam.read_results(tmp_path)
    assert (raw.n_times, raw.info["meas_date"], raw.preload) == (run.index, START, False)
    np.testing.assert_allclose(raw.info["chs"][1]["loc"][:3], [-0.05, 0.01, 0.04])
    assert [(note["onset"], note["duration"], note["description"]) for note in raw.annotations] == [
        (0.25, 1, "marker: eyes open"), (1.5, 0, "spike"), (2.5, 100, "BAD_ACQ_SKIP"), (103.5, 0, "ripple"),
    ]  # fmt: skip
    assert raw.annotations.extras[1]["id"] == kept["id"]
    truth = virtual_uv(0, run.index)
    truth[500:20_500] = 0
    np.testing.assert_allclose(raw.get_data(units="uV").T, truth, atol=1e-3)
    picked = raw.copy().pick(["grid-1"]).crop(103, 104)
    np.testing.assert_allclose(picked.get_data(units="uV")[0], truth[20_600:20_801, 1], atol=1e-3)
    events, names = mne.events_from_annotations(raw, regexp="spike", verbose="error")
    epochs = mne.Epochs(raw, events, names, 0, 0.1, baseline=None, verbose="error")
    np.testing.assert_allclose(epochs.get_data(units="uV")[0].T, truth[300:321], atol=1e-3)
    ripple = rtbeam.read_results(tmp_path, "ripple")
    np.testing.assert_allclose(ripple.get_data(stop=500, units="uV").T, truth[:500] / 5, atol=1e-3)


def test_a_raw_goes_through_the_pipeline_in_one_call():
    labels, data_uv = patient_uv()
    info = mne.create_info([*labels, "STI 014"], 250, ["eeg"] * 19 + ["ecg", "stim"])
    info["bads"] = ["O1"]
    raw = mne.io.RawArray(np.vstack([data_uv.T.astype(float) * 1e-6, np.zeros(5000)]), info, 1000, verbose="error")
    virtual = rtbeam.process_raw(raw)

    pipeline = rtbeam.Pipeline(labels, 250, rtbeam.Settings(exclude=("O1",)))
    result = pipeline.process(data_uv)
    peaks = [round(250 * event.peak_s) for event in result.events + pipeline.finish()]
    np.testing.assert_allclose(virtual.get_data(units="uV").T, result.virtual, atol=1e-3)
    assert peaks
    assert list(mne.events_from_annotations(virtual, verbose="error")[0][:, 0] - 1000) == peaks
    with pytest.raises(rtbeam.RtbeamError, match="no ripple lane"):
        rtbeam.process_raw(raw, lane="ripple")
