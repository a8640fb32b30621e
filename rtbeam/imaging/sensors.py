"""The channels that an analysis uses: their samples, their reference and their lead fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from rtbeam.head.layout import Layout
from rtbeam.imaging.algebra import Array, Mask

Modality = Literal["eeg", "meg", "both"]


@dataclass(frozen=True)
class Meg:
    """The MEG channels that a recording and a forward solution share."""

    names: list[str]
    read: Callable[[float, float], Array]
    """Samples × channels between two times, in fT or fT/m; NaN where the recording has none."""
    gain: Array
    """(forward's points, channels, 3), per nAm, in the unit of the samples."""
    artefacts: Array
    """(channels, k): the fields that the recording's projectors remove."""


@dataclass(frozen=True)
class Sensors:
    """EEG channels first, then MEG; either may be absent."""

    rate_hz: float
    layout: Layout | None
    read_eeg: Callable[[float, float], NDArray[np.floating]]
    """Samples × `layout.labels` between two times, in µV; NaN, or rows of zeros, where there are none."""
    meg: Meg | None = None
    bad_spans: tuple[tuple[str, float, float], ...] = ()
    """A channel's name, and from when to when it was bad."""

    @property
    def modality(self) -> Modality:
        return "eeg" if self.meg is None else "meg" if self.layout is None else "both"

    @property
    def n_eeg(self) -> int:
        return len(self.layout.picks) if self.layout else 0

    @property
    def names(self) -> list[str]:
        return [*(self.layout.names if self.layout else ()), *(self.meg.names if self.meg else ())]

    def read(self, start_s: float, stop_s: float) -> Array:
        """Return samples × `names`."""
        parts = [self.read_eeg(start_s, stop_s)[:, list(self.layout.picks)]] if self.layout else []
        parts += [self.meg.read(start_s, stop_s)] if self.meg else []
        return np.hstack([part[: min(map(len, parts))] for part in parts], dtype=float)

    def bad_at(self, time_s: float) -> Mask:
        """Return which channels were known to be bad at a time."""
        return np.isin(self.names, [name for name, start_s, stop_s in self.bad_spans if start_s <= time_s <= stop_s])

    def reference(self, good: Mask) -> Array:
        """Return the (rows, channels) matrix that references the good channels. Data and gains both take it."""
        blocks = [self.layout.to_scalp(good[: self.n_eeg])] if self.layout else []
        if self.meg:
            kept = np.eye(len(self.meg.names))[good[self.n_eeg :]]
            artefacts = kept @ self.meg.artefacts
            blocks.append(kept - artefacts @ np.linalg.pinv(artefacts) @ kept)
        matrix = linalg.block_diag(*blocks)
        return np.asarray(matrix[np.abs(matrix).max(axis=1) > 1e-9])
