"""Check a declared unit against the amplitude of the first second of signal."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.settings import MICROVOLTS, unit_name

USUAL_UV = 8.0
BELIEVABLE_UV = (0.15, 3000.0)
"""Wide enough for electrodes that are not on a head yet; ordinary EEG read 1000 times too large or small is outside."""
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as mne-lsl writes units


def declared_unit(text: str) -> str | None:
    """Return the voltage unit that a header's text stands for, if any."""
    return _POWERS_OF_TEN.get(text.strip()) or unit_name(text)


def has_signal(second: NDArray[Any]) -> bool:
    """Say whether a second of samples can settle the unit. Many recordings begin flat."""
    parts = [part for part in np.array_split(second, 4) if len(part)]
    return sum((np.fmax.reduce(part) > np.fmin.reduce(part)).mean() >= 0.25 for part in parts) >= 3


@np.errstate(over="ignore", invalid="ignore")
def amplitude(signal: NDArray[Any], rate_hz: float) -> float:
    """Return the RMS of the median channel, or 0 if there is no signal.

    Offsets, drift, mains and what all channels share (such as an unsubtracted reference) do not count.
    """
    signal = np.asarray(signal, dtype=np.float64)
    sizes = []
    for whole in np.array_split(signal, 4):  # the median of four parts outvotes a step or a blink
        part = whole[:, np.isfinite(whole).any(axis=0)]
        rows = np.flatnonzero(np.isfinite(part).all(axis=1))
        part = part[rows]
        if len(part) < 8 or not (part := part[:, np.ptp(part, axis=0) > 0]).size:
            continue
        time_s = rows[:, None] / rate_hz
        mains = 2 * np.pi * time_s * [50, 60]
        trend = np.hstack([np.ones_like(time_s), time_s, np.sin(mains), np.cos(mains)])
        rest = part - trend @ np.linalg.lstsq(trend, part)[0]
        rounding = 1e-7 * np.median(np.abs(part))
        for candidate in (rest - np.median(rest, axis=1, keepdims=True), rest):
            if (size := float(np.median(candidate.std(axis=0)))) > rounding:
                sizes.append(size)
                break
    return sorted(sizes)[(len(sizes) - 1) // 2] if sizes else 0.0


def settle_units(
    values: NDArray[Any],
    rate_hz: float,
    declared: Sequence[str | None],
    override: str | None,
    *,
    is_known: bool = False,
) -> tuple[list[float], list[str]]:
    """Return the microvolts per unit of each column of `values`, and what to tell the user.

    The unit that most channels declare is checked. Channels that declare another one keep it. With `is_known`,
    the amplifier has a profile, so that far too large a signal means floating inputs, and not nanovolts.
    """
    [(usual, _)] = Counter(declared).most_common(1)
    size = amplitude(values[:, [unit == usual for unit in declared]], rate_hz)
    unit = override or usual or "uV"
    notes = []
    # Microvolts are often called millivolts, and must be caught even in a quiet second.
    most_uv = 1000 if unit == "mV" else BELIEVABLE_UV[1]
    if size and not BELIEVABLE_UV[0] <= size * MICROVOLTS[unit] <= most_uv:
        likely = min(MICROVOLTS, key=lambda name: abs(math.log(size * MICROVOLTS[name] / USUAL_UV)))
        finding = f"read as {unit}, the EEG would be {float(f'{size * MICROVOLTS[unit]:.2g}'):g} µV"
        if not BELIEVABLE_UV[0] <= size * MICROVOLTS[likely] <= BELIEVABLE_UV[1]:
            notes.append(f"The amplitude fits no unit: {finding}. Check the amplifier's gain, and give --unit.")
        elif is_known and likely == "nV":
            notes.append(f"Check the electrodes: {finding}. Are they on the head?")
        elif override:
            notes.append(f"Check --unit: {finding}, and the values look like {likely}.")
        else:
            notes.append(f"Unit corrected to {likely}: {finding}. If that is wrong, give --unit.")
            unit = likely
    elif usual is None and override is None:
        notes.append("No unit is declared: taking the values as uV. If that is wrong, give --unit.")
    return [MICROVOLTS[unit if name in (usual, None) else name] for name in declared], notes
