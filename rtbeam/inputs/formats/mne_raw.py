"""BrainVision, FIF, EEGLAB, Nihon Kohden, and whatever else MNE reads."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from rtbeam.inputs.description import Channel, Description, printable
from rtbeam.inputs.formats.reader import Break, Reader
from rtbeam.inputs.signal import Marker
from rtbeam.settings import Settings

_JOINTS = ("new segment", "boundary", "bad boundary", "edge boundary")
_SKIP = "bad_acq_skip"
_NEDF_BLOCK = 5  # MNE fails on a NEDF read that begins inside a block


class MneReader(Reader):
    def open(self, path: Path, settings: Settings) -> None:
        with warnings.catch_warnings(action="ignore"):
            raw = mne.io.read_raw(path, preload=False, verbose="error")
        # Other formats hold idealised positions, in frames of their own.
        self.adopt(raw, path, digitised=isinstance(raw, mne.io.Raw))

    def adopt(self, raw: Any, path: Path, *, digitised: bool) -> None:
        """Read from a Raw that is already open."""
        self._raw = raw
        self.n_rows = int(raw.n_times)
        info = raw.info
        channels = map(_channel, info["chs"], raw.get_channel_types(), [digitised] * info["nchan"])
        self.description = Description(
            name=path.name,
            rate_hz=float(info["sfreq"]),
            channels=tuple(channels),
            format=path.suffix[1:].lower(),
            start_time=info["meas_date"],
        )
        if info["bads"]:
            self.notes.append(f"The file marks {', '.join(info['bads'])} as bad. Give --exclude to leave them out.")
        joints_s = [marker.time_s for marker in self.markers() if marker.text.lower().startswith((*_JOINTS, _SKIP))]
        joints_s += [marker.time_s + marker.duration_s for marker in self.markers() if marker.text.lower() == _SKIP]
        # EEGLAB puts a boundary half a sample before the first new one.
        rows = sorted({int(time_s * info["sfreq"] + 0.75) for time_s in joints_s})
        self.breaks = [Break(row, 0, "two segments were joined") for row in rows if 0 < row < self.n_rows]

    def markers(self) -> Iterator[Marker]:
        notes = self._raw.annotations
        for onset_s, duration_s, text in zip(notes.onset, notes.duration, notes.description, strict=True):
            yield Marker(str(text), float(onset_s - self._raw.first_time), float(np.nan_to_num(duration_s)))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        first = start - start % _NEDF_BLOCK
        values: NDArray[Any] = self._raw.get_data(start=first, stop=stop, verbose="error")
        return values.T[start - first :]


def _channel(channel: dict[str, Any], kind: str, digitised: bool) -> Channel:
    x, y, z = (1000 * channel["loc"][:3]).tolist()
    placed = digitised and kind == "eeg" and np.hypot.reduce([x, y, z]) > 0
    unit = "V" if channel["unit"] == FIFF.FIFF_UNIT_V else ""
    return Channel(printable(channel["ch_name"]), kind, unit, (x, y, z) if placed else None)
