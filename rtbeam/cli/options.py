"""The flags that several commands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from rtbeam.events import Position
from rtbeam.settings import CANCELLERS, MICROVOLTS, Settings, load_settings

Command = Callable[..., Any]

# This lets a shell complete a path. It checks nothing: whatever opens it has a remedy to offer.
PATH = click.Path(readable=False, path_type=Path)


def offering(*words: str) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Complete a flag's value. Unlike a `click.Choice`, it leaves the checking to `Settings`."""
    return lambda _context, _option, begun: [word for word in words if word.startswith(begun)]


def _targets(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> tuple[Position, ...]:
    targets = []
    for text in texts:
        try:
            x, y, z = map(float, text.strip("[]() ").split(","))
        except ValueError:
            raise click.BadParameter(f"{text!r} is not X,Y,Z in mm, such as 50,10,40.") from None
        targets.append((x, y, z))
    return tuple(targets)


stream_option = click.option(
    "--stream", metavar="NAME", help="The amplifier's LSL stream, or NAME@HOST. [default: the only EEG stream]"
)
mqtt_option = click.option(
    "--mqtt",
    metavar="URL",
    help="The broker: mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS. The password comes from RTBEAM_MQTT_PASSWORD or "
    "RTBEAM_MQTT_PASSWORD_FILE. [default: this machine's, started if need be]",
)
lsl_local_option = click.option("--lsl-local", is_flag=True, help="Keep LSL on this machine.")
exclude_option = click.option(
    "--exclude", multiple=True, metavar="LABELS", help="Channels to leave out, joined by commas."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace results that are already in the folder.")
_NAME_OR_FILE: dict[str, Any] = {"type": click.Path(readable=False), "metavar": "NAME|FILE"}
_INPUT = (
    click.option("--config", type=PATH, metavar="FILE.toml", help="Settings file. A flag beats it."),
    click.option("--device", **_NAME_OR_FILE, help="Amplifier profile, or 'none'. [default: found by itself]"),
    click.option(
        "--montage", **_NAME_OR_FILE, help="A cap's name, labels joined by commas, or a file of labels or positions."
    ),
    click.option(
        "--unit",
        metavar="|".join(MICROVOLTS),
        shell_complete=offering(*MICROVOLTS),
        help="The unit that the values are really in. [default: checked]",
    ),
    click.option("--rate", "rate_hz", type=float, metavar="HZ", help="The true sampling rate, if missing or wrong."),
)
_PIPELINE = (
    exclude_option,
    click.option("--head", **_NAME_OR_FILE, help="Head model: sphere, template, or a file from 'rtbeam head'."),
    click.option(
        "--target",
        "targets_mm",
        multiple=True,
        callback=_targets,
        metavar="X,Y,Z",
        help="A virtual electrode, in mm (x right, y to the nose, z up). Repeatable.",
    ),
    click.option(
        "--canceller",
        metavar="|".join(CANCELLERS),
        shell_complete=offering(*CANCELLERS),
        help=f"[default: {Settings.canceller}]",
    ),
    click.option("--sensitivity", type=float, help=f"0 to 1; higher alerts more. [default: {Settings.sensitivity}]"),
    click.option("--gamma/--no-gamma", default=None, help="Also detect 40-80 Hz oscillations. [default: off]"),
    overwrite_option,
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
