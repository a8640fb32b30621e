"""Device profiles: what is known of each amplifier's stream, as data."""

import os
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_config_path

from rtbeam.errors import RtbeamError
from rtbeam.inputs.description import Description
from rtbeam.settings import Settings, beside
from rtbeam.textfile import check_keys, read_toml, suggestion

FORMAT_VERSION = 1
_PATTERN_KEYS = ("name", "type", "source_id", "format", "label", "channels")
_LIST_KEYS = ("labels", "ignore", "triggers")
_TEXT_KEYS = ("title", "unit", "scale_field", "note")


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One amplifier. docs/devices.md describes each key."""

    name: str = "none"
    title: str = ""
    match: tuple[dict[str, tuple[str, ...]], ...] = ()
    unit: str | None = None
    scale_field: str = ""
    labels: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    triggers: tuple[str, ...] = ()
    trigger_bits: int | None = None
    montage: dict[str, str] = field(default_factory=dict)
    """By the number of electrodes; `*` stands for any."""
    note: str = ""

    def fit(self, description: Description) -> int:
        """Return the number of conditions in the best `match` table that holds, or 0 if none does."""
        facts = {
            "name": [] if description.format else [description.name],
            "type": [description.type],
            "source_id": [description.source_id],
            "format": [description.format],
            "label": [channel.label for channel in description.channels],
            "channels": [str(len(description.channels))],
        }
        holding = (
            len(rule)
            for rule in self.match
            if all(any(matches(fact, patterns) for fact in facts[key]) for key, patterns in rule.items())
        )
        return max(holding, default=0)


def matches(text: str, patterns: tuple[str, ...]) -> bool:
    """Say whether `text` fits one of the shell-style `patterns`, in any letter case."""
    return any(fnmatchcase(text.lower(), pattern.lower()) for pattern in patterns)


def choose_profile(description: Description, device: str | None) -> Profile:
    """Return the profile that `device` names, or else the one that fits best. The user's own come first."""
    if device is not None and device.lower() == "none":
        return Profile()
    if device is not None and (os.path.isfile(device) or device.lower().endswith(".toml")):  # noqa: PTH113
        return read_profile(Path(device))
    own, shipped = _profiles_in(user_folder()), shipped_profiles()
    if device is not None:
        by_name = shipped | own
        if device.lower() not in by_name:
            raise RtbeamError(f"there is no device profile or file {device[:80]!r}. {suggestion(device, by_name)}")
        return by_name[device.lower()]
    if description.source in ("replay", "demo"):
        return Profile()
    for profiles in (own, shipped):
        best = max(profiles.values(), key=lambda profile: profile.fit(description), default=Profile())
        if best.fit(description):
            return best
    return Profile()


def user_folder() -> Path:
    """Return the folder in which users keep their own profiles."""
    return Path(os.environ.get("RTBEAM_DEVICES") or user_config_path("rtbeam", appauthor=False) / "devices")


@cache
def shipped_profiles() -> dict[str, Profile]:
    package = Path(__file__).resolve().parents[1]
    # A wheel holds the folder inside the package, and a checkout beside it.
    return _profiles_in(package / "devices") or _profiles_in(package.parent / "devices")


def _profiles_in(folder: Path) -> dict[str, Profile]:
    paths = sorted(folder.glob("[!.]*.[tT][oO][mM][lL]"))
    return {profile.name: profile for profile in map(read_profile, paths)}


def read_profile(path: Path) -> Profile:
    """Read and check one profile."""
    table = read_toml(path)
    check_keys(table, (*_TEXT_KEYS, *_LIST_KEYS, "match", "montage", "trigger_bits"), path, version=FORMAT_VERSION)
    rules = table.get("match", [])
    rules = rules if isinstance(rules, list) else [rules]
    if not all(isinstance(rule, dict) for rule in rules):
        raise RtbeamError(f'{path}: match must be a table. Write [[match]], and below it name = "...".')
    for rule in rules:
        check_keys(rule, _PATTERN_KEYS, f"{path}, under [match]")
    try:
        return Profile(name=path.stem.lower(), **_checked(table, rules, path))
    except RtbeamError as error:
        raise RtbeamError(f"{path}: {error}") from None


def _checked(table: dict[str, Any], rules: list[dict[str, Any]], path: Path) -> dict[str, Any]:
    for key in table.keys() & set(_TEXT_KEYS):
        if not isinstance(table[key], str):
            raise RtbeamError(f"{key} must be text in quotes.")
    if (bits := table.get("trigger_bits", 1)) not in range(1, 33) or type(bits) is not int:
        raise RtbeamError("trigger_bits must be a whole number from 1 to 32.")
    montage = table.get("montage", {})
    montage = montage if isinstance(montage, dict) else {"*": montage}
    if not all(count == "*" or count.isdecimal() for count in montage):
        raise RtbeamError('under [montage], each key is a number of electrodes, as in 128 = "biosemi128".')
    return (
        table
        | {key: _texts(key, table[key]) for key in table.keys() & set(_LIST_KEYS)}
        | {
            "unit": Settings(unit=table.get("unit")).unit,
            "match": tuple({key: _texts(key, value) for key, value in rule.items()} for rule in rules),
            "montage": {count: beside(path, str(Settings(montage=name).montage)) for count, name in montage.items()},
        }
    )


def _texts(key: str, value: object) -> tuple[str, ...]:
    values = value if isinstance(value, list) else [value]
    if not all(type(part) in (str, int) for part in values):
        raise RtbeamError(f"{key} must be text in quotes, or a list of such.")
    return tuple(str(part).strip() for part in values)
