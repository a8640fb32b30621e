"""What rtbeam makes of a list of channel labels: electrodes, their positions and the montage matrix."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.head.geometry import Array
from rtbeam.head.montage import Naming, name_channels
from rtbeam.head.sites import Site, bare, common_reference, is_ecg, socket_labels, some, split_label

MIN_ELECTRODES = 8
MIN_RANK = 6
"""A target takes three dimensions; the canceller needs as many again."""
MAX_ELECTRODES = 512
MAX_CHANNELS = 1024
_PAIRED = "paired"


@dataclass(frozen=True, eq=False)
class Layout:
    """The n channels that enter the beamformer, and the E electrodes behind them."""

    labels: tuple[str, ...]
    """Every input column."""
    picks: tuple[int, ...]
    """The n columns that are used."""
    names: tuple[str, ...]
    """The resolved name of each pick, such as `Fp1` or `Fp1-F7`."""
    electrodes: tuple[str, ...]
    """The same as `names` when the channels share one reference."""
    positions_mm: Array
    """(E, 3), in the head frame."""
    matrix: Array
    """(n, E): channels = matrix @ electrode potentials, but for a reference that all channels share."""
    ecg: int | None
    """The input column of the ECG."""
    left_out: dict[str, str]
    """The reason, by label, for each column that is not picked."""
    digitised: bool = False
    """Whether the positions were measured on the patient."""

    @property
    def referential(self) -> bool:
        """Whether each channel is one electrode against a shared, unknown reference."""
        return self.names == self.electrodes

    def projector(self, good: NDArray[np.bool_] | None = None) -> Array:
        """Return the (n, n) orthogonal projector onto what the `good` channels can tell of the brain."""
        if self.referential:
            return self.to_scalp(good)
        return self._rows(good) @ self.to_scalp(good)

    def to_scalp(self, good: NDArray[np.bool_] | None = None) -> Array:
        """Return the (E, n) map from the `good` channels to average-referenced electrode potentials.

        Electrodes that no chain of channels joins, like the two sides of a double banana, are averaged apart.
        """
        rows = self._rows(good)
        if not self.referential:
            return np.linalg.pinv(rows, rcond=1e-8).astype(np.float64)
        used = rows.diagonal()
        centred: Array = rows - np.outer(used, used) / max(used.sum(), 1)
        return centred

    def _rows(self, good: NDArray[np.bool_] | None) -> Array:
        return self.matrix if good is None else self.matrix * np.asarray(good, dtype=bool)[:, None]


@dataclass(frozen=True)
class _Channel:
    site: Site
    against: Site | None
    reference: str
    """`_PAIRED`, a kind of shared reference, or empty where the label names none."""

    @property
    def name(self) -> str:
        return f"{self.site.name}-{self.against.name}" if self.against else self.site.name


def resolve_layout(
    labels: Sequence[str],
    *,
    montage: str | None = None,
    exclude: Iterable[str] = (),
    positions_mm: Mapping[str, Position] | None = None,
) -> Layout:
    """Find the electrodes among `labels`.

    Positions come from `montage`, or else from `positions_mm` (the input's own, by label), or else from the template.
    """
    labels = tuple(labels)
    if len(labels) > MAX_CHANNELS:
        raise RtbeamError(f"the input has {len(labels)} channels and the limit is {MAX_CHANNELS}. Send fewer.")
    naming = name_channels(labels, montage, positions_mm)
    read = [_read(label, naming) for label in naming.labels]
    excluded = _excluded(labels, naming.labels, read, exclude)
    ecg = next((i for i, label in enumerate(naming.labels) if is_ecg(label) and i not in excluded), None)
    reasons = {i: found for i, found in enumerate(read) if isinstance(found, str)}
    reasons |= dict.fromkeys(excluded, "excluded")
    channels = {i: found for i, found in enumerate(read) if isinstance(found, _Channel) and i not in reasons}
    reasons |= _other_references(channels)
    reasons |= _repeats({i: channel for i, channel in channels.items() if i not in reasons}, labels)
    channels = {i: channel for i, channel in channels.items() if i not in reasons}

    sites: dict[str, Site] = {}
    for site in [channel.site for channel in channels.values()] + [channel.against for channel in channels.values()]:
        if site:
            sites.setdefault(site.place, site)
    columns = {place: column for column, place in enumerate(sites)}
    matrix = np.zeros((len(channels), len(sites)))
    for row, channel in zip(matrix, channels.values(), strict=True):
        row[columns[channel.site.place]] = 1
        if channel.against:
            row[columns[channel.against.place]] = -1
    layout = Layout(
        labels=labels,
        picks=tuple(channels),
        names=tuple(channel.name for channel in channels.values()),
        electrodes=tuple(site.name for site in sites.values()),
        positions_mm=np.array([site.position_mm for site in sites.values()]),
        matrix=matrix,
        ecg=ecg,
        left_out=_by_label(labels, reasons),
        digitised=naming.digitised,
    )
    _check_size(layout, montage, len(excluded))
    return layout


def _read(label: str, naming: Naming) -> _Channel | str:
    """Return the channel that a label describes, or the reason why it is none."""
    if is_ecg(label):
        return "ECG"
    if site := naming.sites.get(bare(label).lower()):
        return _Channel(site, None, "")
    first, second = split_label(label)
    site, against = naming.sites.get(first.lower()), naming.sites.get(second.lower())
    if site is None:
        return "no known position"
    if kind := common_reference(second):
        return _Channel(site, None, kind)
    if against is None:
        return f"its reference, {second}, is unknown" if second else "no known position"
    return "referred to itself" if against.place == site.place else _Channel(site, against, _PAIRED)


def _excluded(
    labels: Sequence[str], renamed: Sequence[str], read: Sequence[_Channel | str], exclude: Iterable[str]
) -> set[int]:
    """Return the columns that `exclude` names, by label or by electrode. A name that matches nothing is a mistake."""
    known = []
    for label, new, channel in zip(labels, renamed, read, strict=True):
        names = [label.strip(), bare(label), new, bare(new)]
        if isinstance(channel, _Channel):
            names += [channel.name]
            names += [name for site in (channel.site, channel.against) if site for name in (site.name, site.place)]
        known.append({name.lower() for name in names})
    columns: set[int] = set()
    for name in exclude:
        matches = {i for i, names in enumerate(known) if names & {name.strip().lower(), bare(name).lower()}}
        if not matches:
            close = get_close_matches(name, [bare(label) for label in renamed], n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The channels are {some(renamed)}."
            raise RtbeamError(f"--exclude {name!r} matches no channel. {hint}")
        columns |= matches
    return columns


def _other_references(channels: Mapping[int, _Channel]) -> dict[int, str]:
    """Return the channels whose reference is not that of the majority, since they cannot be compared with it."""
    counts = Counter(channel.reference for channel in channels.values())
    paired, unnamed = counts.pop(_PAIRED, 0), counts.pop("", 0)
    shared, count = counts.most_common(1)[0] if counts else ("", 0)
    # A label that names no reference most likely has the amplifier's own.
    kept = {_PAIRED} if paired > count + unnamed else {"", shared if count >= unnamed else "Ref"}
    return {i: "its reference differs from the others'" for i, found in channels.items() if found.reference not in kept}


def _repeats(channels: Mapping[int, _Channel], labels: Sequence[str]) -> dict[int, str]:
    first: dict[frozenset[str], int] = {}
    reasons = {}
    for i, channel in channels.items():
        earlier = first.setdefault(frozenset(site.place for site in (channel.site, channel.against) if site), i)
        if earlier != i:
            reasons[i] = f"same site as {labels[earlier]}"
    return reasons


def _by_label(labels: Sequence[str], reasons: Mapping[int, str]) -> dict[str, str]:
    uses = Counter(labels)
    return {
        labels[i] if uses[labels[i]] == 1 and labels[i] else f"{labels[i]} (channel {i + 1})".strip(): reasons[i]
        for i in sorted(reasons)
    }


def _check_size(layout: Layout, montage: str | None, n_excluded: int) -> None:
    count = len(layout.electrodes)
    if count > MAX_ELECTRODES:
        raise RtbeamError(f"the input has {count} electrodes and the limit is {MAX_ELECTRODES}. Use --exclude.")
    if count < MIN_ELECTRODES:
        found = f"only {count} ({some(layout.electrodes, MIN_ELECTRODES)})" if count else "none"
        raise RtbeamError(
            f"too few electrodes of known position: {found} among {len(layout.labels)} channels, and "
            f"{MIN_ELECTRODES} are needed. {_remedy(layout, montage, n_excluded)}"
        )
    if not layout.referential and (rank := np.linalg.matrix_rank(layout.matrix)) < MIN_RANK:
        raise RtbeamError(
            f"too few independent channels: {rank}, and {MIN_RANK} are needed. Export a referential montage."
        )


def _remedy(layout: Layout, montage: str | None, n_excluded: int) -> str:
    unknown = [label for label, reason in layout.left_out.items() if reason not in ("ECG", "excluded")]
    if len(layout.electrodes) + n_excluded >= MIN_ELECTRODES:
        return "Name fewer channels in --exclude."
    if len(layout.electrodes) + len(unknown) < MIN_ELECTRODES:
        return "Record from more electrodes; --montage can only place channels that exist."
    if montage:
        return f"--montage does not place {some(unknown)}: give the right cap, labels or positions."
    if pins := socket_labels(layout.labels):
        cap = f"biosemi{max([16, *(size for size in (32, 64, 128, 160, 256) if size <= len(pins))])}"
        return f"{some(unknown)} are socket numbers: give the cap with --montage ({cap}?), or labels or positions."
    return f"Place {some(unknown)} with --montage: a cap's name, a list of labels, or a file of labels or positions."
