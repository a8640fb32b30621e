"""What every detector is, and what it finds."""

from dataclasses import dataclass
from typing import Protocol

from rtbeam.beam.arrays import Single
from rtbeam.beam.covariance import Subspace
from rtbeam.detect.sources import View
from rtbeam.events import EventType


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """An event, before it has a focus and a place."""

    type: EventType
    peak_s: float
    """On the lanes' clock, with the filters' delay taken out."""
    duration_s: float
    field_uv: Single
    """(n,): the event's size at each channel, with as little noise as possible."""
    deflection_uv: Single
    """(n,): the channels at the peak, less their baseline."""
    snr: float
    """The whitened field's length over the noise of one of its coordinates."""
    view: View
    score: float
    phases_uv: Single | None = None
    """(m, n): the event's strongest samples, where its field may turn."""
    frequency_hz: float | None = None
    cycles: float | None = None
    on_spike: bool | None = None


class Detector(Protocol):
    """Reads one lane's history, and marks in `lane.skipped` what adaptation should leave out."""

    def detect(self, end: int, focus_fields: Single) -> list[Detection]:
        """Judge the hop that ends at sample `end`, helped by the known foci, (foci, n). No later sample is read."""

    def learn(self, end: int) -> None:
        """Follow the background. This is called once a hop, after `detect`, when nothing waits on it."""

    def confine(self, subspace: Subspace) -> None:
        """Go on with other channels. The lane has already done so."""
