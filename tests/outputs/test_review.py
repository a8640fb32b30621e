import pytest

from rtbeam import RtbeamError
from rtbeam.outputs.reader import Results
from tests.outputs.runs import Run

A, B, C = (f"0a1b2c3d-spike-{ms}" for ms in (250, 500, 750))


@pytest.fixture
def folder(tmp_path):
    with Run(tmp_path) as run:
        run.feed(1)
        for peak_s in (0.25, 0.5, 0.75):
            run.alert(peak_s)
    return tmp_path


def test_verdicts_last_can_be_taken_back_and_leave_rejected_alerts_out(folder):
    one, other = Results(folder), Results(folder)
    one.set_verdict(A, "accepted")
    other.set_verdict(B, "rejected")
    one.set_verdict(C, "rejected")
    one.set_verdict(C, None)
    assert Results(folder).verdicts == {A: "accepted", B: "rejected"}
    assert [event.id for event in Results(folder).kept_events] == [A, C]


@pytest.mark.parametrize(
    "content",
    [
        f"id\tverdict\n{A}\taccepted\n{B}\trejected\n{C}\n".encode(),
        f'\ufeffMy review;\r\n"Verdict";"ID"\r\n\r\nAccepted ;{A}\r\nREJECTED;{B.upper()}\r\n;\r\n'.encode(),
        f"id\tverdict\r\n{A}\taccept\r\n{B}\treject".encode("utf-16"),
    ],
)
def test_the_table_reads_the_same_however_it_was_saved(folder, content):
    (folder / "review.tsv").write_bytes(content)
    assert Results(folder).verdicts == {A: "accepted", B: "rejected"}


def test_a_readers_own_column_outlives_a_new_verdict(folder):
    (folder / "review.tsv").write_text(f"id,note,verdict\n{A},=a blink?,rejected\n")
    Results(folder).set_verdict(B, "accepted")
    assert (folder / "review.tsv").read_text() == f"id\tnote\tverdict\n{A}\t'=a blink?\trejected\n{B}\tn/a\taccepted\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{A}\trejected\n", "needs a header"),
        (f"id\tverdict\n{A}\tmaybe\n", "'maybe'"),
        (f'id\tverdict\tnote\n{A}\taccepted\t"big\n{B}\trejected\n', "never closed"),
        ("id\tverdict\nspike-250\trejected\n", "no alert has the id 'spike-250'"),
        (f"id\tverdict\n{A}\trejected\n{A}\taccepted\n", "both accepted and rejected"),
    ],
)
def test_a_verdict_that_cannot_be_understood_is_never_passed_over(folder, text, cause):
    (folder / "review.tsv").write_text(text)
    with pytest.raises(RtbeamError, match=cause):
        _ = Results(folder).kept_events


def test_a_review_of_tens_of_thousands_of_alerts_opens(folder):
    (folder / "review.tsv").write_text("id\tverdict\n" + f"{A}\trejected\n" * 50_000)
    assert Results(folder).verdicts == {A: "rejected"}
