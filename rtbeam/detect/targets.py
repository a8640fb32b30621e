"""The virtual electrodes: focus channels, the user's targets, and the grid."""

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.beam.arrays import Single
from rtbeam.detect.foci import FOCUS_CHANNELS
from rtbeam.detect.sources import channel_fields
from rtbeam.errors import RtbeamError
from rtbeam.events import Position, VirtualChannel
from rtbeam.head.base import Head
from rtbeam.head.layout import Layout


def as_position(point_mm: ArrayLike) -> Position:
    x, y, z = (round(value, 1) + 0.0 for value in np.asarray(point_mm, float).tolist())
    return x, y, z


def virtual_electrodes(
    layout: Layout, head: Head, targets_mm: tuple[Position, ...]
) -> tuple[tuple[VirtualChannel, ...], Single, Single]:
    """Return the channels, and their lead fields as `channel_fields` does. Those of the focus channels are zero."""
    for target_mm in targets_mm:
        if not head.contains(np.array([target_mm]))[0]:
            x, y, z = np.round(head.centre_mm) + 0.0
            raise RtbeamError(
                f"target {','.join(f'{value:g}' for value in target_mm)} lies outside the brain. Give millimetres in "
                f"the head frame (x right, y to the nose, z up), where the brain's centre is {x:g},{y:g},{z:g}."
            )
    points_mm = np.vstack([np.reshape(targets_mm, (-1, 3)), head.grid_mm()])
    channels = [
        VirtualChannel(name=f"focus-{slot + 1}", kind="focus", position_mm=None, region=None)
        for slot in range(FOCUS_CHANNELS)
    ]
    for index, point_mm in enumerate(points_mm):
        own = index < len(targets_mm)
        channels.append(
            VirtualChannel(
                name=f"target-{index + 1}" if own else f"grid-{index - len(targets_mm) + 1:02}",
                kind="target" if own else "grid",
                position_mm=as_position(point_mm),
                region=head.region(point_mm),
            )
        )
    padding = (FOCUS_CHANNELS, 0), (0, 0), (0, 0)
    at_channels, at_electrodes = channel_fields(layout, head, points_mm)
    return tuple(channels), np.pad(at_channels, padding), np.pad(at_electrodes, padding)
