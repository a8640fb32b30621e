"""Choosing a head model by name or file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.head.base import TEMPLATE_TO_MNI, Anatomy, Head
from rtbeam.head.bem import BemHead
from rtbeam.head.geometry import inverse
from rtbeam.head.layout import Layout
from rtbeam.head.placement import match_electrodes
from rtbeam.head.sphere import WARD_CONDUCTIVITIES, SphereHead
from rtbeam.head.stored import TEMPLATE_FILE, StoredHead, read_head

__all__ = ["Head", "load_head"]


def load_head(spec: str | None, layout: Layout) -> Head:
    """Return a head with the layout's electrodes on it.

    `spec` is `template` (or None), `sphere`, a file made by `rtbeam head`, or an MNE forward solution.
    """
    if spec is None or spec.lower() == "template":
        return place(read_head(TEMPLATE_FILE), layout)
    if spec.lower() == "sphere":
        return SphereHead(layout.positions_mm)
    path = Path(spec).expanduser()
    if not path.is_file():
        raise RtbeamError(f"no head model {spec!r}. Give template, sphere, a file from 'rtbeam head', or a -fwd.fif.")
    if path.name.lower().endswith((".fif", ".fif.gz", ".h5")):
        from rtbeam.head.build import forward_anatomy
        from rtbeam.head.forward import ForwardHead, read_forward

        forward = read_forward(path)
        return ForwardHead("forward", forward, forward_anatomy(forward, None), layout)
    return place(read_head(path), layout)


def place(stored: StoredHead, layout: Layout) -> Head:
    """Put electrodes on a stored head. It is named after its kind, since a file's name may be the patient's."""
    if stored.forward_fif:
        from rtbeam.head.forward import ForwardHead, read_forward

        return ForwardHead(stored.kind, read_forward(stored.forward_fif), stored.anatomy, layout)
    if stored.electrodes_mm:
        rows = match_electrodes(layout, list(stored.electrodes_mm), stored.kind)
        layout = replace(layout, positions_mm=np.array(list(stored.electrodes_mm.values()))[rows], digitised=True)
    conductor, anatomy = stored.conductor, stored.anatomy
    if conductor is None:
        return SphereHead(layout.positions_mm, stored.conductivities or WARD_CONDUCTIVITIES)
    if stored.kind == "template" and layout.digitised:
        resize = conductor.size_for(layout.positions_mm)
        to_mni = TEMPLATE_TO_MNI @ inverse(resize)
        conductor, anatomy = conductor.resized(resize), Anatomy(to_mni, to_mni)
    return BemHead(stored.kind, conductor, anatomy, layout.positions_mm)
