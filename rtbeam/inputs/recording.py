"""Open a recording of any format, and read it in pieces."""

import os
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.inputs.channels import Selection
from rtbeam.inputs.formats.reader import Reader
from rtbeam.inputs.signal import Gap, Item, Marker, Samples
from rtbeam.inputs.triggers import Triggers
from rtbeam.inputs.units import has_signal
from rtbeam.settings import Settings, overlaid

PIECE_VALUES = 2**18

_MNE = "mne_raw.MneReader"
_READERS = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), "edf.EdfReader"),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), "xdf.XdfReader"),
    ".trc": "micromed.MicromedReader",
    ".mat": "matlab.MatlabReader",
    **dict.fromkeys((".vhdr", ".ahdr", ".fif", ".fif.gz", ".set", ".eeg", ".gdf", ".cnt", ".mff", ".nedf"), _MNE),
    **dict.fromkeys((".cdt", ".lay", ".nxe", ".mefd"), _MNE),
}
COMPANIONS = {
    **dict.fromkeys((".eeg", ".dat", ".vmrk"), ".vhdr"),
    **dict.fromkeys((".21e", ".log", ".pnt"), ".eeg"),  # Nihon Kohden
    ".fdt": ".set",
}
"""The endings of a recording's other files, each with that of the file which opens it."""


class Recording:
    """An open recording. Iterating it yields samples, gaps and markers in order, from the start each time."""

    def __init__(self, path: Path, reader: Reader, settings: Settings) -> None:
        self._path, self._reader = path, reader
        if reader.n_rows <= 0:
            raise RtbeamError(f"{path} holds no samples. Check that it was copied whole.")
        stored = reader.stored
        settings = overlaid(stored.settings, settings) if stored else settings
        self._selection = Selection(reader.description, settings)
        self._piece = max(1, PIECE_VALUES // len(reader.description.channels))
        self._breaks = reader.breaks
        # Each unbroken stretch's first and last row in the file, and its first index on the sample clock.
        self._rows = [0, *(joint.row for joint in self._breaks), reader.n_rows]
        missing = np.cumsum([0, *(joint.n_missing for joint in self._breaks)], dtype=object).tolist()
        self._indices: list[int] = [row + n for row, n in zip(self._rows, missing, strict=False)]
        self._opening = self._first_second()
        info, self._conversion = self._selection.settle(self._opening)
        if stored and stored.conversion and _reading_of(settings) == _reading_of(stored.settings):
            notes = ("Using the settings of the run that recorded it, except where you give others.",)
            info, self._conversion = replace(stored, settings=info.settings, notes=notes), stored.conversion
        self.info = replace(
            info,
            name=path.name,
            source="file",
            speed=1.0,
            n_samples=reader.n_rows + missing[-1],
            left_out=reader.left_out | info.left_out,
            notes=(*reader.notes, *info.notes),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.resources.close()

    def _raw(self, start: int, stop: int) -> NDArray[Any]:
        with _reading(self._path):
            return self._reader.read(start, min(stop, self._reader.n_rows))

    def _first_second(self) -> NDArray[Any]:
        """Return the first second that is not flat, or else the very first."""
        length = round(self._selection.rate_hz)
        seconds = (self._raw(start, start + length) for start in range(0, self._reader.n_rows, length))
        return next((raw for raw in seconds if has_signal(raw[:, self._selection.columns])), self._raw(0, length))

    def __iter__(self) -> Iterator[Item]:
        rate_hz = self.info.rate_hz
        stretch = (self._reader.marker_rate_hz or self._reader.description.rate_hz) / rate_hz
        with _reading(self._path):
            markers = [Marker(m.text, m.time_s * stretch, m.duration_s * stretch) for m in self._reader.markers()]
        markers.sort(key=lambda marker: marker.time_s)
        triggers, n_sent = Triggers(self._selection, self._opening), 0
        for part, first_index in enumerate(self._indices):
            if part:
                yield Gap.of(self._breaks[part - 1].n_missing, rate_hz, self._breaks[part - 1].reason)
            first, last = self._rows[part : part + 2]
            for start in range(first, last, self._piece):
                raw = self._raw(start, min(start + self._piece, last))
                index = first_index + start - first
                yield Samples(self._conversion.apply(raw))
                n_due = bisect_left(markers, (index + len(raw)) / rate_hz, key=lambda marker: marker.time_s)
                codes = [] if self._reader.stored else triggers.find(raw)  # a run has stored its own
                found = [Marker(code, (index + row) / rate_hz) for row, code in codes]
                yield from sorted(markers[n_sent:n_due] + found, key=lambda marker: marker.time_s)
                n_sent = n_due
        yield from markers[n_sent:]

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """Return the samples from index `start` up to `stop`, in µV. Gaps, and whatever lies outside, are NaN."""
        data_uv = np.full((max(stop - start, 0), len(self.info.labels)), np.nan, dtype=np.float32)
        for part in range(max(bisect_right(self._indices, start) - 1, 0), bisect_left(self._indices, stop)):
            shift = self._indices[part] - self._rows[part]
            low, high = max(start, self._indices[part]), min(stop, self._rows[part + 1] + shift)
            if low < high:
                data_uv[low - start : high - start] = self._conversion.apply(self._raw(low - shift, high - shift))
        return data_uv


def open_recording(path: str | Path, settings: Settings | None = None) -> Recording:
    """Open a recording. Use the result in a `with` block."""
    path = Path(path)
    if not os.path.exists(path):  # noqa: PTH110 (Path's raises on a name that is too long)
        raise RtbeamError(f"{path} does not exist. Check the path.")
    path = _header_of(path) or path
    if path.is_dir() and _suffix(path) is None:
        raise RtbeamError(f"{path} is a folder. Give one recording, or use 'rtbeam batch' for all that it holds.")
    module, name = _READERS.get(_suffix(path) or "", _MNE).split(".")
    reader: Reader = getattr(import_module(f"rtbeam.inputs.formats.{module}"), name)()
    settings = settings or Settings()
    try:
        with _reading(path):
            reader.open(path, settings)
        return Recording(path, reader, settings)
    except BaseException:
        reader.resources.close()
        raise


def open_raw(raw: Any, settings: Settings | None = None) -> Recording:
    """Read an `mne.io.Raw` as a recording, with the positions of its montage."""
    from rtbeam.inputs.formats.mne_raw import MneReader

    reader = MneReader()
    reader.adopt(raw, Path("Raw"), digitised=True)
    return Recording(Path("Raw"), reader, settings or Settings())


def is_recording(path: Path) -> bool:
    """Say whether `path` is named like a recording, and is no companion or continuation of another."""
    first = re.fullmatch(r"(input)-\d{4,}(\.xdf)|(.+)-\d+(\.fif(?:\.gz)?)", path.name)
    is_continuation = first is not None and path.with_name("".join(filter(None, first.groups()))).exists()
    is_model = re.search(r"[-_](bem|bem-sol|trans|fwd|inv|cov|src|ave|epo|eve|ica|head|fiducials)\.fif", path.name)
    return _suffix(path) is not None and _header_of(path) is None and not is_continuation and not is_model


def _reading_of(settings: Settings) -> tuple[object, ...]:
    return settings.device, settings.unit, settings.rate_hz


def _suffix(path: Path) -> str | None:
    return next((suffix for suffix in _READERS if path.name.lower().endswith(suffix)), None)


def _header_of(path: Path) -> Path | None:
    suffix = COMPANIONS.get(path.suffix.lower())
    headers = [path.with_suffix(suffix), path.with_suffix(suffix.upper())] if suffix else []
    return next(filter(Path.is_file, headers), None)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one line."""
    try:
        yield
    except RtbeamError:
        raise
    except Exception as error:
        if _suffix(path) is None:
            raise RtbeamError(
                f"{path} is not a recording that rtbeam can read. Give an EDF, BDF, BrainVision, XDF, FIF, EEGLAB, "
                "Micromed or Nihon Kohden file, or another that MNE reads."
            ) from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise RtbeamError(
            f"cannot read {path} ({cause}). Check that it is a whole recording, with its companion files beside it."
        ) from error
