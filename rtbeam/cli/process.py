"""`rtbeam process`."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH, pipeline_options
from rtbeam.settings import Settings


@click.command("process", epilog="Example: rtbeam process recording.edf --out results")
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
@pipeline_options
def command(file: Path, out: Path, settings: Settings, overwrite: bool) -> int:
    """Find the events in a recording, as fast as it can go.

    Given a live run's DIR/input.xdf and the same DIR as --out, it rebuilds that folder after a crash.
    """
    from rtbeam.cli.process_view import ProcessView
    from rtbeam.live.offline import process_file

    with ProcessView() as view:
        run = process_file(file, out, settings, overwrite, view)
    view.summary(run, out)
    return 0 if run["state"] == "finished" else 130
