"""Writes a simulated patient as EDF+, with the truth beside it as BIDS events."""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.outputs.disk import PARTIAL, AppendFile, room_bytes, size_text
from rtbeam.outputs.edf import EdfLayout, EdfWriter
from rtbeam.outputs.tables import COLUMNS, tsv
from rtbeam.simulate.patient import Patient
from rtbeam.simulate.timing import REACH_S
from rtbeam.simulate.truth import Planted

FORMAT_VERSION = 1
_STEP_UV = 0.1
_PIECE_S = 4
_SHARED = ("peak", "x", "y", "z", "electrode", "amplitude_uv", "frequency_hz", "cycles", "on_spike")
_COLUMNS = {
    "onset": {"Description": "From the first sample.", "Units": "s"},
    "duration": {"Description": "For a spike, that of its main wave.", "Units": "s"},
    "trial_type": {"Description": "What was planted: spike, ripple, gamma, or the name of an artefact or normal wave."},
    "focus": {"Description": "The number of the simulated focus."},
} | {name: COLUMNS[name] for name in _SHARED}


def truth_path(path: Path) -> Path:
    """Where the truth of a recording goes: `sub-1_eeg.edf` and `sub-1.edf` both give `sub-1_events.tsv`."""
    return path.with_name(path.stem.removesuffix("_eeg") + "_events.tsv")


def _row(item: Planted) -> tuple[object, ...]:
    position_mm = [round(mm, 1) for mm in item.position_mm] if item.position_mm else [None] * 3
    amplitude_uv, hz, cycles = (
        value and round(value, 1) for value in (item.amplitude_uv, item.frequency_hz, item.cycles)
    )
    onset_s = max(item.onset_s, 0.0)
    span = onset_s, item.onset_s + item.duration_s - onset_s
    return (
        *span,
        item.kind,
        item.focus,
        item.peak_s,
        *position_mm,
        item.electrode,
        amplitude_uv,
        hz,
        cycles,
        item.on_spike,
    )


def write_recording(
    patient: Patient, path: Path, duration_s: int, overwrite: bool, progress: Callable[[float], None]
) -> Counter[str]:
    """Write in constant memory, and return the count of each kind. A fault leaves what was there before."""
    if path.suffix.lower() != ".edf":
        raise RtbeamError(f"{path} does not end in .edf, the only format that is written. Give it that ending.")
    finals = [path, truth_path(path), truth_path(path).with_suffix(".json")]
    for final in finals:
        if final.is_dir():
            raise RtbeamError(f"{final} is a folder. Choose another name.")
        if final.exists() and not overwrite:
            raise RtbeamError(f"{final} exists already. Choose another name, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if (needed := 2 * len(patient.labels) * patient.rate_hz * duration_s) > room_bytes(path.parent):
        raise RtbeamError(f"the disk has no room for {size_text(needed)}. Free some space, or shorten --duration.")
    partials = [final.with_name(final.name + PARTIAL) for final in finals]
    with ExitStack() as stack:
        for partial in partials:
            partial.unlink(missing_ok=True)
            stack.callback(partial.unlink, missing_ok=True)
        counts = _write(patient, partials[0], partials[1], duration_s, progress)
        sidecar = json.dumps(_COLUMNS | {"FormatVersion": FORMAT_VERSION}, indent=2, ensure_ascii=False)
        partials[2].write_text(sidecar + "\n", encoding="utf-8")
        for partial, final in zip(partials, finals, strict=True):
            partial.replace(final)
    return counts


def _write(
    patient: Patient, signal_path: Path, table_path: Path, duration_s: int, progress: Callable[[float], None]
) -> Counter[str]:
    layout = EdfLayout(patient.labels, patient.rate_hz, _STEP_UV, None, False, "Simulated electrode")
    # Electrode offsets would not fit in 16 bits.
    offsets_uv = np.round(patient.background(0, _PIECE_S).mean(0))
    counts: Counter[str] = Counter()
    with (
        closing(EdfWriter(signal_path, layout, 0)) as signal,
        closing(AppendFile(table_path, tsv([_COLUMNS]).encode())) as table,
    ):
        for start_s in range(0, duration_s, _PIECE_S):
            stop_s = min(start_s + _PIECE_S, duration_s)
            signal.write(patient.read(start_s, stop_s) - offsets_uv)
            near = patient.truth(start_s, min(stop_s + REACH_S, duration_s))
            begun = sorted(
                (item for item in near if start_s <= max(item.onset_s, 0) < stop_s), key=lambda item: item.onset_s
            )
            table.append(tsv(map(_row, begun)).encode())
            counts.update(item.kind for item in begun)
            progress(stop_s)
    return counts
