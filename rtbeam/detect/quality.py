"""Which channels can be trusted now, and the alarm that names the others."""

import numpy as np

from rtbeam.beam.arrays import Mask, Single
from rtbeam.beam.covariance import Subspace
from rtbeam.detect.electrodes import ElectrodeWatch
from rtbeam.events import Alarm
from rtbeam.head.layout import MIN_RANK, Layout

_MAX_NAMED = 12


class Quality:
    """Follows the electrode watch. With too few good channels left it keeps the last usable set, and is `blind`."""

    def __init__(self, layout: Layout, rate_hz: float) -> None:
        self._layout = layout
        self.watch = ElectrodeWatch(layout, rate_hz)
        self.bad: dict[str, str] = {}
        """The reason, by name, for each channel that is dropped."""
        self.good: Mask = np.ones(len(layout.picks), bool)
        self.subspace = Subspace.of(layout.projector())
        self.blind = False

    def update(self, hop_uv: Single) -> Alarm | None:
        """Judge one hop of unfiltered channels, and return the alarm if the verdicts changed."""
        reasons = self.watch.update(hop_uv)
        bad = {self._layout.names[pick]: reason for pick, reason in sorted(reasons.items())}
        if bad == self.bad:
            return None
        self.bad = bad
        good = np.ones_like(self.good)
        good[list(reasons)] = False
        subspace = self.subspace if (good == self.good).all() else Subspace.of(self._layout.projector(good))
        self.blind = subspace.rank < MIN_RANK
        if not self.blind:
            self.good, self.subspace = good, subspace
        return Alarm(kind="electrodes", category="technical", active=bool(bad), message=self._message())

    def _message(self) -> str:
        if not self.bad:
            return "all electrodes are good"
        named = ", ".join(f"{name} ({reason})" for name, reason in list(self.bad.items())[:_MAX_NAMED])
        if len(self.bad) > _MAX_NAMED:
            named += f" and {len(self.bad) - _MAX_NAMED} more"
        if len(self.bad) == len(self.good):
            return "no signal on any electrode, so nothing is being detected: check the cap and the amplifier"
        if self.blind:
            return f"too few good electrodes, so nothing is being detected: check {named}"
        return f"left out until they recover: {named}"
