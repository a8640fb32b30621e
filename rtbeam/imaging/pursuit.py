"""Multivariate matching pursuit with Gabor atoms: one waveform per atom, a signed weight per channel.

The phase is never searched. An envelope and a frequency span a plane (cosine and sine), and the best
waveform in a plane is a 2 × 2 eigenproblem, which one FFT per window sets up for every frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, optimize

from rtbeam.imaging.algebra import Array, inverse_root, unit

SHORTEST_S = 0.02
_DEGENERATE = 1e-6


@dataclass(frozen=True)
class Atom:
    """exp(-pi ((t - centre) / width)²) cos(2 pi frequency (t - centre) + phase), times a field."""

    centre_s: float
    """From the first sample."""
    width_s: float
    frequency_hz: float
    waveform: Array
    """Unit norm on the actual samples."""
    field: Array
    """The signed weight of each channel."""


def fit_atom(samples: Array, rate_hz: float, centre_s: float, width_s: float, frequency_hz: float) -> Atom:
    """Return the atom of this shape whose phase takes the most energy from (samples, channels) data."""
    time_s = np.arange(len(samples)) / rate_hz - centre_s
    wave = np.exp(-np.pi * (time_s / width_s) ** 2 + 2j * np.pi * frequency_hz * time_s)
    plane = np.column_stack([wave.real, wave.imag])
    plane = plane @ inverse_root(plane.T @ plane)
    weights = samples.T @ plane
    waveform = unit(plane @ np.linalg.eigh(weights.T @ weights)[1][:, -1])
    return Atom(centre_s, width_s, frequency_hz, waveform, samples.T @ waveform)


class _Scale:
    """The windows of one width, each with its best frequency and that atom's energy."""

    def __init__(self, n_samples: int, rate_hz: float, width_s: float) -> None:
        self.width_s = width_s
        self._reach = min(int(np.ceil(2 * width_s * rate_hz)), n_samples)
        self.centres = np.arange(0, n_samples, max(1, round(width_s * rate_hz / 4)))
        offsets = np.arange(-self._reach, self._reach + 1)
        self._envelope = np.exp(-np.pi * (offsets / (width_s * rate_hz)) ** 2)
        self._size = fft.next_fast_len(max(len(offsets), int(np.ceil(4 * width_s * rate_hz))), real=True)
        self._frequencies_hz = fft.rfftfreq(self._size, 1 / rate_hz)
        # The plane's Gram matrix, on the samples that exist. Its origin of phase is the window's first sample.
        squared = self._windows(np.ones((n_samples, 1)), self.centres)[:, 0] ** 2
        doubled = fft.fft(squared, self._size)[:, 2 * np.arange(len(self._frequencies_hz)) % self._size]
        total = squared.sum(axis=1, keepdims=True)
        self._gram = np.array([total + doubled.real, doubled.imag, total - doubled.real]) / 2
        self.energy = np.zeros(len(self.centres))
        self.frequency_hz = np.zeros(len(self.centres))

    def _windows(self, samples: Array, centres: np.ndarray) -> Array:
        padded = np.pad(samples, [(self._reach, self._reach), (0, 0)])
        return np.asarray(sliding_window_view(padded, len(self._envelope), axis=0)[centres] * self._envelope)

    def update(self, residual: Array, first: float, last: float) -> None:
        """Redo the windows that overlap these samples."""
        stale = (self.centres + self._reach >= first) & (self.centres - self._reach <= last)
        spectra = fft.rfft(self._windows(residual, self.centres[stale]), self._size)
        cos, sin = spectra.real, spectra.imag
        a, b, c = (np.einsum("wcf,wcf->wf", *pair) for pair in ((cos, cos), (cos, sin), (sin, sin)))
        p, q, r = self._gram[:, stale]
        determinant, half = p * r - q * q, (a * r + c * p) / 2 - b * q
        flat = determinant < _DEGENERATE * (p + r) ** 2  # at 0 Hz and Nyquist the sine vanishes
        root = half + np.sqrt((half**2 - determinant * (a * c - b * b)).clip(0))
        energy = np.where(flat, (a + c) / (p + r), root / np.where(flat, 1.0, determinant))
        self.energy[stale] = energy.max(axis=1)
        self.frequency_hz[stale] = self._frequencies_hz[energy.argmax(axis=1)]


def matching_pursuit(samples: Array, rate_hz: float, n_atoms: int, share: float = 0.99) -> tuple[list[Atom], Array]:
    """Return atoms in the order found, and the residual; stop at `n_atoms` or at `share` of the energy."""
    n_samples = len(samples)
    # Energy does not change under a rotation, and an average has far fewer dimensions than channels.
    _, sizes, rotation = np.linalg.svd(samples, full_matrices=False)
    rotation = rotation[sizes > 0.01 * sizes[0]].T
    n_scales = int(2 * np.log2(max(1.0, n_samples / rate_hz / SHORTEST_S))) + 1
    scales = [_Scale(n_samples, rate_hz, SHORTEST_S * 2 ** (step / 2)) for step in range(n_scales)]
    residual, atoms = samples.copy(), list[Atom]()
    first, last = 0.0, float(n_samples)
    while len(atoms) < n_atoms and np.sum(residual**2) > (1 - share) * np.sum(samples**2):
        compact = residual @ rotation
        for scale in scales:
            scale.update(compact, first, last)
        best = max(scales, key=lambda scale: scale.energy.max())
        window = best.energy.argmax()
        shape = _refine(compact, rate_hz, best.centres[window] / rate_hz, best.width_s, best.frequency_hz[window])
        atoms.append(atom := fit_atom(residual, rate_hz, *shape))
        residual -= np.outer(atom.waveform, atom.field)
        first, last = (atom.centre_s - 2 * atom.width_s) * rate_hz, (atom.centre_s + 2 * atom.width_s) * rate_hz
    return atoms, residual


def _refine(
    samples: Array, rate_hz: float, centre_s: float, width_s: float, frequency_hz: float
) -> tuple[float, float, float]:
    """Climb from a grid atom to the best one near it; a step of 1 is the grid's spacing."""
    total = np.sum(samples**2)

    def shape(step: Array) -> tuple[float, float, float]:
        return (
            float(np.clip(centre_s + step[0] * width_s / 4, 0, (len(samples) - 1) / rate_hz)),
            float(width_s * 2 ** np.clip(step[1] / 2, -1, 1)),
            float(min(abs(frequency_hz + step[2] / (4 * width_s)), rate_hz / 2)),
        )

    def loss(step: Array) -> float:
        return float(-np.sum(fit_atom(samples, rate_hz, *shape(step)).field ** 2) / total)

    options = {"initial_simplex": np.vstack([np.zeros(3), np.eye(3) / 2]), "xatol": 0.02, "fatol": 1e-5, "maxfev": 150}
    return shape(optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", options=options).x)
