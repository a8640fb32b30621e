"""What a user can set: the defaults, the limits, and the settings file."""

import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from rtbeam.errors import RtbeamError
from rtbeam.events import Position
from rtbeam.textfile import check_keys, read_toml, suggestion

FORMAT_VERSION = 1
MAX_CHANNELS = 1024
MAX_RATE_HZ = 50_000
MAX_TARGETS = 2000
CANCELLERS = ("lms", "nlms", "lcmv")
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
"""Microvolts in one of each unit."""
FILE_SETTINGS = ("device", "montage", "head")
"""The settings that may name a file."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of one run. Each field is also a key of the TOML settings file."""

    device: str | None = None
    """A device profile's name or file. None chooses it from the stream."""
    montage: str | None = None
    """A cap's name, a comma-separated label list, or a file of labels or positions."""
    unit: str | None = None
    """The unit that the input's values are really in. None checks the declared one against the amplitude."""
    rate_hz: float | None = None
    """The input's true sampling rate, where it declares none or a wrong one."""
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

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or getattr(Settings, name) is not None:
                object.__setattr__(self, name, check(name, value))
        if self.unit_noise_gain and self.canceller != "lcmv":
            raise RtbeamError(f'unit_noise_gain does not apply to {self.canceller}. Set canceller = "lcmv" with it.')


def load_settings(path: str | Path | None = None, **flags: Any) -> Settings:
    """Return the settings in a TOML file, with `flags` laid over them. A flag that is None or empty is not given."""
    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    given = (_read(path) if path is not None else {}) | given
    settings = Settings(**given)
    settings = Settings(**plain_settings(settings))  # a cluster's worker has a working folder of its own
    object.__setattr__(settings, "_given", tuple(given))  # for `overlaid`: a default that was asked for still counts
    return settings


def overlaid(base: Settings, settings: Settings) -> Settings:
    """Return `base`, changed by whatever the user gave for `settings`."""
    given = getattr(settings, "_given", ())
    values = {name: getattr(settings, name) for name in _CHECKS}
    return replace(base, **{n: value for n, value in values.items() if n in given or value != getattr(Settings, n)})


def plain_settings(settings: Settings) -> dict[str, Any]:
    """Return settings as JSON values, with paths that hold from any working folder."""
    return asdict(settings) | {name: str(path) for name, path in settings_files(settings).items()}


def settings_files(settings: Settings) -> dict[str, Path]:
    names = {name: value for name in FILE_SETTINGS if (value := getattr(settings, name))}
    # Unlike Path.is_file, this takes a list of labels that is too long for a path.
    return {name: Path(value).absolute() for name, value in names.items() if os.path.isfile(value)}  # noqa: PTH113


def _read(path: str | Path) -> dict[str, Any]:
    table = read_toml(path)
    check_keys(table, _CHECKS, path, version=FORMAT_VERSION)
    try:
        table = {name: _CHECKS[name](name, value) for name, value in table.items()}
    except RtbeamError as error:
        raise RtbeamError(f"{path}: {error}") from None
    for name in table.keys() & FILE_SETTINGS:
        table[name] = beside(path, table[name])
    return table


def beside(path: str | Path, name: str) -> str:
    """Return the file `name` in the folder of `path` if there is one, and otherwise `name` itself."""
    candidate = Path(path).parent / (os.path.expanduser(name))  # noqa: PTH111 (Path's raises on an unknown user)
    return str(candidate.absolute()) if os.path.isfile(candidate) else name  # noqa: PTH113 (a label list is too long)


def unit_name(text: str) -> str | None:
    """Return the key of MICROVOLTS that `text` spells, or None if it is no voltage."""
    word = unicodedata.normalize("NFKC", text).strip().lower().replace("\u03bc", "u").replace(" ", "").removesuffix("s")
    for long, short in (("volt", "v"), ("micro", "u"), ("milli", "m"), ("nano", "n")):
        word = word.replace(long, short)
    return next((name for name in MICROVOLTS if name.lower() == word), None)


def _refusal(name: str, wanted: str, value: object) -> RtbeamError:
    return RtbeamError(f"{name} must be {wanted}, not {repr(value)[:60]}.")


def _text(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise _refusal(name, "a name or a path", value)
    return str(value).strip()


def _labels(name: str, value: object) -> tuple[str, ...]:
    parts = [value] if isinstance(value, str) else _items(name, value, MAX_CHANNELS)
    if not all(isinstance(part, str) for part in parts):
        raise _refusal(name, "a list of channel labels in quotes", value)
    labels = (label.strip() for part in parts for label in part.replace(";", ",").split(","))
    return tuple(_items(name, filter(None, labels), MAX_CHANNELS))


def _montage(name: str, value: object) -> str:
    return _text(name, ",".join(_labels(name, value)) if isinstance(value, list | tuple) else value)


def _items(name: str, value: object, limit: int) -> list[Any]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise _refusal(name, "a list", value)
    items = list(value)
    if len(items) > limit:
        raise RtbeamError(f"{name} has {len(items)} entries, and the limit is {limit}. Give fewer.")
    return items


def _number(low: float, high: float, name: str, value: Any) -> float:
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= number <= high:
        raise _refusal(name, f"a number from {low:g} to {high:g}", value)
    return float(value)


def _choice(choices: tuple[str, ...], name: str, value: object) -> str:
    word = str(value).strip().lower()
    if word not in choices:
        raise RtbeamError(f"{name} cannot be {repr(value)[:60]}. {suggestion(word, choices)}")
    return word


def _switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise _refusal(name, "true or false", value)
    return bool(value)


def _unit(name: str, value: object) -> str:
    if (unit := unit_name(str(value))) is None:
        raise _refusal(name, "V, mV, uV or nV", value)
    return unit


def _mains(name: str, value: Any) -> float:
    if value not in (50, 60):
        raise _refusal(name, "50 or 60", value)
    return float(value)


def _targets(name: str, value: object) -> tuple[Position, ...]:
    targets = []
    for target in _items(name, value, MAX_TARGETS):
        try:
            x, y, z = (_number(-1000, 1000, name, part) for part in _items(name, target, 3))
        except (RtbeamError, ValueError):
            raise _refusal(f"each of {name}", "[x, y, z] in mm, as in [[50, 10, 40]]", target) from None
        targets.append((x, y, z))
    return tuple(targets)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "device": _text,
    "montage": _montage,
    "unit": _unit,
    "rate_hz": partial(_number, 1, MAX_RATE_HZ),
    "exclude": _labels,
    "head": _text,
    "targets_mm": _targets,
    "canceller": partial(_choice, CANCELLERS),
    "sensitivity": partial(_number, 0, 1),
    "gamma": _switch,
    "mains_hz": _mains,
    "time_constant_s": partial(_number, 1, 600),
    "loading": partial(_number, 1e-6, 1),
    "unit_noise_gain": _switch,
    "rate_alarm_per_min": partial(_number, 0.1, 10_000),
    "keep": partial(_choice, ("all", "events")),
}
