"""review.tsv: a reader's verdicts, by alert id. The window writes it, and people edit it in spreadsheets."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal

from rtbeam.errors import RtbeamError
from rtbeam.outputs.disk import replace_file
from rtbeam.outputs.tables import MISSING, cell_text, tsv
from rtbeam.textfile import read_table

MAX_BYTES = 50_000_000
Verdict = Literal["accepted", "rejected"]
_WORDS: dict[str, Verdict | None] = {
    "accepted": "accepted", "accept": "accepted", "rejected": "rejected", "reject": "rejected", MISSING: None, "": None,
}  # fmt: skip


class Review:
    """The table as it stands. Columns that a reader has added, such as notes, are kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        rows = (read_table(path, MAX_BYTES) if path.exists() else []) or [["id", "verdict"]]
        names = ([name.lower() for name in row] for row in rows)
        top, header = next(((i, row) for i, row in enumerate(names) if {"id", "verdict"} <= set(row)), (0, []))
        if header.count("id") != 1 or header.count("verdict") != 1:
            raise RtbeamError(f"{path} needs a header with one column 'id' and one column 'verdict'. Add or mend it.")
        self._id, self._verdict = header.index("id"), header.index("verdict")
        self._header = rows[top]
        self._rows = [row + [""] * (len(header) - len(row)) for row in rows[top + 1 :] if row != self._header]

    def verdicts(self, ids: Collection[str]) -> dict[str, Verdict]:
        """Return the verdicts on the alerts with these ids. A row that cannot be one of them is an error."""
        verdicts: dict[str, Verdict] = {}
        for row in self._rows:
            name, word = row[self._id].lower(), row[self._verdict].lower()
            if word not in _WORDS:
                raise RtbeamError(
                    f"{self._path}: the verdict on {name[:40]!r} is {word[:40]!r}. Write accepted or rejected."
                )
            if verdict := _WORDS[word]:
                if name not in ids:
                    raise RtbeamError(f"{self._path}: no alert has the id {name[:40]!r}. Copy the id from events.tsv.")
                if verdicts.setdefault(name, verdict) != verdict:
                    raise RtbeamError(f"{self._path}: {name!r} is both accepted and rejected. Keep one row.")
        return verdicts

    def set(self, name: str, verdict: Verdict | None) -> None:
        """Store a verdict, or with None take it back."""
        rows = [row for row in self._rows if row[self._id].lower() == name]
        if not rows:
            rows = [[name if column == self._id else "" for column in range(len(self._header))]]
            self._rows += rows
        for row in rows:
            row[self._verdict] = verdict or ""
        replace_file(self._path, tsv(map(cell_text, row) for row in (self._header, *self._rows)))
