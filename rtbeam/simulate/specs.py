"""What a simulated patient is made of. A field left at None is drawn from the patient's seed."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from rtbeam.events import Position

Shape = Literal["monophasic", "biphasic", "polyphasic", "polyspike", "triangular"]


@dataclass(frozen=True, kw_only=True)
class HeadSpec:
    """The true head: four shells, with electrodes that are not quite where the pipeline believes."""

    jitter_mm: float = 3.0
    """Standard deviation of each electrode's misplacement, per axis."""
    skull_ratio: float | None = None
    """Brain over skull conductivity; drawn from 20 to 80."""
    radii: tuple[float, float, float] = (0.86, 0.88, 0.94)
    """Brain, cerebrospinal fluid and skull, over the scalp's radius. The first two equal make three shells."""
    gain_error: float = 0.01
    """Standard deviation of each electrode's gain."""


@dataclass(frozen=True, kw_only=True)
class BackgroundSpec:
    """What goes on all the time. Sizes are RMS, averaged over electrodes, unless stated."""

    cortex_uv: float = 11.0
    slope: float | None = None
    """Cortical power falls as frequency to this power; drawn from 1.4 to 2.2. Above 2.5 it is a slowed EEG."""
    rhythms_uv: float = 6.0
    """Alpha, with less theta and beta."""
    muscle_uv: float = 1.5
    """Tonic muscle, before the amplifier's band limit."""
    contact_uv: float = 1.0
    """Each electrode's own slow noise, with the spectrum of the cortex. No spatial filter can remove it."""
    sensor_nv: float = 40.0
    """White electrode noise, in nV per root hertz."""
    mains_hz: float | None = None
    """None for no mains."""
    mains_uv: float = 5.0
    offset_uv: float = 0.0
    """Standard deviation of the electrodes' constant offsets."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When something happens: at `times_s` if given, else at random between `start_s` and `stop_s`."""

    per_min: float | None = None
    times_s: tuple[float, ...] | None = None
    start_s: float = 0.0
    stop_s: float = inf
    first_s: float | None = None
    """The first comes exactly then, and the random ones from a second later."""


@dataclass(frozen=True, kw_only=True)
class OscillationSpec(Timing):
    """Ripples or gamma from a focus. The timing is that of those that come alone: by default, none."""

    kind: Literal["ripple", "gamma"] = "ripple"
    on_spikes: float = 0.5
    """The share of the focus's spikes that carry one."""
    size_uv: float = 5.0
    """Typical peak of the envelope on the best electrode."""
    frequency_hz: float | None = None
    cycles: float | None = None
    """Under the envelope, from a fifth of its peak to a fifth; drawn from 5 to 10."""


@dataclass(frozen=True, kw_only=True)
class FocusSpec(Timing):
    """A source of epileptiform discharges; 10 a minute by default."""

    size_uv: float = 80.0
    """Typical peak on the best electrode, against the average reference."""
    position_mm: Position | None = None
    under: str | None = None
    """An electrode's name, in place of a position."""
    depth_mm: float | None = None
    """Below the scalp; drawn from 18 to 50."""
    tilt_deg: float | None = None
    """0 is radial and 90 tangential."""
    orientation: Position | None = None
    """In place of `tilt_deg` and `polarity`: the direction of the current at the peak."""
    polarity: Literal[-1, 1] | None = None
    """The sign at the scalp maximum; drawn negative four times in five."""
    patch_mm: float | None = None
    """Radius of the active cortex; 0 is one dipole."""
    shape: Shape | None = None
    width_ms: float | None = None
    """Base of the main wave; drawn from 25 to 200."""
    roundness: float | None = None
    """2 is a Gaussian top. Towards 1 it is a cusp, which rings in the ripple band. Drawn from 1.3 to 2."""
    slow_wave: float | None = None
    """The following slow wave over the spike; 0 for none."""
    spread: float | None = None
    """Strength of a second patch, which fires a little later and so turns the field; 0 for none."""
    generalised: bool = False
    """Both frontal lobes at once."""
    periodic_hz: float | None = None
    """Continuous discharges at this rate, in place of `per_min`."""
    variability: float = 1.0
    """Scales how much size, shape and field differ between discharges; 0 makes them all alike."""
    oscillations: tuple[OscillationSpec, ...] = ()


@dataclass(frozen=True)
class MimicSpec(Timing):
    """An artefact or a normal transient, by its name in `rtbeam.simulate.mimics.MIMICS`, which has its usual rate."""

    kind: str
    size_uv: float | None = None
    """Peak on the best electrode, every time. None draws a size for the patient, and varies it."""
