"""Turn trigger channels into markers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.inputs.channels import Selection


class Triggers:
    """Reports each change of a trigger channel to a code above zero."""

    def __init__(self, selection: Selection, first_second: NDArray[Any]) -> None:
        # An analogue input changes at almost every sample, and holds no codes.
        n_changes = (first_second[1:] != first_second[:-1]).sum(axis=0)
        labels = {n: label for n, label in selection.triggers.items() if n_changes[n] < max(len(first_second) / 2, 20)}
        self._columns = list(labels)
        self._prefixes = [f"{label} " if len(labels) > 1 else "" for label in labels.values()]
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
        return [(row, f"{self._prefixes[n]}{codes[row, n]:.0f}") for row, n in np.argwhere(changed).tolist()]
