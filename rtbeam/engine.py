"""The work behind `Pipeline`: samples go through the lanes at once, and all else happens once a hop.

That work sees only whole hops, and its weights take effect when the next hop ends. So it can be spread, step by
step, over the blocks of that hop, and still no result depends on where blocks were cut.
"""

from collections.abc import Iterator

import numpy as np

from rtbeam.beam.arrays import Double, Mask, Single
from rtbeam.beam.beamformer import ADAPTATION_STEPS
from rtbeam.beam.clock import Clock
from rtbeam.beam.history import History, Spans
from rtbeam.beam.joiner import Joiner
from rtbeam.beam.lane import BANDS, KEEP_S, Lane, hop_samples
from rtbeam.beam.mains import MainsFinder
from rtbeam.detect.alerts import Alerts
from rtbeam.detect.detection import Detection, Detector
from rtbeam.detect.oscillations.detector import OscillationDetector
from rtbeam.detect.quality import Quality
from rtbeam.detect.sources import Sources
from rtbeam.detect.spikes.detector import SpikeDetector
from rtbeam.detect.targets import virtual_electrodes
from rtbeam.events import Alarm, Event, EventType
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout
from rtbeam.settings import Settings

_RINGING_S = 0.3
"""How long the filters may ring after a joint in the signal."""
_FAULT_S = 0.75
"""How long an electrode may have been bad before it is found."""
_ALERT_STEPS_S = (0, 0.011, 0.022, 0.033)
"""When in a hop spikes are looked for, spikes are judged, oscillations are judged, and all are placed."""
_HOPS_PER_SECOND = 4
_FLUSH_HOPS = 3
_OSCILLATIONS: tuple[EventType, ...] = ("ripple", "gamma")


class Engine:
    def __init__(self, layout: Layout, head: Head, rate_hz: float, lanes: tuple[str, ...], settings: Settings) -> None:
        self._rate_hz, self._hop, self._size = rate_hz, hop_samples(rate_hz), len(layout.picks)
        columns = [*layout.picks, *([] if layout.ecg is None else [layout.ecg])]
        self.columns = slice(len(columns)) if columns == list(range(len(columns))) else columns
        """The input's columns that `push` takes."""
        self.frozen = False
        self.mains_hz = settings.mains_hz
        self.events: list[Event] = []
        self.alarms: list[Alarm] = []
        self._joiner = Joiner(len(columns))
        self._raw = History(round(KEEP_S * rate_hz) + 2 * self._hop, len(columns))
        self._invalid: list[tuple[int, Mask]] = []
        self._blind = Spans()
        self._clock = Clock(rate_hz)
        self._mains = MainsFinder(rate_hz, self._hop, _HOPS_PER_SECOND)
        self._flushing = False
        self.quality = Quality(layout, rate_hz)

        channels, lead_fields, scalp_fields = virtual_electrodes(layout, head, settings.targets_mm)
        self.alerts = Alerts(layout, head, channels, settings.rate_alarm_per_min)
        self.lanes = {
            name: Lane(BANDS[name], rate_hz, lead_fields, scalp_fields, self.quality.subspace, settings)
            for name in lanes
        }
        sources = Sources(layout, head)
        broadband = self.lanes["broadband"]
        self.spikes = SpikeDetector(broadband, self._raw, self._blind, layout, head, sources, settings.sensitivity)
        self._detectors: dict[Lane, Detector] = {broadband: self.spikes}
        for kind in _OSCILLATIONS:
            if lane := self.lanes.get(kind):
                self._detectors[lane] = OscillationDetector(
                    kind, lane, self._raw, self._blind, sources, settings.sensitivity, self.spikes.spike_near
                )
        urgent = np.multiply(_ALERT_STEPS_S, rate_hz)
        later = np.linspace(urgent[-1], self._hop, len(lanes) * (ADAPTATION_STEPS + 2) + 2)[1:-1]
        self._due = [*map(int, urgent), *map(int, later)]
        """How many samples into the next hop each step is due."""
        self._steps: Iterator[None] = iter(())
        self._end = self._done = 0

    @property
    def room(self) -> int:
        """How many more samples the current hop takes."""
        return self._end + self._hop - self._raw.end

    def push(self, block_uv: Double) -> dict[str, Single]:
        """Take at most `room` samples, and return them as each lane filters them. Call `work` before the next."""
        joined_uv, invalid = self._joiner.process(block_uv)
        if invalid is not None:
            self._invalid.append((self._raw.end, invalid[:, : self._size]))
            if len(rows := np.flatnonzero((invalid[:, : self._size] & self.quality.good).any(axis=1))):
                self._mask(*((self._raw.end + rows[[0, -1]]) / self._rate_hz + (0, _RINGING_S)))
        self._raw.grow(len(joined_uv))[:] = joined_uv
        return {name: lane.process(joined_uv[:, : self._size]) for name, lane in self.lanes.items()}

    def work(self) -> None:
        """Do what has fallen due with the samples taken so far."""
        self._run(self._raw.end - self._end)
        if not self.room:
            self._end, self._done, self._steps = self._raw.end, 0, self._hop_steps()
            for lane in self.lanes.values():
                lane.commit()
            self._run(0)

    def cut(self, n_samples: int) -> None:
        """Note that samples were lost before the next one."""
        self._clock.skip(self._raw.end, n_samples)
        self._joiner.cut()
        self.quality.watch.restart()
        now_s = self._raw.end / self._rate_hz
        self._mask(now_s, now_s + _RINGING_S)

    def flush(self) -> None:
        """Judge the last events, by holding the signal still for as long as that takes."""
        count = self.room + _FLUSH_HOPS * self._hop
        self._mask(self._raw.end / self._rate_hz, (self._raw.end + count) / self._rate_hz)
        self._run(self._hop)
        self._flushing = True
        for _ in range(_FLUSH_HOPS + 1):
            self.push(np.full((self.room, len(self._joiner.last_uv)), np.nan))
            self.work()
        self._flushing = False
        self.cut(-count)

    def _run(self, position: int) -> None:
        while self._done < len(self._due) and self._due[self._done] <= position:
            self._done += 1
            next(self._steps, None)

    def _hop_steps(self) -> Iterator[None]:
        """Do one hop's work, pausing after each costly step so that no block bears two. Alerts come first."""
        self._check_electrodes()
        self.spikes.scan(self._end, self.alerts.fields)
        yield
        broadband, *others = self._detectors
        found = self._detect(broadband)
        yield
        for lane in others:
            found += self._detect(lane)
        yield
        self.events += [self.alerts.add(each, lane, self._clock.time_s(each.peak_s)) for each, lane in found]
        self._listen()
        yield
        if self.frozen:
            return
        for lane, detector in self._detectors.items():
            detector.learn(self._end)
            yield
            yield from lane.adaptation(self._end)
            self.alerts.steer(lane)
            yield

    def _mask(self, start_s: float, stop_s: float) -> None:
        """Neither alert on this stretch nor learn from it."""
        self._blind.add(start_s, stop_s)
        self.spikes.skip(start_s, stop_s)
        for lane in self.lanes.values():
            lane.skipped.add(start_s, stop_s)

    def _check_electrodes(self) -> None:
        start, now_s = self._end - self._hop, self._end / self._rate_hz
        invalid, self._invalid = self._invalid, []
        if self.frozen or self._flushing:
            return
        hop_uv = self._raw.read(start, self._end)[:, : self._size]
        if invalid:
            hop_uv = hop_uv.copy()
            for at, where in invalid:
                hop_uv[at - start : at - start + len(where)][where] = np.nan
        subspace, was_blind = self.quality.subspace, self.quality.blind
        if alarm := self.quality.update(hop_uv):
            self.alarms.append(alarm)
        if was_blind or self.quality.blind:
            self._mask(now_s - _FAULT_S, now_s + 2 * _RINGING_S)
        if self.quality.subspace is not subspace:
            self._mask(now_s - _FAULT_S, now_s)
            self.alerts.confine(self.quality.good)
            for lane, detector in self._detectors.items():
                lane.beamformer.confine(self.quality.subspace)
                lane.commit()
                detector.confine(self.quality.subspace)

    def _detect(self, lane: Lane) -> list[tuple[Detection, Lane]]:
        return [(found, lane) for found in self._detectors[lane].detect(self._end, self.alerts.fields)]

    def _listen(self) -> None:
        if self._end // self._hop % _HOPS_PER_SECOND == 0:
            self.alarms += self.alerts.count(self._clock.time_s((self._end - 1) / self._rate_hz))
        if self.mains_hz is None and not self.frozen:
            self.mains_hz = self._mains.update(self._raw.read(self._end - self._hop, self._end)[:, : self._size])
            for lane in self.lanes.values():
                lane.mains_hz = self.mains_hz
