"""Gives waves their time and size, passes them through the amplifier's band limit, and notes the truth of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import ceil

import numpy as np
from numpy.random import Generator, default_rng

from rtbeam.errors import RtbeamError
from rtbeam.simulate.anatomy import Anatomy, Array
from rtbeam.simulate.discharges import Discharges
from rtbeam.simulate.mimics import MIMICS
from rtbeam.simulate.specs import FocusSpec, MimicSpec
from rtbeam.simulate.timing import periodic, scattered
from rtbeam.simulate.truth import Planted
from rtbeam.simulate.waves import Wave, log_uniform, vary

_LEAST_FINE_HZ = 750
_HALF_KERNEL = 8


@dataclass(frozen=True)
class Placed:
    """A wave on the recording's samples."""

    truth: Planted
    first: int
    sources: Array
    fields_uv: Array
    ecg_uv: Array | None


class Amplifier:
    """Waves are drawn at a fine rate and low-passed down to the recording's, so that sharp ones do not alias."""

    def __init__(self, rate_hz: float, electrodes: Sequence[str]) -> None:
        self._electrodes = electrodes
        self._factor = ceil(_LEAST_FINE_HZ / rate_hz)
        self.fine_hz = rate_hz * self._factor
        lags = np.arange(-_HALF_KERNEL * self._factor, _HALF_KERNEL * self._factor + 1) / self._factor
        kernel = np.sinc(0.86 * lags) * np.kaiser(len(lags), 5)
        self._kernel = kernel / kernel.sum()

    def _sample(self, fine: Array, first_fine: int) -> tuple[int, Array]:
        if self._factor == 1:
            return first_fine, fine
        start = first_fine - len(self._kernel) // 2
        skip = -start % self._factor
        columns = [np.convolve(column, self._kernel)[skip :: self._factor] for column in fine.T]
        return (start + skip) // self._factor, np.array(columns).T

    def place(self, wave: Wave, kind: str, time_s: float, size_uv: float) -> Placed:
        """Put the wave's peak at `time_s`, and make it `size_uv` against the average reference."""
        begin, end = np.searchsorted(wave.times_s, wave.core_s) if wave.core_s else (0, len(wave.times_s))
        scalp = wave.sources[begin:end] @ (wave.fields - wave.fields.mean(1, keepdims=True))
        row, electrode = divmod(int(np.abs(scalp).argmax()), scalp.shape[1])
        peak = float(scalp[row, electrode]) or 1.0
        anchor = int(np.searchsorted(wave.times_s, 0) if wave.centred else begin + row)
        first_fine = round(time_s * self.fine_hz) - anchor
        first, sources = self._sample(wave.sources, first_fine)
        truth = Planted(
            kind=kind,
            peak_s=(first_fine + anchor) / self.fine_hz,
            onset_s=float(first_fine + begin) / self.fine_hz,
            duration_s=float(end - begin) / self.fine_hz,
            electrode=self._electrodes[electrode],
            amplitude_uv=size_uv if peak > 0 else -size_uv,
            field=scalp[row] / peak,
            position_mm=wave.position_mm,
            frequency_hz=wave.frequency_hz,
            cycles=wave.cycles,
        )
        ecg_uv = None if wave.ecg_uv is None else self._sample(wave.ecg_uv[:, None], first_fine)[1][:, 0]
        return Placed(truth, first, sources, wave.fields * (size_uv / abs(peak)), ecg_uv)


class FocusTrain:
    """The spikes and oscillations of one focus."""

    def __init__(self, spec: FocusSpec, number: int, discharges: Discharges, amplifier: Amplifier, seed: int) -> None:
        self._spec, self._number, self._discharges, self._amplifier = spec, number, discharges, amplifier
        self._seed = seed
        self._phase = default_rng(seed).random()

    def _place(self, wave: Wave, kind: str, time_s: float, size_uv: float, on_spike: bool | None = None) -> Placed:
        placed = self._amplifier.place(wave, kind, time_s, size_uv)
        return replace(placed, truth=replace(placed.truth, focus=self._number, on_spike=on_spike))

    def _size(self, rng: Generator) -> float:
        return vary(rng, (0.12 if self._spec.periodic_hz else 0.22) * self._spec.variability)

    def epoch(self, epoch: int) -> Iterator[Placed]:
        """Everything whose time was drawn in one epoch."""
        spec, rng = self._spec, default_rng([self._seed, epoch, 1])
        if spec.periodic_hz:
            spikes_s = periodic(spec, epoch, rng, spec.periodic_hz, 0.06 * spec.variability, self._phase)
        else:
            spikes_s = scattered(spec, epoch, rng, 10, 0.8)
        for time_s in spikes_s:
            yield self._place(self._discharges.spike(rng), "spike", time_s, spec.size_uv * self._size(rng))
        for index, fast in enumerate(spec.oscillations):
            rng = default_rng([self._seed, epoch, 2 + index])
            # They begin on the rising flank, ahead of the spike's peak.
            riding_s = (spikes_s - rng.uniform(0, 0.02, len(spikes_s)))[rng.random(len(spikes_s)) < fast.on_spikes]
            within = replace(fast, start_s=max(fast.start_s, spec.start_s), stop_s=min(fast.stop_s, spec.stop_s))
            alone_s = scattered(within, epoch, rng, 0, 0.5)
            for time_s in (*riding_s, *alone_s):
                on_spike = bool((np.abs(spikes_s - time_s) < 0.05).any())
                wave = self._discharges.oscillation(rng, fast)
                yield self._place(wave, fast.kind, time_s, fast.size_uv * self._size(rng), on_spike)


class MimicTrain:
    """The occurrences of one mimic."""

    def __init__(self, spec: MimicSpec, anatomy: Anatomy, amplifier: Amplifier, seed: int) -> None:
        if spec.kind not in MIMICS:
            choices = get_close_matches(spec.kind, MIMICS) or MIMICS
            raise RtbeamError(f"no mimic is called {spec.kind!r}. Choose from {', '.join(choices)}.")
        self._spec, self._mimic, self._amplifier, self._seed = spec, MIMICS[spec.kind], amplifier, seed
        person = default_rng(seed)
        self._usual_uv = log_uniform(person, *self._mimic.sizes_uv)
        self._per_min, self._phase = self._mimic.per_min * vary(person, 0.17), person.random()
        self._draw = self._mimic.person(anatomy, amplifier.fine_hz, person)

    def epoch(self, epoch: int) -> Iterator[Placed]:
        """Everything whose time was drawn in one epoch."""
        spec, rng = self._spec, default_rng([self._seed, epoch, 1])
        beats = spec.kind == "heartbeat"
        if beats:
            times_s = periodic(spec, epoch, rng, (spec.per_min or self._per_min) / 60, 0.012, self._phase)
        else:
            times_s = scattered(spec, epoch, rng, self._per_min, self._mimic.apart_s)
        for time_s in times_s:
            drawn_uv = self._usual_uv * vary(rng, 0.05 if beats else 0.3)
            size_uv = drawn_uv if spec.size_uv is None else spec.size_uv
            yield self._amplifier.place(self._draw(rng), spec.kind, time_s, size_uv)
