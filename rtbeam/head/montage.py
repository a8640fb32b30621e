"""What `--montage` and the input's own positions say about each channel."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.head.geometry import as_position, transform
from rtbeam.head.montage_files import read_montage
from rtbeam.head.positions import Cap, to_head_frame
from rtbeam.head.sites import Site, bare, is_ecg, match_key, socket_labels, some, split_label, template_sites

_NUMBERED = re.compile(r"(|e|ch|chan|channel|#)[\s_.#-]*(\d{1,4})")
_COVERAGE = 0.75
"""The share of a numbered cap that must be in the input; with less, it is more likely a cap of another size."""


@dataclass(frozen=True)
class Naming:
    """A label for each input column, and the sites that those labels may name."""

    labels: tuple[str, ...]
    sites: Mapping[str, Site]
    """By lower-case name."""
    digitised: bool = False


def name_channels(labels: Sequence[str], montage: str | None, positions_mm: Mapping[str, Position] | None) -> Naming:
    """Apply a cap's name, a label list or a file to the input's labels."""
    found = read_montage(montage) if montage else None
    if isinstance(found, Cap):
        return _with_cap(_match_cap(labels, list(found.positions_mm), str(montage)), found)
    if found is not None:
        labels = _rename(labels, found)
    elif positions_mm:
        try:
            return _with_cap(labels, to_head_frame(positions_mm, "head", "the input"))
        except RtbeamError:
            # Many files carry placeholders for positions. Names then decide, and without names there is a refusal.
            pass
    return Naming(tuple(labels), _named_sites(labels))


def _named_sites(labels: Sequence[str]) -> dict[str, Site]:
    pins = {split_label(label)[0].lower() for label in socket_labels(labels)}
    return {name: site for name, site in template_sites().items() if name not in pins}


def _with_cap(labels: Sequence[str], cap: Cap) -> Naming:
    """Return the cap's electrodes. Where they are 10-05 sites, the template supplies any that were not measured."""
    known = _named_sites([*labels, *cap.positions_mm])
    sites = {}
    if cap.from_template is not None:
        for key, site in known.items():
            sites[key] = replace(site, position_mm=as_position(transform(cap.from_template, site.position_mm)))
    for name, position_mm in cap.positions_mm.items():
        key = match_key(name)
        aliases = {alias: site for alias, site in known.items() if site.place.lower() == key}
        for alias, site in (aliases or {bare(name).lower(): Site(name.strip(), name, (0, 0, 0))}).items():
            sites[alias] = replace(site, position_mm=as_position(position_mm))
    return Naming(tuple(labels), sites, cap.digitised)


def channel_numbers(labels: Sequence[str]) -> dict[int, int]:
    """Return, by column, the number from 0 of each channel that has only a number, a socket or no label."""
    pins = socket_labels(labels)
    sockets = {
        i: (ord(name[0]) - ord("a"), int(name[1:]))
        for i, label in enumerate(labels)
        if label in pins and not re.search(r"(?i)box[2-9]", label) and (name := split_label(label)[0].lower())
    }
    if sockets:
        per_bank = 16 if max(number for _, number in sockets.values()) == 16 else 32
        return {i: bank * per_bank + number - 1 for i, (bank, number) in sockets.items()}
    matches = {i: match for i, label in enumerate(labels) if (match := _NUMBERED.fullmatch(bare(label).lower()))}
    if not matches:
        return {i: number for number, i in enumerate(i for i, label in enumerate(labels) if not label.strip())}
    [(stem, _)] = Counter(match[1] for match in matches.values()).most_common(1)
    numbers = {i: int(match[2]) for i, match in matches.items() if match[1] == stem}
    first = min(*numbers.values(), 1)
    return {i: number - first for i, number in numbers.items()}


def _match_cap(labels: Sequence[str], names: Sequence[str], montage: str) -> list[str]:
    """Return the labels with the cap's name for each channel: matched by name where that fits, else by number."""
    numbers, pins = channel_numbers(labels), socket_labels(labels)
    count = max(numbers.values(), default=-1) + 1
    by_key = {match_key(name): name for name in names}
    named = {i: by_key[match_key(label)] for i, label in enumerate(labels) if match_key(label) in by_key}
    own_numbers = len(channel_numbers(names)) > len(names) / 2
    if not own_numbers and sum(labels[i] not in pins for i in named) >= 4 and len(numbers) < len(named):
        return list(labels)
    alike = own_numbers and bool(pins) == bool(socket_labels(names)) and "0" not in map(match_key, labels)
    unplaced = [i for i in numbers if i not in named and numbers[i] != len(names) - 1]
    if not (alike and len(named) >= _COVERAGE * len(names) and (pins or len(unplaced) <= 0.1 * len(names))):
        # EGI's caps end with their reference, which is often not recorded. BioSemi may send unused sockets.
        fits = count in (len(names), len(names) - (names[-1] == "Cz")) or (pins and count > len(names))
        if not fits or len(numbers) < _COVERAGE * len(names):
            has = f"{count} numbered channels" if numbers else f"channels named {some(labels, 3)}"
            raise RtbeamError(
                f"--montage {montage[:200]} has {len(names)} electrodes, named {some(names, 3)}, and the input has "
                f"{has}. Give the cap that was worn, or one label for each channel."
            )
        named = {i: names[number] for i, number in numbers.items() if number < len(names)}
    if names[-1] == "Cz":
        last = [i for i, label in enumerate(labels) if re.fullmatch(r"(?i)cz|vref|vertex reference", bare(label))]
        named |= dict.fromkeys(last or [i for i in numbers if numbers[i] == len(names) - 1], "Cz")
    return [named.get(i, label) for i, label in enumerate(labels)]


def _rename(labels: Sequence[str], new: Sequence[str] | Mapping[str, str]) -> list[str]:
    """Return the labels after a list, which names channels in order, or a table of old and new labels."""
    numbers = channel_numbers(labels)
    if isinstance(new, Mapping):
        by_key = {match_key(old): name for old, name in new.items()}
        if absent := [old for old in new if match_key(old) not in map(match_key, labels)]:
            if list(new) == [str(number + 1) for number in range(len(new))]:
                return _rename(labels, list(new.values()))
            raise RtbeamError(f"--montage renames {some(absent)}, which the input lacks. It has {some(labels)}.")
        if "0" in map(match_key, labels) and list(by_key) == [str(number + 1) for number in range(len(new))]:
            raise RtbeamError("--montage counts channels from 1 and the input from 0. Number them as the input does.")
        return [by_key.get(match_key(label), label) for label in labels]
    # Any other count would have to be guessed at, and one label too many or too few moves every electrode.
    for columns in (range(len(labels)), list(numbers), [i for i, label in enumerate(labels) if not is_ecg(label)]):
        if len(columns) == len(new):
            by_column = dict(zip(columns, new, strict=True))
            return [name if (name := by_column.get(i, label)) != "-" else f"-{label}" for i, label in enumerate(labels)]
    raise RtbeamError(
        f"--montage gives {len(new)} labels ({some(new, 3)}) and the input has {len(labels)} channels. "
        "Give one label for each, and - for any that is no electrode."
    )
