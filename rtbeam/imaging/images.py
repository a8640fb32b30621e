"""NIfTI images and the head frame: the space that masks and maps are in, and the region that a mask marks."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage, spatial

from rtbeam.errors import RtbeamError
from rtbeam.head.base import Head
from rtbeam.head.geometry import transform
from rtbeam.imaging.algebra import Array, Indices

VOXEL_MM = 3.0
_MOST_VOXELS = 512**3


@dataclass(frozen=True)
class ImageSpace:
    """MNI space, or the scanner space of the patient's MRI."""

    name: str
    from_head: Array
    _nearest: dict[bytes, Indices] = field(default_factory=dict, compare=False, repr=False)
    """Each voxel's point, for each set of points: many maps share one."""

    @classmethod
    def of(cls, head: Head, mri: Path | None) -> "ImageSpace":
        if mri is None:
            return cls("mni", head.head_to_mni)
        if head.to_mri is None:
            raise RtbeamError("--mri needs a head model made from that MRI. Give --head, or leave --mri out.")
        image = _load(mri, "--mri")
        if not hasattr(image.header, "get_vox2ras_tkr"):
            raise RtbeamError(f"{mri} does not record FreeSurfer's surface frame. Give the subject's mri/T1.mgz.")
        return cls("mri", image.affine @ np.linalg.inv(image.header.get_vox2ras_tkr()) @ head.to_mri)

    def image(self, points_mm: Array, values: Array, brain_mm: Array) -> Any:
        """Return a NIfTI image around `brain_mm` in which each voxel has the value of the nearest point, if near."""
        points, brain = transform(self.from_head, points_mm), transform(self.from_head, brain_mm)
        corner = np.floor(brain.min(axis=0) / VOXEL_MM - 2) * VOXEL_MM
        shape = np.ceil((brain.max(axis=0) - corner) / VOXEL_MM + 3).astype(int)
        if (key := points.tobytes() + corner.tobytes() + shape.tobytes()) not in self._nearest:
            tree, voxels = spatial.KDTree(points), corner + VOXEL_MM * np.indices(shape).reshape(3, -1).T
            reach_mm = max(VOXEL_MM, np.median(tree.query(points, 2)[0][:, 1]))
            self._nearest[key] = tree.query(voxels, distance_upper_bound=reach_mm)[1]
        nearest, affine = self._nearest[key], from_matvec(VOXEL_MM * np.eye(3), corner)
        image = nibabel.Nifti1Image(np.append(values, 0)[nearest].reshape(shape).astype(np.float32), affine)
        image.set_sform(affine, code := "mni" if self.name == "mni" else "scanner")
        image.set_qform(affine, code)
        image.header.set_xyzt_units("mm")
        return image


def _load(path: Path, flag: str) -> Any:
    try:
        image = nibabel.load(path)
        if np.isfinite(image.affine).all() and np.linalg.det(image.affine):
            return image
    except Exception:  # nibabel raises many kinds for a file that holds something else
        pass
    raise RtbeamError(f"{flag} {path} is not a NIfTI or MGZ image that can be read. Check the path.")


@dataclass(frozen=True)
class Ball:
    centre_mm: Array
    radius_mm: float

    def distance_mm(self, points_mm: Array) -> Array:
        """Return each point's distance from the region; 0 inside."""
        return np.asarray((np.linalg.norm(points_mm - self.centre_mm, axis=-1) - self.radius_mm).clip(0))


class ImageMask:
    """The voxels of an image that are above half its largest value, or, of whole numbers, above zero."""

    def __init__(self, path: Path, space: ImageSpace) -> None:
        image = _load(path, "--region")
        if math.prod(image.shape) > _MOST_VOXELS or len(image.shape) < 3 or math.prod(image.shape[3:]) != 1:
            raise RtbeamError(f"--region {path} has the shape {image.shape}. Give one 3-D mask of at most 512³ voxels.")
        if isinstance(image, nibabel.Nifti1Pair) and not (image.header["sform_code"] or image.header["qform_code"]):
            raise RtbeamError(f"--region {path} does not say where its voxels lie. Save it with an sform or qform.")
        try:
            values = np.nan_to_num(image.get_fdata(dtype=np.float32), copy=False).reshape(image.shape[:3])
        except Exception:
            raise RtbeamError(f"--region {path} is damaged. Check that it was copied whole.") from None
        self._mask = values > (max(0, values.max() / 2) if (values % 1).any() else 0)
        if not self._mask.any():
            raise RtbeamError(f"--region {path} marks no voxel. Give a mask that is above zero inside the region.")
        self._to_voxels = np.linalg.inv(image.affine) @ space.from_head
        rim = np.argwhere(self._mask & ~ndimage.binary_erosion(self._mask))
        self._rim = spatial.KDTree(transform(np.asarray(np.linalg.inv(self._to_voxels), float), rim))

    def distance_mm(self, points_mm: Array) -> Array:
        """Return each point's distance from the region; 0 inside."""
        voxels = transform(self._to_voxels, points_mm).round().astype(int)
        within = ((voxels >= 0) & (voxels < self._mask.shape)).all(axis=-1)
        inside = within & self._mask[tuple(np.where(within[..., None], voxels, 0).T)]
        return np.where(inside, 0.0, self._rim.query(points_mm)[0])


Region = Ball | ImageMask


def read_region(text: str, space: ImageSpace, brain_mm: Array) -> Region:
    """Return the region of a mask's path, or of `X,Y,Z,RADIUS` in mm in the head frame."""
    region: Region
    if os.path.isfile(text):  # noqa: PTH113 (Path's raises on a name that is too long)
        region = ImageMask(Path(text), space)
        frame = "the space of --mri" if space.name == "mri" else "MNI space, or add --mri if it is in the patient's"
    else:
        try:
            x, y, z, radius_mm = map(float, text.strip("[]() ").split(","))
        except ValueError:
            raise RtbeamError(
                f"--region {text[:200]!r} is neither a file nor X,Y,Z,RADIUS. Give a NIfTI mask, or 50,10,20,15."
            ) from None
        if not (np.isfinite([x, y, z]).all() and 1 <= radius_mm <= 100):
            raise RtbeamError(f"--region {text!r} needs a finite centre and a radius of 1 to 100 mm. Correct it.")
        region, frame = Ball(np.array([x, y, z]), radius_mm), "mm in the head frame"
    if (off_mm := region.distance_mm(brain_mm).min()) > 10:
        raise RtbeamError(f"--region lies {off_mm:.0f} mm outside the brain. Give it in {frame}.")
    return region
