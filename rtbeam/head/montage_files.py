"""Reading the labels or positions that `--montage` names: a cap that MNE knows, or a file."""

import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.head.geometry import Array
from rtbeam.head.positions import Cap, Frame, to_head_frame
from rtbeam.head.sites import some
from rtbeam.textfile import read_table, read_text, suggestion

LabelList = list[str]
Renaming = dict[str, str]

# MNE's reader for each format that is not a plain table, and what the format says about its axes.
_READERS: dict[str, tuple[str, Frame]] = {
    ".fif": ("read_dig_fif", "head"),
    ".bvct": ("read_dig_captrak", "unknown"),
    ".xml": ("read_dig_egi", "unknown"),
    ".hpts": ("read_dig_hpts", "unknown"),
    ".dat": ("read_dig_dat", "unknown"),
    ".elc": ("read_custom_montage", "unknown"),
    **dict.fromkeys((".loc", ".locs", ".eloc", ".csd", ".elp", ".bvef"), ("read_custom_montage", "axes")),
}
_READ_AS_IS = (".fif", ".bvct", ".xml", ".bvef")
_NAME_COLUMNS = ("name", "label", "labels", "electrode", "electrodes", "site", "ch_name", "channel", "channels")
_MISSING = ("", "n/a", "na", "nan")


def read_montage(spec: str) -> Cap | LabelList | Renaming:
    """Return what a cap's name, a list of labels or a file holds."""
    path = Path(spec).expanduser()
    if len(spec) < 255 and path.is_file():
        return _read_with_mne(path) if path.suffix.lower() in _READERS else _read_rows(read_table(path), str(path))
    if re.search("[,;]", spec):
        return [label.strip() for label in re.split("[,;]", spec.strip(" ,;"))]
    if re.search(r"[/\\]|\.[A-Za-z]{2,4}$", spec):
        raise RtbeamError(f"--montage {spec[:200]}: no such file. Check the path.")
    return _split_words(spec.split()) if len(spec.split()) > 3 else _builtin(spec)


def _builtin(spec: str) -> Cap:
    import mne

    def plain(name: str) -> str:
        return re.sub(r"_1\.0$|[\s_-]", "", name.lower()).replace("standard", "colin27")

    names = [name for name in mne.channels.get_builtin_montages() if not name.startswith(("artinis", "standard"))]
    name = {plain(name): name for name in names}.get(plain(spec))
    if name is None:
        hint = suggestion(spec, [name.lower() for name in names])
        raise RtbeamError(f"--montage {spec[:40]!r} is not a cap, a file or a list of labels. {hint}")
    return to_head_frame(_points(mne.channels.make_standard_montage(name)), "axes", name, measured=False)


def _points(montage: Any) -> dict[str, Array]:
    found = montage.get_positions()
    return {name: found[name] for name in ("nasion", "lpa", "rpa") if found[name] is not None} | dict(found["ch_pos"])


def _read_with_mne(path: Path) -> Cap:
    import defusedxml.ElementTree  # noqa: F401  MNE's XML readers use it without importing it
    import mne

    suffix = path.suffix.lower()
    reader, frame = _READERS[suffix]
    options = {"head_size": None} if suffix == ".elc" else {}
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        plain = path if suffix == ".fif" else Path(folder, f"montage{suffix}")
        if suffix not in _READ_AS_IS:
            plain.write_text("".join(f"{line}\n" for line in read_text(path).split("\n") if line.strip()), "utf-8")
        elif plain != path:
            plain.write_bytes(path.read_bytes())
        try:
            points = _points(_read_fif(path) if suffix == ".fif" else getattr(mne.channels, reader)(plain, **options))
        except Exception as error:  # MNE raises many kinds for a file that holds something else
            raise RtbeamError(
                f"cannot read positions from {path} as a {suffix} file ({str(error)[:80]}). "
                "Save them as a table of name, x, y, z."
            ) from None
    return to_head_frame(points, frame, str(path))


def _read_fif(path: Path) -> Any:
    """Read a recording's or a forward solution's named positions, or else bare digitised points."""
    import mne

    try:
        montage = mne.io.read_info(path).get_montage()
    except ValueError:
        montage = None
    return montage or mne.channels.read_dig_fif(path)


def _number(cell: str) -> float | None:
    try:
        return np.nan if cell.lower() in _MISSING else float(cell)
    except ValueError:
        return None


def _read_rows(rows: list[list[str]], source: str) -> Cap | LabelList | Renaming:
    """Read a table of positions or labels. Its header is optional, and whatever stands above one is a title."""
    header: list[str] = []
    for i, row in enumerate(rows[:5]):
        words = [re.sub(r"[\s_]*[(\[].*|_(mm|cm|m)$", "", cell.lower()) for cell in row]
        if {"x", "y", "z"} <= set(words) or {"theta", "phi"} <= set(words) or words[0] in _NAME_COLUMNS:
            header, start = words, i + 1
    if header:
        rows = rows[start:]
    if not rows:
        raise RtbeamError(f"{source} holds no labels or positions. Write one electrode on each line.")
    name = next((header.index(word) for word in _NAME_COLUMNS if word in header), None)
    for wanted in (("x", "y", "z"), ("theta", "phi")):
        if set(wanted) <= set(header):
            columns = [header.index(word) for word in wanted]
            return _read_positions(rows, 0 if name is None and 0 not in columns else name, columns, source)
    usual = sorted(rows, key=len)[len(rows) // 2]
    numeric = [i for i, cell in enumerate(usual) if _number(cell) is not None]
    if len(numeric) >= 3 and len(rows) > 3:
        name = next((i for i in range(len(usual)) if i not in numeric), 0 if len(usual) > 3 else None)
        first = next(
            i for i, row in enumerate(rows) if len(row) >= len(usual) and _number(row[numeric[-1]]) is not None
        )
        return _read_positions(rows[first:], name, numeric[-3:], source)
    if len(rows) > 3 and all(len(row) == 2 for row in rows) and len({row[0] for row in rows}) == len(rows):
        return {row[0]: row[1] for row in rows} if header[:1] not in (["name"], ["label"]) else [row[0] for row in rows]
    if name is not None and len(header) > 1:
        return [row[name] if name < len(row) else "" for row in rows]
    return _split_words([cell for row in rows for cell in row])


def _split_words(words: Sequence[str]) -> LabelList:
    """Join again the labels that were split at the space after their type, as in `EEG Fp1`."""
    text = re.sub(r"(?im)^(eeg|pol)\n", r"\1 ", "\n".join(words))
    return re.sub(r"(?im)^(e[ck]g)\n(?=\1$)", r"\1 ", text).split("\n")


def _read_positions(rows: list[list[str]], name: int | None, columns: list[int], source: str) -> Cap:
    points: dict[str, Array] = {}
    for count, row in enumerate(rows, start=1):
        cells = row + [""] * (max(*columns, name or 0) + 1 - len(row))
        label = str(count) if name is None else cells[name]
        values = [_number(cells[column]) for column in columns]
        if None in values or 0 < np.isnan(np.array(values, dtype=float)).sum() < len(values):
            raise RtbeamError(f"{source}: the row {some(row, 6)} does not hold {len(columns)} numbers. Correct it.")
        if label.lower() == "headshape":
            continue
        if label.lower() in map(str.lower, points):
            raise RtbeamError(f"{source} gives {label[:24]!r} twice. Keep one row.")
        points[label] = np.array(values, dtype=np.float64)
    if len(columns) == 3:
        return to_head_frame(points, "unknown", source)
    theta, phi = np.radians(list(points.values())).T
    directions = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return to_head_frame(dict(zip(points, directions, strict=True)), "axes", source)
