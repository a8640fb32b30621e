"""Virtual channels as an MNE `Raw`, with the alerts as annotations."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from rtbeam.errors import RtbeamError
from rtbeam.events import Event, VirtualChannel
from rtbeam.inputs.recording import open_raw
from rtbeam.inputs.signal import Gap, Marker
from rtbeam.outputs.reader import Results
from rtbeam.outputs.signals import GAP_LABEL, MARKER_PREFIX
from rtbeam.settings import Settings

Lane = Literal["broadband", "ripple"]
_VOLTS = 1e-6


def read_results(folder: str | Path, lane: Lane = "broadband") -> "mne.io.BaseRaw":
    """Open a results folder as one `Raw` of virtual channels, in volts. Samples are read when they are asked for.

    Each alert that no reader has rejected is an annotation at its peak, named by its type, with its fields in
    `extras`. Where there are no samples there are zeros, annotated `BAD_ACQ_SKIP`.
    """
    results = Results(folder)
    holes = results.holes(lane)
    if not results.n_samples:
        raise RtbeamError(f"{folder} holds no samples. If its run is going, try again in a moment.")
    start_time = results.run["input"]["start_time"]
    info = _info(results.channels, results.rate_hz, start_time and datetime.fromisoformat(start_time))
    raw = _StoredRaw(info, results, lane)
    _annotate(raw, results.kept_events, results.markers, holes + [gap[:2] for gap in results.gaps if gap[0] == gap[1]])
    return raw


def process_raw(raw: "mne.io.BaseRaw", settings: Settings | None = None, lane: Lane = "broadband") -> "mne.io.BaseRaw":
    """Run the pipeline over a `Raw`, less its bad channels. Return what `read_results` would, but in memory."""
    from rtbeam.pipeline import Pipeline

    if not isinstance(raw, mne.io.BaseRaw):
        raise RtbeamError(f"process_raw takes an MNE Raw, not a {type(raw).__name__}. Open one with mne.io.read_raw.")
    settings = settings or Settings()
    recording = open_raw(raw, settings)
    info = recording.info
    bads = tuple(name for name in raw.info["bads"] if name in info.labels)
    settings = replace(info.settings, exclude=settings.exclude + bads)
    pipeline = Pipeline(info.labels, info.rate_hz, settings, positions_mm=info.positions_mm)
    if lane not in ("broadband", "ripple") or lane not in pipeline.lanes:
        raise RtbeamError(f"there is no {lane} lane ({pipeline.lanes_off.get(lane, 'no such')}). Ask for broadband.")
    for note in info.notes:
        mne.utils.logger.info(note)

    volts = np.zeros((len(pipeline.channels), raw.n_times))
    events: list[Event] = []
    markers, joints, done = [], [], 0
    with threadpool_limits(1):
        for item in recording:
            if isinstance(item, Marker):
                markers.append(item)
            elif isinstance(item, Gap):  # a Raw has joints, but lacks no samples
                pipeline.gap(0)
                joints.append((done / info.rate_hz, done / info.rate_hz))
            else:
                result = pipeline.process(item.data_uv)
                block_uv: Any = result.virtual_ripple if lane == "ripple" else result.virtual
                volts[:, done : done + len(block_uv)] = block_uv.T * _VOLTS
                done += len(block_uv)
                events += result.events
        events += pipeline.finish()
    out_info = _info(pipeline.channels, info.rate_hz, raw.info["meas_date"])
    virtual = mne.io.RawArray(volts, out_info, first_samp=raw.first_samp, verbose="error")
    _annotate(virtual, events, markers, joints)
    return virtual


class _StoredRaw(mne.io.BaseRaw):  # type: ignore[misc]
    def __init__(self, info: "mne.Info", results: Results, lane: str) -> None:
        extras = [{"results": results, "lane": lane}]
        super().__init__(
            info, last_samps=[results.n_samples - 1], raw_extras=extras, orig_format="short", verbose="error"
        )

    def _read_segment_file(
        self, data: NDArray[Any], idx: Any, fi: int, start: int, stop: int, cals: NDArray[Any], mult: Any
    ) -> None:
        """Fill `data`. This is the method that MNE asks each of its formats for."""
        results, lane = self._raw_extras[fi]["results"], self._raw_extras[fi]["lane"]
        block_uv = results.read_virtual(start / results.rate_hz, stop / results.rate_hz, lane)
        volts = np.nan_to_num(block_uv.T[idx].astype(float), copy=False) * _VOLTS
        data[:] = volts * cals if mult is None else mult @ volts


def _info(channels: Sequence[VirtualChannel], rate_hz: float, start_time: datetime | None) -> "mne.Info":
    info = mne.create_info([channel.name for channel in channels], rate_hz, "eeg", verbose="error")
    for entry, channel in zip(info["chs"], channels, strict=True):
        if channel.position_mm:
            entry["loc"][:3] = np.array(channel.position_mm) / 1000
    return info.set_meas_date(start_time)


def _annotate(
    raw: "mne.io.BaseRaw", events: Iterable[Event], markers: Iterable[Marker], holes: Iterable[tuple[float, float]]
) -> None:
    notes: list[tuple[float, float, str, dict[str, Any]]] = []
    for event in events:
        extras = {name: value.item() if hasattr(value, "item") else value for name, value in asdict(event).items()}
        extras |= dict(zip("xyz", map(float, extras.pop("position_mm")), strict=True))
        notes.append((event.peak_s, 0.0, event.type, extras))
    notes += [(marker.time_s, marker.duration_s, MARKER_PREFIX + marker.text, {}) for marker in markers]
    notes += [(start_s, stop_s - start_s, GAP_LABEL, {}) for start_s, stop_s in holes]
    if notes:
        onset, duration, description, fields = map(list, zip(*notes, strict=True))
        raw.set_annotations(mne.Annotations(onset, duration, description, extras=fields), emit_warning=False)
