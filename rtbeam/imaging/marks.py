"""A reader's own marks: a BIDS events table, or the annotations of an EDF+ file."""

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.events import EventType
from rtbeam.imaging.epochs import KINDS, Mark
from rtbeam.textfile import read_table

LONGEST_S = 1.0
"""A longer mark is a stretch of the recording, and says nothing of where the peak is."""
_WORDS: dict[EventType, str] = {
    "ripple": r"ripple|\bhfos?\b",
    "gamma": r"gamma",
    "spike": r"^\(unlabelled\)$|spike|sharp|\b(ied|sw|spk)s?\b",
}
_DENIAL = r"\b(no|not|non|false|artefact|artifact|rejected)\b"
_UNLABELLED = "(unlabelled)"
_MISSING = ("", "n/a", "na", "nan", "-")


class _Row(NamedTuple):
    label: str
    peak_s: float
    duration_s: float
    focus: int | None = None
    id: str | None = None


def read_marks(path: Path, labels: Sequence[str], duration_s: float) -> tuple[list[Mark], list[str]]:
    """Return the marks in order of time, and sentences on what was made of the file.

    `labels` holds TEXT or TEXT=TYPE; if there are any, only marks with those labels count.
    """
    rows = list(_annotations(path) if path.suffix.lower() in (".edf", ".bdf") else _table(path))
    if not rows:
        raise RtbeamError(f"{path} holds no marks. Give a BIDS events table, or an EDF+ file with annotations.")
    found = Counter(row.label for row in rows)
    types = _chosen_types(labels, found, path) if labels else {label: _type_of(label) for label in found}
    typed = [(kind, row) for row in rows if (kind := types.get(row.label))]
    if not typed:
        raise RtbeamError(f"no label in {path} names a spike, ripple or gamma: {_some(found)}. Choose with --label.")
    late = [row.peak_s for _, row in typed if not 0 <= row.peak_s <= duration_s]
    if late:
        raise RtbeamError(
            f"{path} has a mark at {late[0]:g} s, and the recording lasts {duration_s:g} s. Give this recording's "
            "marks, in seconds from its start."
        )
    marks = {
        (kind, row.peak_s): Mark(kind, row.peak_s, row.duration_s, row.focus, row.id)
        for kind, row in typed
        if row.duration_s <= LONGEST_S
    }
    n_long = sum(row.duration_s > LONGEST_S for _, row in typed)
    if not marks:
        raise RtbeamError(f"every mark in {path} lasts over {LONGEST_S:g} s. Mark single events, in seconds.")
    notes = [
        f"Taken as {kind}s: {_some(taken)}."
        for kind in KINDS
        if (taken := Counter(row.label for each, row in typed if each == kind))
    ]
    if others := Counter(row.label for row in rows if not types.get(row.label)):
        notes.append(f"Other marks, left out: {_some(others)}. Add one with --label.")
    if n_long:
        notes.append(f"Marks over {LONGEST_S:g} s long, left out: {n_long}.")
    if n_twice := len(typed) - n_long - len(marks):
        notes.append(f"Marks that repeat another, left out: {n_twice}.")
    return sorted(marks.values(), key=lambda mark: mark.peak_s), notes


def _plain(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def _type_of(label: str) -> EventType | None:
    text = re.sub(r"[_\d]", " ", label)
    if re.search(_DENIAL, text):
        return None
    return next((kind for kind, words in _WORDS.items() if re.search(words, text)), None)


def _chosen_types(labels: Sequence[str], found: Counter[str], path: Path) -> dict[str, EventType | None]:
    types: dict[str, EventType | None] = {}
    for label in map(_plain, labels):
        text, _, wanted = label.rpartition("=")
        kind = next((kind for kind in KINDS if text and kind == wanted.strip()), None)
        text = text.strip() if kind else label
        if text not in found:
            raise RtbeamError(f"--label {text!r} matches no mark in {path}. Its labels are {_some(found)}.")
        types[text] = kind or _type_of(text) or "spike"
    return types


def _some(counts: Counter[str]) -> str:
    shown = [f"{label[:40]!r} ({count})" for label, count in counts.most_common(6)]
    return ", ".join(shown) + (f" and {len(counts) - 6} more labels" if len(counts) > 6 else "")


def _annotations(path: Path) -> Iterator[_Row]:
    import edfio

    try:
        with warnings.catch_warnings(action="ignore"):
            file = edfio.read_bdf(path) if path.suffix.lower() == ".bdf" else edfio.read_edf(path)
            annotations = file.annotations
    except OSError:
        raise
    except Exception:  # a damaged header fails in many ways
        raise RtbeamError(f"cannot read the annotations of {path}. Check that it is a whole EDF+ file.") from None
    for onset_s, duration_s, text in annotations:
        yield _Row(_plain(text), onset_s + (duration_s or 0) / 2, duration_s or 0.0)


def _table(path: Path) -> Iterator[_Row]:
    rows = read_table(path, max_bytes=100_000_000)
    names = [
        [re.sub(r"[\s-]+", "_", re.sub(r"\s*[(\[](s|sec)[)\]]$", "", _plain(c))) for c in row] for row in rows[:20]
    ]
    first = next((index for index, row in enumerate(names) if "onset" in row), None)
    if first is None:
        raise RtbeamError(f"{path} has no 'onset' column. Give a BIDS events table: onset, duration, trial_type.")
    header = names[first]
    for name in ("onset", "duration", "peak", "trial_type"):
        if header.count(name) > 1:
            raise RtbeamError(f"{path} has two {name!r} columns. Keep one.")
    label_column = next((name for name in ("trial_type", "description", "label", "type") if name in header), None)
    for number, cells in enumerate(rows[first + 1 :], 1):
        where = f"{path}, mark {number}"
        if len(cells) > len(header):
            raise RtbeamError(f"{where}: {len(cells)} cells under {len(header)} headings. Set cells apart with tabs.")
        row = {name: cell for name, cell in zip(header, cells, strict=False) if cell.lower() not in _MISSING}
        onset_s, duration_s, peak_s, focus = (
            _number(row, name, where) for name in ("onset", "duration", "peak", "focus")
        )
        if onset_s is None:
            raise RtbeamError(f"{where}: no onset. Give it in seconds, or remove the row.")
        if (duration_s := duration_s or 0.0) < 0 or (focus is not None and (focus < 0 or focus % 1)):
            raise RtbeamError(f"{where}: a duration cannot be negative, and a focus is a whole number. Correct it.")
        label = _plain(row.get(label_column, "n/a")) if label_column else _UNLABELLED
        peak_s = onset_s + duration_s / 2 if peak_s is None else peak_s
        yield _Row(label, peak_s, duration_s, None if focus is None else int(focus), row.get("id"))


def _number(row: dict[str, str], name: str, where: str) -> float | None:
    if name not in row:
        return None
    try:
        if math.isfinite(value := float(row[name])):
            return value
    except ValueError:
        pass
    raise RtbeamError(f"{where}: {name} is {row[name][:30]!r}. Write a plain number, with times in seconds.")
