"""The flags that several commands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from rtbeam.events import Position
from rtbeam.settings import CANCELLERS, Settings, load_settings

Command = Callable[..., Any]


def _targets(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> tuple[Position, ...]:
    targets = []
    for text in texts:
        try:
            x, y, z = map(float, text.strip("[]() ").split(","))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not X,Y,Z in mm, such as 50,10,40.") from None
        targets.append((x, y, z))
    return tuple(targets)


_INPUT = (
    click.option("--config", type=Path, metavar="FILE.toml", help="Settings file. A flag beats it."),
    click.option("--device", metavar="NAME|FILE", help="Amplifier profile, or 'none'. [default: found by itself]"),
    click.option(
        "--montage",
        metavar="NAME|FILE",
        help="A cap's name, labels joined by commas, or a file of labels or positions.",
    ),
    click.option("--unit", metavar="V|mV|uV|nV", help="The unit that the values are really in. [default: checked]"),
    click.option("--rate", "rate_hz", type=float, metavar="HZ", help="The true sampling rate, if missing or wrong."),
)
_PIPELINE = (
    click.option("--exclude", multiple=True, metavar="LABELS", help="Channels to leave out, joined by commas."),
    click.option("--head", metavar="NAME|FILE", help="Head model: sphere, template, or a file from 'rtbeam head'."),
    click.option(
        "--target",
        "targets_mm",
        multiple=True,
        callback=_targets,
        metavar="X,Y,Z",
        help="A virtual electrode, in mm (x right, y to the nose, z up). Repeatable.",
    ),
    click.option("--canceller", metavar="|".join(CANCELLERS), help=f"[default: {Settings.canceller}]"),
    click.option("--sensitivity", type=float, help=f"0 to 1; higher alerts more. [default: {Settings.sensitivity}]"),
    click.option("--gamma/--no-gamma", default=None, help="Also detect 40-80 Hz oscillations. [default: off]"),
    click.option("--overwrite", is_flag=True, help="Replace results that are already in the folder."),
)


def _with_settings(command: Command, options: tuple[Callable[[Command], Command], ...]) -> Command:
    @wraps(command)
    def wrapper(*args: Any, config: Path | None, **flags: Any) -> Any:
        chosen = {name: flags.pop(name) for name in flags.keys() & Settings.__dataclass_fields__.keys()}
        return command(*args, settings=load_settings(config, **chosen), **flags)

    decorated: Command = wrapper
    for option in reversed(options):
        decorated = option(decorated)
    return decorated


def input_options(command: Command) -> Command:
    """Add the flags that say how to read a signal. The command gets `settings`."""
    return _with_settings(command, _INPUT)


def pipeline_options(command: Command) -> Command:
    """Add the flags of run, process and batch. The command gets `settings` and `overwrite`.

    A flag of the command's own that is named after a setting goes into `settings` too; give it the default None.
    """
    return _with_settings(command, _INPUT + _PIPELINE)
