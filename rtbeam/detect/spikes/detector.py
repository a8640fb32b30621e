"""Judges each candidate once enough has followed it: first on its own, then with its past."""

from collections.abc import Sequence

import numpy as np

from rtbeam.beam.arrays import Single
from rtbeam.beam.covariance import Subspace
from rtbeam.beam.history import History, Spans
from rtbeam.beam.lane import Lane
from rtbeam.detect.detection import Detection
from rtbeam.detect.network import Network, chance, load_arrays
from rtbeam.detect.sources import Sources
from rtbeam.detect.spikes.features import AFTER, Description, describe
from rtbeam.detect.spikes.recurrence import Recurrence, is_first
from rtbeam.detect.spikes.scalp import Scalp
from rtbeam.detect.spikes.scan import Candidate, Scan
from rtbeam.detect.spikes.signals import Signals
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout

_REFRACTORY_S = 0.26
"""One discharge gives one alert, while discharges at 3 Hz still give one each."""
_SKIP_CHANCE = 0.15
_DEFAULT_LOG_ODDS = 1.0
_LOG_ODDS_RANGE = 8.0
_SURE_STRENGTH = 8.0
_TEXTBOOK_STRENGTH = 15.0
_PHASES = 24


class SpikeModel:
    """The two networks that `tools/train_spikes.py` fits."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._alone, self._with_past = Network(arrays, "alone"), Network(arrays, "with_past")

    def alone(self, features: Single) -> float:
        return float(self._alone.log_odds(features[None])[0])

    def with_past(self, features: Single, past: Single, time_s: float) -> float:
        return float(self._with_past.log_odds(np.concatenate([features, past])[None])[0])


class SpikeDetector:
    def __init__(
        self, lane: Lane, raw: History, blind: Spans, layout: Layout, head: Head, sources: Sources, sensitivity: float
    ) -> None:
        """`raw` holds the unfiltered channels and then the ECG, if any. No event is judged within `blind`."""
        n_channels = len(layout.picks)
        self._lane, self._blind, self._sources = lane, blind, sources
        self._signals = Signals(lane, raw, layout.ecg is not None, n_channels)
        self._scan = Scan(lane, self._signals, sources)
        self._scalp = Scalp(layout, head, sources, lane.beamformer.covariance.precision.subspace)
        self._recurrence = Recurrence(n_channels)
        self.model = SpikeModel(load_arrays("spikes"))
        self._threshold = _DEFAULT_LOG_ODDS + _LOG_ODDS_RANGE * (0.5 - sensitivity)
        self._delay_s = lane.delay_s(20)
        self._waiting: list[Candidate] = []
        self._alerts_s: Sequence[float] = [-np.inf]
        self._skipped_s = -np.inf

    def scan(self, end: int, focus_fields: Single) -> None:
        """Take in a hop, and note its candidates for `detect` to judge."""
        self._signals.advance(end)
        candidates = self._scan.find(focus_fields)
        if self._lane.beamformer.settled:
            self._waiting += candidates

    def detect(self, end: int, focus_fields: Single) -> list[Detection]:
        found = []
        while self._waiting and self._waiting[0].peak + AFTER <= self._signals.wide.end:
            if detection := self._judge(self._waiting.pop(0)):
                found.append(detection)
        return found

    def learn(self, end: int) -> None:
        self._scan.learn()

    def confine(self, subspace: Subspace) -> None:
        self._scan.confine(subspace)
        self._scalp.confine(subspace)

    def skip(self, start_s: float, stop_s: float) -> None:
        """Keep a stretch out of the detector's own background."""
        self._scan.skipped.add(start_s, stop_s)

    def spike_near(self, time_s: float, within_s: float) -> bool:
        """Return whether a spike was alerted near `time_s`, or a very strong candidate there awaits its verdict."""
        strong = [other for other in self._waiting if other.strengths[:2].max() > _SURE_STRENGTH]
        strong_s = [self._signals.time_s(other.peak) for other in strong]
        return any(abs(other_s - time_s) <= within_s for other_s in (*self._alerts_s, *strong_s))

    def _judge(self, candidate: Candidate) -> Detection | None:
        time_s = self._signals.time_s(candidate.peak)
        if self._blind.touches(time_s - 0.1, time_s + 0.15):
            return None
        seen = describe(candidate, self._signals, self._scan, self._scalp, self._sources)
        alone = self.model.alone(seen.features)
        past = self._recurrence.compare(candidate.field_uv, seen, time_s, chance(alone), self._scan.views)
        log_odds = self.model.with_past(seen.features, past, time_s)
        if is_first(past) and candidate.strengths[:2].max() > _TEXTBOOK_STRENGTH:
            # Every focus has a first spike, so having no past must not count against a clear one.
            log_odds = max(log_odds, alone)
        if chance(log_odds) > _SKIP_CHANCE:
            # Among continuous discharges, leaving out each slow wave too would leave nothing to learn from.
            crowded = time_s - self._skipped_s < 1.0
            self._lane.skipped.add(time_s - (0.08 if crowded else 0.13), time_s + (0.13 if crowded else 0.45))
            self.skip(time_s - 0.08, time_s + 0.13)
            self._skipped_s = time_s
        if log_odds < self._threshold or time_s - self._alerts_s[-1] < _REFRACTORY_S:
            return None
        self._alerts_s = [*self._alerts_s[-3:], time_s]
        return self._detection(candidate, seen, chance(log_odds))

    def _detection(self, candidate: Candidate, seen: Description, score: float) -> Detection:
        view = self._scan.views[candidate.band]
        around_uv = self._signals.bands[candidate.band].read(candidate.peak - _PHASES, candidate.peak + _PHASES)
        sizes = np.linalg.norm(around_uv @ view.whitener, axis=1)
        return Detection(
            type="spike",
            peak_s=self._signals.time_s(seen.peak) - self._delay_s,
            duration_s=seen.duration_s,
            field_uv=candidate.field_uv,
            deflection_uv=seen.deflection_uv,
            snr=max(float(seen.sizes[candidate.band]), 1.0),
            view=view,
            score=score,
            phases_uv=around_uv[sizes > 0.45 * sizes[_PHASES]],
        )
