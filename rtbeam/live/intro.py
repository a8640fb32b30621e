"""What rtbeam has made of an input, in words."""

from collections.abc import Iterator

from rtbeam.inputs.channels import left_out_lines
from rtbeam.inputs.signal import SignalInfo
from rtbeam.pipeline import Pipeline

_MAX_NAMED = 12


def remarks(info: SignalInfo, pipeline: Pipeline) -> Iterator[str]:
    """Yield a line on each thing that was left out, corrected or turned off."""
    yield from left_out_lines(info.left_out | pipeline.layout.left_out)
    yield from info.notes
    for lane, why in pipeline.lanes_off.items():
        if lane != "gamma" or info.settings.gamma:
            yield f"The {lane} lane is off: {why}"


def bad_electrodes_text(reasons: dict[str, str]) -> str:
    listed = ", ".join(f"{name} ({reason})" for name, reason in list(reasons.items())[:_MAX_NAMED])
    return f"{listed} and {len(reasons) - _MAX_NAMED} more" if len(reasons) > _MAX_NAMED else listed
