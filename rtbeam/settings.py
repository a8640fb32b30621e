"""What a user can set, with the defaults."""

from dataclasses import dataclass
from typing import Literal

from rtbeam.events import Position


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of one run. Each field is also a key of the TOML settings file."""

    device: str | None = None
    """A device profile's name or file. None chooses it from the stream."""
    montage: str | None = None
    """A cap's name, a comma-separated label list, or a file of labels or positions."""
    unit: str | None = None
    """The unit that the input's values are really in. None checks the declared one against the amplitude."""
    exclude: tuple[str, ...] = ()
    """Channels to leave out."""
    head: str | None = None
    """`sphere`, `template` or a head model's file. None takes the default."""
    targets_mm: tuple[Position, ...] = ()
    """Virtual electrodes of the user's own."""
    canceller: Literal["lms", "nlms", "lcmv"] = "lms"
    sensitivity: float = 0.5
    """0 to 1; higher alerts more."""
    gamma: bool = False
    """Also detect 40-80 Hz oscillations."""
    mains_hz: float | None = None
    """50 or 60. None finds it in the signal."""
    time_constant_s: float = 20.0
    """How long the covariance and the weights remember. 1 to 600."""
    loading: float = 0.002
    """Diagonal loading, as a share of the mean channel variance. 1e-6 to 1."""
    unit_noise_gain: bool = False
    """With `lcmv`: van Klink's scalar filters of unit norm, in place of scalp microvolts."""
    rate_alarm_per_min: float = 20.0
    """Raise an alarm while a focus fires more often than this."""
    keep: Literal["all", "events"] = "all"
    """What a live run stores of the signal: all of it, or only the seconds around events."""
