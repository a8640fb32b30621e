"""Finds flat, railed, noisy and bridged electrodes while running, and takes them back when they recover.

Size alone cannot convict an electrode, since blinks, muscle and discharges are large too. But whatever comes from the
body also reaches the neighbours, and an electrode's own noise does not. Each hop is screened on a few samples; only
suspects are looked at in full.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rtbeam.detect.bridges import BridgeFinder
from rtbeam.head.layout import Layout

Hop = NDArray[np.floating]

_SCREENED = 16
_NEIGHBOURS = 6
_FLAT_UV, _SILENT_UV = 0.2, 1.0
"""The range of one flat channel, and the largest range when all are flat."""
_FAINT_UV, _FAINT_SHARE = 3.0, 0.04
"""A dead input still shows the amplifier's noise: under this range, and this share of the usual range."""
_RAIL_UV = 500.0
"""How far a stuck channel has jumped if it is railed, and the least range of one that clips."""
_NOISY_UV, _NOISY_RATIO = 25.0, 4.0
_GROSS_UV, _GROSS_RATIO = 100.0, 10.0
_BEYOND_BODY_UV = 1000.0
_SHARED, _CORRELATED = 0.08, 0.35
"""Some neighbour has at least this share of a signal from the body, and follows it at least this closely."""
_AT_ONCE, _TWO_HOPS, _ONE_SECOND, _LASTING = 16, 8, 4, 1
"""The weight of one hop's evidence. A total of `_AT_ONCE` drops the electrode."""
_HOLD_HOPS, _LONGEST_HOLD_HOPS = 8, 120
"""Clean hops before it is taken back. They double at each relapse, so that a loose lead does not flap."""
_PROBATION_HOPS = 240


@dataclass
class _Record:
    evidence: int = 0
    reason: str | None = None
    clean_hops: int = 0
    hold_hops: int = 0


@cache
def _screened_rows(n_samples: int) -> NDArray[np.intp]:
    """Unevenly spaced, so that no frequency can hide between them."""
    slots = np.arange(_SCREENED)
    return ((slots + slots**2 * 0.618 % 1) * (n_samples / _SCREENED)).astype(np.intp)


class ElectrodeWatch:
    """Judges the layout's channels, one hop of 0.25 s at a time."""

    def __init__(self, layout: Layout, rate_hz: float) -> None:
        self._names = layout.names
        touches = layout.matrix != 0
        # An ear that serves many channels says nothing of where each one is.
        touches &= (touches.sum(0) <= 4) | (layout.matrix > 0)
        places_mm = touches @ layout.positions_mm / touches.sum(1, keepdims=True)
        distances_mm = np.linalg.norm(places_mm[:, None] - places_mm, axis=2)
        # Bipolar channels with an electrode in common share its noise, so they cannot vouch for each other.
        self._neighbours = np.argsort(distances_mm + 1e3 * (touches @ touches.T), axis=1)[:, :_NEIGHBOURS]
        self._bridges = BridgeFinder(distances_mm)
        self._lag = max(round(rate_hz / 100), 1)
        self._levels_uv = np.zeros(len(layout.names))
        self._records: dict[int, _Record] = {}
        self._hops = 0
        self._silent = False

    def restart(self) -> None:
        """Samples were lost. Verdicts stand, but evidence from before the gap is not added to."""
        self._bridges.restart()
        for record in self._records.values():
            record.evidence = 0

    def update(self, hop_uv: Hop) -> dict[int, str]:
        """Take the next hop, (samples, picks) unfiltered, and return the reason for each pick that is to be dropped."""
        if len(hop_uv) >= _SCREENED:
            with np.errstate(invalid="ignore", over="ignore"):
                self._judge(hop_uv)
        if self._silent:
            return dict.fromkeys(range(len(self._names)), "flat")
        bad = self._dropped()
        for group in self._bridges.groups:
            members = [index for index in group if index not in bad]
            for index in members[1:]:
                bad[index] = "bridged with " + ", ".join(self._names[other] for other in members if other != index)
        return bad

    def _judge(self, hop_uv: Hop) -> None:
        few_uv = hop_uv.take(_screened_rows(len(hop_uv)), axis=0)
        ordered_uv = np.sort(few_uv, axis=0)
        ranges_uv = ordered_uv[-1] - ordered_uv[0]
        widest_uv = np.fmax.reduce(ranges_uv)
        was_silent, self._silent = self._silent, bool(widest_uv < _SILENT_UV)
        # With no signal anywhere, or only in part of the hop, the amplifier is at fault and no electrode is.
        if was_silent or self._silent or np.isnan(widest_uv):
            return
        faults = self._faults(hop_uv, few_uv, ordered_uv[_SCREENED // 2], ranges_uv)
        self._weigh(faults)
        self._hops += 1
        if self._hops % 2:
            self._bridges.add(hop_uv, [*faults, *self._dropped()])

    def _dropped(self) -> dict[int, str]:
        return {index: record.reason for index, record in self._records.items() if record.reason}

    def _faults(self, hop_uv: Hop, few_uv: Hop, levels_uv: Hop, ranges_uv: Hop) -> dict[int, tuple[str, int]]:
        """What is wrong in this hop, and the weight of that evidence, by channel."""
        middle = len(ranges_uv) // 2
        few_uv = few_uv - levels_uv
        # What most channels have in common is the reference's.
        few_uv -= np.sort(few_uv, axis=1)[:, middle, None]
        sizes_uv = np.abs(few_uv).sum(0) / _SCREENED
        usual_uv = float(np.sort(sizes_uv)[middle])
        large_uv = min(max(_NOISY_UV, _NOISY_RATIO * usual_uv), _BEYOND_BODY_UV / 2)
        quiet = (ranges_uv > _FAINT_UV) & (ranges_uv < _RAIL_UV) & (sizes_uv < large_uv)
        faults = {}
        if not quiet.all():
            usual_range_uv = float(np.sort(ranges_uv)[middle])
            common_uv = None
            for index in np.flatnonzero(~quiet).tolist():
                fault = self._stuck(hop_uv[:, index], self._levels_uv[index], usual_range_uv)
                if not fault and sizes_uv[index] > large_uv:
                    common_uv = _common(hop_uv) if common_uv is None else common_uv
                    fault = self._noisy(hop_uv, common_uv, index, sizes_uv[index] / max(usual_uv, 1))
                if fault:
                    faults[index] = fault
        np.copyto(self._levels_uv, levels_uv, where=quiet)
        return faults

    @staticmethod
    def _stuck(trace_uv: Hop, last_level_uv: float, usual_range_uv: float) -> tuple[str, int] | None:
        low_uv, high_uv = float(trace_uv.min()), float(trace_uv.max())
        range_uv = high_uv - low_uv
        if not np.isfinite(range_uv):
            return ("no data", _TWO_HOPS) if 2 * np.isfinite(trace_uv).sum() < len(trace_uv) else None
        if range_uv < _FLAT_UV:
            return "railed" if abs(high_uv - last_level_uv) > _RAIL_UV else "flat", _AT_ONCE
        if range_uv < min(_FAINT_UV, _FAINT_SHARE * usual_range_uv):
            return "flat", _ONE_SECOND
        if range_uv > _RAIL_UV and 3 * np.count_nonzero((trace_uv == low_uv) | (trace_uv == high_uv)) > len(trace_uv):
            return "railed", _TWO_HOPS if range_uv > 4 * _RAIL_UV else _ONE_SECOND
        return None

    def _noisy(self, hop_uv: Hop, common_uv: Hop, index: int, ratio: float) -> tuple[str, int] | None:
        traces_uv = hop_uv[:, [index, *self._neighbours[index]]] - common_uv
        traces_uv -= traces_uv.mean(0)
        own_uv = traces_uv[:, 0]
        # A median of steps, so that one pop or spike does not count as noise.
        steps_uv = np.abs(own_uv[self._lag :] - own_uv[: -self._lag])
        rough_uv = np.partition(steps_uv, len(steps_uv) // 2)[len(steps_uv) // 2]
        if rough_uv > _BEYOND_BODY_UV:
            return "noisy", _TWO_HOPS
        products, norms = np.abs(own_uv @ traces_uv), np.sqrt((traces_uv * traces_uv).sum(0))
        beyond_chance = max(_CORRELATED, 2.8 / np.sqrt(len(own_uv)))
        if (products > norms[0] * np.maximum(_SHARED * norms[0], beyond_chance * norms))[1:].any():
            return None
        return "noisy", _TWO_HOPS if rough_uv > _GROSS_UV and ratio > _GROSS_RATIO else _LASTING

    def _weigh(self, faults: dict[int, tuple[str, int]]) -> None:
        for index in faults.keys() | self._records.keys():
            record = self._records.setdefault(index, _Record())
            if index in faults:
                reason, weight = faults[index]
                record.evidence = min(record.evidence + weight, _AT_ONCE)
                record.clean_hops = 0
                if record.evidence == _AT_ONCE and not record.reason:
                    record.reason = reason
                    record.hold_hops = min(max(2 * record.hold_hops, _HOLD_HOPS), _LONGEST_HOLD_HOPS)
                continue
            record.evidence = max(record.evidence - 1, 0)
            record.clean_hops += 1
            if record.reason and record.clean_hops >= record.hold_hops:
                record.reason, record.evidence = None, 0
            if not record.evidence and record.clean_hops > (_PROBATION_HOPS if record.hold_hops else 0):
                del self._records[index]


def _common(hop_uv: Hop) -> Hop:
    """The median channel at each sample, as a column, taken over at most about 30 channels."""
    some_uv = hop_uv[:, :: max(hop_uv.shape[1] // 16, 1)]
    some_uv = some_uv - some_uv.mean(0)
    return np.sort(some_uv, axis=1)[:, some_uv.shape[1] // 2, None]
