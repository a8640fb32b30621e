"""Maps and tables on disk, in forms that MNE, NIfTI viewers and spreadsheets open."""

from pathlib import Path

import mne
import numpy as np

from rtbeam.imaging.algebra import Array
from rtbeam.imaging.images import ImageSpace
from rtbeam.imaging.problem import Estimate, Table
from rtbeam.imaging.space import SourceSpace
from rtbeam.outputs.tables import tsv

VOLUME_SOURCES = "volume-src.fif"


def write_map(folder: Path, stem: str, estimate: Estimate, space: SourceSpace, images: ImageSpace) -> str:
    """Write a map, scaled to a peak of 1, as NIfTI and as an MNE source estimate. Return the NIfTI file's name."""
    values = estimate.values / estimate.values.max()
    images.image(estimate.points_mm, values, space.points_mm).to_filename(folder / (name := f"{stem}.nii.gz"))
    if estimate.space == "cortex":
        stc = mne.SourceEstimate(values[:, None], list(space.cortex.vertices), 0, 1, space.cortex.subject)
        stc.save(folder / stem, verbose="error")
    elif estimate.space == "volume":
        stc = mne.VolSourceEstimate(values[:, None], [np.arange(len(values))], 0, 1)
        stc.save(folder / stem, verbose="error")
        if not (folder / VOLUME_SOURCES).exists():
            _write_volume_sources(folder / VOLUME_SOURCES, space)
    return name


def _write_volume_sources(path: Path, space: SourceSpace) -> None:
    """Store the points that the volume estimates refer to, in the head frame."""
    points = {"rr": space.points_mm / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(space.points_mm), 1))}
    sources = mne.setup_volume_source_space(pos=points, verbose="error")
    sources[0]["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    sources.info["working_dir"] = "."  # a path may name the patient
    sources.save(path, verbose="error")


def write_table(path: Path, table: Table, space: SourceSpace) -> None:
    """Write a method's further positions, each with its figures, MNI coordinates and region."""
    head = space.head
    figures: Array = np.column_stack(list(table.columns.values())).round(4)
    rows = [
        (*own.tolist(), *point.round(1).tolist(), *head.to_mni(point).round(1).tolist(), head.region(point))
        for own, point in zip(figures, table.points_mm, strict=True)
    ]
    header = (*table.columns, "x", "y", "z", "mni_x", "mni_y", "mni_z", "region")
    path.write_text(tsv([header, *rows]), encoding="utf-8")
