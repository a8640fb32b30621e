"""Side and lobe of a point, from planes in MNI space that follow the main sulci."""

import numpy as np

from rtbeam.head.geometry import Array

_MIDLINE_MM = 6.0


def region_of(mni_mm: Array) -> str:
    """Return a side and a lobe. A point beside or below the cerebrum takes the lobe next to it."""
    x, y, z = (float(value) for value in mni_mm)
    side = "midline" if abs(x) < _MIDLINE_MM else "left" if x < 0 else "right"
    return f"{side} {_lobe(abs(x), y, z)}"


def _lobe(lateral: float, y: float, z: float) -> str:
    if lateral < 18 and -45 < y < 10 and z < 22:
        return "deep"
    # The parieto-occipital sulcus runs back as it rises, and lies further forward near the midline.
    occipital_y = np.interp(z, [-15, 20, 45, 60], [-64, -72, -84, -110]) + np.interp(lateral, [15, 40], [8, 0])
    if y < occipital_y or (y <= -45 and z < 5 and lateral < 28):
        return "occipital"
    sylvian_z = np.interp(y, [-70, -45, -25, -5, 10, 24], [18, 22, 14, 2, -8, -20])
    if y < 26 and z < sylvian_z and (lateral >= 26 or (y < 10 and z < 0)):
        return "temporal"
    central_y = np.interp(z, [15, 35, 55, 75], [-6, -14, -24, -34]) - np.interp(lateral, [10, 35], [10, 0])
    return "frontal" if y > central_y else "parietal"
