"""`process` for many recordings: one task a file, and a table of what became of each."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

from rtbeam.errors import RtbeamError
from rtbeam.live.offline import Observer, process_file, run_id
from rtbeam.outputs.directory import ALERTS, CHANNELS, EVENTS, LANE_FILES, RUN, series
from rtbeam.outputs.disk import replace_file
from rtbeam.outputs.record import read_record
from rtbeam.outputs.tables import tsv
from rtbeam.settings import Settings

SUMMARY = "summary.tsv"
SAVE_S = 5.0


@dataclass(frozen=True)
class Row:
    """One line of summary.tsv."""

    file: str
    folder: str
    status: Literal["done", "skipped", "failed", "pending"]
    duration_s: float | None = None
    """Of signal, gaps left out."""
    n_channels: int | None = None
    spikes: int | None = None
    ripples: int | None = None
    """None, like `gamma`, where that lane was off."""
    gamma: int | None = None
    spikes_per_min: float | None = None
    foci: int | None = None
    main_region: str | None = None
    message: str | None = None


@dataclass(frozen=True)
class Task:
    """All that a worker needs. Its paths are absolute, since a worker's working folder is its own."""

    file: Path
    folder: Path
    settings: Settings
    overwrite: bool

    def row(self, status: Literal["failed", "pending"], message: str | None = None) -> Row:
        return Row(str(self.file), self.folder.name, status, message=message)


def run_task(task: Task, observer: Observer | None = None) -> Row:
    """Process one file unless that has been done. Whatever goes wrong ends up in the row."""
    try:
        earlier = None
        with suppress(RtbeamError):
            earlier = read_record(task.folder)
        same = earlier is not None and task.file.exists() and earlier["run"] == run_id(task.file, task.settings)
        if earlier and same and _is_complete(task.folder, earlier):
            return _row(task, earlier, "skipped")
        if earlier and not same and not task.overwrite and task.file.exists():
            raise RtbeamError("its folder holds results of another input, settings or version. Add --overwrite.")
        run = process_file(task.file, task.folder, task.settings, task.overwrite or same, observer)
        return _row(task, run, "done") if run["state"] == "finished" else task.row("pending", "interrupted")
    except RtbeamError as error:
        return task.row("failed", str(error))
    except Exception as error:  # one file must not stop the rest, even through a fault of rtbeam's own
        return task.row("failed", f"{type(error).__name__}: {error}")


def _is_complete(folder: Path, run: dict[str, Any]) -> bool:
    lanes = [LANE_FILES[lane] for lane in run["lanes"] if lane in LANE_FILES and run["settings"]["keep"] == "all"]
    there = all((folder / name).exists() for name in (RUN, ALERTS, EVENTS, CHANNELS))
    return run["state"] == "finished" and there and all(series(folder, name) for name in lanes)


def _row(task: Task, run: dict[str, Any], status: Literal["done", "skipped"]) -> Row:
    duration_s = (run["n_samples"] - sum(gap["n_samples"] for gap in run["gaps"])) / run["rate_hz"]
    spikes = run["alerts"].get("spike", 0)
    ripples, gamma = (run["alerts"].get(lane, 0) if lane in run["lanes"] else None for lane in ("ripple", "gamma"))
    main = max(run["foci"], key=lambda focus: sum(focus["counts"].values()), default=None)
    return replace(
        task.row("pending", " ".join(run["input"]["notes"])),
        status=status,
        duration_s=round(duration_s, 3),
        n_channels=len(run["channels"]["used"]),
        spikes=spikes,
        ripples=ripples,
        gamma=gamma,
        spikes_per_min=round(60 * spikes / duration_s, 2),
        foci=len(run["foci"]),
        main_region=main and main["region"],
    )


def run_batch(tasks: Iterable[Task], out: Path, rows: Iterator[Row], on_row: Callable[[Row], None]) -> list[Row]:
    """Gather the `rows` that workers make of `tasks`. The table lists every file from the start."""
    path, header = out / SUMMARY, [field.name for field in fields(Row)]
    if path.exists() and not path.read_bytes().startswith(tsv([header[:3]]).rstrip().encode()):
        raise RtbeamError(f"{path} is in the way, and rtbeam did not write it. Move it, or give another --out.")
    table = {task.folder.name: task.row("pending") for task in tasks}

    def save() -> float:
        out.mkdir(parents=True, exist_ok=True)
        replace_file(path, tsv([header, *map(astuple, table.values())]))
        return time.monotonic()

    saved_at = save()
    try:
        for row in rows:
            table[row.folder] = row
            on_row(row)
            if time.monotonic() - saved_at >= SAVE_S:
                saved_at = save()
    finally:
        save()
    return list(table.values())
