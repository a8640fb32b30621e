"""Head files: plain arrays and one JSON header in an .npz archive, with no pickle."""

import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.head.base import TEMPLATE_TO_MNI, Anatomy, Conductivities
from rtbeam.head.bem import Conductor
from rtbeam.head.mesh import Mesh, Outline

VERSION = 1
TEMPLATE_FILE = Path(__file__).parent / "data" / "template.npz"
Kind = Literal["sphere", "template", "patient", "forward"]


@dataclass(frozen=True, kw_only=True)
class StoredHead:
    """What a head file holds."""

    kind: Kind
    conductivities: Conductivities | None = None
    """None for a forward solution, which does not record them."""
    anatomy: Anatomy = field(default_factory=lambda: Anatomy(TEMPLATE_TO_MNI, TEMPLATE_TO_MNI))
    conductor: Conductor | None = None
    forward_fif: bytes | None = None
    electrodes_mm: dict[str, Position] = field(default_factory=dict)
    """Digitised positions, which replace those of the layout."""
    fingerprint: str = ""
    """Of everything that the head was built from."""


def write_head(path: Path, head: StoredHead) -> None:
    """Write a head file whole, or not at all."""
    anatomy = head.anatomy
    header = {
        "version": VERSION,
        "kind": head.kind,
        "conductivities": head.conductivities,
        "to_mni": anatomy.to_mni.tolist(),
        "to_mri": None if anatomy.to_mri is None else anatomy.to_mri.tolist(),
        "subject_dir": anatomy.subject_dir and str(anatomy.subject_dir),
        "electrodes_mm": head.electrodes_mm,
        "fingerprint": head.fingerprint,
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    if conductor := head.conductor:
        arrays |= {
            "scalp_mm": conductor.scalp.points_mm.astype(np.float32),
            "triangles": conductor.scalp.triangles.astype(np.int32),
            "centre_mm": conductor.brain.centre_mm,
            "radii_mm": conductor.brain.radii_mm.astype(np.float32),
            "poles_mm": conductor.poles_mm,
            "scalp_modes": conductor.scalp_modes.astype(np.float16),
            "strengths": conductor.strengths.astype(np.float32),
        }
    if head.forward_fif:
        arrays["forward_fif"] = np.frombuffer(head.forward_fif, np.uint8)
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_head(path: Path) -> StoredHead:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["version"] > VERSION:
                raise RtbeamError(
                    f"{path} is a head file of version {header['version']}, and this rtbeam reads {VERSION}. "
                    "Upgrade rtbeam, or build it again with 'rtbeam head'."
                )
            return _unpack(header, arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError):
        raise RtbeamError(f"{path} is not a head file, or is damaged. Build one with 'rtbeam head'.") from None


def _unpack(header: dict[str, Any], arrays: Any) -> StoredHead:
    conductor = None
    if header["kind"] in ("template", "patient"):
        conductor = Conductor(
            Mesh(arrays["scalp_mm"].astype(float), arrays["triangles"].astype(np.intp)),
            Outline(arrays["centre_mm"], arrays["radii_mm"].astype(float)),
            arrays["poles_mm"],
            arrays["scalp_modes"],
            arrays["strengths"].astype(float),
        )
    return StoredHead(
        kind=header["kind"],
        conductivities=header["conductivities"] and tuple(header["conductivities"]),
        anatomy=Anatomy(
            np.array(header["to_mni"]),
            header["to_mri"] and np.array(header["to_mri"]),
            header["subject_dir"] and Path(header["subject_dir"]),
        ),
        conductor=conductor,
        forward_fif=arrays["forward_fif"].tobytes() if header["kind"] == "forward" else None,
        electrodes_mm={name: tuple(position) for name, position in header["electrodes_mm"].items()},
        fingerprint=header["fingerprint"],
    )
