"""The consensus map: the mean of the largest cluster of single-event maps."""

import numpy as np
from scipy.cluster import hierarchy

from rtbeam.imaging.algebra import Array, Mask, unit

FEWEST_TO_CLUSTER = 8


def shapes(maps: Array) -> Array:
    """Return (maps, ...) flat, centred and of unit norm, so that the product of two is their correlation."""
    flat = maps.reshape(len(maps), -1)
    return unit(flat - flat.mean(axis=1, keepdims=True))


def consensus(maps: Array) -> tuple[Array, Mask]:
    """Return the consensus of (events, ...) maps of magnitudes, and which events it holds.

    Ward's tree is cut at its largest jump in height. Fewer than eight maps are simply averaged.
    """
    members = np.ones(len(maps), dtype=bool)
    if len(maps) >= FEWEST_TO_CLUSTER:
        tree = hierarchy.linkage(shapes(maps), method="ward")
        # Only the last merges count: two maps that happen to be twins would make a large jump too.
        heights = tree[-max(2, len(maps) // 3) :, 2]
        labels = hierarchy.fcluster(tree, heights[np.diff(heights).argmax()], criterion="distance")
        members = labels == np.bincount(labels).argmax()
    return maps[members].mean(axis=0), members
