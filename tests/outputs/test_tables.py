import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam.inputs.signal import Marker
from rtbeam.outputs.reader import Results
from rtbeam.outputs.tables import cell, cell_text
from tests.outputs.runs import Run


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_events_follow_bids_even_when_a_marker_comes_late(tmp_path):
    with Run(tmp_path) as run:
        run.feed(3)
        run.alert(2.5)
        run.alert(2.25, "ripple", focus=None)
        run.feed(20)
        run.writer.marker(Marker("spike", 1, 0.5))
    table = rows(tmp_path / "events.tsv")
    assert [list(row.values())[:7] for row in table] == [
        ["1", "0.5", "marker", "n/a", "n/a", "n/a", "n/a"],
        ["2.22", "0.06", "ripple", "2.25", "50", "-1.5", "20"],
        ["2.47", "0.06", "spike", "2.5", "50", "-1.5", "20"],
    ]
    assert list(table[0])[:7] == ["onset", "duration", "trial_type", "peak", "x", "y", "z"]
    assert [(row["marker"], row["focus"], row["on_spike"]) for row in table] == [
        ("spike", "n/a", "n/a"), ("n/a", "n/a", "false"), ("n/a", "1", "n/a"),
    ]  # fmt: skip
    sidecar = json.loads((tmp_path / "events.json").read_bytes())
    assert list(sidecar) == list(table[0])
    assert sidecar["trial_type"]["HED"]["spike"] == "(Epileptiform-interictal-activity, Spike)"
    assert [event.peak_s for event in Results(tmp_path).events] == [2.25, 2.5]


@pytest.mark.parametrize("text", ["=1+1", "+49", "-x", "@SUM(A1)", "'quoted", '"open', "n/a", "<b>é</b>", "a\u2028b"])
def test_a_marker_is_text_in_a_spreadsheet_and_comes_back_as_it_was(tmp_path, text):
    with Run(tmp_path) as run:
        run.writer.marker(Marker(f"\t{text}\r\n", 0.5))
        run.feed(1)
        run.alert(0.75)
    marker, alert = rows(tmp_path / "events.tsv")
    assert marker["marker"][0] not in "=+-@"
    assert alert["amplitude_uv"] == "-81.5"
    assert Results(tmp_path).markers == [Marker(text.replace("\u2028", " "), 0.5)]


@given(st.text())
def test_any_text_makes_one_harmless_cell(text):
    assert len(cell(text).splitlines()) == 1
    assert "\t" not in cell(text)
    assert cell(text)[0] not in "=+-@"
    assert cell(cell_text(cell(text))) == cell(text)
