"""Turn trigger channels into markers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.inputs.channels import Selection


class Triggers:
    """Reports each change of a trigger channel to a code above zero."""

    def __init__(self, selection: Selection) -> None:
        self._columns = selection.triggers
        self._bits = selection.profile.trigger_bits
        self._last = np.zeros((1, len(self._columns)))

    def find(self, raw: NDArray[Any]) -> list[tuple[int, str]]:
        """Return the row and the code of each trigger in samples × all channels."""
        if not self._columns or not len(raw):
            return []
        with np.errstate(invalid="ignore"):
            codes = np.rint(raw[:, self._columns].astype(np.float64))
            codes[~np.isfinite(codes)] = 0
        if self._bits:
            codes %= 2**self._bits
        changed = (codes != np.concatenate([self._last, codes[:-1]])) & (codes > 0)
        self._last = codes[-1:]
        return [(int(row), f"{codes[row, column]:.0f}") for row, column in zip(*changed.nonzero(), strict=True)]
