"""The surfaces of the template head, made from the fsaverage scalp and inner skull that MNE ships."""

from importlib.resources import files

import mne
import numpy as np

from rtbeam.head.base import TEMPLATE_TO_MNI
from rtbeam.head.geometry import inverse, transform, unit
from rtbeam.head.mesh import Mesh

_SKULL_MM = 7.0


def template_layers(subdivisions: int = 4) -> list[Mesh]:
    """Return the inner skull, outer skull and scalp in the head frame: 642 points each at 3, 2562 at 4."""
    data = files("mne") / "data"
    skull, head = (_read(str(data / "fsaverage" / f"fsaverage-{name}.fif")) for name in ("inner_skull-bem", "head"))
    sphere = icosphere(subdivisions)
    directions, triangles = sphere.points_mm, sphere.triangles
    centre_mm = (skull.points_mm.min(axis=0) + skull.points_mm.max(axis=0)) / 2
    inner_mm, skin_mm = skull.reach_mm(centre_mm, directions), head.reach_mm(centre_mm, directions)
    # MNE ships no outer skull. It is set a usual thickness out, or half way to the skin where that is nearer.
    outer_mm = inner_mm + np.minimum(_SKULL_MM, (skin_mm - inner_mm) / 2)
    return [Mesh(centre_mm + directions * radii[:, None], triangles) for radii in (inner_mm, outer_mm, skin_mm)]


def icosphere(subdivisions: int) -> Mesh:
    """Return FreeSurfer's subdivided icosahedron, of radius 1. Each finer one begins with the coarser one's points."""
    surface = mne.read_bem_surfaces(str(files("mne") / "data/icos.fif.gz"), s_id=9000 + subdivisions, verbose="error")
    return Mesh(unit(surface["rr"]), surface["tris"])


def _read(path: str) -> Mesh:
    [surface] = mne.read_bem_surfaces(path, verbose="error")
    return Mesh(transform(inverse(TEMPLATE_TO_MNI), 1000 * surface["rr"]), surface["tris"])
