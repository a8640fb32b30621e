"""The real window on a folder that `rtbeam process` wrote."""

import shutil
import signal

import mne
import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from rtbeam.cli import main
from rtbeam.monitor.review import ReviewBed
from rtbeam.monitor.window import Window
from rtbeam.outputs.reader import Results


@pytest.fixture(scope="module")
def processed(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("review") / "results"
    with pytest.raises(SystemExit, match="0"):
        main(["process", str(recording), "--out", str(out)])
    return out


@pytest.fixture
def folder(processed, tmp_path):
    return shutil.copytree(processed, tmp_path / "results")


def test_marks_are_saved_and_the_next_visit_resumes_after_them(folder, show):
    ids = [event.id for event in Results(folder).events]
    window = show(ReviewBed(Results(folder)))
    window.press("A", "R", "A", "P", "U")
    assert Results(folder).verdicts == {ids[0]: "accepted", ids[1]: "rejected"}
    assert [event.id for event in Results(folder).kept_events] == [ids[0], *ids[2:]]
    assert window.page.header.state.text().endswith(f"2 of {len(ids)} marked")
    window.close()

    page = show(ReviewBed(Results(folder))).page
    assert page.selected.event.id == ids[2]
    assert page.header.badge.text() == "REVIEW · not live"
    QTest.mouseClick(page.card.verdicts["rejected"], Qt.LeftButton)
    assert Results(folder).verdicts[ids[2]] == "rejected"


def test_the_double_banana_is_what_mne_makes_of_the_file(folder, recording, show):
    page = show(ReviewBed(Results(folder))).page
    page.toolbar.notch.value = ()
    upper, signals = page.traces.sections[0], page.bed.signals
    shown_uv = signals.mixed("scalp", upper.matrix, upper.band, 5000, 7000)
    pairs = [row.name.split("-") for row in upper.rows[:18]]
    raw = mne.io.read_raw_edf(recording, preload=True, verbose="error")
    raw = mne.set_bipolar_reference(raw, *map(list, zip(*pairs, strict=True)), verbose="error")
    raw.filter(1, 70, method="iir", phase="forward", iir_params={"order": 2, "ftype": "butter"}, verbose="error")
    expected_uv = 1e6 * raw.get_data([row.name for row in upper.rows[:18]], 5000, 7000).T
    assert [row.name for row in upper.rows[:2]] == ["Fp1-F7", "F7-T7"]
    np.testing.assert_allclose(shown_uv[:, :18], expected_uv, atol=0.3)


def test_the_trend_takes_the_page_to_where_it_is_clicked(folder, show):
    page = show(ReviewBed(Results(folder))).page
    plot = page.trend.plot
    x = plot.mapFromScene(plot.getViewBox().mapViewToScene(QPoint(20, 1))).x()
    QTest.mouseClick(plot.viewport(), Qt.LeftButton, pos=QPoint(x, plot.height() // 3))
    assert page.traces.edge_s == pytest.approx(25, abs=0.2)


def test_a_mark_that_cannot_be_saved_is_not_shown_as_saved(folder, show):
    window = show(ReviewBed(Results(folder)))
    first = window.page.selected
    (folder / "review.tsv").unlink(missing_ok=True)
    (folder / "review.tsv").mkdir()
    window.press("A")
    assert (window.page.selected, first.verdict) == (first, None)
    assert window.page.alarms.lines[0].message.text().startswith("The mark was not saved")


def test_without_its_input_a_folder_still_shows_the_virtual_channels(folder, show, until):
    run = folder / "run.json"
    run.write_text(run.read_text().replace("patient.edf", "moved.edf"))
    page = show(ReviewBed(Results(folder))).page
    until(lambda: "no longer at" in page.alarms.lines[0].message.text())
    excerpt = page.card.shown[1]
    assert np.isnan(excerpt.before_uv).all()
    assert np.abs(excerpt.after_uv).max() > 5


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["nowhere"], "not a folder"),
        ([".", "--bed", "b"], "one or the other"),
        (["--bed", "a/#"], "cannot be a bed id"),
    ],
)
def test_bad_arguments_get_one_line(args, cause, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(["monitor", *args])
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_the_command_opens_the_window_and_ctrl_c_closes_it(folder, until):
    titles = []

    def interrupt():
        [window] = (
            widget for widget in QApplication.topLevelWidgets() if isinstance(widget, Window) and widget.isVisible()
        )
        titles.append(window.windowTitle())
        window.show_keys()
        signal.raise_signal(signal.SIGINT)

    QTimer.singleShot(0, interrupt)
    with pytest.raises(SystemExit, match="0"):
        main(["monitor", str(folder)])
    assert titles == ["rtbeam: review of results (research software, not a medical device)"]
