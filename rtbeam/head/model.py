"""Choosing a head model by name or file."""

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout
from rtbeam.head.sphere import SphereHead

__all__ = ["Head", "load_head"]


def load_head(spec: str | None, layout: Layout) -> Head:
    """Return the head model that `spec` names, with the layout's electrodes on it. None gives the default."""
    if spec in (None, "sphere", "template"):
        return SphereHead(layout.positions_mm)
    raise RtbeamError(f"no head model {spec!r}. Give sphere, template or a file made by 'rtbeam head'.")
