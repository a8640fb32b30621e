import edfio
import numpy as np
import pytest

from rtbeam.errors import RtbeamError
from rtbeam.imaging.epochs import Mark
from rtbeam.imaging.marks import read_marks

TABLE = "onset\tduration\ttrial_type\n1.5\t0\tspike\n3\t0.25\tRipple\n5\tn/a\tXLSpike\n6\t0\teyes closed\n"
MARKS = [Mark("spike", 1.5, 0), Mark("ripple", 3.125, 0.25), Mark("spike", 5, 0)]


@pytest.fixture
def read(tmp_path):
    def run(text, *labels, encoding="utf-8"):
        (tmp_path / "marks.tsv").write_text(text, encoding=encoding, newline="")
        return read_marks(tmp_path / "marks.tsv", labels, 60)

    return run


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace("\t", ";").replace(".", ","), "utf-8-sig"),
        (TABLE.replace("\t", ","), "utf-8"),
        ("# a comment\n" + TABLE.replace("spike", "\uff53\uff50\uff49\uff4b\uff45"), "utf-8"),
        ("Marks of ward 3\n\n" + TABLE.replace("onset", "Onset (s)").replace("trial_type", "Trial Type"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    marks, notes = read(text, encoding=encoding)
    assert marks == MARKS
    assert "'eyes closed' (1)" in notes[-1]


def test_edf_annotations_are_marks_too(tmp_path):
    annotations = [
        edfio.EdfAnnotation(*each) for each in [(1.5, None, "IED"), (3, 0.25, "HFO"), (5, 0, "sharp wave T4")]
    ]
    edfio.Edf([edfio.EdfSignal(np.zeros(60), 1)], annotations=annotations).write(tmp_path / "marks.EDF")
    assert read_marks(tmp_path / "marks.EDF", (), 60)[0] == MARKS


def test_peak_focus_and_id_columns_are_used(read):
    marks, _ = read(
        "onset\tduration\ttrial_type\tpeak\tfocus\tid\n1\t0.2\tspike\t1.02\t3\ta-1\n2\t0\tspike\tn/a\tn/a\n"
    )
    assert marks == [Mark("spike", 1.02, 0.2, 3, "a-1"), Mark("spike", 2, 0)]


def test_labels_can_be_chosen_and_given_a_type(read):
    assert read(TABLE, "Eyes Closed", "xlspike=gamma")[0] == [Mark("gamma", 5, 0), Mark("spike", 6, 0)]


def test_denials_stretches_and_repeats_are_left_out_aloud(read):
    marks, notes = read("onset\tduration\ttrial_type\n1\t0\tnot a spike\n2\t20\tspikes\n3\t0\tspike\n3\t0\tspike\n")
    assert marks == [Mark("spike", 3, 0)]
    assert len(notes) == 4


@pytest.mark.parametrize(
    ("text", "labels", "complaint"),
    [
        ("", (), "no 'onset' column"),
        ("onset\tduration\n", (), "holds no marks"),
        ("onset\ttrial_type\n1500\tspike\n", (), "a mark at 1500 s, and the recording lasts 60 s"),
        ("onset\ttrial_type\n00:01:02\tspike\n", (), "mark 1: onset is '00:01:02'"),
        ("onset\ttrial_type\ninf\tspike\n", (), "onset is 'inf'"),
        ("onset\ttrial_type\n#VALUE!\tspike\n2\tspike\n", (), "onset is '#VALUE!'"),
        ("onset\ttrial_type\nn/a\tspike\n", (), "no onset"),
        ("onset,duration,trial_type\n1,5,0,spike\n", (), "4 cells under 3 headings"),
        ("onset\tduration\n1\t-1\n", (), "cannot be negative"),
        ("onset\tduration\n1\t70\n", (), "lasts over 1 s"),
        ("onset\ttrial_type\n1\tblink\n", (), "'blink' .* Choose with --label"),
        (TABLE, ("iglica",), "'iglica' matches no mark"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused(read, text, labels, complaint):
    with pytest.raises(RtbeamError, match=complaint):
        read(text, *labels)
