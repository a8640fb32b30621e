"""`rtbeam monitor`."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH
from rtbeam.errors import RtbeamError
from rtbeam.monitor.display import problem


@click.command("monitor", epilog="Example: rtbeam monitor --bed bed1 --mqtt mqtt://ward-broker")
@click.argument("folder", type=PATH, required=False, metavar="[DIR]")
@click.option("--bed", metavar="ID", help="The bed to show. [default: the only one, or else the whole ward]")
@click.option("--mqtt", metavar="URL", help="The broker, as mqtt[s]://[USER@]HOST[:PORT]. [default: this machine's]")
@click.option("--lsl-local", is_flag=True, help="Keep LSL on this machine.")
def command(folder: Path | None, bed: str | None, mqtt: str | None, lsl_local: bool) -> None:
    """Show a live bed, the ward, or a results folder in a window.

    The window only listens: closing it never touches a run. With DIR, step through the events and accept or reject
    each; the marks go to DIR/review.tsv. Press ? in the window for its keys.
    """
    if folder is None:
        _watch(bed, mqtt, lsl_local)
    elif bed is not None or mqtt is not None:
        raise RtbeamError("DIR opens stored results, and --bed and --mqtt a live bed. Give one or the other.")
    else:
        _review(folder)


def _need_display() -> None:
    if why := problem():
        raise RtbeamError(f"cannot open a window: {why}")


def _watch(bed: str | None, mqtt: str | None, lsl_local: bool) -> None:
    from rtbeam.inputs.lsl import confine_lsl
    from rtbeam.outputs.messages import check_bed
    from rtbeam.outputs.mqtt_address import parse_broker

    address = parse_broker(mqtt)
    if bed is not None:
        check_bed(bed)
    _need_display()
    if lsl_local:
        confine_lsl()

    from rtbeam.monitor.subscriber import Subscriber

    # First, so that alerts are being collected while Qt loads.
    subscriber = Subscriber(address, bed)

    from rtbeam.monitor.ward import Ward
    from rtbeam.monitor.window import run_window

    run_window(Ward(subscriber, bed), bed)


def _review(folder: Path) -> None:
    from rtbeam.outputs.reader import Results

    with Results(folder) as results:
        _need_display()

        from rtbeam.monitor.review import ReviewBed
        from rtbeam.monitor.window import run_window

        run_window(ReviewBed(results), None)
