"""`rtbeam simulate`."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH

_WEEK_S = 7 * 86400


@click.command("simulate", epilog="Example: rtbeam simulate patient.edf --duration 120")
@click.argument("file", type=PATH)
@click.option("--duration", "duration_s", type=click.IntRange(1, _WEEK_S), default=120, metavar="S", show_default=True)
@click.option(
    "--patient",
    "kind",
    type=click.Choice(["demo", "random", "healthy"], case_sensitive=False),
    default="demo",
    show_default=True,
    help="The demo's two clear foci; any foci and artefacts, drawn from the seed; or those artefacts with no focus.",
)
@click.option("--electrodes", type=int, default=64, metavar="N", show_default=True, help="19 to 256, plus an ECG.")
@click.option("--rate", "rate_hz", type=int, default=1024, metavar="HZ", show_default=True, help="100 to 16384.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", show_default=True)
@click.option("--overwrite", is_flag=True, help="Replace files that are already there.")
def command(file: Path, duration_s: int, kind: str, electrodes: int, rate_hz: int, seed: int, overwrite: bool) -> None:
    """Write a recording with known events.

    The signal goes to FILE.edf, and what was planted to FILE_events.tsv.
    """
    from rtbeam.cli.progress import progress_bar, say
    from rtbeam.simulate.caps import cap
    from rtbeam.simulate.presets import demo_patient, random_patient
    from rtbeam.simulate.recording import truth_path, write_recording

    if kind == "demo":
        patient = demo_patient(seed, electrodes, rate_hz)
    else:
        patient = random_patient((*cap(electrodes), "ECG"), rate_hz, seed, 0 if kind == "healthy" else None)
    with progress_bar() as bar:
        task = bar.add_task("", total=duration_s)
        counts = write_recording(
            patient, file, duration_s, overwrite, lambda done_s: bar.update(task, completed=done_s)
        )
    say(f"Wrote {file}: {electrodes} electrodes and ECG at {rate_hz} Hz, {duration_s} s.")
    planted = ", ".join(f"{name} {count}" for name, count in counts.most_common()) or "nothing"
    say(f"Planted, and listed in {truth_path(file)}: {planted}.")
