"""Writing that leaves whole files when the disk fills or the power goes, and a forecast of when it will fill."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from rtbeam.events import Alarm

RESERVE_BYTES = 100e6
"""Left free of signal, so that alerts and tables still have room. On a small disk, a twentieth of it."""
WARNING_S = 4 * 3600.0
PARTIAL = ".partial"


class AppendFile:
    """A new file that grows by whole pieces, or not at all. Nothing waits in a buffer."""

    def __init__(self, path: Path, head: bytes = b"") -> None:
        self._file = path.open("xb", buffering=0)
        self.size = 0
        try:
            self.append(head)
        except OSError:
            self._file.close()
            path.unlink()
            raise
        _sync_folder(path.parent)

    def append(self, piece: bytes) -> None:
        try:
            self.write_at(self.size, piece)
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += len(piece)

    def write_at(self, offset: int, piece: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(piece)
        while rest:
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self.sync()


def replace_file(path: Path, text: str) -> None:
    """Write `path` so that a reader, or a crash, finds either all of the old text or all of the new."""
    partial = path.with_name(path.name + PARTIAL)
    partial.unlink(missing_ok=True)
    AppendFile(partial, text.encode(errors="replace")).close()
    partial.replace(path)


def _sync_folder(folder: Path) -> None:
    """Make a new file's name outlast a power cut. Windows cannot open a folder, and does not need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def room_bytes(folder: Path) -> float:
    """Return how much signal still fits. It is negative once the reserve has been broken into."""
    usage = shutil.disk_usage(folder)
    return usage.free - min(RESERVE_BYTES, usage.total / 20)


def size_text(n_bytes: float) -> str:
    unit, size = next((pair for pair in (("TB", 1e12), ("GB", 1e9)) if n_bytes >= pair[1]), ("MB", 1e6))
    return f"{n_bytes / size:.{0 if n_bytes >= 10 * size else 1}f} {unit}"


def duration_text(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), ("seconds", 1))
    count = round(seconds / size)
    return f"{count} {unit.removesuffix('s') if count == 1 else unit}"


def disk_alarm(fault: str | None, lasts_s: float) -> Alarm:
    """Return the disk's condition: failing, soon full, or well."""
    if fault:
        message = f"{fault}. Alerts go on. Storing resumes by itself when the disk takes data again."
    elif lasts_s < WARNING_S:
        hours = int(lasts_s / 3600) + 1
        message = f"The disk will be full within {hours} h. Free some space; alerts will go on in any case."
    else:
        return Alarm(kind="disk", category="technical", active=False, message="The disk has room.")
    return Alarm(kind="disk", category="technical", active=True, message=message)
