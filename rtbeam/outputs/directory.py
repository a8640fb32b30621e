"""Which files of a folder are rtbeam's own, who may replace them, and whether a run is writing them."""

import json
import os
import re
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.outputs.disk import PARTIAL

if sys.platform != "win32":
    import fcntl

RUN, ALERTS, EVENTS, SIDECAR, CHANNELS, REVIEW = (
    "run.json", "events.jsonl", "events.tsv", "events.json", "channels.tsv", "review.tsv",
)  # fmt: skip
INPUT = "input.xdf"
LANE_FILES = {"broadband": "virtual.edf", "ripple": "virtual_ripple.edf"}
_LATER = {REVIEW, "sources.tsv", "sources.json", "report.html"}
"""What other commands add."""
_SINGLE = {RUN, ALERTS, EVENTS, SIDECAR, CHANNELS, *_LATER}
_NUMBER = re.compile(r"-\d{4,}(?=\.\w+$)")


def numbered(name: str, number: int) -> str:
    """Return the name of a signal file's continuation: `virtual.edf`, `virtual-0002.edf`, ..."""
    return name if number == 1 else name.replace(".", f"-{number:04d}.")


def series(folder: Path, name: str) -> list[Path]:
    """Return a signal file and its continuations, in order."""
    paths = [path for path in folder.iterdir() if _NUMBER.sub("", path.name) == name]
    return sorted(paths, key=lambda path: (len(path.name), path.name))


def own_files(folder: Path) -> list[Path]:
    """Return the files that bear the names of results."""
    if not folder.is_dir():
        return []
    signals = {INPUT, *LANE_FILES.values()}
    return sorted(
        path
        for path in folder.iterdir()
        if path.name.removesuffix(PARTIAL) in _SINGLE or _NUMBER.sub("", path.name) in signals
    )


def replaced_files(out: Path, *, rebuild: bool) -> list[Path]:
    """Return what a new run replaces. A rebuild leaves what it cannot make again, and what rests on that alone."""
    spared = {ALERTS, INPUT, *_LATER} if rebuild else set()
    return [path for path in own_files(out) if _NUMBER.sub("", path.name) not in spared]


def check_out(out: Path, overwrite: bool, *, input_path: Path | None = None, rebuild: bool = False) -> None:
    """Refuse, before any work is done, a folder that cannot take new results."""
    if out.exists() and not out.is_dir():
        raise RtbeamError(f"{out} is a file, and results need a folder. Give another --out.")
    if is_being_written(out):
        raise _busy(out)
    if not (old := [path for path in replaced_files(out, rebuild=rebuild) if path.suffix != PARTIAL]):
        return
    if input_path and any(path.exists() and path.samefile(input_path) for path in old):
        raise RtbeamError(f"Results in {out} would replace their own input, {input_path.name}. Give another --out.")
    if not rebuild and not _made_by_rtbeam(out):
        raise RtbeamError(f"{old[0]} is in the way, and rtbeam did not write it. Move it, or give another --out.")
    if not overwrite:
        remedy = f"make them again ({INPUT}, {ALERTS} and {REVIEW} stay)" if rebuild else "replace them"
        raise RtbeamError(f"{out} already holds results. Give another --out, or add --overwrite to {remedy}.")


def _made_by_rtbeam(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / RUN).read_bytes())["software"]["name"] == "rtbeam")
    except (OSError, ValueError, KeyError, TypeError):
        # A crash may leave only the two files that outlast one.
        return all((folder / name).exists() for name in (ALERTS, INPUT))


def clear(out: Path, *, rebuild: bool) -> None:
    """Remove earlier results. A reader's verdicts cannot be made again, so they are only moved aside."""
    if not rebuild:
        _remove_maps(out)
    # run.json goes last: it is what marks the others as rtbeam's if this is interrupted.
    for path in sorted(replaced_files(out, rebuild=rebuild), key=lambda path: path.name == RUN):
        if path.name == REVIEW:
            path.rename(next(old for n in count(1) if not (old := out / f"review-old-{n}.tsv").exists()))
        else:
            path.unlink()


def _remove_maps(out: Path) -> None:
    """Remove the pictures and volumes that `rtbeam localize` has listed, and their folder if that empties it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = {out / name for name in json.loads((out / "sources.json").read_bytes())["files"]}
        for path in listed.intersection((out / "sources").iterdir()):
            path.unlink()
        (out / "sources").rmdir()


class FolderLock:
    """Held while a run writes a folder. The system lets go of it when the process dies.

    Windows has no such lock, but lets nobody move the files that a run has open. Some network disks have neither.
    """

    def __init__(self, folder: Path, *, shared: bool = False) -> None:
        self._descriptor: int | None = None
        if sys.platform != "win32":
            self._descriptor = os.open(folder, os.O_RDONLY)
            # A reader holds the lock for an instant to test it, so a writer tries more than once.
            for _ in range(1 if shared else 10):
                try:
                    fcntl.flock(self._descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
                except BlockingIOError:
                    time.sleep(0 if shared else 0.02)
                    continue
                except OSError:
                    pass  # this disk has no locks
                return
            self.release()
            raise _busy(folder)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def is_being_written(folder: Path) -> bool:
    if sys.platform == "win32":
        try:
            (folder / ALERTS).rename(folder / ALERTS)
        except OSError as error:
            return error.winerror == 32  # a run has it open
    try:
        FolderLock(folder, shared=True).release()
    except RtbeamError:
        return True
    except FileNotFoundError:
        pass
    return False


def _busy(folder: Path) -> RtbeamError:
    return RtbeamError(f"Another rtbeam is writing to {folder}. Wait for it to end, or give another --out.")
