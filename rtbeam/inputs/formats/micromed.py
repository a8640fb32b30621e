"""Micromed's TRC files, through Neo."""

from collections.abc import Iterator
from datetime import UTC
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.micromedrawio import MicromedRawIO
from numpy.typing import NDArray

from rtbeam.inputs.description import Channel, Description, printable
from rtbeam.inputs.formats.reader import Break, Reader
from rtbeam.inputs.signal import Marker
from rtbeam.settings import Settings

_SHARED_GROUNDS = ("", "G2")
_UNITS = {"1": "V"}  # as Neo names volts


class MicromedReader(Reader):
    def open(self, path: Path, settings: Settings) -> None:
        self._neo = neo = MicromedRawIO(str(path))
        neo.parse_header()
        signals, block = neo.header["signal_channels"], neo.raw_annotations["blocks"][0]
        grounds = block["segments"][0]["signals"][0]["__array_annotations__"]["ground"]
        labels = [
            name if ground.strip() in _SHARED_GROUNDS or len(set(grounds)) == 1 else f"{name}-{ground}"
            for name, ground in zip(signals["name"].tolist(), grounds.tolist(), strict=True)
        ]
        units = [_UNITS.get(unit, unit) for unit in signals["units"].tolist()]
        rate_hz = float(neo.get_signal_sampling_rate(0))
        self.description = Description(
            name=path.name,
            rate_hz=rate_hz,
            channels=tuple(Channel(printable(label), unit=unit) for label, unit in zip(labels, units, strict=True)),
            format="trc",
            start_time=block["rec_datetime"].replace(tzinfo=UTC),
        )
        segments = range(neo.segment_count(0))
        self._rows = list(accumulate((int(neo.get_signal_size(0, n, 0)) for n in segments), initial=0))
        self.n_rows = self._rows[-1]
        self._skipped = [round(neo.segment_t_start(0, n) * rate_hz) - self._rows[n] for n in segments]
        self.breaks = [
            Break(self._rows[n], max(self._skipped[n] - self._skipped[n - 1], 0), "the recording was cut")
            for n in segments[1:]
        ]

    def markers(self) -> Iterator[Marker]:
        rate_hz = self.description.rate_hz
        for segment, skipped in enumerate(self._skipped):
            for kind in range(self._neo.event_channels_count()):
                starts, lengths, texts = self._neo.get_event_timestamps(0, segment, kind)
                for n, text in enumerate(texts):
                    # Neo counts the stored samples, from the first segment's start.
                    index = int(starts[n]) + skipped - 2 * self._skipped[0]
                    yield Marker(
                        str(text).strip(), index / rate_hz, 0 if lengths is None else int(lengths[n]) / rate_hz
                    )

    def read(self, start: int, stop: int) -> NDArray[Any]:
        parts = [
            self._neo.get_analogsignal_chunk(0, segment, max(start, first) - first, min(stop, last) - first, 0)
            for segment, (first, last) in enumerate(zip(self._rows, self._rows[1:], strict=False))
            if max(start, first) < min(stop, last)
        ]
        values: NDArray[Any] = self._neo.rescale_signal_raw_to_float(np.concatenate(parts), "float64", 0)
        return values
