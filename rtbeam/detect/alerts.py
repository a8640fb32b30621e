"""Turns detections into events and foci, and steers the lanes by them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rtbeam.beam.arrays import TINY, Mask, Single
from rtbeam.beam.lane import Lane
from rtbeam.detect.detection import Detection
from rtbeam.detect.foci import FOCUS_CHANNELS, Foci, Group
from rtbeam.detect.rate_alarm import RateAlarm
from rtbeam.detect.targets import as_position
from rtbeam.events import Alarm, Event, EventType, Focus, VirtualChannel
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout


class Alerts:
    """`channels` and `foci` are replaced, never changed, so that another thread may read them."""

    def __init__(self, layout: Layout, head: Head, channels: tuple[VirtualChannel, ...], limit_per_min: float) -> None:
        self._layout, self._head = layout, head
        self._groups = Foci()
        self._rate_alarm = RateAlarm(limit_per_min)
        self._counts: Counter[EventType] = Counter()
        self._described: dict[Group, Focus] = {}
        self._steered: dict[Lane, Single] = {}
        self._slots = np.zeros((FOCUS_CHANNELS, len(layout.picks)), np.float32)
        self.channels = channels
        self.foci: tuple[Focus, ...] = ()
        self.fields = self._slots[:0]
        """The fields of all foci, (foci, n), the channel holders or not."""
        self.confine(np.ones(len(layout.picks), bool))

    def confine(self, good: Mask) -> None:
        self._to_scalp = self._layout.to_scalp(good).astype(np.float32)

    def add(self, found: Detection, lane: Lane, peak_s: float) -> Event:
        """Return the event for a detection in `lane`. `peak_s` is on the recording's clock."""
        group = self._groups.add(found, peak_s)
        self._described.pop(group, None)
        if group.number:
            self._describe(peak_s)
        self._counts[found.type] += 1
        field_uv, deflection_uv = self._to_scalp @ found.field_uv, self._to_scalp @ found.deflection_uv
        # The background can cancel a small event at its strongest electrode; name one where it can be seen.
        top = int((np.abs(field_uv) * field_uv * deflection_uv).argmax())
        return Event(
            id=f"{found.type}-{self._counts[found.type]}",
            type=found.type,
            peak_s=peak_s,
            duration_s=round(found.duration_s, 4),
            electrode=self._layout.electrodes[top],
            amplitude_uv=round(float(deflection_uv[top]), 1),
            channel=self.channels[self._best_channel(found, group, lane)].name,
            position_mm=as_position(group.position_mm),
            region=self._head.region(group.position_mm),
            focus=group.number,
            score=round(found.score, 3),
            frequency_hz=found.frequency_hz,
            cycles=found.cycles,
            on_spike=found.on_spike,
        )

    def count(self, now_s: float) -> list[Alarm]:
        """Bring the foci's rates up to date, and return the rate alarm if it changed."""
        self.foci = tuple(replace(focus, per_minute=_rates(group, now_s)) for group, focus in self._described.items())
        return self._rate_alarm.update(
            {focus.number: int(max(focus.per_minute.values())) for focus in self.foci}, now_s
        )

    def steer(self, lane: Lane) -> None:
        """Point the lane's channels at the foci, if those have changed since it was last steered."""
        before = self._steered.get(lane)
        if before is not self._slots:
            for slot, field in enumerate(self._slots):
                if before is None or (field != before[slot]).any():
                    lane.beamformer.steer(slot, field)
            lane.beamformer.orient(self.fields)
            self._steered[lane] = self._slots

    def _best_channel(self, found: Detection, group: Group, lane: Lane) -> int:
        if group.slot is not None and lane in self._steered:
            steered = self._steered[lane][group.slot]
            # A focus that has just won its channel is not on it yet.
            if abs(steered @ group.field) > 0.9 * np.linalg.norm(steered):
                return group.slot
        filters = lane.filters[:, FOCUS_CHANNELS:]
        noise = (lane.beamformer.covariance.matrix_uv2.astype(np.float32) @ filters * filters).sum(axis=0)
        return FOCUS_CHANNELS + int(((found.field_uv @ filters) ** 2 / (noise + TINY)).argmax())

    def _describe(self, now_s: float) -> None:
        groups = sorted(self._groups.numbered, key=lambda group: group.number or 0)
        self._slots = np.zeros_like(self._slots)
        self.fields = np.array([group.field for group in groups])
        channels = [replace(channel, position_mm=None, region=None) for channel in self.channels[:FOCUS_CHANNELS]]
        described = {}
        for group in groups:
            scalp = self._to_scalp @ group.field
            peak = group.peak(scalp)
            focus = self._described.get(group) or Focus(
                number=group.number or 0,
                channel=None,
                position_mm=as_position(group.position_mm),
                region=self._head.region(group.position_mm),
                field=dict(zip(self._layout.electrodes, (scalp / peak).astype(float).round(4).tolist(), strict=True)),
                counts=dict(group.counts),
                per_minute=_rates(group, now_s),
            )
            described[group] = replace(focus, channel=None if group.slot is None else channels[group.slot].name)
            if group.slot is not None:
                self._slots[group.slot] = group.field / peak
                channels[group.slot] = replace(channels[group.slot], position_mm=focus.position_mm, region=focus.region)
        self._described, self.foci = described, tuple(described.values())
        self.channels = (*channels, *self.channels[FOCUS_CHANNELS:])


def _rates(group: Group, now_s: float) -> dict[EventType, float]:
    recent = group.per_minute(now_s)
    return {kind: float(recent[kind]) for kind in group.counts}
