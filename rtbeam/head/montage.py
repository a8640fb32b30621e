"""What `--montage` and the input's own positions say about each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rtbeam.events import Position
from rtbeam.head.sites import Site, socket_labels, split_label, template_sites


@dataclass(frozen=True)
class Naming:
    """A label for each input column, and the sites that those labels may name."""

    labels: tuple[str, ...]
    sites: Mapping[str, Site]
    """By lower-case name."""
    digitised: bool = False


def name_channels(labels: Sequence[str], montage: str | None, positions_mm: Mapping[str, Position] | None) -> Naming:
    """Apply a cap's name, a label list or a file to the input's labels."""
    if montage and "," in montage:
        labels = montage.split(",")
    pins = {split_label(label)[0].lower() for label in socket_labels(labels)}
    return Naming(tuple(labels), {name: site for name, site in template_sites().items() if name not in pins})
