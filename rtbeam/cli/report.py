"""`rtbeam report`: one page on a results folder."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH


@click.command(epilog="Example: rtbeam report results")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--no-localize", is_flag=True, help="Do not run source analysis where it has not been run.")
def command(folder: Path, no_localize: bool) -> None:
    """Write DIR/report.html: how many events, from which foci, where, and how sure.

    The page is one file that needs no network and prints well. Alerts rejected in review.tsv are left out.
    """
    from rtbeam.cli.progress import progress_bar, say
    from rtbeam.report.page import write_report

    stages: set[str] = set()
    with progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(text: str, share: float) -> None:
            bar.update(task, description=text, completed=share)
            # A log or a pipe gets a line for each stage.
            if bar.disable and (stage := text.partition(":")[0]) not in stages:
                stages.add(stage)
                say(f"{stage} ...")

        outcome = write_report(folder, localize=not no_localize, progress=show)
    for line in (outcome.answer, *outcome.warnings, f"Wrote {outcome.path}. Open it in a browser."):
        say(line)
