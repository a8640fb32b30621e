"""`rtbeam doctor`: check the set-up."""

import sys
import textwrap
from collections.abc import Iterator
from shutil import get_terminal_size
from typing import TYPE_CHECKING

import click

from rtbeam.cli.options import exclude_option, input_options, lsl_local_option, mqtt_option, stream_option
from rtbeam.cli.words import counted, harmless
from rtbeam.settings import Settings

if TYPE_CHECKING:
    from rtbeam.live.checks import Finding

_GRADES = {"ok": ("ok", "green"), "note": ("note", "yellow"), "fault": ("FAULT", "red")}
_INDENT = 18


@click.command("doctor", epilog="Example: rtbeam doctor --stream BioSemi --montage biosemi64")
@stream_option
@click.option("--bed", default="bed1", show_default=True, metavar="ID", help="The bed id to try at the broker.")
@mqtt_option
@click.option(
    "--duration",
    "listen_s",
    type=click.FloatRange(2, 60),
    default=8.0,
    show_default=True,
    metavar="S",
    help="How long to listen to the stream.",
)
@lsl_local_option
@exclude_option
@input_options
def command(
    stream: str | None, bed: str, mqtt: str | None, listen_s: float, lsl_local: bool, settings: Settings
) -> int:
    """Check LSL, the broker, the display and the signal.

    It says what to do about each fault, and exits with 1 if it finds any.
    """
    from rtbeam.inputs.lsl import confine_lsl
    from rtbeam.live.checks import Finding, check_broker, check_lsl, check_signal
    from rtbeam.monitor import display
    from rtbeam.outputs.messages import check_bed
    from rtbeam.outputs.mqtt_address import parse_broker

    check_bed(bed)
    broker = parse_broker(mqtt)
    if lsl_local:
        confine_lsl()

    def findings() -> Iterator[Finding]:
        yield check_lsl()
        yield check_broker(broker, bed)
        if problem := display.problem():
            yield Finding("note", "Display", f"No monitor window: {problem}")
        else:
            yield Finding("ok", "Display", "The monitor's window can open.")
        yield from check_signal(stream, settings, listen_s)

    n_faults = sum(_show(finding) == "fault" for finding in findings())
    click.echo(f"{counted(n_faults, 'fault')} to mend." if n_faults else "No fault found.")
    return min(n_faults, 1)


def _show(finding: "Finding") -> str:
    word, colour = _GRADES[finding.grade]
    text = harmless(finding.text)
    if sys.stdout.isatty():
        width = max(get_terminal_size().columns - _INDENT, 30)
        text = ("\n" + " " * _INDENT).join(textwrap.wrap(text, width, break_on_hyphens=False))
    click.echo(f"{click.style(f'{word:<6}', fg=colour, bold=True)}{finding.topic:<{_INDENT - 6}}{text}")
    return finding.grade
