"""Groups events by their field, as they come."""

import dataclasses
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from rtbeam.beam.arrays import TINY, Double, Single
from rtbeam.detect.detection import Detection
from rtbeam.detect.sources import unit
from rtbeam.events import EventType

FOCUS_CHANNELS = 4
MAX_FOCI = 16
_MAX_TENTATIVE = 24
_EVIDENCE = 1.6
"""Summed scores that make a group a focus: two sure events, or more that are less so."""
_ALIKE = 0.8
_ALIKE_TURNED = 0.78
_SAME = 0.9
_VARIATION = 0.1
"""The share of a field's power that changes from one discharge to the next."""
_MAX_SNR = 25.0
_MAX_WEIGHT = 60 * _MAX_SNR**2
_ACTIVITY_S = 900.0
_TAKEOVER = 1.25


@dataclass(eq=False)
class Group:
    """Events with one field. It is a focus once it has a number."""

    field: Single
    """(n,), of unit length: the mean field of its spikes or, while it has none, of its oscillations."""
    position_mm: Double
    weight: float = 0.0
    """The squared SNR of `field`."""
    number: int | None = None
    slot: int | None = None
    """The focus channel that it holds."""
    counts: Counter[EventType] = dataclasses.field(default_factory=Counter)
    recent: deque[tuple[float, EventType]] = dataclasses.field(default_factory=deque)
    """The events of the last minute."""
    _activity: float = 0.0
    _last_s: float = 0.0
    _pole: float = 0.0

    def peak(self, scalp: Single) -> float:
        """Return the field's value at its stronger pole. Once chosen, the pole stays, so no trace changes sign."""
        self._pole = self._pole or (1.0 if scalp.max() >= -scalp.min() else -1.0)
        return self._pole * max(float(np.abs(scalp).max()), TINY)

    def activity(self, now_s: float) -> float:
        """Return the summed scores, fading with age."""
        return self._activity * float(np.exp((self._last_s - now_s) / _ACTIVITY_S))

    def per_minute(self, now_s: float) -> Counter[EventType]:
        while self.recent and self.recent[0][0] <= now_s - 60:
            self.recent.popleft()
        return Counter(kind for _, kind in self.recent)

    def learn(self, found: Detection) -> None:
        """Refine the field and the position."""
        # Spikes give by far the cleaner field, so oscillations shape it only in their absence.
        if found.type == "spike" and not self.counts["spike"]:
            self.weight = min(self.weight, 1.0)
        if found.type == "spike" or not self.counts["spike"]:
            self._blend(unit(found.field_uv), found.score * min(found.snr, _MAX_SNR) ** 2)
            self.position_mm = found.view.locate(self.field, self.weight**0.5)

    def count(self, found: Detection, now_s: float) -> None:
        self.counts[found.type] += 1
        self.per_minute(now_s)
        self.recent.append((now_s, found.type))
        self._activity, self._last_s = self.activity(now_s) + found.score, now_s

    def absorb(self, other: "Group", now_s: float) -> None:
        self._blend(other.field, other.weight)
        self.counts += other.counts
        self.recent = deque(sorted(self.recent + other.recent))
        self._activity, self._last_s = self.activity(now_s) + other.activity(now_s), now_s

    def _blend(self, other: Single, weight: float) -> None:
        sign = 1 if other @ self.field >= 0 else -1
        self.field = unit(self.weight * self.field + sign * weight * other)
        self.weight = min(self.weight + weight, _MAX_WEIGHT)


class Foci:
    """A bounded set of groups, of which the most active foci hold the focus channels."""

    def __init__(self) -> None:
        self._groups: list[Group] = []
        self._numbers = 0

    @property
    def numbered(self) -> list[Group]:
        return [group for group in self._groups if group.number]

    def add(self, found: Detection, now_s: float) -> Group:
        """Put an event into the group that it fits, or into a new one."""
        group = self._place(found, now_s)
        group.count(found, now_s)
        if group.number is None and group.activity(now_s) >= _EVIDENCE:
            self._numbers += 1
            group.number = self._numbers
        tentative = [other for other in self._groups if not other.number]
        for peers, limit in ((self.numbered, MAX_FOCI), (tentative, _MAX_TENTATIVE)):
            if len(peers) > limit:
                self._groups.remove(min((p for p in peers if p is not group), key=lambda p: p.activity(now_s)))
        self._hand_out_channels(now_s)
        return group

    def _place(self, found: Detection, now_s: float) -> Group:
        whitener = found.view.whitener * found.view.tolerant(found.field_uv, found.snr, _VARIATION)[0]
        fields = unit(np.array([group.field for group in self._groups]).reshape(-1, len(whitener)) @ whitener)
        is_focus = np.array([bool(group.number) for group in self._groups], bool)
        # Noise alone keeps two measurements of one field this far from parallel.
        weights, size = np.array([group.weight for group in self._groups]), whitener.shape[1]
        ceiling = (((1 + size / found.snr**2) * (1 + size / weights)) ** -0.5).clip(0.7)
        alike = np.abs(fields @ unit(found.field_uv @ whitener)) / ceiling
        fits = alike > _ALIKE
        if found.phases_uv is not None and not (fits & is_focus).any():
            # A discharge whose field turns may have been caught at another phase than the rest of its focus.
            turned = is_focus * np.abs(fields @ unit(found.phases_uv @ whitener).T).max(axis=1, initial=0)
            if turned.max(initial=0) > _ALIKE_TURNED:
                return self._groups[int(turned.argmax())]
        if fits.any():
            best = np.where(fits, alike + 0.15 * is_focus, 0).argmax()
            twins = np.flatnonzero(fits & (np.abs(fields @ fields[best]) > _SAME))
            group, *others = sorted((self._groups[i] for i in twins), key=lambda group: group.number or np.inf)
            for other in others:
                group.absorb(other, now_s)
                self._groups.remove(other)
        else:
            self._groups.append(group := Group(unit(found.field_uv), np.zeros(3)))
        group.learn(found)
        return group

    def _hand_out_channels(self, now_s: float) -> None:
        def claim(group: Group) -> float:
            return group.activity(now_s) * (1 if group.slot is None else _TAKEOVER)

        ranked = sorted(self.numbered, key=claim, reverse=True)
        for group in ranked[FOCUS_CHANNELS:]:
            group.slot = None
        free = sorted(set(range(FOCUS_CHANNELS)) - {group.slot for group in ranked})
        for group in ranked[:FOCUS_CHANNELS]:
            if group.slot is None:
                group.slot = free.pop(0)
