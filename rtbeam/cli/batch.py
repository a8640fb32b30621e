"""`rtbeam batch`."""

import signal
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

import click

from rtbeam.cli.options import PATH, pipeline_options
from rtbeam.cli.stopping import on_stop
from rtbeam.errors import RtbeamError
from rtbeam.settings import Settings


@click.command("batch", epilog="Example: rtbeam batch recordings/ extra.edf --out cohort --jobs 4")
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...")
@click.option("--out", type=PATH, required=True, metavar="DIR", help="Gets a folder a recording, and summary.tsv.")
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Recordings at a time. [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler, tcp://HOST:PORT.")
@pipeline_options
def command(
    paths: tuple[Path, ...], out: Path, jobs: int | None, scheduler: str | None, settings: Settings, overwrite: bool
) -> None:
    """Process many recordings: files, folders and BIDS datasets.

    A bad file does not stop the rest. Run it again to go on: what is finished is skipped.
    """
    from rtbeam.cli.progress import progress_bar, say
    from rtbeam.cli.words import counted
    from rtbeam.live import batch_workers
    from rtbeam.live.batch import SUMMARY, Row, Task, run_batch
    from rtbeam.live.batch_inputs import find_recordings

    if jobs and scheduler:
        raise click.UsageError("--jobs and --scheduler exclude each other: a cluster sets its own number of workers.")
    tasks = [Task(file, folder, settings, overwrite) for file, folder in find_recordings(paths, out).items()]
    if not tasks:
        raise RtbeamError(f"no recordings in {', '.join(map(str, paths))}. Name files of other formats one by one.")

    with ExitStack() as stack:
        stack.enter_context(on_stop(signal.default_int_handler))
        if scheduler:
            rows = batch_workers.on_cluster(tasks, stack.enter_context(batch_workers.dask_client(scheduler)), say)
        else:
            rows = batch_workers.in_processes(tasks, jobs or batch_workers.n_cores())
        stack.enter_context(closing(rows))
        bar = stack.enter_context(progress_bar())
        work = bar.add_task(counted(len(tasks), "recording"), total=len(tasks))

        def show(row: Row) -> None:
            say(f"{row.status:8}{row.folder}: {row.message if row.spikes is None else counted(row.spikes, 'spike')}")
            bar.advance(work)

        counts = Counter(row.status for row in run_batch(tasks, out, rows, show))
    say(f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed. The table is {out / SUMMARY}.")
    if counts["failed"]:
        raise RtbeamError(f"{counts['failed']} of {counted(len(tasks), 'recording')} failed. {out / SUMMARY} says why.")
