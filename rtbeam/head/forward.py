"""A head made from an MNE forward solution, which is how a finite-element or MEG model comes in."""

import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, KDTree

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Anatomy, Head
from rtbeam.head.geometry import Array, as_points
from rtbeam.head.layout import Layout
from rtbeam.head.mesh import Mesh, Outline
from rtbeam.head.placement import match_electrodes

_NEIGHBOURS = 10
_MIN_SOURCES = 50
_MARGIN_MM = 4.0
"""How far beyond the outermost sources the inner skull is taken to be."""
_MOVED_MM = 15.0


def read_forward(source: Path | bytes) -> Any:
    """Read a forward solution, from a file or from a file's content, and check that it can serve as a head."""
    if isinstance(source, bytes):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "head-fwd.fif").write_bytes(source)
            return read_forward(Path(folder, "head-fwd.fif"))
    try:
        forward = mne.read_forward_solution(source, verbose="error")
    except Exception:  # MNE raises many kinds for a file that holds something else
        raise RtbeamError(
            f"{source} is not an MNE forward solution. For BEM surfaces, build a head file with 'rtbeam head --bem'."
        ) from None
    if mne.forward.is_fixed_orient(forward):
        raise RtbeamError(
            f"{source} has fixed orientations. Save the forward solution as make_forward_solution gave it."
        )
    if not len(mne.pick_types(forward["info"], eeg=True, exclude=())):
        raise RtbeamError(f"{source} has no EEG channels. Compute the forward solution with eeg=True.")
    points_mm = sources_mm(forward)
    if len(points_mm) < _MIN_SOURCES or np.linalg.matrix_rank(points_mm - points_mm[0], tol=1.0) < 3:
        raise RtbeamError(f"{source} has too few sources ({len(points_mm)}) to fill a brain. Use a whole source space.")
    return forward


def sources_mm(forward: Any) -> Array:
    return 1000 * np.asarray(forward["source_rr"], dtype=np.float64)


def hull(forward: Any) -> Mesh:
    """Return a surface a little beyond the sources, which stands in for the inner skull."""
    points_mm = sources_mm(forward)
    offsets = points_mm - points_mm.mean(axis=0)
    grown_mm = points_mm + _MARGIN_MM * offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1)
    return Mesh(grown_mm, ConvexHull(grown_mm).simplices)


class ForwardHead(Head):
    """Lead fields as stored at the forward solution's sources, and interpolated between them."""

    def __init__(self, name: str, forward: Any, anatomy: Anatomy, layout: Layout) -> None:
        self._brain = Outline.of(hull(forward))
        super().__init__(name, self._brain.centre_mm, anatomy)
        self.forward = forward
        eeg = [forward["info"]["chs"][i] for i in mne.pick_types(forward["info"], eeg=True, exclude=())]
        used = [eeg[i] for i in match_electrodes(layout, [channel["ch_name"] for channel in eeg], name)]
        moved_mm = np.linalg.norm([1000 * channel["loc"][:3] for channel in used] - layout.positions_mm, axis=1)
        if layout.digitised and np.median(moved_mm) > _MOVED_MM:
            raise RtbeamError(
                f"the {name} head does not fit the electrodes: its own lie {np.median(moved_mm):.0f} mm from "
                "the measured ones. Compute the forward solution for this recording."
            )
        rows = [forward["sol"]["row_names"].index(channel["ch_name"]) for channel in used]
        gain = 1e-3 * np.asarray(forward["sol"]["data"][rows], dtype=np.float64)
        self._fields = np.ascontiguousarray(gain.reshape(len(rows), -1, 3).transpose(1, 0, 2))
        self._sources_mm = sources_mm(forward)
        self._tree = KDTree(self._sources_mm)

    def reach_mm(self, directions: Array) -> Array:
        return self._brain.reach_mm(directions)

    def volume_mm(self, spacing_mm: float) -> Array:
        """Return the forward solution's own sources, thinned to one in each cube of `spacing_mm`."""
        _, first = np.unique(np.floor(self._sources_mm / spacing_mm + 0.25), axis=0, return_index=True)
        return self._sources_mm[np.sort(first)]

    def lead_fields(self, points_mm: ArrayLike) -> Array:
        points = as_points(points_mm)
        distances_mm, nearest = self._tree.query(points, _NEIGHBOURS)
        # A plane is fitted through the neighbours. Its slope is damped, since sources on a cortex are nearly coplanar.
        weights = 1 / (distances_mm**2 + 1e-6)
        design = np.concatenate([np.ones((*nearest.shape, 1)), self._sources_mm[nearest] - points[:, None]], axis=2)
        weighted = design.transpose(0, 2, 1) * weights[:, None]
        shares = np.linalg.solve(weighted @ design + np.diag([0, 0.05, 0.05, 0.05]), weighted)[:, 0]
        fields = np.zeros((len(points), *self._fields.shape[1:]))
        for share, source in zip(shares.T, nearest.T, strict=True):
            fields += share[:, None, None] * self._fields[source]
        return fields
