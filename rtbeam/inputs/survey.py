"""What rtbeam makes of a stream, in a few lines, for `rtbeam streams`."""

import time
from collections.abc import Iterator

import numpy as np
import pylsl

from rtbeam.errors import RtbeamError
from rtbeam.head.layout import resolve_layout
from rtbeam.inputs.channels import Selection, left_out_lines
from rtbeam.inputs.discovery import address, describe, full_xml, is_eeg, is_signal, outline
from rtbeam.inputs.inlet import Inlet
from rtbeam.inputs.signal import SignalInfo
from rtbeam.settings import Settings

LISTEN_S = 3.0


def survey(stream: pylsl.StreamInfo, settings: Settings) -> list[str]:
    """Return a heading and the findings. An EEG stream is listened to for a moment, to check its units."""
    known = outline(stream)
    rate = f"{known.rate_hz:g} Hz" if known.rate_hz else "irregular"
    count = f"{stream.channel_count()} channel{'s' * (stream.channel_count() != 1)}"
    lines = [f"{address(stream)}  ({known.type or 'no type'}, {count}, {rate})"]
    if not is_signal(stream):
        return [*lines, f"Markers: record them with --markers {known.name!r}."]
    if not is_eeg(stream):
        return [*lines, f"Not offered as EEG. If it is, choose it with --stream {known.name!r}."]
    try:
        lines.extend(_findings(stream, settings))
    except RtbeamError as error:
        lines.append(f"Cannot be used as it is: {error}")
    return lines


def _findings(stream: pylsl.StreamInfo, settings: Settings) -> Iterator[str]:
    description = describe(full_xml(pylsl.StreamInlet(stream, recover=False)))
    info, _ = Selection(description, settings).settle(np.empty((0, len(description.channels))))
    if info.source == "live":  # listening to a replay would set it going, if it waits for a listener
        with Inlet(stream, settings) as inlet:
            deadline_s = time.monotonic() + LISTEN_S
            while inlet.info is None and time.monotonic() < deadline_s:
                inlet.pull(0.1)
            info = inlet.info or info
            yield from inlet.take_notes() if inlet.info else ["Connected, but no data arrives. Start the acquisition."]
    else:
        yield f"A {info.source}, at {info.speed:g} times real time."
    yield from info.notes
    yield from electrodes(info)


def electrodes(info: SignalInfo) -> Iterator[str]:
    """Say which channels would be used, and why the others would not."""
    layout = resolve_layout(info.labels, montage=info.settings.montage, positions_mm=info.positions_mm)
    names = ", ".join(layout.names[:8]) + ", ..." * (len(layout.names) > 8)
    yield f"Usable: {len(layout.names)} EEG channels ({names}){', and an ECG' * (layout.ecg is not None)}."
    yield from left_out_lines({label: why for label, why in (info.left_out | layout.left_out).items() if why != "ECG"})
