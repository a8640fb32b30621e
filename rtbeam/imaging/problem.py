"""What an inverse method is given, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np

from rtbeam.imaging import scans
from rtbeam.imaging.algebra import Array, unit
from rtbeam.imaging.discharges import Discharges, whitener
from rtbeam.imaging.options import Options
from rtbeam.imaging.pursuit import Atom, matching_pursuit
from rtbeam.imaging.scans import Peak
from rtbeam.imaging.space import Scanner, SourceSpace

MODEL_ERROR = 0.1
"""The share of a field's RMS by which any head model is taken to be wrong."""
_N_ATOMS = 12
_ATOM_NEAR_S, _ATOM_WIDEST_S, _ATOM_FIT = 0.1, 0.3, 0.8


class NotLocalisable(Exception):
    """A method has nothing to work on in these events. The message says why."""


@dataclass(frozen=True)
class Table:
    """Further positions that a method gives, with figures for each."""

    points_mm: Array
    columns: dict[str, list[float]]


@dataclass
class Estimate:
    """A method's position and the map behind it."""

    position_mm: Array
    score: float
    n_events: int
    space: Literal["volume", "cortex", "grid"]
    points_mm: Array
    values: Array
    squared: bool = False
    """Whether the values are powers, not amplitudes."""
    sweep: Array | None = None
    """The map at each of Neugebauer's loadings."""
    tables: dict[str, Table] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """One group of events in one head. What several methods need is worked out once."""

    discharges: Discharges
    space: SourceSpace
    options: Options = field(default_factory=Options)

    @cached_property
    def scanner(self) -> Scanner:
        return Scanner(self.space, self.discharges.reference)

    @cached_property
    def weighting(self) -> Array:
        """The whitener of what stands between the field and its model: the average's noise, and the head's error.

        Whitening by the noise alone would trust the finest detail of the field, where a head model is most wrong.
        """
        group = self.discharges
        floor = MODEL_ERROR**2 * np.mean(group.field**2)
        return whitener(group.noise / len(group.epochs) + floor * np.eye(len(group.noise)))

    @cached_property
    def weighted(self) -> Scanner:
        return Scanner(self.space, self.weighting @ self.discharges.reference)

    @cached_property
    def dipole(self) -> Peak:
        weighted = (self.weighting @ self.discharges.field)[:, None]
        return self.weighted.search(lambda gain: scans.goodness_of_fit(gain, weighted)[:, 0])

    def fit_at(self, position_mm: Array) -> float:
        """Return the share of the weighted field that a dipole at this point explains."""
        weighted = (self.weighting @ self.discharges.field)[:, None]
        return float(scans.goodness_of_fit(self.weighted.gain_at(position_mm[None]), weighted)[0, 0])

    @cached_property
    def atoms(self) -> list[tuple[Atom, Peak]]:
        """The average's atoms that belong to the event, in order of time, each with its source."""
        group = self.discharges
        middle_s = len(group.average) // 2 / group.rate_hz
        found = []
        for atom in matching_pursuit(group.average, group.rate_hz, _N_ATOMS)[0]:
            if abs(atom.centre_s - middle_s) <= _ATOM_NEAR_S and atom.width_s < _ATOM_WIDEST_S:
                peak = self.scanner.search(partial(scans.music, subspace=unit(atom.field)[:, None]))
                if peak.value**2 > _ATOM_FIT:
                    found.append((atom, peak))
        return sorted(found, key=lambda pair: pair[0].centre_s)

    def on_volume(self, peak: Peak, score: float, *, squared: bool = False) -> Estimate:
        n_events = len(self.discharges.epochs)
        return Estimate(peak.position_mm, score, n_events, "volume", self.space.points_mm, peak.values, squared)
