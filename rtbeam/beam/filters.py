"""Causal IIR filters, run as one matrix product a block.

The designs are written out because importing scipy.signal would double the time to the first sample.
"""

from collections.abc import Sequence

import numpy as np

from rtbeam.beam.arrays import Double

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1, a2 of one biquad."""

_MAX_STEP = 64


def butterworth(order: int, low_hz: float, high_hz: float, rate_hz: float) -> list[Section]:
    """Return a band-pass of an even `order`, with unit gain at its centre."""
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / rate_hz)
    shifted = (high - low) / 2 * np.exp(1j * np.pi * (order + 1 + 2 * np.arange(order // 2)) / (2 * order))
    root = np.sqrt(shifted**2 - low * high)
    analogue = np.concatenate([shifted + root, shifted - root])
    centre = np.exp(-2j * np.arctan(np.sqrt(low * high)))
    sections = []
    for pole in (1 + analogue) / (1 - analogue):
        a1, a2 = -2 * pole.real, abs(pole) ** 2
        gain = abs((1 + a1 * centre + a2 * centre**2) / (1 - centre**2))
        sections.append((gain, 0.0, -gain, a1, a2))
    return sections


def notch(centre_hz: float, width_hz: float, rate_hz: float) -> Section:
    """Return a notch that is 3 dB down over `width_hz`."""
    gain = 1 / (1 + np.tan(np.pi * width_hz / rate_hz))
    middle = -2 * gain * np.cos(2 * np.pi * centre_hz / rate_hz)
    return gain, middle, gain, middle, 2 * gain - 1


def group_delay(sections: Sequence[Section], frequency_hz: float, rate_hz: float) -> float:
    """Return the delay of an envelope at `frequency_hz`, in samples."""
    powers = np.exp(-2j * np.pi * frequency_hz / rate_hz * np.arange(3))
    delay = 0.0
    for b0, b1, b2, a1, a2 in sections:
        for sign, taps in ((1, np.array([b0, b1, b2])), (-1, np.array([1, a1, a2]))):
            delay += sign * ((taps * np.arange(3)) @ powers / (taps @ powers)).real
    return delay


class BlockFilter:
    """A cascade of biquads over many channels, starting at rest."""

    def __init__(self, sections: Sequence[Section], n_channels: int) -> None:
        self._sections: list[Section] = []
        self._work = np.zeros((0, n_channels))
        self.retune(sections)

    def retune(self, sections: Sequence[Section]) -> None:
        """Change the cascade. Sections that stay keep their state."""
        self._order = 2 * len(sections)
        work = np.zeros((self._order + _MAX_STEP, self._work.shape[1]))
        for index, section in enumerate(sections):
            if section in self._sections:
                before = 2 * self._sections.index(section)
                work[2 * index : 2 * index + 2] = self._work[before : before + 2]
        self._work, self._sections = work, list(sections)
        self._outputs, self._states = _unroll(sections)
        self._steps: dict[int, Double] = {}

    def process(self, block: Double, out: np.ndarray) -> None:
        """Write the filtered `block` to `out`; both are samples x channels."""
        order, work = self._order, self._work
        for start in range(0, len(block), _MAX_STEP):
            piece = block[start : start + _MAX_STEP]
            count = len(piece)
            if count not in self._steps:
                self._steps[count] = np.vstack([self._states[count - 1], self._outputs[:count]])[:, : order + count]
            work[order : order + count] = piece
            result = self._steps[count] @ work[: order + count]
            work[:order] = result[:order]
            out[start : start + count] = result[order:]


def _unroll(sections: Sequence[Section]) -> tuple[Double, Double]:
    """Return the output at, and the state after, each sample, as linear maps of [first state; samples]."""
    order = 2 * len(sections)
    # One step of the transposed direct form, as a map from [state; input] to [state; output].
    basis = np.eye(order + 1)
    step, signal = np.empty_like(basis), basis[order]
    for row, (b0, b1, b2, a1, a2) in zip(range(0, order, 2), sections, strict=True):
        output = b0 * signal + basis[row]
        step[row] = b1 * signal - a1 * output + basis[row + 1]
        step[row + 1] = b2 * signal - a2 * output
        signal = output
    step[order] = signal

    maps = np.empty((_MAX_STEP, order + 1, order + _MAX_STEP))
    state = np.eye(order, order + _MAX_STEP)
    for index in range(_MAX_STEP):
        maps[index] = step[:, :order] @ state
        maps[index, :, order + index] = step[:, order]
        state = maps[index, :order]
    return maps[:, order], maps[:, :order]
