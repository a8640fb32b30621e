"""Wavelet MEM (wMEM): MEM on the strongest time-frequency box of an oscillation."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pywt
from scipy import signal

from rtbeam.imaging.algebra import Array, strongest_share
from rtbeam.imaging.mem import Mem

RATE_HZ = 640
"""At this rate levels 3, 2 and 1 are 40-80, 80-160 and 160-320 Hz."""
WAVELET, MODE = "db8", "periodization"
_EDGE_BOXES = 2


@dataclass(frozen=True)
class Box:
    """One wavelet coefficient per channel."""

    level: int
    time_s: float
    field: Array


def to_wavelet_rate(samples: Array, rate_hz: float) -> Array:
    """Resample (samples, channels) data to RATE_HZ."""
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(200)
    return np.asarray(signal.resample_poly(samples, ratio.numerator, ratio.denominator, axis=0, padtype="line"))


def transform(samples: Array) -> list[Array]:
    """Return the detail coefficients of levels 1, 2, ..., each (boxes, channels), padding to a power of two."""
    power = int(np.ceil(np.log2(len(samples))))
    smooth, levels = np.pad(samples, [(0, 2**power - len(samples)), (0, 0)], mode="edge"), []
    for _ in range(power - 3):
        smooth, detail = pywt.dwt(smooth, WAVELET, MODE, axis=0)
        levels.append(detail)
    return levels


@cache
def _first_box_s(level: int) -> float:
    """Return the time of a level's box 0. A long filter shifts it, so it is read off the wavelet itself."""
    detail = np.zeros(64)
    detail[32] = 1
    wave = pywt.idwt(None, detail, WAVELET, MODE)
    for _ in range(level - 1):
        wave = pywt.idwt(wave, None, WAVELET, MODE)
    return float(np.arange(len(wave)) @ wave**2 - 32 * 2**level) / RATE_HZ


def kept_boxes(levels: list[Array], span_s: tuple[float, float], backgrounds: list[float]) -> list[Box]:
    """Return, strongest first, the boxes within `span_s` that hold 99% of the power there.

    Power is counted against each level's background. Otherwise the slow waves would hold nearly all of it.
    """
    boxes, powers = [], []
    for level, (detail, background) in enumerate(zip(levels, backgrounds, strict=True), 1):
        times_s = _first_box_s(level) + np.arange(len(detail)) * 2**level / RATE_HZ
        for index in np.flatnonzero((times_s >= span_s[0]) & (times_s <= span_s[1])):
            if _EDGE_BOXES <= index < len(detail) - _EDGE_BOXES:
                boxes.append(Box(level, times_s[index], detail[index]))
                powers.append(detail[index] @ detail[index] / background)
    return [boxes[index] for index in strongest_share(np.array(powers), 0.99)]


def levels_of(band_hz: tuple[float, float]) -> list[int]:
    """Return the levels that overlap a band."""
    return [level for level in (1, 2, 3) if RATE_HZ / 2 ** (level + 1) < band_hz[1] and RATE_HZ / 2**level > band_hz[0]]


def wavelet_mem(mem: Mem, boxes: list[Box], noise: dict[int, Array]) -> Array | None:
    """Return the sources of the strongest box whose level has a covariance in `noise`; None if there is none."""
    box = next((box for box in boxes if box.level in noise), None)
    if box is None:
        return None
    # The prior is of this box alone. Around a faint oscillation the other kept boxes are mostly noise.
    scores = mem.prelocalise(box.field[:, None])
    parcels = mem.parcellate(scores)
    active = np.array([np.median(scores[parcel]) for parcel in parcels.members])
    return mem.solve(box.field, noise[box.level], parcels, active)
