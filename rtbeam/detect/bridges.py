"""Finds electrodes that gel or sweat has joined: their difference all but vanishes."""

import numpy as np
from numpy.typing import NDArray

_POINTS = 16
"""Means per hop. Averaging leaves the band under 30 Hz, where the amplifiers' own noise is small."""
_HOPS = 4
_LARGEST_GROUP = 4
_JOIN, _PART = 0.005, 0.04
"""A pair's squared difference, over that to their fourth most alike channel."""
_JOIN_UV2, _PART_UV2 = 1.5, 4.0
"""Its most in any case, since a large discharge or blink makes every other difference large."""


class BridgeFinder:
    """Judges once every few hops. A pair is bridged, or parted, by two verdicts in a row."""

    def __init__(self, distances_mm: NDArray[np.float64]) -> None:
        count = len(distances_mm)
        self._rank = min(_LARGEST_GROUP, count - 1)
        fourth_mm = np.sort(distances_mm, axis=1)[:, self._rank]
        # Electrodes that sit unusually close are alike by right.
        self._allowance = np.minimum(distances_mm / np.maximum(np.minimum.outer(fourth_mm, fourth_mm), 1), 1) ** 2
        self._means_uv = np.zeros((_HOPS, _POINTS, count))
        self._filled = 0
        self._last: set[tuple[int, int]] = set()
        self._pairs: set[tuple[int, int]] = set()
        self.groups: list[list[int]] = []

    def restart(self) -> None:
        """Forget the hops gathered so far."""
        self._filled = 0

    def add(self, hop_uv: NDArray[np.floating], ignored: list[int]) -> None:
        """Take a hop of at least 16 samples. Channels that are `ignored` have another fault."""
        width = len(hop_uv) // _POINTS
        self._means_uv[self._filled] = np.full(width, 1 / width) @ hop_uv[: width * _POINTS].reshape(_POINTS, width, -1)
        self._filled = (self._filled + 1) % _HOPS
        if self._filled:
            return
        alike = self._alike(ignored)
        pairs = (alike & self._last) | (self._pairs & (alike | self._last))
        self._last = alike
        if pairs != self._pairs:
            self._pairs, self.groups = pairs, _connected(pairs)

    def _alike(self, ignored: list[int]) -> set[tuple[int, int]]:
        rows_uv = (self._means_uv - self._means_uv.mean(1, keepdims=True)).reshape(_HOPS * _POINTS, -1)
        products = rows_uv.T @ rows_uv
        powers = products.diagonal().copy()
        powers[ignored] = np.inf
        squares = (powers[:, None] + powers - 2 * products) / len(rows_uv)
        firsts, seconds = np.divmod(np.flatnonzero(squares < _PART_UV2), len(squares))
        firsts, seconds = firsts[firsts < seconds], seconds[firsts < seconds]
        if not len(firsts):
            return set()
        fourth = np.partition(squares, self._rank, axis=1)[:, self._rank]
        usual = np.minimum(fourth[firsts], fourth[seconds]) * self._allowance[firsts, seconds]
        # Copies are bridged however many there are.
        ratios = (squares[firsts, seconds] - 1e-3) / np.maximum(usual, 1e-6)

        def pairs(chosen: NDArray[np.bool_]) -> set[tuple[int, int]]:
            return set(zip(firsts[chosen].tolist(), seconds[chosen].tolist(), strict=True))

        return pairs((ratios < _JOIN) & (squares[firsts, seconds] < _JOIN_UV2)) | (pairs(ratios < _PART) & self._pairs)


def _connected(pairs: set[tuple[int, int]]) -> list[list[int]]:
    groups: list[set[int]] = []
    for pair in pairs:
        touching = [group for group in groups if not group.isdisjoint(pair)]
        groups = [group for group in groups if group.isdisjoint(pair)] + [set(pair).union(*touching)]
    return sorted(sorted(group) for group in groups)
