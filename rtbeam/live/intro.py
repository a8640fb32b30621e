"""What rtbeam has made of an input, in words."""

from collections import defaultdict
from collections.abc import Iterator

from rtbeam.inputs.signal import SignalInfo
from rtbeam.pipeline import Pipeline


def remarks(info: SignalInfo, pipeline: Pipeline) -> Iterator[str]:
    """Yield a line on each thing that was left out, corrected or turned off."""
    layout = pipeline.layout
    left_out = defaultdict(list)
    for label, reason in (info.left_out | layout.left_out).items():
        left_out[reason].append(label)
    for reason, labels in left_out.items():
        yield f"Left out ({reason}): {', '.join(labels)}"
    yield from info.notes
    for lane, why in pipeline.lanes_off.items():
        if lane != "gamma" or info.settings.gamma:
            yield f"The {lane} lane is off: {why}"
