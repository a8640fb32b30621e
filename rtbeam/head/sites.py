"""The 10-05 sites, and what a channel's label says about its electrode and reference."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from rtbeam.head.geometry import Array, fit_sphere

# Other names of a site. T1 and T2 are Silverman's anterior temporal electrodes, for which FT9 and FT10 stand in.
_ALIASES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
_REFERENCES = {
    **dict.fromkeys(("ref", "rf", "reference", "org", "g2", "gnd", "cms", "com", "0"), "Ref"),
    **dict.fromkeys(("avg", "av", "ave", "ar", "car", "average"), "AVG"),
    **dict.fromkeys(("le", "lm", "aa", "a12", "a1a2", "a1+a2", "m12", "m1m2", "m1+m2"), "LE"),
}
_PREFIX = re.compile(r"^(?:eeg|pol)[\s_:.-]*(?=\w)|[\s_]+eeg$", re.IGNORECASE)
_SEPARATOR = re.compile(r"\s*[-–−:/_]\s*|\s+")
_PIN = re.compile(r"([a-i])\d{1,2}(?:_box\d)?")
_ECG = re.compile(r"(?<![a-z])e[ck]g", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """An electrode of known position."""

    name: str
    """As it is shown: `T3` stays `T3`."""
    place: str
    """The same for all names of one place: `T7`."""
    position_mm: tuple[float, float, float]


@functools.cache
def template_sites() -> dict[str, Site]:
    """Return the sites of MNE's `colin27_1005` in the frame of its own fiducials, by lower-case name."""
    rows = (line.split("\t") for line in files("rtbeam.head").joinpath("data/sites.tsv").read_text().splitlines()[1:])
    positions = {name: (float(x), float(y), float(z)) for name, x, y, z in rows}
    places = {name: name for name in positions} | _ALIASES
    return {name.lower(): Site(name, place, positions[place]) for name, place in places.items()}


@functools.cache
def template_sphere() -> tuple[Array, float]:
    """Return the centre and radius of the sphere through the template's sites above the ears."""
    positions = np.array([site.position_mm for site in template_sites().values()])
    return fit_sphere(positions[positions[:, 2] > 0])


def bare(label: str) -> str:
    """Return `label` without its padding and its type: `EEG Fc5.` gives `Fc5`."""
    return _PREFIX.sub("", label.strip(" .\t\r\n\0"))


def split_label(label: str) -> tuple[str, str]:
    """Return the electrode and the reference that a label names; the reference is empty if it names none."""
    parts = _SEPARATOR.split(bare(label).replace("(", " ").rstrip(")"), maxsplit=1)
    return parts[0].rstrip("."), bare(parts[1]) if len(parts) == 2 else ""


def match_key(label: str) -> str:
    """Return what all spellings of one electrode share: `EEG T3-Ref` and `t7`, or `EEG 001` and `E1`."""
    name, rest = split_label(label)
    name = name.lower() if common_reference(rest) else bare(label).lower()
    if number := re.fullmatch(r"(?:e|#)?0*(\d+)", name):
        return number[1]
    return _ALIASES.get(name.upper(), name).lower()


def common_reference(text: str) -> str | None:
    """Return the kind of shared reference that the end of a label stands for, if it does."""
    return _REFERENCES.get(text.lower())


def is_ecg(label: str) -> bool:
    return bool(_ECG.search(label))


def socket_labels(labels: Sequence[str]) -> set[str]:
    """Return the labels that number an amplifier's sockets (A1, A2, A3, ...), though some look like 10-20 sites."""
    sites = template_sites()
    names = {label: split_label(label)[0].lower() for label in labels}
    banks = {label: match[1] for label, name in names.items() if (match := _PIN.fullmatch(name))}
    # No 10-05 name begins with B or D, or continues A1, A2 or C1 to C6. E and a number is EGI's way.
    telling = [bank for label, bank in banks.items() if names[label] not in sites and bank != "e"]
    if len(telling) < 3:
        return set()
    named = sum(name in sites and label not in banks for label, name in names.items())
    return {label for label, bank in banks.items() if named < 4 or bank in telling}


def some(names: Iterable[str], limit: int = 5) -> str:
    """Return the first few names, for a message."""
    shown = [repr(name[:24]) for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")
