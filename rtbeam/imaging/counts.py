"""Van Klink's ripple counts: which virtual electrodes show each ripple."""

import numpy as np
from scipy import signal

from rtbeam.imaging.algebra import Array, Mask

LOADING = 0.15
CYCLES = 4
THRESHOLD = 2.0
"""The envelope must pass this many times the background's RMS."""
MARGIN_MM = 20.0
"""A virtual electrode this close to a region counts as inside it."""


def shows_oscillation(traces: Array, background_rms: Array, span: slice) -> Mask:
    """Say which of (samples, channels) band-passed traces hold four cycles in a row above background in `span`."""
    analytic = signal.hilbert(traces, axis=0)[span]
    cycles = np.unwrap(np.angle(analytic), axis=0) / (2 * np.pi)
    above = np.abs(analytic) > THRESHOLD * background_rms
    last_below = np.maximum.accumulate(np.where(above, 0, np.arange(len(above))[:, None]), axis=0)
    return np.asarray((cycles - np.take_along_axis(cycles, last_below, axis=0)).max(axis=0) >= CYCLES)


def marked_region(counts: Array) -> Mask:
    """Return the virtual electrodes that show at least half as many ripples as the best one."""
    return np.asarray(counts >= max(1, counts.max() / 2))
