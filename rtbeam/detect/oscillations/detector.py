"""Judges each candidate by a small network and by the rules that define a fast oscillation."""

from collections.abc import Callable
from math import exp, inf

from rtbeam.beam.arrays import Single
from rtbeam.beam.covariance import Subspace
from rtbeam.beam.history import History, Spans
from rtbeam.beam.lane import Lane
from rtbeam.detect.detection import Detection
from rtbeam.detect.network import Network, chance, load_arrays
from rtbeam.detect.oscillations.features import Describer, Description
from rtbeam.detect.oscillations.scan import Scan
from rtbeam.detect.sources import Sources
from rtbeam.events import EventType

MIN_CYCLES = 4.0
_MIN_UV = 0.5
"""Below any amplifier's noise. In a band that a filter upstream has emptied, its leftovers would stand out."""
_DEFAULT_LOG_ODDS = 2.5
_LOG_ODDS_RANGE = 8.0
_STRANGER_LOG_ODDS = 4.0
"""Real muscle is so many sources that one of them now and then looks like a burst, but seldom from a known focus."""
_FROM_FOCUS = 0.4
_FIRST_LOG_ODDS = 2.0
"""The network was fitted to patients full of bursts. This much is owed until this patient has shown some."""
_MEMORY_S = 600.0
_SKIP_CHANCE = 0.2
_ON_SPIKE_S = 0.1
_BLIND_S = 0.1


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
        """`raw` begins with the unfiltered channels. No event is judged within `blind`."""
        self._kind, self._lane, self._blind, self._spike_near = kind, lane, blind, spike_near
        self._scan = Scan(lane, sources)
        self._describer = Describer(lane, raw, self._scan, sources)
        self._threshold = _DEFAULT_LOG_ODDS + _LOG_ODDS_RANGE * (0.5 - sensitivity)
        self._network = Network(load_arrays("oscillations"), "burst")
        self._alerted = Spans()
        self._count, self._last_s = 0.0, -inf

    def detect(self, end: int, focus_fields: Single) -> list[Detection]:
        lane = self._lane
        candidates = self._scan.find(end, focus_fields)
        if not candidates or not lane.beamformer.settled:
            return []
        judged = []
        for candidate in candidates:
            time_s = candidate.centre / lane.rate_hz
            if not self._blind.touches(time_s - _BLIND_S, time_s + _BLIND_S):
                seen = self._describer.describe(candidate)
                judged.append((self.log_odds(seen), seen))
        found = []
        for log_odds, seen in sorted(judged, key=lambda pair: -pair[0]):
            half_s = 0.5 * seen.cycles / seen.frequency_hz
            span_s = seen.centre_s - half_s, seen.centre_s + half_s
            if chance(log_odds) > _SKIP_CHANCE:
                lane.skipped.add(span_s[0] - half_s, span_s[1] + half_s + max(self._scan.delays_s.values()))
            recent = self._count * exp((self._last_s - seen.centre_s) / _MEMORY_S)
            log_odds -= _FIRST_LOG_ODDS / (1 + recent) + _STRANGER_LOG_ODDS * max(1 - seen.from_focus / _FROM_FOCUS, 0)
            if log_odds >= self._threshold and self._qualifies(seen) and not self._alerted.touches(*span_s):
                detection = self._detection(seen, chance(log_odds))
                if abs(detection.field_uv).max() >= _MIN_UV:
                    self._alerted.add(*span_s)
                    self._count, self._last_s = recent + 1, seen.centre_s
                    found.append(detection)
        return sorted(found, key=lambda detection: detection.peak_s)

    def learn(self, end: int) -> None:
        self._scan.learn()

    def confine(self, subspace: Subspace) -> None:
        self._scan.look_again()

    def log_odds(self, seen: Description) -> float:
        return float(self._network.log_odds(seen.features[None])[0])

    def _qualifies(self, seen: Description) -> bool:
        return seen.cycles >= MIN_CYCLES and self._lane.band.low_hz <= seen.frequency_hz <= self._lane.band.high_hz

    def _detection(self, seen: Description, score: float) -> Detection:
        field_uv = self._describer.field_uv(seen)
        return Detection(
            type=self._kind,
            peak_s=seen.centre_s,
            duration_s=seen.cycles / seen.frequency_hz,
            field_uv=field_uv,
            deflection_uv=field_uv,
            snr=max(seen.snr, 1),
            view=self._scan.view,
            score=score,
            frequency_hz=round(seen.frequency_hz, 1),
            cycles=round(seen.cycles, 1),
            on_spike=self._spike_near(seen.centre_s, _ON_SPIKE_S),
        )
