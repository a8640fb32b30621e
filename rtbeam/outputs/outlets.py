"""The LSL outlets of one bed."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pylsl
from numpy.typing import NDArray

from rtbeam.events import Position
from rtbeam.inputs.link import let_drain
from rtbeam.outputs.messages import Sender
from rtbeam.version import __version__

if TYPE_CHECKING:
    from rtbeam.head.layout import Layout
    from rtbeam.pipeline import Pipeline

Kind = Literal["virtual", "ripple", "scalp", "events", "markers"]
DESCRIPTION_VERSION = 1
_TYPES: dict[Kind, str] = {
    "virtual": "VirtualEEG",
    "ripple": "VirtualEEG",
    "scalp": "ScalpEEG",
    "events": "Markers",
    "markers": "Markers",
}
_BUFFER_S = 30
"""What is kept for a consumer that has stopped reading, in seconds of the clock."""
_FIFF_HEAD_FRAME = 4


def stream_name(bed: str, kind: Kind) -> str:
    return f"rtbeam-{bed}-{kind}"


@dataclass(frozen=True)
class _Channel:
    label: str
    type: str
    position_mm: Position | None = None
    role: str | None = None
    """Not `kind`, which mne-lsl reads as a number."""
    region: str | None = None


class Outlets:
    """Virtual channels, scalp channels, alerts and markers, each as a stream.

    Every description has an `rtbeam` element with `schema`, `version`, `bed`, `run`, `source` and `speed`, so that a
    replay never passes for a patient.
    """

    def __init__(self, sender: Sender, pipeline: "Pipeline", speed: float = 1.0) -> None:
        self._bed = sender.bed
        self._rate_hz = pipeline.rate_hz
        self._buffer_s = round(_BUFFER_S * min(max(speed, 1.0), 20.0))
        self._origin = {
            "schema": DESCRIPTION_VERSION,
            "version": __version__,
            "bed": sender.bed,
            "run": sender.run,
            "source": sender.source,
            "speed": f"{speed:g}",
        }
        layout = pipeline.layout
        self._scalp_columns = np.array([*layout.picks, *([] if layout.ecg is None else [layout.ecg])])
        # A focus channel moves, and a description cannot: the `foci` topic says where it is.
        virtual = [
            _Channel(c.name, "EEG", role=c.kind)
            if c.kind == "focus"
            else _Channel(c.name, "EEG", c.position_mm, c.kind, c.region)
            for c in pipeline.channels
        ]
        infos: dict[Kind, Any] = {
            "events": self._info("events", [_Channel("alert", "Marker")]),
            "markers": self._info("markers", [_Channel("marker", "Marker")]),
            "scalp": self._scalp_info(layout),
        }
        if "ripple" in pipeline.lanes:
            infos["ripple"] = self._info("ripple", virtual)
        # Last, so that whoever finds this one finds the others too.
        infos["virtual"] = self._info("virtual", virtual)
        self._outlets = {kind: pylsl.StreamOutlet(info, max_buffered=self._buffer_s) for kind, info in infos.items()}

    def __repr__(self) -> str:
        return f"<Outlets {', '.join(self.names) or 'closed'}>"

    @property
    def names(self) -> list[str]:
        return [stream_name(self._bed, kind) for kind in _TYPES if kind in self._outlets]

    def push_virtual(
        self, virtual: NDArray[np.float32], ripple: NDArray[np.float32] | None, stamps: list[float]
    ) -> None:
        """Publish a block of each lane, (n_samples, n_channels) in µV, with one stamp per sample."""
        self._outlets["virtual"].push_chunk(virtual, stamps)
        if ripple is not None and self._outlets["ripple"].have_consumers():
            self._outlets["ripple"].push_chunk(ripple, stamps)

    def push_scalp(self, input_uv: NDArray[np.floating[Any]], stamps: list[float]) -> None:
        """Publish the electrodes and the ECG from a block with one column per input label."""
        if self._outlets["scalp"].have_consumers():
            self._outlets["scalp"].push_chunk(input_uv[:, self._scalp_columns], stamps)

    def push_text(self, kind: Literal["events", "markers"], text: str, stamp: float) -> None:
        if outlet := self._outlets.get(kind):
            outlet.push_sample([text], stamp)

    def close(self) -> None:
        let_drain(*self._outlets.values())
        # pylsl has no close: an outlet ends with its last reference.
        self._outlets = {}

    def _scalp_info(self, layout: "Layout") -> Any:
        positions_mm = {
            name: (float(x), float(y), float(z))
            for name, (x, y, z) in zip(layout.electrodes, layout.positions_mm, strict=True)
        }
        channels = [_Channel(name, "EEG", positions_mm.get(name)) for name in layout.names]
        info = self._info("scalp", channels if layout.ecg is None else [*channels, _Channel("ECG", "ECG")])
        # A bipolar channel has no one position, so the electrodes are listed as well.
        electrodes = info.desc().append_child("electrodes")
        for name, position_mm in positions_mm.items():
            electrode = _append(electrodes, "electrode", {"label": name})
            _append(electrode, "location", dict(zip("XYZ", position_mm, strict=True)))
        return info

    def _info(self, kind: Kind, channels: Sequence[_Channel]) -> Any:
        name, is_text = stream_name(self._bed, kind), _TYPES[kind] == "Markers"
        rate_hz = pylsl.IRREGULAR_RATE if is_text else self._rate_hz
        # liblsl reattaches a consumer to any stream with the same id. The id is therefore the same after a restart,
        # and another when the rate, the labels or the source differ, which liblsl would not notice.
        meaning = repr((float(rate_hz), [c.label for c in channels], self._origin["source"]))
        source_id = f"{name}-{hashlib.sha256(meaning.encode()).hexdigest()[:8]}"
        info = pylsl.StreamInfo(
            name, _TYPES[kind], len(channels), rate_hz, "string" if is_text else "float32", source_id
        )
        _append(info.desc(), "rtbeam", self._origin)
        parent = info.desc().append_child("channels")
        for channel in channels:
            _describe(parent, channel, unit=None if is_text else "microvolts")
        return info


def _describe(parent: Any, channel: _Channel, unit: str | None) -> None:
    values = {
        "label": channel.label,
        "type": channel.type,
        "unit": unit,
        "role": channel.role,
        "region": channel.region,
    }
    node = _append(parent, "channel", values)
    if channel.position_mm is not None:
        # Twice: in mm as XDF has it, and in metres as mne-lsl reads it.
        _append(node, "location", dict(zip("XYZ", channel.position_mm, strict=True)))
        _append(node, "loc", {f"R0{axis}": mm / 1000 for axis, mm in zip("xyz", channel.position_mm, strict=True)})
        node.append_child_value("coord_frame", str(_FIFF_HEAD_FRAME))


def _append(parent: Any, name: str, values: Mapping[str, object]) -> Any:
    node = parent.append_child(name)
    for key, value in values.items():
        if value is not None:
            node.append_child_value(key, f"{value:.6g}" if isinstance(value, float) else str(value))
    return node
