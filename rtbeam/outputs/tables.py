"""The tab-separated tables of a results folder, with cells that a spreadsheet takes for what they are."""

import csv
import heapq
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rtbeam.errors import RtbeamError
from rtbeam.events import VirtualChannel
from rtbeam.inputs.signal import Marker
from rtbeam.outputs.directory import CHANNELS, EVENTS, SIDECAR
from rtbeam.outputs.disk import AppendFile, replace_file
from rtbeam.outputs.messages import Message

MISSING = "n/a"
MAX_CELL = 10_000
LATE_S = 10.0
"""Rows wait this long for earlier ones, since BIDS wants them in the order of their onsets."""
CHANNEL_COLUMNS = ("name", "type", "units", "sampling_frequency", "kind", "x", "y", "z", "region")
_FORMULA = ("=", "+", "-", "@", "'")


def _column(description: str, units: str | None = None, **more: Any) -> dict[str, Any]:
    return {"Description": description} | ({"Units": units} if units else {}) | more


_FINDING = "(Epileptiform-interictal-activity, {})"
COLUMNS = {
    "onset": _column("From the input's first sample. For an alert: its peak less half its duration.", "s"),
    "duration": _column("The length of the spike, the oscillation or the marker.", "s"),
    "trial_type": _column(
        "What the row is. Alerts were found by a program, and no reader has confirmed them.",
        Levels={
            "spike": "An alert: a spike or sharp wave.",
            "ripple": "An alert: an oscillation of 80-250 Hz.",
            "gamma": "An alert: an oscillation of 40-80 Hz.",
            "marker": "No alert: an annotation or trigger that came with the input.",
        },
        HED={
            "spike": _FINDING.format("Spike"),
            "ripple": _FINDING.format("High-frequency-oscillation"),
            "gamma": _FINDING.format("Gamma-activity"),
        },
    ),
    "peak": _column("The peak's sample index over the nominal rate; for an oscillation, its centre.", "s"),
    "x": _column("The source's position in the head frame: towards the right ear.", "mm"),
    "y": _column("The source's position in the head frame: towards the nose.", "mm"),
    "z": _column("The source's position in the head frame: upwards.", "mm"),
    "id": _column("The alert's unique name, as in events.jsonl and review.tsv."),
    "region": _column("The source's side and lobe."),
    "focus": _column("The number of the group of events with this scalp field."),
    "score": _column("0 to 1; rises with the chance that the event is real."),
    "electrode": _column("The scalp maximum."),
    "amplitude_uv": _column("Signed size at that electrode, from baseline, against the average reference.", "µV"),
    "channel": _column("The virtual channel that shows it best."),
    "frequency_hz": _column("An oscillation's frequency.", "Hz"),
    "cycles": _column("An oscillation's number of cycles."),
    "on_spike": _column(
        "Whether an oscillation rides on a spike.", Levels={"true": "It does.", "false": "It does not."}
    ),
    "time": _column("The peak in UTC."),
    "lsl_time": _column("The peak, or the marker, on the LSL clock of the machine that ran rtbeam.", "s"),
    "marker": _column("A marker's text. An apostrophe is put before one that begins with = + - @ or an apostrophe."),
}


def cell(value: object) -> str:
    """Return a value as one line that no spreadsheet runs as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".") if math.isfinite(value) else MISSING
    if isinstance(value, str):
        text = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", value).split())[:MAX_CELL]
        return "'" + text if text.startswith(_FORMULA) or text == MISSING else text or MISSING
    return MISSING if value is None else str(value)


def cell_text(text: str) -> str:
    """Return the text that `cell` was given."""
    return "" if text == MISSING else text.removeprefix("'")


def tsv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def read_rows(path: Path, columns: Iterable[str] = ()) -> Iterator[dict[str, str]]:
    """Yield the rows of a table that rtbeam wrote, less a last one that is still being written."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader((line for line in file if line.endswith("\n")), delimiter="\t", restval=MISSING)
        if not set(rows.fieldnames or ()).issuperset(columns):
            raise RtbeamError(f"{path} is no longer as rtbeam wrote it. Process the input again, and edit only copies.")
        yield from rows


def write_channels(folder: Path, channels: Sequence[VirtualChannel], rate_hz: float) -> None:
    rows: list[Iterable[object]] = [CHANNEL_COLUMNS]
    for channel in channels:
        position = [round(float(mm), 1) for mm in channel.position_mm] if channel.position_mm else [None] * 3
        rows.append((channel.name, "MISC", "µV", rate_hz, channel.kind, *position, channel.region))
    replace_file(folder / CHANNELS, tsv(rows))


class EventsTable:
    """events.tsv, which grows with the run, and its sidecar."""

    def __init__(self, folder: Path) -> None:
        replace_file(folder / SIDECAR, json.dumps(COLUMNS, indent=2, ensure_ascii=False) + "\n")
        self._path = folder / EVENTS
        self._file = AppendFile(self._path, tsv([COLUMNS]).encode())
        self._waiting: list[tuple[float, str]] = []
        self._last_s = -math.inf
        self._in_order = True

    def alert(self, alert: Message) -> None:
        peak_s, duration_s = alert["peak_s"], alert["duration_s"]
        row = {"onset": max(0.0, peak_s - duration_s / 2), "duration": duration_s, "trial_type": alert["type"]}
        self._add(alert | row | {"peak": peak_s} | dict(zip("xyz", alert["position_mm"], strict=True)))

    def marker(self, marker: Marker) -> None:
        row = {"onset": float(marker.time_s), "duration": float(marker.duration_s), "trial_type": "marker"}
        self._add(row | {"marker": marker.text, "lsl_time": marker.lsl_time})

    def flush(self, now_s: float) -> None:
        while self._waiting and self._waiting[0][0] <= now_s - LATE_S:
            onset_s, line = self._waiting[0]
            self._file.append(line.encode(errors="replace"))
            heapq.heappop(self._waiting)
            self._in_order &= onset_s >= self._last_s
            self._last_s = onset_s

    def close(self) -> None:
        try:
            self.flush(math.inf)
        finally:
            self._file.close()
        if not self._in_order:
            header, *lines = self._path.read_text(encoding="utf-8").splitlines(keepends=True)
            replace_file(self._path, header + "".join(sorted(lines, key=lambda line: float(line.partition("\t")[0]))))

    def _add(self, row: Message) -> None:
        heapq.heappush(self._waiting, (row["onset"], tsv([map(row.get, COLUMNS)])))
