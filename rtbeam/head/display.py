"""Montages for showing the electrodes of any cap."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from rtbeam.head.geometry import Array, unit
from rtbeam.head.sites import socket_labels, template_sites, template_sphere

MontageKind = Literal["bipolar", "average", "referential"]
_BANANA = (
    ("Fp1", "F7", "T7", "P7", "O1"),
    ("Fp2", "F8", "T8", "P8", "O2"),
    ("Fp1", "F3", "C3", "P3", "O1"),
    ("Fp2", "F4", "C4", "P4", "O2"),
    ("Fz", "Cz", "Pz"),
)
_STAND_IN_RADIANS = 0.3
"""About 3 cm on the scalp: how far from a 10-20 site the electrode that stands in for it may lie."""


def display_montage(
    electrodes: Sequence[str], kind: MontageKind, positions_mm: Array | None = None
) -> tuple[tuple[str, ...], Array]:
    """Return row names and a (rows, E) matrix.

    `bipolar` is the double banana. Where the cap lacks a 10-20 site, the nearest electrode stands in, which for
    numbered caps takes `positions_mm`. A cap that fills too little of it gets a chain through its electrodes in order.
    """
    identity = np.eye(len(electrodes))
    if kind == "referential":
        return tuple(electrodes), identity
    if kind == "average":
        return tuple(electrodes), identity - 1 / len(electrodes)
    columns = _columns(electrodes, positions_mm)
    pairs = [pair for chain in _BANANA for pair in pairwise(columns[site] for site in chain if site in columns)]
    if len(pairs) < 6:
        pairs = list(pairwise(range(len(electrodes))))
    names = tuple(f"{electrodes[first]}-{electrodes[second]}" for first, second in pairs)
    return names, identity[[first for first, _ in pairs]] - identity[[second for _, second in pairs]]


def _columns(electrodes: Sequence[str], positions_mm: Array | None) -> dict[str, int]:
    """Return the electrode that serves for each site of the double banana."""
    sites, pins = template_sites(), socket_labels(electrodes)
    named = {i: sites[name.lower()] for i, name in enumerate(electrodes) if name.lower() in sites and name not in pins}
    wanted = dict.fromkeys(site for chain in _BANANA for site in chain)
    columns = {site.place: i for i, site in named.items() if site.place in wanted}
    if positions_mm is None:
        positions_mm = np.full((len(electrodes), 3), np.nan)
        for i, site in named.items():
            positions_mm[i] = site.position_mm
    centre_mm = template_sphere()[0]
    directions = np.nan_to_num(unit(positions_mm - centre_mm))
    for place in wanted:
        closeness = directions @ unit(np.array(sites[place.lower()].position_mm) - centre_mm)
        closeness[list(columns.values())] = -1
        if place not in columns and closeness.max() > np.cos(_STAND_IN_RADIANS):
            columns[place] = int(closeness.argmax())
    return columns
