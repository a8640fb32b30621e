"""What every input yields, be it a stream or a file: a description, then samples, gaps and markers in order."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.events import Position, Source
from rtbeam.settings import Settings

LONG_GAP_S = 60.0


@dataclass(frozen=True)
class Conversion:
    """How an input's own values become `Samples.data_uv`."""

    columns: tuple[int, ...]
    microvolts: tuple[float, ...]
    """For each of `columns`, the microvolts in one of its units."""

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        return np.array(self.columns, dtype=np.intp), np.array(self.microvolts)

    def apply(self, raw: NDArray[Any]) -> NDArray[np.float32]:
        """Convert samples × all channels. Files round to float32 as streams do, so that a replay equals its file."""
        columns, microvolts = self._arrays
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(raw.take(columns, axis=1) * microvolts, dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class SignalInfo:
    """What rtbeam makes of an input."""

    name: str
    """The stream's or the file's name. A file's name may identify the patient."""
    source: Source
    rate_hz: float
    labels: tuple[str, ...]
    """One for each column of `Samples.data_uv`."""
    positions_mm: dict[str, Position] | None = None
    settings: Settings = field(default_factory=Settings)
    """The user's settings, completed from the device profile."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Channels that are not in `labels`, each with the reason."""
    notes: tuple[str, ...] = ()
    """Things to announce, such as a corrected unit or a repaired file."""
    n_samples: int | None = None
    """A recording's length, gaps included."""
    start_time: datetime | None = None
    stream_xml: str | None = None
    """A stream's own description, as received."""
    conversion: Conversion | None = None
    speed: float = 1.0
    """Seconds of signal per second of the clock; only a replay differs from 1."""


@dataclass(frozen=True)
class Samples:
    """An unbroken stretch of signal. The arrays are never reused, so they may be kept."""

    data_uv: NDArray[np.float32]
    """Samples × `SignalInfo.labels`."""
    timestamps: NDArray[np.float64] | None = None
    """Streams only: one for each sample, rising, on the local LSL clock."""
    raw: NDArray[Any] | None = None
    """Streams only: every channel, in the stream's own format and unit."""
    raw_timestamps: NDArray[np.float64] | None = None
    """Streams only: the stamps as received."""
    clock_offset_s: float = 0.0
    """What to add to `raw_timestamps` to reach the local clock."""


@dataclass(frozen=True)
class Gap:
    """A break in the signal. The sample index moves on by `n_samples`, which is 0 at a mere joint."""

    n_samples: int
    reason: str
    long: bool = False
    """A short gap is stored as zeros; after a long one a new numbered file begins."""

    @classmethod
    def of(cls, n_samples: int, rate_hz: float, reason: str) -> "Gap":
        return cls(n_samples, reason, n_samples > LONG_GAP_S * rate_hz)


@dataclass(frozen=True)
class Marker:
    """An annotation, a trigger code or a marker stream's text."""

    text: str
    time_s: float
    """The sample index over the nominal rate."""
    duration_s: float = 0.0
    lsl_time: float | None = None


Item = Samples | Gap | Marker
