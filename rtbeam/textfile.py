"""Read the small text files that users write, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from rtbeam.errors import RtbeamError

MAX_BYTES = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
# `sep=` is Excel's hint. A spreadsheet's error, such as #N/A, is a spoilt cell and no comment.
_COMMENT = re.compile(r'(?i)[ "]*(#(?!N/A\b|[A-Z/0]+[!?]["\t;,])|sep=)')
_TOML_HINTS = (
    (r"[“”„‘’]", 'use straight quotes (")'),  # noqa: RUF001
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point"),
    (r"=.*\".*\\", "put a path with backslashes in single quotes"),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case"),
    (r"=.*;", "separate values with commas, and begin comments with #"),
    (r"=\s*[A-Za-zµ./~]", 'put text in quotes, as in key = "text"'),
)


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """Return a file's text, with plain line ends, spaces and minus signs."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise RtbeamError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > max_bytes:
        raise RtbeamError(
            f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Check that it is the right file."
        )
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise RtbeamError(f"{path}, line {line}: not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise RtbeamError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    text = re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFC", text))
    return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").replace("−", "-")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    for zeros, encoding in ((content[1::2], "utf-16-le"), (content[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return "utf-8"


def read_toml(path: str | Path) -> dict[str, Any]:
    """Return a TOML file's content. Keys come back in lower case, with underscores for hyphens."""
    text = read_text(path)
    try:
        return _plain_keys(tomllib.loads(text), path)
    except RecursionError:
        raise RtbeamError(f"{path} is nested too deeply. Check that it is the right file.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = next((hint for sign, hint in _TOML_HINTS if re.search(sign, line)), "write each line as key = value")
        if "overwrite" in str(error):
            hint = "give each key once"
        raise RtbeamError(f"{path} is not valid TOML: {str(error)[:120]}; {hint}.") from None


def _plain_keys(table: dict[str, Any], path: str | Path) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name in plain:
            raise RtbeamError(f"{path} sets {name[:40]!r} twice. Keep one.")
        plain[name] = _plain_keys(value, path) if isinstance(value, dict) else value
    return plain


def read_table(path: str | Path, max_bytes: int = MAX_BYTES) -> list[list[str]]:
    """Return the rows of a table whose cells are set apart by tabs, semicolons, commas or spaces.

    Cells are trimmed and decimal commas become points. Empty rows, trailing empty cells and `#` lines are dropped.
    """
    lines = {
        number: line
        for number, line in enumerate(read_text(path, max_bytes).split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    }
    separator = _separator(list(lines.values()))
    table = []
    for number, line in lines.items():
        try:
            row = _cells(line, separator)
        except csv.Error as error:
            raise RtbeamError(f"{path}, line {number}: {error}. Mend it, and keep each row on one line.") from None
        while row and not row[-1]:
            row.pop()
        table += [row] if row else []
    return table


def _cells(line: str, separator: str) -> list[str]:
    line = line.expandtabs() if separator == " " else line
    row = next(csv.reader([line.strip(" ") + "\n"], delimiter=separator, skipinitialspace=True))
    if row[-1].endswith("\n"):
        raise csv.Error("a quote is opened and never closed")
    cells = (cell.strip() for cell in row)
    return [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells]


def _separator(lines: list[str]) -> str:
    def is_usual(mark: str, among: list[str]) -> bool:
        return 2 * sum(mark in line for line in among) >= len(among) > 0

    for mark in "\t;":
        if is_usual(mark, lines):
            return mark
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    without_numbers = [" ".join(w for w in line.split() if not _DECIMAL_COMMA.fullmatch(w)) for line in unquoted]
    return "," if is_usual(",", without_numbers) else " "


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or lists them all."""
    choices = list(choices)
    near = get_close_matches(word[:80].lower(), choices, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(choices)}."


def check_keys(table: dict[str, Any], known: Iterable[str], path: str | Path, *, version: int | None = None) -> None:
    """Refuse unknown keys. With `version`, also take the `version` key out of `table`, and refuse a newer one."""
    if version is not None:
        found = table.pop("version", version)
        if type(found) is not int or found < 1:
            raise RtbeamError(f"{path}: version must be a whole number from 1. Write version = {version}.")
        if found > version:
            raise RtbeamError(f"{path} has format version {found}, and this rtbeam reads {version}. Upgrade rtbeam.")
    known = list(known)
    for key in table:
        if key not in known:
            raise RtbeamError(f"{path}: unknown setting {key[:40]!r}. {suggestion(key, known)}")
