"""The cortical surface of a head, for imaging."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Head
from rtbeam.head.geometry import Array, inverse, transform, unit
from rtbeam.head.mesh import Indices, Mesh

_POINTS = 2562
"""In each hemisphere, about 6 mm apart: MNE's `ico4`."""
_MIN_DEPTH_MM = 3.0


@dataclass(frozen=True)
class Cortex:
    """Both hemispheres as one mesh in the head frame, the left one first."""

    points_mm: Array
    normals: Array
    triangles: Indices
    vertices: tuple[Indices, Indices]
    """Each hemisphere's vertex numbers in `subject`'s full surface, as `mne.SourceEstimate` takes them."""
    subject: str | None
    """`fsaverage`, or None for a patient's own, whose folder's name is not passed on."""


def load_cortex(head: Head) -> Cortex:
    """Return a forward solution's own cortex, or else the patient's, or else fsaverage's, placed by MNI coordinates."""
    if head.forward is not None and head.forward["src"].kind == "surface":
        own = head.forward["src"][0].get("subject_his_id")
        return _from_source_space(head.forward["src"], np.eye(4), own if own == "fsaverage" else None)
    if head.subject_dir is not None and head.to_mri is not None:
        cortex = _from_source_space(_patient_sources(head.subject_dir), inverse(head.to_mri), None)
    else:
        cortex = _fsaverage(inverse(head.head_to_mni))
    # A cortex and a skull that were made apart can touch.
    shortfall_mm = np.maximum(_MIN_DEPTH_MM - head.depth_mm(cortex.points_mm), 0)
    cortex.points_mm[:] -= unit(cortex.points_mm - head.centre_mm) * shortfall_mm[:, None]
    return cortex


def _join(meshes: list[Mesh], normals: list[Array], vertices: list[Indices], subject: str | None) -> Cortex:
    left, right = meshes
    return Cortex(
        np.concatenate([left.points_mm, right.points_mm]),
        np.concatenate(normals),
        np.concatenate([left.triangles, right.triangles + len(left.points_mm)]),
        (vertices[0], vertices[1]),
        subject,
    )


def _fsaverage(from_mni: Array) -> Cortex:
    try:
        from nilearn.datasets import load_fsaverage
    except ImportError:
        raise RtbeamError(
            "the template's cortex comes with nilearn. Run pip install '.[imaging]' in rtbeam's checkout."
        ) from None
    surfaces = load_fsaverage("fsaverage5")
    meshes, normals = [], []
    for side in ("left", "right"):
        white, pial = surfaces["white_matter"].parts[side], surfaces["pial"].parts[side]
        fine = Mesh(transform(from_mni, (white.coordinates + pial.coordinates) / 2), white.faces)
        meshes.append(fine.coarser())
        # Each coarse point stands for the patch around it.
        patches = np.zeros_like(fine.points_mm)
        np.add.at(patches, fine.triangles, fine.normals()[fine.triangles].sum(axis=1, keepdims=True))
        normals.append(unit(patches[:_POINTS]))
    return _join(meshes, normals, [np.arange(_POINTS)] * 2, "fsaverage")


def _patient_sources(subject_dir: Path) -> Any:
    import mne

    try:
        return mne.setup_source_space(
            subject_dir.name, "ico4", subjects_dir=subject_dir.parent, add_dist=False, verbose="error"
        )
    except (OSError, RuntimeError, ValueError):
        raise RtbeamError(
            f"cannot read the white and sphere surfaces in {subject_dir / 'surf'}. "
            "Restore that folder, or build the head again with 'rtbeam head'."
        ) from None


def _from_source_space(spaces: Any, to_head: Array, subject: str | None) -> Cortex:
    meshes, normals, vertices = [], [], []
    for space in spaces:
        used = space["vertno"]
        numbers = np.full(space["np"], -1)
        numbers[used] = np.arange(len(used))
        triangles = numbers[space["tris"] if space["use_tris"] is None else space["use_tris"]]
        meshes.append(Mesh(transform(to_head, 1000 * space["rr"][used]), triangles[(triangles >= 0).all(axis=1)]))
        normals.append(unit(space["nn"][used] @ to_head[:3, :3].T))
        vertices.append(used)
    return _join(meshes, normals, vertices, subject)
