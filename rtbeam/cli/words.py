"""The wording that several commands share."""

from collections.abc import Iterable

_NOUNS = {"gamma": "gamma burst"}


def harmless(text: str) -> str:
    """Return `text` so that a label or a file's name in it cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def alerts_text(counts: Iterable[tuple[str, int]]) -> str:
    """Return so many alerts of each type in words."""
    return ", ".join(counted(count, _NOUNS.get(kind, kind)) for kind, count in counts) or "no alerts"
