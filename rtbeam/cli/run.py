"""`rtbeam run`: the live job."""

import math
from pathlib import Path

import click

from rtbeam.cli.options import PATH, lsl_local_option, mqtt_option, offering, pipeline_options, stream_option
from rtbeam.settings import Settings


@click.command("run", epilog="Example: rtbeam run --bed icu-3 --out 'results/icu-3-{time}' --monitor")
@stream_option
@click.option("--markers", metavar="NAME", help="An LSL marker stream to record with the signal.")
@click.option("--bed", default="bed1", show_default=True, metavar="ID", help="Names the outlets and the MQTT topics.")
@mqtt_option
@click.option(
    "--out", type=PATH, metavar="DIR", help="The folder for the results; {time} is filled in. [default: store nothing]"
)
@click.option(
    "--keep",
    metavar="all|events",
    shell_complete=offering("all", "events"),
    help="Store all the signal, or only that around events. [default: all]",
)
@click.option(
    "--duration", "duration_s", type=float, metavar="S", help="Stop this many seconds after the signal begins."
)
@click.option("--monitor", is_flag=True, help="Open the monitor's window too.")
@lsl_local_option
@pipeline_options
def command(
    stream: str | None,
    markers: str | None,
    bed: str,
    mqtt: str | None,
    out: Path | None,
    duration_s: float | None,
    monitor: bool,
    lsl_local: bool,
    settings: Settings,
    overwrite: bool,
) -> None:
    """Turn a live EEG stream into virtual channels and alerts.

    It reads an amplifier over LSL, and sends virtual channels over LSL, and alerts over LSL and MQTT. It waits for the
    stream, rides out faults, and ends with Ctrl-C, --duration or the end of a replay.
    For a new patient, start it again.
    """
    from rtbeam.cli.bedside import Window, run_job
    from rtbeam.cli.terminal import Terminal
    from rtbeam.inputs.lsl import confine_lsl
    from rtbeam.live.plan import Plan
    from rtbeam.outputs.mqtt_address import parse_broker

    if lsl_local:
        confine_lsl()
    plan = Plan(
        bed=bed,
        broker=parse_broker(mqtt),
        settings=settings,
        stream=stream,
        markers=markers,
        out=out,
        overwrite=overwrite,
        duration_s=math.inf if duration_s is None else duration_s,
    )
    with Terminal() as terminal:
        window = None
        if monitor:
            window = Window(
                ["--bed", bed, *([f"--mqtt={mqtt}"] if mqtt else []), *["--lsl-local"] * lsl_local], terminal.tell
            )
        try:
            run_job(plan, terminal)
        finally:
            # After a fault the window stays, to show the bed offline. A run that never began has nothing to show.
            if window and not (terminal.job and terminal.job.loop.has_begun):
                window.close()
