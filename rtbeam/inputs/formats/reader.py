"""What every file reader provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rtbeam.inputs.description import Description
from rtbeam.inputs.signal import Marker, SignalInfo
from rtbeam.settings import Settings


@dataclass(frozen=True)
class Break:
    """The signal is not continuous before the stored sample `row`."""

    row: int
    n_missing: int
    reason: str


class Reader(ABC):
    """A file's samples as they are stored: rows one after another, in the declared units."""

    description: Description
    n_rows: int

    def __init__(self) -> None:
        self.breaks: list[Break] = []
        self.notes: list[str] = []
        self.left_out: dict[str, str] = {}
        self.stored: SignalInfo | None = None
        """How the live run that wrote this file read its stream."""
        self.marker_rate_hz: float | None = None
        """The rate by which markers are timed, if not the declared one."""
        self.resources = ExitStack()

    @abstractmethod
    def open(self, path: Path, settings: Settings) -> None:
        """Fill in the attributes. Whatever must be closed goes into `resources`."""

    @abstractmethod
    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return rows `start` to `stop`, as samples × `description.channels`."""

    @abstractmethod
    def markers(self) -> Iterator[Marker]:
        """Yield the annotations, timed from the first sample with the gaps counted."""
