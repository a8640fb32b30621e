"""`format-1/` was written once by `runs.Run`. Never write it again: it stands for the folders that users hold."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rtbeam import RtbeamError, Settings
from rtbeam.inputs.signal import Marker
from rtbeam.outputs.reader import Results
from tests.outputs.runs import CHANNELS, FOCUS, LABELS, event, input_uv, virtual_uv

STORED = Path(__file__).with_name("format-1")


def test_a_folder_of_format_1_opens():
    with Results(STORED) as results:
        assert (results.state, results.duration_s, results.settings) == ("finished", 2, Settings())
        assert results.kept_events == [event(0.5, id="0a1b2c3d-spike-500", lsl_time=1007.5)]
        assert results.events[1].frequency_hz == 120
        assert (results.channels, results.foci, results.layout.labels) == (CHANNELS, (FOCUS,), LABELS)
        assert results.markers == [Marker("eyes open", 0.25, 0.5, 1007.25)]
        assert (results.holes(), results.bad_channels) == ([(1, 1.5)], [("T7", 2, 2, "flat")])
        np.testing.assert_allclose(results.read_virtual(1.5, 2, "ripple"), virtual_uv(150, 200) / 5, atol=1e-3)
        np.testing.assert_array_equal(results.read_input(1.5, 2), input_uv(150, 200))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("run.json", b'"format_version": 1', b'"format_version": 2', "format version 2.*Upgrade"),
        ("run.json", b'"gaps"', b"", "run.json is damaged.*Rebuild"),
        ("run.json", b'"gaps"', b'"gap"', "has no 'gaps'"),
        ("events.jsonl", b"alert/1", b"alert/2", "line 1.*Upgrade"),
        ("events.jsonl", b'"type":"ripple"', b"", "line 2"),
        ("events.tsv", b"\t", b";", "events.tsv is no longer as rtbeam wrote it"),
        ("virtual.edf", b"first_sample", b"other_writer", "virtual.edf is damaged"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused_in_one_line(tmp_path, name, old, new, cause):
    folder = shutil.copytree(STORED, tmp_path / "results")
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new))

    def read():
        results = Results(folder)
        return results.events, results.markers, results.read_virtual(0, 1)

    with pytest.raises(RtbeamError, match=cause):
        read()


def test_what_is_no_results_folder_or_no_lane_is_named(tmp_path):
    with pytest.raises(RtbeamError, match=r"has no run\.json"):
        Results(tmp_path)
    with pytest.raises(RtbeamError, match="is not a folder"):
        Results(STORED / "run.json")
    with pytest.raises(RtbeamError, match="no gamma lane"):
        Results(STORED).read_virtual(0, 1, "gamma")
