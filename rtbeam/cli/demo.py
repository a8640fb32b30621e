"""`rtbeam demo`: a simulated patient, over real LSL and MQTT, on this machine alone."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH, overwrite_option


@click.command("demo", epilog="Example: rtbeam demo --duration 120 --out demo-results")
@click.option("--duration", "duration_s", default=60.0, show_default=True, metavar="S", help="Seconds of signal.")
@click.option("--out", type=PATH, metavar="DIR", help="The folder for the results. [default: store nothing]")
@overwrite_option
@click.option("--no-monitor", is_flag=True, help="Stay in the terminal.")
def command(duration_s: float, out: Path | None, overwrite: bool, no_monitor: bool) -> None:
    """Watch a simulated patient with spikes, ripples and blinks.

    It runs as the bed 'demo', over real LSL and MQTT, within this machine. At the end it says how many of the
    planted events were found.
    """
    from rtbeam.cli.demo_run import run_demo

    run_demo(duration_s, out, overwrite, with_monitor=not no_monitor)
