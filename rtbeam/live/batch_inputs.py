"""Finds the recordings of a cohort, and names a results folder for each."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from rtbeam.inputs.recording import is_recording
from rtbeam.outputs.directory import ALERTS, INPUT


def find_recordings(paths: Iterable[Path], out: Path) -> dict[Path, Path]:
    """Return each recording's folder under `out`. A file that is named outright counts, whatever it may be."""
    found: dict[Path, Path] = {}
    for path in map(Path.absolute, paths):
        # Links are followed only to tell doubles: in a DataLad dataset they lead to files with hashes for names.
        for file in _search(path, {out.resolve()} - {path.resolve()}) if _is_container(path) else [path]:
            found.setdefault(file.resolve(), file)
    names = {file: _name(file) for file in found.values()}
    uses = Counter(name.casefold() for name in names.values())
    for file, name in names.items():
        if uses[name.casefold()] > 1:
            names[file] += "-" + hashlib.sha256(bytes(file.resolve())).hexdigest()[:8]
    return {file: out.absolute() / name for file, name in names.items()}


def _is_container(path: Path) -> bool:
    return path.is_dir() and not is_recording(path)  # an EGI recording is itself a folder


def _search(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    if (folder / ALERTS).exists():  # results: only a live run's stored input is a recording
        yield from filter(Path.exists, [folder / INPUT])
    elif (folder / "dataset_description.json").exists():  # BIDS: the subjects' EEG, and no derivatives or source data
        files = (file for depth in ("", "ses-*/") for file in folder.glob(f"sub-*/{depth}eeg/sub-*_eeg.*"))
        yield from filter(is_recording, sorted(files))
    else:
        try:
            entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        except OSError:
            yield folder  # it gets a row that says so
            return
        for entry in entries:
            if _is_container(entry):
                yield from _search(entry, seen)
            elif is_recording(entry):
                yield entry


def _name(file: Path) -> str:
    stem = file.parent.name if file.name == INPUT else Path(file.name.removesuffix(".gz")).stem
    return re.sub(r"[^\w-]+", "_", stem).strip("_-")[:100] or "recording"
