"""What every head model offers: lead fields, the extent of the brain, source grids and place names."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.head.geometry import Array, as_points, spiral, transform
from rtbeam.head.regions import region_of

Conductivities = tuple[float, float, float]
"""Of brain, skull and scalp, in S/m."""

# MNE's head-to-MRI transform for fsaverage, whose MRI frame is MNI305. The template electrodes share it.
TEMPLATE_TO_MNI = np.array(
    [
        [0.99999, -0.00356, 0.0, 1.87336],
        [0.00355, 0.99839, -0.05663, -28.79576],
        [0.0002, 0.05663, 0.9984, -41.2941],
        [0.0, 0.0, 0.0, 1.0],
    ]
)


@dataclass(frozen=True)
class Anatomy:
    """How a head lies in other frames. Matrices are 4 x 4, in mm, from the head frame."""

    to_mni: Array
    to_mri: Array | None = None
    """To FreeSurfer's surface RAS."""
    subject_dir: Path | None = None
    """The patient's FreeSurfer folder."""


class Head(ABC):
    """A conductor with the electrodes of one layout on it. Points are (P, 3), in mm, in the head frame."""

    _SHELLS: ClassVar = ((20.0, 54), (40.0, 25))
    """van Klink's grid: depth below the skull's outer surface, and number of points."""
    _SKULL_MM: ClassVar = 5.0
    _LOWEST: ClassVar = -0.5
    """The grid ends 30 degrees below the brain's centre, which takes in the base of the temporal lobes."""

    def __init__(self, name: str, centre_mm: Array, anatomy: Anatomy) -> None:
        self.name = name
        self.centre_mm = centre_mm
        self.head_to_mni, self.to_mri, self.subject_dir = anatomy.to_mni, anatomy.to_mri, anatomy.subject_dir
        self.forward: Any = None
        """The `mne.Forward` that the head was made from, if any, with its MEG rows and source space."""

    @abstractmethod
    def lead_fields(self, points_mm: ArrayLike) -> Array:
        """Return (P, E, 3) potentials at the layout's electrodes, in µV per nAm, against an arbitrary reference."""

    @abstractmethod
    def reach_mm(self, directions: Array) -> Array:
        """Return the distance from `centre_mm` to the inner skull along each direction, (P, 3) of any length."""

    def depth_mm(self, points_mm: ArrayLike) -> Array:
        """Return how far each point lies inside the inner skull, along its line to the centre; negative outside."""
        offsets = as_points(points_mm) - self.centre_mm
        depths: Array = self.reach_mm(offsets) - np.linalg.norm(offsets, axis=1)
        return depths

    def contains(self, points_mm: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each point is inside the brain."""
        return self.depth_mm(points_mm) > 0

    def grid_mm(self) -> Array:
        """Return van Klink's 79 virtual electrodes: two shells, 2 and 4 cm below the skull, each from the top down."""
        shells = []
        for depth_mm, count in self._SHELLS:
            directions = spiral(round(2 * count / (1 - self._LOWEST)))[:count]
            radii_mm = self.reach_mm(directions)
            # In a child's head the inner shell would otherwise shrink to a point.
            radii_mm = np.maximum(radii_mm + self._SKULL_MM - depth_mm, radii_mm * (1 - depth_mm / 60))
            shells.append(self.centre_mm + directions * radii_mm[:, None])
        return np.concatenate(shells)

    def volume_mm(self, spacing_mm: float) -> Array:
        """Return the points at whole multiples of `spacing_mm` that lie 3 mm or more inside the brain."""
        directions = spiral(200)
        outline = self.centre_mm + 1.05 * directions * self.reach_mm(directions)[:, None]
        low, high = np.floor(outline.min(axis=0) / spacing_mm), np.ceil(outline.max(axis=0) / spacing_mm)
        axes = [np.arange(start, stop + 1) * spacing_mm for start, stop in zip(low, high, strict=True)]
        points: Array = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        return points[self.depth_mm(points) >= 3]

    def to_mni(self, points_mm: ArrayLike) -> Array:
        """Return MNI coordinates, in the shape of `points_mm`."""
        return transform(self.head_to_mni, points_mm)

    def region(self, point_mm: ArrayLike) -> str:
        """Return the side and lobe of one point, such as `right temporal`."""
        return region_of(self.to_mni(point_mm).reshape(3))
