"""A covariance, a canceller and its steering: background in, weights out."""

from collections.abc import Callable, Iterator

import numpy as np

from rtbeam.beam.arrays import Single
from rtbeam.beam.cancellers import Canceller, Lcmv, Lms
from rtbeam.beam.covariance import Covariance, Precision, Subspace
from rtbeam.beam.steering import Steering
from rtbeam.settings import Settings

ADAPTATION_STEPS = 4
_SETTLING_S = 3.0
_HOPS_PER_REFIT = 4


def _nlms(lead_fields: Single, precision: Precision, rate_hz: float) -> Canceller:
    from rtbeam.beam.nlms import Nlms  # numba is slow to load

    return Nlms(lead_fields, precision, rate_hz)


CANCELLERS: dict[str, Callable[[Single, Precision, float], Canceller]] = {"lms": Lms, "nlms": _nlms, "lcmv": Lcmv}


class Beamformer:
    """Adapts to background samples at `rate_hz`, and offers one filter a target."""

    def __init__(
        self, lead_fields: Single, scalp_fields: Single, subspace: Subspace, rate_hz: float, settings: Settings
    ) -> None:
        """Take the targets' lead fields at the channels and at the electrodes, each (targets, 3, ·)."""
        self.covariance = Covariance(subspace, settings.time_constant_s * rate_hz, settings.loading)
        self.canceller = CANCELLERS[settings.canceller](lead_fields, self.covariance.precision, rate_hz)
        self._steering = Steering(scalp_fields)
        self._unit_noise_gain = settings.unit_noise_gain
        self._unsettled = _SETTLING_S * rate_hz
        self._hops = 0
        self._filters = np.zeros_like(lead_fields[:, 0])
        self._mix()

    @property
    def settled(self) -> bool:
        return self._unsettled <= 0

    def adaptation(self, background_uv: Single) -> Iterator[None]:
        """Learn from one hop's background samples, (m, n), in up to `ADAPTATION_STEPS` steps: one for each `next`."""
        if (batch := self.covariance.update(background_uv)) is None:
            return
        yield
        self._hops += 1
        if not self.settled:
            # At first the covariance changes too fast for an old one to guide the step.
            self._unsettled -= len(background_uv)
            yield from self._refit()
        self.canceller.adapt(batch)
        yield
        if self._hops >= _HOPS_PER_REFIT:
            yield from self._refit()

    def steer(self, target: int, field: Single) -> None:
        """Make `target` pass a measured field, (n,), with unit gain. A field of zeros silences it."""
        self.canceller.steer(target, np.outer((1, 0, 0), field).astype(np.float32))
        self._steering.fix(target)
        self._mix()

    def orient(self, fields: Single) -> None:
        """Turn the targets to these fields, (foci, n)."""
        self._steering.follow(fields, self.canceller, self.covariance.precision)
        self._mix()

    def confine(self, subspace: Subspace) -> None:
        """Go on with other channels."""
        self.covariance.confine(subspace)
        self.canceller.refit(self.covariance.precision)
        self._mix()

    def filters(self) -> Single:
        """Return the (n, targets) weights that make one trace a target."""
        if self._unit_noise_gain and isinstance(self.canceller, Lcmv):
            return self._filters.T
        return self._pointed().T

    def _refit(self) -> Iterator[None]:
        self._hops = 0
        precision = self.covariance.refit()
        self.canceller.prepare()
        yield
        self.canceller.refit(precision)
        self._mix()
        yield

    def _mix(self) -> None:
        self._mixture = self.canceller.mixture(self._steering.orientations).astype(np.float32)[:, None]
        if self._unit_noise_gain and isinstance(self.canceller, Lcmv):
            filters = self.canceller.unit_noise_gain()
            before = np.where(self._filters.any(axis=1, keepdims=True), self._filters, self._pointed())
            alike = ((filters @ self.covariance.matrix_uv2) * before).sum(axis=1, keepdims=True)
            self._filters = np.where(alike < 0, -filters, filters)

    def _pointed(self) -> Single:
        return (self._mixture @ self.canceller.weights)[:, 0]
