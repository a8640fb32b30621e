"""Building head files from the template, a patient's surfaces or a forward solution."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.head.base import TEMPLATE_TO_MNI, Anatomy, Conductivities
from rtbeam.head.forward import hull, read_forward
from rtbeam.head.geometry import Array, as_position, inverse, spiral, transform
from rtbeam.head.mesh import Mesh, Outline
from rtbeam.head.montage_files import read_montage
from rtbeam.head.positions import Cap
from rtbeam.head.sites import template_sites
from rtbeam.head.solve import DEFAULT_CONDUCTIVITIES, LAYERS, solve
from rtbeam.head.sphere import WARD_CONDUCTIVITIES
from rtbeam.head.stored import TEMPLATE_FILE, VERSION, Kind, StoredHead, read_head
from rtbeam.head.template import template_layers

MAX_POINTS = 2562
"""A surface's. Three of 10242 would need 23 GB to solve."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to build a head from."""

    kind: Kind = "template"
    source: Path | None = None
    """A patient's BEM file or FreeSurfer folder, or a forward solution."""
    trans: Path | None = None
    subject_dir: Path | None = None
    montage: str | None = None
    conductivities: Conductivities | None = None

    def fingerprint(self) -> str:
        """Return a digest of the recipe and of its files' content."""
        digest = hashlib.sha256(repr((VERSION, self)).encode())
        files = [self.trans, Path(self.montage) if self.montage and len(self.montage) < 255 else None]
        files += _surface_files(self.source) if self.source and self.source.is_dir() else [self.source]
        for path in files:
            if path and path.is_file():
                digest.update(path.read_bytes())
        return digest.hexdigest()


def build_head(recipe: Recipe, step: Callable[[str], None]) -> StoredHead:
    """Build a head, calling `step` with a description as each long stage begins."""
    head = StoredHead(kind=recipe.kind, fingerprint=recipe.fingerprint())
    if recipe.kind == "forward" and recipe.source:
        anatomy = forward_anatomy(read_forward(recipe.source), recipe.subject_dir)
        return replace(head, anatomy=anatomy, forward_fif=_as_fif(recipe.source))
    conductivities = recipe.conductivities or (
        WARD_CONDUCTIVITIES if recipe.kind == "sphere" else DEFAULT_CONDUCTIVITIES
    )
    _check_conductivities(conductivities)
    head = replace(head, conductivities=conductivities, electrodes_mm=_electrodes(recipe.montage))
    if recipe.kind == "sphere":
        return head
    if recipe.source is None:
        shipped = read_head(TEMPLATE_FILE)
        same = conductivities == shipped.conductivities
        return replace(head, conductor=shipped.conductor if same else solve(template_layers(), conductivities, step))
    to_mri = _read_trans(recipe.trans)
    layers = [Mesh(transform(inverse(to_mri), mesh.points_mm), mesh.triangles) for mesh in _read_layers(recipe.source)]
    # Refuse a wrong transform before the long solve.
    positions_mm = list(head.electrodes_mm.values()) or [site.position_mm for site in template_sites().values()]
    layers[-1].seat(np.array(positions_mm), recipe.kind)
    subject_dir = recipe.subject_dir or next(
        (folder for folder in (recipe.source, *recipe.source.parents[:2]) if (folder / "surf").is_dir()), None
    )
    return replace(
        head, anatomy=_anatomy(layers[0], to_mri, subject_dir), conductor=solve(layers, conductivities, step)
    )


def forward_anatomy(forward: Any, subject_dir: Path | None) -> Anatomy:
    to_mri = inverse(_in_mm(forward["mri_head_t"]))
    if forward["src"][0].get("subject_his_id") == "fsaverage":
        return Anatomy(to_mri, to_mri, subject_dir)
    return _anatomy(hull(forward), to_mri, subject_dir)


def _anatomy(inner_skull: Mesh, to_mri: Array, subject_dir: Path | None) -> Anatomy:
    """Take MNI coordinates from FreeSurfer's Talairach transform, or else by matching the brain's extent."""
    if subject_dir and not (subject_dir / "surf").is_dir():
        raise RtbeamError(f"{subject_dir} has no surf folder. Give --subject the patient's FreeSurfer folder.")
    subject_dir = subject_dir and subject_dir.resolve()
    if subject_dir and (subject_dir / "mri" / "transforms" / "talairach.xfm").is_file():
        try:
            to_mni = mne.read_talxfm(subject_dir.name, subject_dir.parent, verbose="error")
        except (OSError, ValueError) as error:
            raise RtbeamError(f"cannot read the MNI transform in {subject_dir}: {error}. Run recon-all.") from None
        return Anatomy(_in_mm(to_mni) @ to_mri, to_mri, subject_dir)
    template = read_head(TEMPLATE_FILE).conductor
    assert template is not None
    (low, high), (usual_low, usual_high) = _extent(Outline.of(inner_skull)), _extent(template.brain)
    scale = (usual_high - usual_low) / (high - low)
    # Models end at different levels below, with or without the brainstem, so height goes by the top.
    scale[2] = scale[:2].mean()
    to_template = np.eye(4)
    to_template[:3] = np.column_stack([np.diag(scale), usual_high - scale * high])
    return Anatomy(TEMPLATE_TO_MNI @ to_template, to_mri, subject_dir)


def _extent(brain: Outline) -> tuple[Array, Array]:
    directions = spiral(1000)
    points_mm = brain.centre_mm + directions * brain.reach_mm(directions)[:, None]
    return points_mm.min(axis=0), points_mm.max(axis=0)


def _check_conductivities(conductivities: Conductivities) -> None:
    brain, skull, scalp = conductivities
    if not (0.01 <= brain <= 3 and 0.01 <= scalp <= 3 and 0.0005 <= skull <= min(brain, scalp)):
        raise RtbeamError(
            f"conductivities of {brain:g}, {skull:g} and {scalp:g} are not those of a head. "
            "Give brain, skull and scalp in S/m, as in 0.33,0.01,0.33."
        )


def _electrodes(montage: str | None) -> dict[str, Position]:
    if montage is None:
        return {}
    cap = read_montage(montage)
    if not isinstance(cap, Cap):
        raise RtbeamError("--montage holds labels but no positions. Give it to 'rtbeam run' or 'process' instead.")
    return {name: as_position(position_mm) for name, position_mm in cap.positions_mm.items()}


def _as_fif(path: Path) -> bytes:
    if path.suffix.lower() != ".fif":
        raise RtbeamError(f"{path} is not a .fif file. Save it as one with mne.write_forward_solution.")
    return path.read_bytes()


def _in_mm(trans: Any) -> Array:
    affine = np.array(trans["trans"], dtype=np.float64)
    affine[:3, 3] *= 1000
    return affine


def _read_trans(path: Path | None) -> Array:
    """Return the head-to-MRI transform, whichever way the file has it."""
    if path is None:
        raise RtbeamError("--bem needs --trans, the head-to-MRI transform. Make one with 'mne coreg'.")
    fiff = mne.io.constants.FIFF
    try:
        trans = mne.read_trans(path, verbose="error")
    except Exception:  # MNE raises many kinds for a file that holds something else
        trans = {"from": None, "to": None}
    if {trans["from"], trans["to"]} != {fiff.FIFFV_COORD_HEAD, fiff.FIFFV_COORD_MRI}:
        raise RtbeamError(f"{path} holds no transform between head and MRI. Give the -trans.fif from 'mne coreg'.")
    return _in_mm(trans) if trans["from"] == fiff.FIFFV_COORD_HEAD else inverse(_in_mm(trans))


def _surface_files(folder: Path) -> list[Path]:
    for place in (folder, folder / "bem"):
        paths = [place / f"{name}.surf" for name in LAYERS]
        if all(path.is_file() for path in paths):
            return paths
    raise RtbeamError(
        f"{folder} lacks {', '.join(f'{name}.surf' for name in LAYERS)}. Make all three with 'mne watershed_bem'."
    )


def _read_layers(source: Path) -> list[Mesh]:
    """Return the three surfaces from the inside out, in mm in the MRI's frame."""
    paths = _surface_files(source) if source.is_dir() else []
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            layers = [Mesh(*mne.read_surface(path)) for path in paths] or [
                Mesh(1000 * surface["rr"], surface["tris"])
                for surface in sorted(mne.read_bem_surfaces(source), key=lambda surface: surface["id"])
            ]
    except Exception:  # as above
        raise RtbeamError(
            f"cannot read BEM surfaces from {source}. Give a -bem.fif file or a FreeSurfer folder."
        ) from None
    if len(layers) != len(LAYERS):
        raise RtbeamError(
            f"{source} has {len(layers)} layer(s), and EEG needs three. Add the outer skull and the skin."
        )
    return [_thinned(mesh, source) for mesh in layers]


def _thinned(mesh: Mesh, source: Path) -> Mesh:
    """Bring one of FreeSurfer's finer surfaces down to `MAX_POINTS`."""
    try:
        while len(mesh.points_mm) > MAX_POINTS:
            mesh = mesh.coarser()
    except ValueError:
        raise RtbeamError(
            f"a surface in {source} has {len(mesh.points_mm)} points and the limit is {MAX_POINTS}. "
            "Thin it with mne.decimate_surface."
        ) from None
    return mesh
