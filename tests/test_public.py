"""What programs may rely on. Adding to the listing is fine; any other change to it breaks someone."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import rtbeam

PUBLIC = """
Alarm.kind
Alarm.category
Alarm.active
Alarm.message
Bed
Bed.channels
Bed.rate_hz
Bed.source
Bed.mne_stream(kind='virtual', buffer_s=10.0)
Bed.close()
Block.virtual
Block.virtual_ripple
Block.timestamps
Block.events
Block.gap_s = 0.0
Block.restarted = False
Event.id
Event.type
Event.peak_s
Event.duration_s
Event.electrode
Event.amplitude_uv
Event.channel
Event.position_mm
Event.region
Event.focus
Event.score
Event.lsl_time = None
Event.frequency_hz = None
Event.cycles = None
Event.on_spike = None
Focus.number
Focus.channel
Focus.position_mm
Focus.region
Focus.field
Focus.counts
Focus.per_minute
Pipeline(labels, rate_hz, settings=None, *, positions_mm=None)
Pipeline.channels
Pipeline.foci
Pipeline.mains_hz
Pipeline.frozen
Pipeline.process(block_uv, *, components=False, on_virtual=None)
Pipeline.gap(n_samples)
Pipeline.finish()
Pipeline.back_project(result, channel, montage='average')
Pipeline.rate_hz
Pipeline.settings
Pipeline.layout
Pipeline.head
Pipeline.lanes_off
Pipeline.lanes
Result.virtual
Result.virtual_ripple
Result.events
Result.bad_channels
Result.state
Result.alarms
Result.components = None
RtbeamError
Settings.device = None
Settings.montage = None
Settings.unit = None
Settings.rate_hz = None
Settings.exclude = ()
Settings.head = None
Settings.targets_mm = ()
Settings.canceller = 'lms'
Settings.sensitivity = 0.5
Settings.gamma = False
Settings.mains_hz = None
Settings.time_constant_s = 20.0
Settings.loading = 0.002
Settings.unit_noise_gain = False
Settings.rate_alarm_per_min = 20.0
Settings.keep = 'all'
VirtualChannel.name
VirtualChannel.kind
VirtualChannel.position_mm
VirtualChannel.region
connect(bed='bed1', *, timeout_s=60.0, lsl_local=False)
process_raw(raw, settings=None, lane='broadband')
read_results(folder, lane='broadband')
"""


def arguments(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def surface():
    for name in rtbeam.__all__:
        value = getattr(rtbeam, name)
        if dataclasses.is_dataclass(value):
            for field in dataclasses.fields(value):
                yield f"{name}.{field.name}" + ("" if field.default is dataclasses.MISSING else f" = {field.default!r}")
        elif inspect.isfunction(value) or value is rtbeam.Pipeline:
            yield name + arguments(value)
        else:
            yield name
        if value in (rtbeam.Pipeline, rtbeam.Bed):
            members = vars(value) | (
                vars(value(["Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2"], 256)) if value is rtbeam.Pipeline else {}
            )
            for member, item in members.items():
                if not member.startswith("_"):
                    yield f"{name}.{member}" + (arguments(item) if inspect.isfunction(item) else "")


def test_the_public_surface_is_as_promised():
    assert sorted(surface()) == sorted(PUBLIC.strip().splitlines())


def test_every_public_name_is_documented():
    docs = Path(__file__).resolve().parents[1] / "docs"
    text = "".join((docs / f"{page}.md").read_text("utf-8") for page in ("downstream", "settings", "outputs"))
    names = {re.match(r"[\w.]+", line)[0].rpartition(".")[2] for line in surface()}
    assert {name for name in names if not re.search(rf"`{name}\b", text)} == set()


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="Pipline"):
        rtbeam.Pipline  # noqa: B018
