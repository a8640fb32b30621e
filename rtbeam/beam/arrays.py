"""Array types. The sample path runs in single precision; recursions and inverses in double."""

import numpy as np
from numpy.typing import NDArray

Single = NDArray[np.float32]
Double = NDArray[np.float64]
Mask = NDArray[np.bool_]

TINY = 1e-20
"""Keeps a ratio finite on flat input."""
