"""A simulated patient under a cap."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count
from math import floor, inf

import numpy as np
from numpy.random import SeedSequence, default_rng

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.head.layout import resolve_layout
from rtbeam.simulate.anatomy import Anatomy, Array
from rtbeam.simulate.background import Background
from rtbeam.simulate.discharges import Discharges
from rtbeam.simulate.planting import Amplifier, FocusTrain, MimicTrain, Placed
from rtbeam.simulate.specs import BackgroundSpec, FocusSpec, HeadSpec, MimicSpec
from rtbeam.simulate.timing import EPOCH_S, REACH_S
from rtbeam.simulate.truth import Planted

RATES_HZ = (100, 16384)
_USUAL_BACKGROUND, _USUAL_HEAD = BackgroundSpec(), HeadSpec()


class Patient:
    """An endless recording. Each sample depends on the seed and its index alone, so it can be read in any pieces.

    Signals are (samples, labels), in µV. Referential channels share a distant reference. An ECG label carries the
    `heartbeat` mimic's lead, and any other label that is no electrode is zero.
    """

    def __init__(
        self,
        labels: Sequence[str],
        rate_hz: float,
        seed: int = 0,
        *,
        foci: Sequence[FocusSpec] = (),
        mimics: Sequence[MimicSpec | str] = (),
        background: BackgroundSpec = _USUAL_BACKGROUND,
        head: HeadSpec = _USUAL_HEAD,
        positions_mm: Mapping[str, Position] | None = None,
    ) -> None:
        if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
            raise RtbeamError(f"cannot simulate {rate_hz:g} Hz. Choose a rate from {RATES_HZ[0]} to {RATES_HZ[1]} Hz.")
        self.labels, self.rate_hz = tuple(labels), float(rate_hz)
        self.layout = resolve_layout(self.labels, positions_mm=positions_mm)

        def seed_of(part: int, index: int = 0) -> int:
            """Each part has its own, so that adding one changes no other."""
            return int(SeedSequence([seed, part, index]).generate_state(1)[0])

        self.anatomy = Anatomy(np.asarray(self.layout.positions_mm), head, default_rng(seed_of(0)))
        self._make_background = lru_cache(maxsize=1)(lambda: Background(self.anatomy, rate_hz, background, seed_of(1)))
        amplifier = Amplifier(rate_hz, self.layout.electrodes)
        sources = [
            Discharges(self.anatomy, amplifier.fine_hz, spec, self._site(spec.under), default_rng(seed_of(2, index)))
            for index, spec in enumerate(foci)
        ]
        self.foci_mm = tuple(source.position_mm for source in sources)
        self._trains: list[FocusTrain | MimicTrain] = [
            FocusTrain(spec, index + 1, source, amplifier, seed_of(3, index))
            for index, (spec, source) in enumerate(zip(foci, sources, strict=True))
        ]
        for index, mimic in enumerate(mimics):
            spec = MimicSpec(mimic) if isinstance(mimic, str) else mimic
            self._trains.append(MimicTrain(spec, self.anatomy, amplifier, seed_of(4, index)))
        self._to_columns = np.zeros((len(self.layout.electrodes), len(self.labels)))
        self._to_columns[:, list(self.layout.picks)] = self.layout.matrix.T
        self._epoch = lru_cache(maxsize=8)(self._make_epoch)
        self._block = lru_cache(maxsize=1)(self._make_block)

    def _site(self, electrode: str | None) -> Array | None:
        if electrode is None:
            return None
        if electrode not in self.layout.electrodes:
            raise RtbeamError(f"the cap has no electrode {electrode!r} to put a focus under. Name one that it has.")
        return np.asarray(self.anatomy.sites[self.layout.electrodes.index(electrode)])

    def _make_block(self, index: int) -> Array:
        block_uv = self._make_background().block(index) @ self._to_columns
        if self.layout.ecg is not None:
            block_uv[:, self.layout.ecg] = self._make_background().ecg_noise(index)
        return block_uv

    def _make_epoch(self, epoch: int) -> list[Placed]:
        return [placed for train in self._trains for placed in train.epoch(epoch)]

    def _near(self, start_s: float, stop_s: float) -> Iterator[Placed]:
        for epoch in range(max(floor((start_s - REACH_S) / EPOCH_S), 0), floor((stop_s + REACH_S) / EPOCH_S) + 1):
            yield from self._epoch(epoch)

    def _samples(self, start_s: float, stop_s: float) -> tuple[int, int]:
        if not 0 <= start_s <= stop_s < inf:
            raise ValueError(f"times must be finite, in order and not negative, got {start_s} and {stop_s}")
        return round(start_s * self.rate_hz), round(stop_s * self.rate_hz)

    def truth(self, start_s: float, stop_s: float) -> list[Planted]:
        """The discharges and mimics that peak from `start_s` up to `stop_s`, in order."""
        planted = (placed.truth for placed in self._near(start_s, stop_s))
        return sorted((item for item in planted if start_s <= item.peak_s < stop_s), key=lambda item: item.peak_s)

    def planted(self, start_s: float, stop_s: float) -> Array:
        """Discharges and mimics alone, which can be added to a real recording with the same labels."""
        start, stop = self._samples(start_s, stop_s)
        signal_uv = np.zeros((stop - start, len(self.labels)))
        for placed in self._near(start_s, stop_s):
            begin, end = max(start, placed.first), min(stop, placed.first + len(placed.sources))
            if begin < end:
                rows, part = slice(begin - start, end - start), slice(begin - placed.first, end - placed.first)
                signal_uv[rows] += placed.sources[part] @ (placed.fields_uv @ self._to_columns)
                if placed.ecg_uv is not None and self.layout.ecg is not None:
                    signal_uv[rows, self.layout.ecg] += placed.ecg_uv[part]
        return signal_uv

    def background(self, start_s: float, stop_s: float) -> Array:
        """The ongoing EEG alone."""
        start, stop = self._samples(start_s, stop_s)
        hop = self._make_background().hop
        signal_uv = np.empty((stop - start, len(self.labels)))
        for index in range(start // hop, -(-stop // hop)):
            begin, end = max(start, index * hop), min(stop, (index + 1) * hop)
            signal_uv[begin - start : end - start] = self._block(index)[begin - index * hop : end - index * hop]
        return signal_uv

    def read(self, start_s: float, stop_s: float) -> Array:
        """The recording: background plus what is planted."""
        return self.background(start_s, stop_s) + self.planted(start_s, stop_s)

    def pieces(self, duration_s: float = inf, piece_s: float = 1.0) -> Iterator[Array]:
        """The recording from its start, in constant memory."""
        for index in count():
            if index * piece_s >= duration_s:
                return
            yield self.read(index * piece_s, min((index + 1) * piece_s, duration_s))
