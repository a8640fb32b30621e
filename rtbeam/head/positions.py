"""Bringing electrode positions to the head frame, in mm, whatever frame and unit they came in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.errors import RtbeamError
from rtbeam.head.geometry import Array, fit_similarity, fit_sphere, transform, unit
from rtbeam.head.sites import match_key, socket_labels, template_sites, template_sphere

Frame = Literal["head", "axes", "unknown"]
"""`head`: said to be MNE's head frame. `axes`: its directions, with another origin."""

_FIDUCIALS = {
    **dict.fromkeys(("nasion", "nas", "nz", "fidnz", "na"), "nasion"),
    **dict.fromkeys(("lpa", "fidt9", "left", "leftear"), "lpa"),
    **dict.fromkeys(("rpa", "fidt10", "right", "rightear"), "rpa"),
}
_NOT_RECORDED = ("ref", "gnd", "ground", "com", "cms", "drl")
_RADII_MM = (45.0, 135.0)
"""From a newborn's head to beyond an adult's."""
_TILT = np.array([[1, 0, 0], [0, 0.99, 0.141], [0, -0.141, 0.99]])
"""An ideal sphere has Cz at its pole; the template's Cz lies 8 degrees further forward."""
_MIN_NAMED = 5
_MISFIT_MM = 25.0


@dataclass(frozen=True)
class Cap:
    """Electrode positions in the head frame, in mm, in the order of their source."""

    positions_mm: dict[str, Array]
    digitised: bool
    from_template: Array | None = None
    """Carries the template's sites onto this head (4 x 4). None when the names are not 10-05 sites."""


def to_head_frame(points: Mapping[str, ArrayLike], frame: Frame, source: str, *, measured: bool = True) -> Cap:
    """Place named points by their fiducials, or else by the 10-05 names among them, or else by `frame`.

    Positions that lie on a perfect sphere, or are not `measured`, describe a cap, and take the template's size.
    """
    given = {name: np.asarray(point, dtype=np.float64) for name, point in points.items()}
    fiducials = {_FIDUCIALS[name.lower()]: given.pop(name) for name in list(given) if name.lower() in _FIDUCIALS}
    names = [
        name
        for name, point in given.items()
        if np.isfinite(point).all() and point.any() and name.lower() not in _NOT_RECORDED
    ]
    if len(names) < 4:
        raise RtbeamError(f"{source} holds only {len(names)} electrode positions. Check that it is the right file.")
    xyz = np.array([given[name] for name in names])
    if len(fiducials) == 3:
        xyz, frame = transform(_fiducial_frame(source, **fiducials), xyz), "head"
    centre, radius = fit_sphere(xyz)
    distances = np.linalg.norm(xyz - centre, axis=1) / max(radius, 1e-12)
    spread = np.linalg.norm(xyz - np.median(xyz, axis=0), axis=1)
    flat = np.linalg.svd(xyz - xyz.mean(axis=0), compute_uv=False)[2] < 0.02 * radius
    if flat or np.abs(distances - 1).max() > 0.6 or spread.max() > 4 * np.median(spread):
        worst = names[spread.argmax()]
        raise RtbeamError(
            f"the positions in {source} do not lie on a head; {worst[:24]!r} is furthest out. Check them."
        )
    spherical = distances.std() < 0.005
    measured = measured and not spherical
    usual_centre_mm, usual_radius_mm = template_sphere()
    if measured:
        xyz = xyz * _millimetres_per_unit(radius, source)
    else:
        # Like the template's, the sphere is that of the electrodes above the ears.
        crown = xyz[xyz[:, 2] > centre[2] - 0.45 * radius]
        centre, radius = fit_sphere(crown) if len(crown) >= _MIN_NAMED else (centre, radius)
        xyz = (xyz - centre) * usual_radius_mm / radius
        at_pole = spherical and unit(xyz)[:, 2].max() > 0.9999
        xyz = usual_centre_mm + (xyz @ _TILT.T if at_pole else xyz)
    centre_mm, radius_mm = fit_sphere(xyz)
    in_place = frame == "head" and np.linalg.norm(centre_mm - usual_centre_mm * radius_mm / usual_radius_mm) < 35

    sites, pins = template_sites(), socket_labels(names)
    named = {i: site for i, name in enumerate(names) if name not in pins and (site := sites.get(match_key(name)))}
    if len(named) >= _MIN_NAMED:
        rows, usual_mm = list(named), np.array([site.position_mm for site in named.values()])
        if not (in_place and measured and _misfit_mm(xyz[rows], usual_mm * radius_mm / usual_radius_mm) < _MISFIT_MM):
            size = fit_similarity(xyz[rows], usual_mm)
            if (misfit_mm := _misfit_mm(transform(size, xyz[rows]), usual_mm)) > _MISFIT_MM:
                raise RtbeamError(
                    f"the positions in {source} lie {misfit_mm:.0f} mm from the 10-05 sites of the same names. "
                    "Check that the rows are not shifted, and left and right not swapped."
                )
            xyz = transform(size, xyz) / (np.cbrt(np.linalg.det(size)) if measured else 1)
        if not measured:
            xyz[rows] = usual_mm
        return Cap(dict(zip(names, xyz, strict=True)), measured, fit_similarity(usual_mm, xyz[rows]))
    if frame == "unknown":
        raise RtbeamError(f"{source} does not say which way the head faces. Add rows named nasion, LPA and RPA.")
    if len(fiducials) == 3 and measured and centre_mm[2] < -10:
        raise RtbeamError(f"the electrodes in {source} lie below the ears. Check that LPA and RPA are not swapped.")
    if not in_place:
        xyz = xyz - centre_mm + usual_centre_mm * radius_mm / usual_radius_mm
    return Cap(dict(zip(names, xyz, strict=True)), measured)


def _misfit_mm(points_mm: Array, usual_mm: Array) -> float:
    return float(np.median(np.linalg.norm(points_mm - usual_mm, axis=1)))


def _fiducial_frame(source: str, nasion: Array, lpa: Array, rpa: Array) -> Array:
    """Return the move (4 x 4) to the frame whose x axis runs through the ears, and whose y axis meets the nasion."""
    right = unit(rpa - lpa)
    origin = lpa + right * ((nasion - lpa) @ right)
    axes = np.array([right, unit(nasion - origin), np.cross(right, unit(nasion - origin))])
    if not abs(np.linalg.det(axes) - 1) < 1e-3:
        raise RtbeamError(f"the nasion, LPA and RPA in {source} are not three separate points. Measure them again.")
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes, -axes @ origin])
    return affine


def _millimetres_per_unit(radius: float, source: str) -> float:
    # Down to 0.001, since files that hold cm or mm where their format has metres are common.
    for factor in (1.0, 10.0, 100.0, 1000.0, 0.1, 0.01, 0.001):
        if _RADII_MM[0] <= factor * radius <= _RADII_MM[1]:
            return factor
    raise RtbeamError(f"the head in {source} has a radius of {radius:.3g}, which is not in mm, cm or m. Give it in mm.")
