"""`rtbeam streams`: list LSL streams, and what rtbeam makes of each."""

import click

from rtbeam.cli.options import input_options, lsl_local_option
from rtbeam.settings import Settings


@click.command(epilog="Example: rtbeam streams --montage biosemi64")
@click.option(
    "--timeout", default=2.0, type=click.FloatRange(0.1, 60), metavar="S", help="How long to look. [default: 2]"
)
@lsl_local_option
@input_options
def command(timeout: float, lsl_local: bool, settings: Settings) -> None:
    """List the LSL streams, and what rtbeam makes of each."""
    from concurrent.futures import ThreadPoolExecutor

    from rtbeam.inputs.discovery import find_streams, not_found
    from rtbeam.inputs.lsl import confine_lsl
    from rtbeam.inputs.survey import survey

    if lsl_local:
        confine_lsl()
    streams = find_streams(timeout)
    if not streams:
        click.echo(not_found(streams, None))
    with ThreadPoolExecutor(8) as pool:
        for heading, *findings in pool.map(lambda stream: survey(stream, settings), streams):
            click.secho(heading, bold=True)
            for line in findings:
                click.echo(f"  {line}")
