"""Sorting events into the groups that are localised, and reading a bounded number of each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from rtbeam.events import EventType
from rtbeam.imaging.discharges import split_by_field
from rtbeam.imaging.epochs import Epoch, Mark, cut
from rtbeam.imaging.options import Options
from rtbeam.imaging.sensors import Sensors
from rtbeam.imaging.trust import FEWEST_EVENTS

MOST_GROUPS = 12
MOST_LOOSE_GROUPS = 4
"""Of each type, among the events that have no focus."""

Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of the whole that is behind."""


@dataclass(frozen=True)
class Batch:
    """The events of one type from one focus, as cut from the recording."""

    name: str
    focus: int | None
    type: EventType
    n_found: int
    epochs: list[Epoch]


@dataclass
class Grouping:
    """Which groups there are. Iterating it reads them one at a time, so that memory holds only one."""

    sensors: Sensors
    marks: Sequence[Mark]
    options: Options
    mains_hz: float | None
    all_times_s: Sequence[float]
    """Of every known event, localised or not: none of them is background."""

    def __post_init__(self) -> None:
        self.notes: list[str] = []
        by_focus: dict[tuple[int | None, EventType], list[Mark]] = defaultdict(list)
        for mark in self.marks:
            by_focus[mark.focus, mark.type].append(mark)
        fewest = min(FEWEST_EVENTS, self.options.min_events)
        for focus, kind in list(by_focus):
            # Alone it cannot be localised, but it may be like others that have no focus.
            if focus is not None and len(by_focus[focus, kind]) < fewest and not self.options.foci:
                by_focus[None, kind] += by_focus.pop((focus, kind))
        self._pools = sorted(by_focus.items(), key=lambda item: (item[0][0] is None, -len(item[1])))
        n_numbered = sum(focus is not None for focus, _ in by_focus)
        if n_numbered > MOST_GROUPS and not self.options.foci:
            left = sorted({focus for (focus, _), _ in self._pools[MOST_GROUPS:n_numbered] if focus is not None})
            del self._pools[MOST_GROUPS:n_numbered]
            self.notes.append(
                f"Only the {MOST_GROUPS} largest groups were localised. Reach the others with --focus: "
                f"{', '.join(map(str, left[:20]))}{' and more' if len(left) > 20 else ''}."
            )

    def batches(self, progress: Progress) -> Iterator[tuple[Batch, Progress]]:
        """Yield each group, with a way to report the progress of its analysis."""
        events_s = np.sort(self.all_times_s)
        for number, ((focus, kind), marks) in enumerate(self._pools):
            overall = _part(progress, number, len(self._pools))
            # Spread over the whole recording, so that no hour of it decides.
            picks = np.linspace(0, len(marks) - 1, min(len(marks), self.options.max_events)).round().astype(int)
            marks, epochs = sorted(marks, key=lambda mark: mark.peak_s), []
            for n_read, pick in enumerate(picks):
                overall(f"Reading {kind}s", n_read / len(picks) / 4)
                if epoch := cut(self.sensors, marks[pick], events_s, self.mains_hz):
                    epochs.append(epoch)
            if n_cut := len(picks) - len(epochs):
                self.notes.append(f"Too close to a gap or an end of the recording: {n_cut} of the {kind}s.")
            if focus is None:
                batches = self._split(kind, epochs, len(marks), len(marks) / len(picks))
            else:
                batches = [Batch(f"focus-{focus}", focus, kind, len(marks), epochs)]
            for index, batch in enumerate(batches):
                yield batch, _part(overall, index + len(batches) / 3, len(batches) * 4 / 3)

    def _split(self, kind: EventType, epochs: list[Epoch], n_found: int, each_stands_for: float) -> list[Batch]:
        """Group events without a focus by their fields. Beside a larger group, a handful are taken for strays."""
        groups = split_by_field(self.sensors, epochs) if epochs else [epochs]
        alone = not any(focus is not None and each == kind for (focus, each), _ in self._pools)
        enough = [group for group in groups[:MOST_LOOSE_GROUPS] if len(group) >= self.options.min_events]
        if alone and not enough:
            enough = [group for group in groups[:MOST_LOOSE_GROUPS] if len(group) >= FEWEST_EVENTS] or groups[:1]
        if n_strays := round((len(epochs) - sum(map(len, enough))) * each_stands_for):
            self.notes.append(f"Without a focus, and like too few others to localise: {n_strays} of the {kind}s.")
        prefix = "marked" if self.options.events else "unassigned"
        names, batches = (f"{prefix}-{number}" for number in count(1)), []
        for group in enough:
            # A focus's first event has no number, so with its second it is still that focus.
            foci = {epoch.mark.focus for epoch in group} - {None}
            focus = foci.pop() if len(foci) == 1 else None
            name = next(names) if focus is None else f"focus-{focus}"
            batches.append(Batch(name, focus, kind, round(len(group) * each_stands_for) or n_found, group))
        return batches


def _part(progress: Progress, index: float, n_parts: float) -> Progress:
    return lambda text, share: progress(text, (index + share) / n_parts)
