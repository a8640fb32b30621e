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

_JOINTS = ("new segment", "boundary", "bad boundary", "edge boundary")
_SKIP = "bad_acq_skip"


class MneReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__()
        with warnings.catch_warnings(action="ignore"):
            self._raw = raw = mne.io.read_raw(path, preload=False, verbose="error")
        self.n_rows = int(raw.n_times)
        info = raw.info
        # Other formats hold idealised positions, in frames of their own.
        digitised = isinstance(raw, mne.io.Raw)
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
        for marker in self._annotations():
            if marker.text.lower().startswith((*_JOINTS, _SKIP)):
                for time_s in {marker.time_s, marker.time_s + marker.duration_s * (marker.text.lower() == _SKIP)}:
                    # EEGLAB puts a boundary half a sample before the first new one.
                    row = int(np.floor(time_s * info["sfreq"] + 0.75))
                    self.breaks.append(Break(row, 0, "two segments were joined"))

    def _annotations(self) -> Iterator[Marker]:
        notes = self._raw.annotations
        for onset_s, duration_s, text in zip(notes.onset, notes.duration, notes.description, strict=True):
            yield Marker(str(text), float(onset_s - self._raw.first_time), float(np.nan_to_num(duration_s)))

    def markers(self) -> Iterator[Marker]:
        return self._annotations()

    def read(self, start: int, stop: int) -> NDArray[Any]:
        values: NDArray[Any] = self._raw.get_data(start=start, stop=stop, verbose="error")
        return values.T


def _channel(channel: dict[str, Any], kind: str, digitised: bool) -> Channel:
    x, y, z = (1000 * channel["loc"][:3]).tolist()
    placed = digitised and kind == "eeg" and np.hypot.reduce([x, y, z]) > 0
    unit = "V" if channel["unit"] == FIFF.FIFF_UNIT_V else ""
    return Channel(printable(channel["ch_name"]), kind, unit, (x, y, z) if placed else None)
