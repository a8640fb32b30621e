"""Matching a layout's electrodes to those that a head model was built for."""

from collections.abc import Sequence

from rtbeam.errors import RtbeamError
from rtbeam.head.layout import Layout
from rtbeam.head.sites import match_key, some


def match_electrodes(layout: Layout, names: Sequence[str], head: str) -> list[int]:
    """Return the index in `names` of each of the layout's electrodes."""
    exact = {name: i for i, name in enumerate(names)}
    loose = {match_key(name): i for i, name in reversed(list(enumerate(names)))}
    found = [exact.get(name, loose.get(match_key(name))) for name in layout.electrodes]
    missing = [name for name, index in zip(layout.electrodes, found, strict=True) if index is None]
    if missing:
        raise RtbeamError(
            f"the {head} head does not fit the electrodes: it has none named {some(missing)}. "
            "Build it for this cap, or leave those out with --exclude."
        )
    return [index for index in found if index is not None]
