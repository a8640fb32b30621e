"""Which way each virtual electrode points, and in what units it is published."""

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.beam.cancellers import Canceller, times
from rtbeam.beam.covariance import Precision

_MIN_SHARE = 0.3
"""A target turns to a focus if it can explain this much of that focus's whitened field."""
_POLE_HYSTERESIS = 1.5


class Steering:
    """Targets point the way that shows most on the scalp, until events give a better one.

    An orientation is scaled so that its scalp field peaks at +1, which makes its trace read in the microvolts
    of its best electrode.
    """

    def __init__(self, scalp_fields: Single) -> None:
        """Take each target's lead field at the electrodes, (targets, 3, electrodes)."""
        self._scalp_fields = scalp_fields.copy()
        strongest = np.linalg.norm(scalp_fields, axis=1).argmax(axis=1)
        self._resting = scalp_fields[np.arange(len(scalp_fields)), :, strongest].astype(np.float64)
        self.orientations = np.zeros_like(self._resting)
        self._point(self._resting)

    def fix(self, target: int) -> None:
        """Publish the first output of `target` as it is: its constraint is a measured field."""
        self._scalp_fields[target] = 0
        self._scalp_fields[target, 0] = 1
        self._resting[target] = self.orientations[target] = (1, 0, 0)

    def follow(self, fields: Single, canceller: Canceller, precision: Precision) -> None:
        """Turn each target to the one among `fields`, (foci, n), that it explains best."""
        wanted = self._resting
        if len(fields):
            fields = precision.subspace.project(fields)
            moments = times(canceller.optimum, fields.T).astype(np.float64)
            explained = (moments * (canceller.information @ moments)).sum(axis=1)
            shares = explained / (((fields @ precision.inverse) * fields).sum(axis=1) + TINY)
            best = moments[np.arange(len(moments)), :, shares.argmax(axis=1)]
            wanted = np.where(shares.max(axis=1, keepdims=True) > _MIN_SHARE, best, wanted)
        self._point(wanted)

    def _point(self, wanted: Double) -> None:
        both = np.stack([wanted, self.orientations], axis=1).astype(np.float32) @ self._scalp_fields
        # Keep each trace's sign, unless the other pole of its field has become clearly the stronger.
        sign = np.where((both[:, 0] * both[:, 1]).sum(axis=1) < 0, -1.0, 1.0)
        fields = both[:, 0] * sign[:, None]
        highest, lowest = fields.max(axis=1), fields.min(axis=1)
        peak = np.where(-lowest > _POLE_HYSTERESIS * highest, lowest, highest)
        self.orientations = wanted * (sign / (peak + TINY))[:, None]
