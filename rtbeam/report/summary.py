"""The answer that a report opens with: how many events, from which foci, where, and how sure."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rtbeam.events import Event, EventType, Position
from rtbeam.head.geometry import as_position
from rtbeam.imaging.stored import Group, Sources
from rtbeam.monitor.words import sentence
from rtbeam.outputs.reader import Results

NOUNS: dict[EventType, str] = {"spike": "spike", "ripple": "ripple", "gamma": "gamma burst"}
LANES: dict[EventType, str] = {"spike": "broadband", "ripple": "ripple", "gamma": "gamma"}
_UNFINISHED = {
    "running": "The run was still going when this report was made.",
    "interrupted": "The run was stopped before the end of its input.",
    "failed": "The run ended with an error, so the end of the recording may be missing.",
    "crashed": "The run did not end properly. Its last seconds may be missing.",
}


@dataclass(frozen=True)
class Finding:
    """The events of one focus, or those of none, with what source analysis made of them."""

    number: int | None
    events: list[Event]
    groups: list[Group]
    position_mm: Position
    region: str
    certainty: str
    """`good`, `tentative` or `unconfirmed`."""
    basis: str
    """What the position and its certainty rest on."""

    @property
    def counts(self) -> Counter[EventType]:
        return Counter(event.type for event in self.events)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def joined(parts: Iterable[str], word: str = "and") -> str:
    *others, last = parts
    return f"{', '.join(others)} {word} {last}" if others else last


def length_text(seconds: float) -> str:
    """Return a length of time in its two largest units."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    rest, parts = round(seconds), list[str]()
    for name, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count} {name}" if count else "")
    return " ".join(parts[:2]).strip()


def observed_s(results: Results) -> float:
    """Return for how long there was signal to detect events in."""
    return max(results.duration_s - sum(gap.stop_s - gap.start_s for gap in results.gaps), 0.0)


def sought(results: Results) -> list[EventType]:
    """Return the types of event whose lanes were on."""
    return [kind for kind, lane in LANES.items() if lane in results.run["lanes"]]


def findings(results: Results, sources: Sources | None) -> list[Finding]:
    """Return the foci that have events left after review, the most active first, and then the ungrouped events."""
    by_focus: dict[int | None, list[Event]] = defaultdict(list)
    for event in results.kept_events:
        by_focus[event.focus].append(event)
    usable = sources is not None and not sources.marks and not sources.is_stale(e.id for e in results.kept_events)
    groups = sources.groups if sources and usable else []
    return [
        _finding(number, events, [group for group in groups if group.focus == number])
        for number, events in sorted(by_focus.items(), key=lambda item: (item[0] is None, -len(item[1])))
    ]


def _finding(number: int | None, events: list[Event], groups: list[Group]) -> Finding:
    # Spikes have the cleaner field, so theirs is the position when both kinds are as sure.
    placed = sorted((g for g in groups if g.best), key=lambda g: (g.confidence != "good", g.trial_type != "spike"))
    if placed and (best := placed[0].best):
        group = placed[0]
        basis = " ".join(group.reasons) or _agreement(group)
        return Finding(number, events, groups, best.position_mm, best.region, group.confidence, basis)
    [(region, _)] = Counter(event.region for event in events).most_common(1)
    position_mm = as_position(np.median([event.position_mm for event in events if event.region == region], axis=0))
    why = " ".join(groups[0].reasons) if groups else ""
    return Finding(number, events, groups, position_mm, region, "unconfirmed", f"From the alerts alone. {why}".strip())


def _agreement(group: Group) -> str:
    parts = []
    if group.agreement_mm is not None:
        same = sum(row.region == group.rows[0].region for row in group.rows)
        parts.append(f"{same} of {len(group.rows)} methods give this lobe")
    if group.spread_mm is not None:
        parts.append(f"resampling the events moves it up to {group.spread_mm:.0f}\N{NO-BREAK SPACE}mm")
    return sentence("; ".join(parts) or f"from {counted(group.n_events, NOUNS[group.trial_type])}") + "."


def headline(results: Results) -> str:
    counts = Counter(event.type for event in results.kept_events)
    if counts:
        what = joined(counted(counts[kind], noun) for kind, noun in NOUNS.items() if counts[kind])
    elif results.events:
        what = "No accepted events"
    else:
        what = f"No {joined((f'{NOUNS[kind]}s' for kind in sought(results) or NOUNS), 'or')} detected"
    return f"{what} in {length_text(observed_s(results))}"


def lead(found: Sequence[Finding], results: Results) -> str:
    """Return the sentence under the headline."""
    if not found:
        rejected = f"A reader rejected all {counted(len(results.events), 'alert')}. " if results.events else ""
        return f"{rejected}This does not show that the EEG is normal."
    foci = [finding for finding in found if finding.number is not None]
    if not foci:
        return f"No focus formed, since no scalp field came back often enough. By region: {regions_text(found[0])}."
    parts = [f"{finding.region} ({counted(len(finding.events), 'event')})" for finding in foci[:3]]
    more = [f"{len(foci) - 3} more"] if len(foci) > 3 else []
    sure = [finding.certainty == "good" for finding in foci]
    doubt = "" if all(sure) else " Not every position is sure." if any(sure) else " No position is sure."
    return f"{counted(len(foci), 'focus', 'foci')}: {joined(parts + more)}.{doubt}"


def regions_text(finding: Finding) -> str:
    """Return where the single alerts were placed."""
    counts = Counter(event.region for event in finding.events).most_common()
    elsewhere = [f"{rest:,} elsewhere"] if (rest := sum(count for _, count in counts[3:])) else []
    return joined([f"{count:,} {region}" for region, count in counts[:3]] + elsewhere)


def review_text(results: Results) -> str:
    verdicts = Counter(results.verdicts.values())
    if not verdicts:
        return "No alert has been reviewed: all are automatic detections, and some may be artefacts."
    unread = len(results.events) - verdicts.total()
    return (
        f"Of {counted(len(results.events), 'alert')}, a reader accepted {verdicts['accepted']:,} and rejected "
        f"{verdicts['rejected']:,}; {unread:,} not reviewed. Rejected alerts are left out of everything here."
    )


def cautions(results: Results) -> list[str]:
    """Return what a reader must know before trusting the counts."""
    said = [_UNFINISHED[results.state]] if results.state in _UNFINISHED else []
    if results.gaps:
        missing = length_text(results.duration_s - observed_s(results))
        said.append(f"There was no signal for {missing}, in {counted(len(results.gaps), 'gap')}.")
    if bad := list(dict.fromkeys(each.name for each in results.bad_channels)):
        names = bad if len(bad) <= 6 else [*bad[:5], f"{len(bad) - 5} more"]
        said.append(f"Left out while bad, for some or all of the time: {joined(names)}.")
    if why := results.run.get("lanes_off", {}).get("ripple"):
        said.append(f"Ripples were not looked for, as their lane was off: {why}.")
    return said
