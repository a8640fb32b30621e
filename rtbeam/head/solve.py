"""Solving a boundary-element head with MNE, and condensing the solution to poles."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Conductivities
from rtbeam.head.bem import Conductor, pole_fields
from rtbeam.head.geometry import Array, spiral
from rtbeam.head.mesh import Mesh, Outline

LAYERS = ("inner_skull", "outer_skull", "outer_skin")
DEFAULT_CONDUCTIVITIES = (0.33, 0.01, 0.33)
"""The skull's value is that of Neugebauer's three-compartment model."""
_POLES = 500
_POLE_HEIGHT_MM = 16.0
_MODES = 280
_SAMPLES = 1200
_NECK_MM = -75.0
"""No electrode sits lower than this, so the scalp below it is not kept."""


def solve(layers: Sequence[Mesh], conductivities: Conductivities, step: Callable[[str], None]) -> Conductor:
    """Solve three closed surfaces in the head frame, ordered as `LAYERS`. `step` is told as each stage begins."""
    inner_skull, _, skin = layers
    brain, scalp = Outline.of(inner_skull), _above_neck(skin)
    step("Solving the boundary elements")
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        solution = mne.make_bem_solution(bem_model(layers, conductivities))
        step("Computing lead fields")
        samples_mm = _samples(inner_skull, brain)
        fields = _lead_fields(solution, scalp.points_mm, samples_mm)
    step("Condensing them")
    directions = spiral(_POLES)
    poles_mm = brain.centre_mm + directions * (brain.reach_mm(directions) + _POLE_HEIGHT_MM)[:, None]
    basis, values, to_poles = np.linalg.svd(pole_fields(samples_mm, poles_mm).reshape(-1, _POLES), full_matrices=False)
    modes, sizes, mixes = np.linalg.svd((fields - fields.mean(axis=0)) @ basis, full_matrices=False)
    # Damping keeps the strengths from growing large and cancelling, which single precision would not survive.
    inverse = values / (values**2 + (1e-4 * values[0]) ** 2)
    strengths = (sizes[:_MODES, None] * mixes[:_MODES] * inverse) @ to_poles
    return Conductor(scalp, brain, poles_mm, modes[:, :_MODES], strengths)


def bem_model(layers: Sequence[Mesh], conductivities: Conductivities) -> Any:
    """Return MNE's model of the surfaces. It checks that they are closed and nested, and reads only from a folder."""
    with tempfile.TemporaryDirectory() as folder:
        bem = Path(folder, "head", "bem")
        bem.mkdir(parents=True)
        for name, mesh in zip(LAYERS, layers, strict=True):
            mne.write_surface(bem / f"{name}.surf", mesh.points_mm, mesh.triangles)
        try:
            return mne.make_bem_model("head", ico=None, conductivity=conductivities, subjects_dir=folder)
        except (RuntimeError, ValueError) as error:
            raise RtbeamError(
                f"the surfaces are not closed and nested: {str(error)[:160].rstrip('.')}. "
                "Inspect them with mne.viz.plot_bem."
            ) from None


def _above_neck(skin: Mesh) -> Mesh:
    kept = skin.triangles[skin.points_mm[skin.triangles, 2].max(axis=1) > _NECK_MM]
    used, triangles = np.unique(kept, return_inverse=True)
    return Mesh(skin.points_mm[used], triangles.reshape(-1, 3))


def _samples(inner_skull: Mesh, brain: Outline) -> Array:
    """Return the points to fit at: a shell as shallow as the mesh allows, and a few deeper ones."""
    edges = np.diff(inner_skull.points_mm[inner_skull.triangles], axis=1)
    # Boundary elements are unreliable within about half an edge of a surface.
    depth_mm = max(5.0, 0.6 * np.linalg.norm(edges, axis=-1).mean())
    outer, inner = spiral(_SAMPLES), spiral(_SAMPLES // 3)
    offsets = [outer * (brain.reach_mm(outer) - depth_mm)[:, None], inner * 0.7 * brain.reach_mm(inner)[:, None]]
    return brain.centre_mm + np.concatenate(offsets)


def _lead_fields(solution: Any, electrodes_mm: Array, points_mm: Array) -> Array:
    """Return MNE's lead fields, (electrodes, 3 x points), in µV per nAm."""
    names = [str(number) for number in range(len(electrodes_mm))]
    info = mne.create_info(names, 1000.0, "eeg")
    positions = dict(zip(names, electrodes_mm / 1000, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    upward = np.tile([0.0, 0.0, 1.0], (len(points_mm), 1))
    sources = mne.setup_volume_source_space(pos={"rr": points_mm / 1000, "nn": upward})
    forward = mne.make_forward_solution(info, None, sources, solution, meg=False)
    if forward["nsource"] != len(points_mm):
        raise RtbeamError("the inner skull folds in on itself. Inspect the surfaces with mne.viz.plot_bem.")
    return np.asarray(forward["sol"]["data"], dtype=np.float64) * 1e-3
