"""Caps of any size, as labels that rtbeam can place."""

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.head.sites import template_sites

_CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_LOWER_CHAIN = "F9 F10 T9 T10 P9 P10"
_TO_32 = "AF3 AF4 FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 PO3 PO4 Oz"
_TO_64 = (
    "Fpz AF7 AFz AF8 F5 F1 F2 F6 FT7 FC3 FCz FC4 FT8 C5 C1 C2 C6 TP7 CP3 CPz CP4 TP8 P5 P1 P2 P6 PO7 POz PO8 P9 P10 Iz"
)
CAP_SIZES = (19, 256)


def cap(n_electrodes: int) -> tuple[str, ...]:
    """The usual sets for 19, 25, 32 and 64; for other sizes, the next smaller with the widest gaps filled."""
    if not CAP_SIZES[0] <= n_electrodes <= CAP_SIZES[1]:
        raise RtbeamError(f"no cap has {n_electrodes} electrodes. Choose from {CAP_SIZES[0]} to {CAP_SIZES[1]}.")
    usual = [_CLINICAL, f"{_CLINICAL} {_LOWER_CHAIN}", f"{_CLINICAL} {_TO_32}", f"{_CLINICAL} {_TO_32} {_TO_64}"]
    labels = [names.split() for names in usual if len(names.split()) <= n_electrodes][-1]
    sites = template_sites()
    # Ear and mastoid sites are left out: as labels they also name references and sockets.
    places = sorted({site.place for site in sites.values()} - {"A1", "A2", "M1", "M2", "Nz"})
    positions_mm = np.array([sites[place.lower()].position_mm for place in places])
    gaps_mm = np.full(len(places), np.inf)
    for index in range(n_electrodes):
        if index == len(labels):
            labels.append(places[gaps_mm.argmax()])
        gaps_mm = np.minimum(gaps_mm, np.linalg.norm(positions_mm - sites[labels[index].lower()].position_mm, axis=1))
    return tuple(labels)
