import pytest

from rtbeam.errors import RtbeamError
from rtbeam.textfile import read_table, read_text, read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (path := tmp_path / "a.toml").write_bytes(f'Unit = "µV"{end}mains-hz = 50{end}'.encode(encoding))
    assert read_toml(path) == {"unit": "µV", "mains_hz": 50}


@pytest.mark.parametrize(
    "text",
    [
        "Fp1\t-1.5\t2\nT 3\t0.25\t4",
        "Fp1,-1.5,2\n\nT 3, 0.25 ,4,\n,,",
        "sep=;\nFp1;-1,5;2\nT 3;0,25;4",
        '# measured, in mm\nFp1   −1,5  2 \n "T 3" 0,25 4',
        '"Fp1","-1,5","2"\n"T 3","0,25","4"',
    ],
)
def test_tables_read_alike(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert read_table(path) == [["Fp1", "-1.5", "2"], ["T 3", "0.25", "4"]]


def test_an_open_quote_does_not_swallow_the_rows_after_it(tmp_path):
    (path := tmp_path / "a.tsv").write_text('id\tnote\n\na\t"big one\nb\tsmall"')
    with pytest.raises(RtbeamError, match=r"line 3.*quote"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"a\n\xb5V", "line 2.*UTF-8"), (b"PK\3\4\0\0 workbook", "not a text file"), (b"a" * 1_000_001, "limit of 1 MB")],
    ids=["code page", "binary", "huge"],
)
def test_what_is_no_text_is_refused(tmp_path, content, message):
    (path := tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(RtbeamError, match=message):
        read_text(path)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("sensitivity = 0,7", "decimal point"),
        ("unit = “uV”", "straight quotes"),
        ("unit = uV", "in quotes"),
        ("gamma = True", "lower case"),
        (r'head = "C:\Users\head.npz"', "single quotes"),
        ("loading = 1", "once"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_toml_mistakes_name_their_cause(tmp_path, line, hint):
    (path := tmp_path / "a.toml").write_text(f"loading = 0.1\n{line}\n", encoding="utf-8")
    with pytest.raises(RtbeamError, match=hint):
        read_toml(path)
