import json

import pytest

from rtbeam import RtbeamError
from rtbeam.outputs.directory import check_out
from rtbeam.outputs.reader import Results
from tests.outputs.runs import Run


def content(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    with Run(tmp_path) as run:
        run.feed(1)
        run.gap(100)
        run.feed(1)
        alert = run.alert(0.5)
    Results(tmp_path).set_verdict(alert["id"], "rejected")
    return tmp_path


def test_results_are_not_overwritten_unasked(folder):
    before = content(folder)
    with pytest.raises(RtbeamError, match="--overwrite"):
        Run(folder)
    assert content(folder) == before


def test_overwriting_removes_only_rtbeams_files_and_sets_the_review_aside(folder):
    (folder / "sources").mkdir()
    theirs = dict.fromkeys(["notes.txt", "virtual-copy.edf", "run-0002.json", "sources/mine.png"], b"mine")
    for name in [*theirs, "sources/map.png", "sources.tsv", "report.html"]:
        (folder / name).write_bytes(b"mine")
    (folder / "sources.json").write_text(json.dumps({"files": ["sources/map.png", "notes.txt"]}))
    theirs["review-old-1.tsv"] = (folder / "review.tsv").read_bytes()
    with Run(folder, live=False, overwrite=True) as run:
        run.feed(1)
    after = content(folder)
    assert theirs.items() <= after.items()
    assert after.keys() - theirs == {
        "run.json", "events.jsonl", "events.tsv", "events.json", "channels.tsv", "virtual.edf", "virtual_ripple.edf",
    }  # fmt: skip


@pytest.mark.parametrize("name", ["virtual.edf", "input-0002.xdf"])
def test_the_input_is_never_replaced(folder, name):
    with pytest.raises(RtbeamError, match="their own input"):
        check_out(folder, True, input_path=folder / ".." / folder.name / name)


def test_someone_elses_table_of_the_same_name_is_never_replaced(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\n")
    with pytest.raises(RtbeamError, match="rtbeam did not write it"):
        check_out(tmp_path, True)
    with pytest.raises(RtbeamError, match="is a file"):
        check_out(tmp_path / "events.tsv", True)


def test_a_folder_that_is_being_written_is_not_replaced(tmp_path):
    with Run(tmp_path), pytest.raises(RtbeamError, match="Another rtbeam"):
        Run(tmp_path, overwrite=True)
