"""The consensus map: the mean of the largest cluster of single-event maps."""

import numpy as np
from scipy.cluster import hierarchy

from rtbeam.imaging.algebra import Array, Mask, unit

FEWEST_TO_CLUSTER = 8


def consensus(maps: Array) -> tuple[Array, Mask]:
    """Return the consensus of (events, ...) maps of magnitudes, and which events it holds.

    Ward's tree is cut at its largest jump in height. Fewer than eight maps are simply averaged.
    """
    members = np.ones(len(maps), dtype=bool)
    if len(maps) >= FEWEST_TO_CLUSTER:
        flat = maps.reshape(len(maps), -1)
        tree = hierarchy.linkage(unit(flat - flat.mean(axis=1, keepdims=True)), method="ward")
        labels = hierarchy.fcluster(tree, tree[np.diff(tree[:, 2]).argmax(), 2], criterion="distance")
        members = labels == np.bincount(labels).argmax()
    return maps[members].mean(axis=0), members
