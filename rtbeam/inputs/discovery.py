"""Find LSL streams, and choose among them. Names are compared here, so that none ever enters an LSL query."""

from collections.abc import Sequence

import pylsl

from rtbeam.errors import RtbeamError
from rtbeam.inputs.description import Description, describe_stream, parse_xml, printable
from rtbeam.inputs.devices import choose_profile
from rtbeam.inputs.link import PRIVATE_TYPE

TIMEOUT_S = 5.0


class StreamLost(RtbeamError):
    """The stream has gone. Look for it again, and open a new Inlet."""


class StreamEnded(StreamLost):
    """A replay has finished, and all its samples were handed over. This is no fault."""


def find_streams(timeout_s: float = 1.0) -> list[pylsl.StreamInfo]:
    """Return the streams that answer within `timeout_s`, by name."""
    found = (stream for stream in pylsl.resolve_streams(timeout_s) if outline(stream).type != PRIVATE_TYPE)
    return sorted(found, key=address)


def _field(stream: pylsl.StreamInfo, name: str) -> str:
    try:
        return printable(getattr(stream, name)())
    except UnicodeDecodeError as error:
        return printable(error.object.decode("latin-1"))


def outline(stream: pylsl.StreamInfo) -> Description:
    """Return what is known of a stream without connecting to it."""
    name, kind, source_id = (_field(stream, field) for field in ("name", "type", "source_id"))
    return Description(name=name, type=kind, source_id=source_id, rate_hz=stream.nominal_srate(), channels=())


def host(stream: pylsl.StreamInfo) -> str:
    return _field(stream, "hostname")


def address(stream: pylsl.StreamInfo) -> str:
    """Return `NAME@HOST`."""
    return f"{_field(stream, 'name')}@{host(stream)}"


def is_signal(stream: pylsl.StreamInfo) -> bool:
    return bool(stream.nominal_srate() > 0 and stream.channel_format() != pylsl.cf_string)


def is_eeg(stream: pylsl.StreamInfo) -> bool:
    """Say whether a stream offers itself as EEG. mne-lsl's player gives no type when its channels are of several."""
    known = outline(stream)
    return is_signal(stream) and (
        known.type.lower() == "eeg" or (not known.type and choose_profile(known, None).fit(known) > 0)
    )


def is_called(stream: pylsl.StreamInfo, name: str) -> bool:
    """Say whether `name` is the stream's name, its `NAME@HOST`, its source id or its uid."""
    known = outline(stream)
    return name.strip() in (known.name, address(stream), known.source_id, stream.uid())


def choose_stream(streams: Sequence[pylsl.StreamInfo], name: str | None) -> pylsl.StreamInfo | None:
    """Return the stream called `name`, or else the only EEG stream. None means that it is not there yet."""
    named = [stream for stream in streams if name and is_called(stream, name)]
    # Some amplifiers give one name to their EEG, their accelerometer and their markers.
    fitting = list(filter(is_eeg, named if name else streams)) or list(filter(is_signal, named)) or named
    if len(fitting) > 1:
        raise RtbeamError(f"{len(fitting)} streams fit: {_choices(fitting)}. Choose one with --stream.")
    return fitting[0] if fitting else None


def _choices(streams: Sequence[pylsl.StreamInfo]) -> str:
    """List streams by the shortest handle that tells them apart."""
    handles = [(outline(stream).name, address(stream), outline(stream).source_id, stream.uid()) for stream in streams]
    distinct = next((names for names in zip(*handles, strict=True) if len(set(names) - {""}) == len(streams)), ())
    return ", ".join(f"{name!r} (on {host(s)})" for name, s in zip(distinct, streams, strict=False))


def not_found(streams: Sequence[pylsl.StreamInfo], name: str | None) -> str:
    """Say what was looked for, what was seen, and what to try."""
    wanted = f"No stream is called {name!r}" if name else "No EEG stream was found"
    seen = ", ".join(f"{known.name!r} ({known.type or 'no type'})" for known in map(outline, streams[:12]))
    choose = "Name one with --stream, or start" if streams else "Start"
    return (
        f"{wanted}; seen: {seen or 'nothing'}. {choose} the amplifier's LSL connector. "
        "If it is running, add its host to KnownPeers in lsl_api.cfg, and check the firewall."
    )


def full_xml(inlet: pylsl.StreamInlet, timeout_s: float = TIMEOUT_S) -> str:
    """Return a stream's whole description; the one that discovery gives has no channels."""
    try:
        return str(inlet.info(timeout_s).as_xml())
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")
    except RuntimeError as error:  # pylsl's LostError and TimeoutError
        raise StreamLost("the stream was seen, but does not answer. Check its program and the firewall.") from error


def describe(xml: str) -> Description:
    return describe_stream(parse_xml(xml))
