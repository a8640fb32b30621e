"""Ripples and gamma bursts."""

from collections.abc import Callable

from rtbeam.beam.arrays import Single
from rtbeam.beam.covariance import Subspace
from rtbeam.beam.history import History, Spans
from rtbeam.beam.lane import Lane
from rtbeam.detect.detection import Detection
from rtbeam.detect.sources import Sources
from rtbeam.events import EventType


class OscillationDetector:
    def __init__(
        self,
        kind: EventType,
        lane: Lane,
        raw: History,
        blind: Spans,
        sources: Sources,
        sensitivity: float,
        spike_near: Callable[[float, float], bool],
    ) -> None:
        pass

    def detect(self, end: int, focus_fields: Single) -> list[Detection]:
        return []

    def learn(self, end: int) -> None:
        pass

    def confine(self, subspace: Subspace) -> None:
        pass
