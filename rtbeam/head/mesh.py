"""Triangle meshes, and the outline of a brain as seen from its centre."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.head.geometry import Array, unit

Indices = NDArray[np.intp]
_CANDIDATES = 12
_USUAL_GAP_MM, _WORST_GAP_MM = 12.0, 40.0
"""Limits on the electrodes' distance from a scalp: root mean square, and largest."""
_LATITUDES, _LONGITUDES = 46, 91


@dataclass(frozen=True)
class Mesh:
    """A surface: points (V, 3) in mm, and triangles (T, 3) that index them."""

    points_mm: Array
    triangles: Indices

    def reach_mm(self, origin_mm: Array, directions: Array) -> Array:
        """Return the distance from `origin_mm`, inside the surface, to its first crossing along each direction."""
        corners = self.points_mm[self.triangles] - origin_mm
        to_shares = np.linalg.pinv(corners).transpose(1, 2, 0)
        reach = []
        for start in range(0, len(directions), 128):
            # A ray meets the triangles whose corners add up to it with no negative share.
            shares = np.tensordot(unit(directions[start : start + 128]), to_shares, axes=1)
            reach.append(1 / np.where(shares.min(axis=1) >= -1e-9, shares.sum(axis=1), 1e-6).max(axis=1))
        return np.concatenate(reach)

    def nearest(self, points_mm: Array) -> tuple[Indices, Array, Array]:
        """Return the surface's nearest point to each point: its triangle's corners, their shares, and its position."""
        middles = self.points_mm[self.triangles].mean(axis=1)
        squares = (middles**2).sum(axis=1)
        near = np.array([np.argpartition(squares - middles @ (2 * p), _CANDIDATES)[:_CANDIDATES] for p in points_mm])
        corners = self.points_mm[self.triangles[near]] - points_mm[:, None, None]
        options = np.stack(_closest_shares(corners), axis=2)
        distances = np.linalg.norm(options @ corners, axis=-1)
        distances[options.min(axis=-1) < 0] = np.inf
        triangle, option = np.divmod(distances.reshape(len(near), -1).argmin(axis=1), options.shape[2])
        each = np.arange(len(near))
        vertices, shares = self.triangles[near[each, triangle]], options[each, triangle, option]
        return vertices, shares, np.einsum("pc,pcj->pj", shares, self.points_mm[vertices])

    def seat(self, electrodes_mm: Array, head: str) -> tuple[Indices, Array]:
        """Return the corners and shares of each electrode's place on this scalp, unless they lie too far off it."""
        vertices, shares, nearest_mm = self.nearest(electrodes_mm)
        gaps_mm = np.linalg.norm(nearest_mm - electrodes_mm, axis=1)
        usual_mm = np.sqrt(np.mean(gaps_mm**2))
        if usual_mm > _USUAL_GAP_MM or gaps_mm.max() > _WORST_GAP_MM:
            raise RtbeamError(
                f"the {head} head does not fit the electrodes: they lie {usual_mm:.0f} mm from its scalp, and up to "
                f"{gaps_mm.max():.0f} mm. Check --montage{', and --trans' if head == 'patient' else ''}."
            )
        return vertices, shares

    def coarser(self) -> "Mesh":
        """Undo one subdivision of FreeSurfer's kind, which keeps the old points first and adds one on each edge."""
        count = (len(self.points_mm) + 6) // 4
        edges = np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=-1).reshape(-1, 2)
        edges = edges[(edges[:, 0] >= count) & (edges[:, 1] < count)]
        # Each added point lies between two old ones; each triangle of added points lies within an old triangle.
        parents = edges[edges[:, 0].argsort(), 1].reshape(len(self.points_mm) - count, 2)
        ends = parents[self.triangles[(self.triangles >= count).all(axis=1)] - count]
        shared = (ends[..., :, None] == np.roll(ends, 1, axis=1)[..., None, :]).any(axis=-1)
        return Mesh(self.points_mm[:count], ends[shared].reshape(2 * count - 4, 3))

    def normals(self) -> Array:
        """Return the unit normal at each point."""
        first, second, third = self.points_mm[self.triangles].transpose(1, 0, 2)
        sums = np.zeros_like(self.points_mm)
        np.add.at(sums, self.triangles, np.cross(second - first, third - first)[:, None])
        return unit(sums)


def _closest_shares(corners: Array) -> list[Array]:
    """Return the corners' shares at the points nearest the origin: in each triangle's plane, and on its three edges."""
    areas = np.cross(np.roll(corners, -1, axis=-2), np.roll(corners, -2, axis=-2))
    normal = areas.sum(axis=-2, keepdims=True)
    options = [(areas * normal).sum(axis=-1) / (normal**2).sum(axis=-1)]
    for start, end in pairwise((0, 1, 2, 0)):
        edge = corners[..., end, :] - corners[..., start, :]
        along = np.clip(-(corners[..., start, :] * edge).sum(axis=-1) / (edge**2).sum(axis=-1), 0, 1)
        shares = np.zeros(corners.shape[:-1])
        shares[..., start], shares[..., end] = 1 - along, along
        options.append(shares)
    return options


@dataclass(frozen=True)
class Outline:
    """A closed surface as a table of distances from a centre, by latitude and longitude, for quick look-up."""

    centre_mm: Array
    radii_mm: Array

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        centre_mm = (mesh.points_mm.min(axis=0) + mesh.points_mm.max(axis=0)) / 2
        polar, turn = np.meshgrid(
            np.linspace(0, np.pi, _LATITUDES), np.linspace(-np.pi, np.pi, _LONGITUDES), indexing="ij"
        )
        directions = np.stack([np.sin(polar) * np.cos(turn), np.sin(polar) * np.sin(turn), np.cos(polar)], axis=-1)
        return cls(centre_mm, mesh.reach_mm(centre_mm, directions.reshape(-1, 3)).reshape(polar.shape))

    def reach_mm(self, directions: Array) -> Array:
        x, y, z = np.nan_to_num(directions).T
        rows, columns = self.radii_mm.shape
        row = np.arctan2(np.hypot(x, y), z) / np.pi * (rows - 1)
        column = (np.arctan2(y, x) / np.pi + 1) / 2 * (columns - 1)
        i, j = np.minimum(row.astype(int), rows - 2), np.minimum(column.astype(int), columns - 2)
        down, across, table = row - i, column - j, self.radii_mm
        upper = table[i, j] * (1 - across) + table[i, j + 1] * across
        lower = table[i + 1, j] * (1 - across) + table[i + 1, j + 1] * across
        radii: Array = upper * (1 - down) + lower * down
        return radii
