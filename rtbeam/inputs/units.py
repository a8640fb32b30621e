"""Check a declared unit against the amplitude of the first second of signal."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.settings import MICROVOLTS, unit_name

USUAL_UV = 20.0
BELIEVABLE_UV = (0.2, 3000.0)
"""Wide enough for electrodes that are not on a head yet; ordinary EEG read 1000 times too large or small is outside."""
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl writes units


def declared_unit(text: str) -> str | None:
    """Return the voltage unit that a header's text stands for, if any."""
    return _POWERS_OF_TEN.get(text.strip()) or unit_name(text)


def first_change(raw: NDArray[Any], level: NDArray[Any]) -> int | None:
    """Return the first row in which a quarter of the channels have left `level`: where a flat start ends."""
    moved = ((raw != level) & np.isfinite(raw)).mean(axis=1) >= 0.25
    return int(moved.argmax()) if moved.any() else None


def amplitude(signal: NDArray[Any]) -> float:
    """Return the RMS of the median channel, or 0 if there is no signal.

    Offsets, drift, and what all channels share (mains, an unsubtracted reference) do not count.
    """
    signal = np.asarray(signal, dtype=np.float64)
    sizes = []
    for whole in np.array_split(signal, 4):  # the median of four parts outvotes a step or a blink
        part = whole[:, np.isfinite(whole).any(axis=0)]
        part = part[np.isfinite(part).all(axis=1)]
        if len(part) < 4 or not (part := part[:, np.ptp(part, axis=0) > 0]).size:
            continue
        trend = np.vander(np.linspace(-1, 1, len(part)), 2)
        rest = part - trend @ np.linalg.lstsq(trend, part)[0]
        rounding = 1e-7 * np.median(np.abs(part))
        for candidate in (rest - np.median(rest, axis=1, keepdims=True), rest):
            if (size := float(np.median(candidate.std(axis=0)))) > rounding:
                sizes.append(size)
                break
    return sorted(sizes)[(len(sizes) - 1) // 2] if sizes else 0.0


def settle_units(
    values: NDArray[Any], declared: Sequence[str | None], override: str | None
) -> tuple[list[float], list[str]]:
    """Return the microvolts per unit of each column of `values`, and what to tell the user.

    The unit that most channels declare is checked. Channels that declare another one keep it.
    """
    [(usual, _)] = Counter(declared).most_common(1)
    size = amplitude(values[:, [unit == usual for unit in declared]])
    unit = override or usual or "uV"
    notes = []
    if size and not BELIEVABLE_UV[0] <= size * MICROVOLTS[unit] <= BELIEVABLE_UV[1]:
        likely = min(MICROVOLTS, key=lambda name: abs(math.log(size * MICROVOLTS[name] / USUAL_UV)))
        finding = f"read as {unit}, the EEG would be {size * MICROVOLTS[unit]:.3g} µV"
        if not BELIEVABLE_UV[0] <= size * MICROVOLTS[likely] <= BELIEVABLE_UV[1]:
            notes.append(f"The amplitude fits no unit: {finding}. Check the amplifier's gain, and give --unit.")
        elif override:
            notes.append(f"Check --unit: {finding}, and the values look like {likely}.")
        else:
            notes.append(f"Unit corrected to {likely}: {finding}. If that is wrong, give --unit.")
            unit = likely
    elif usual is None and override is None:
        notes.append("No unit is declared: taking the values as uV. If that is wrong, give --unit.")
    return [MICROVOLTS[unit if name in (usual, None) else name] for name in declared], notes
