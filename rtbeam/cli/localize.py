"""`rtbeam localize`: where a results folder's events came from."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtbeam.cli.options import PATH
from rtbeam.imaging.options import Options

if TYPE_CHECKING:
    from rtbeam.imaging.stored import Group, Sources

_EXAMPLES = """\b
Methods:
  any event     dipole, rap-music, ung-average, ung-event,
                svd-music, mmp-svd-music, mmp-lcmv, raw-lcmv
  spikes        cmem
  oscillations  wmem, ripple-counts

\b
Examples:
  rtbeam localize results
  rtbeam localize results --events marks.tsv --method dipole --method cmem
  rtbeam localize results --method ung-average --sweep --region 55,10,20,20
"""


def _names(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.strip().lower() for text in texts for name in text.split(",")))


def _loading(_context: click.Context, _option: click.Parameter, value: float) -> float:
    if not 0 <= value <= 1:  # unlike click's range, this refuses nan
        raise click.BadParameter(f"{value} is not between 0 and 1; 5% is 0.05.")
    return value


@click.command("localize", epilog=_EXAMPLES, context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--method", "methods", multiple=True, callback=_names, metavar="NAME",
    help="An inverse method, or 'all'. Repeatable. [default: those that suit the events]",
)  # fmt: skip
@click.option("--head", metavar="NAME|FILE", help="Head model. [default: the run's --head, else template]")
@click.option("--events", type=PATH, metavar="FILE", help="A reader's marks (BIDS events, or EDF+) in place of alerts.")
@click.option("--label", "labels", multiple=True, metavar="TEXT[=TYPE]", help="Use only these marks. Repeatable.")
@click.option("--focus", "foci", multiple=True, type=int, metavar="N", help="Localise only this focus. Repeatable.")
@click.option("--region", metavar="MASK|X,Y,Z,R", help="Measure against a NIfTI mask, or a ball in mm (head frame).")
@click.option("--mri", type=PATH, metavar="T1.mgz", help="The mask and the maps are in this MRI's space, not MNI.")
@click.option("--sensors", type=click.Choice(["eeg", "meg", "both"]), help="[default: all that the head model has]")
@click.option("--loading", default=Options.loading, callback=_loading, help="The beamformers' regularisation, 0 to 1.")
@click.option("--sweep", is_flag=True, help="Also run the ung methods at 101 loadings, from 0 to 0.2.")
@click.option(
    "--parcel-edges", type=click.IntRange(1, 10), default=Options.parcel_edges, help="Reach of MEM's parcels."
)
@click.option("--min-events", type=click.IntRange(1), default=Options.min_events, help="Fewer get no map.")
@click.option("--max-events", type=click.IntRange(1), default=Options.max_events, help="Events read for each group.")
def command(folder: Path, methods: tuple[str, ...], **flags: Any) -> None:
    """Find where the events in a results folder came from.

    Works on each focus and type of event, leaves out what review.tsv rejects, and writes sources.tsv,
    sources.json and the maps in sources/, in place of any from before.
    """
    from rtbeam.cli.progress import progress_bar, say
    from rtbeam.imaging.localize import localize
    from rtbeam.imaging.methods import METHODS

    options = Options(methods=tuple(METHODS) if "all" in methods else methods, **flags)
    stages: set[str] = set()
    with progress_bar() as bar:
        task = bar.add_task("", total=1)

        def show(text: str, share: float) -> None:
            bar.update(task, description=text, completed=share)
            # A log or a pipe gets a line for each group.
            if bar.disable and ":" in text and (stage := text.partition(":")[0]) not in stages:
                stages.add(stage)
                say(f"{share:.0%}: localising {stage}")

        sources = localize(folder, options, show, say)
    for line in _summary(sources, folder):
        say(line)


def _summary(sources: "Sources", folder: Path) -> list[str]:
    sensors = "EEG and MEG" if sources.sensors == "both" else sources.sensors.upper()
    lines = [f"Head model: {sources.head}; {sensors}. Positions in mm: x right, y to the nose, z up."]
    for group in sources.groups:
        lines += ["", *_describe(group)]
    more = f", and maps and tables in {folder / 'sources'}" if sources.files else ""
    return [*lines, "", *sources.notes, f"Wrote {folder / 'sources.tsv'}{more}."]


def _describe(group: "Group") -> list[str]:
    title = f"{group.name}, {group.n_events} of {group.n_found} {group.trial_type}s: "
    if group.best is None:
        return [title + "not localised", *(f"  {reason}" for reason in group.reasons)]
    lines = [title + group.best.region + (" (tentative)" if group.confidence == "tentative" else "")]
    lines += [f"  {reason}" for reason in group.reasons]
    if group.agreement_mm is not None:
        n_same = sum(row.region == group.best.region for row in group.rows)
        lines.append(
            f"  {n_same} of {len(group.rows)} methods give this region; the others lie a median of "
            f"{group.agreement_mm:.0f} mm from {group.best.method}."
        )
    measured = any(row.measures for row in group.rows)
    lines.append(
        f"  {'method':14}{'x':>7}{'y':>7}{'z':>7}{'score':>7}" + ("  to --region" if measured else "") + "  region"
    )
    for row in group.rows:
        distance = f"{row.measures['distance_mm']:13.1f}" if measured else ""
        place = "".join(f"{mm:7.1f}" for mm in row.position_mm)
        lines.append(f"  {row.method:14}{place}{row.score:7.2f}{distance}  {row.region}")
    lines += [f"  {name} gave nothing: {why}" for name, why in group.skipped.items()]
    if group.bad_channels:
        lines.append(f"  Bad channels, left out: {', '.join(group.bad_channels)}")
    return lines
