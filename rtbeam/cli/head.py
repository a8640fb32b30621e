"""`rtbeam head`: build a head model."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtbeam.errors import RtbeamError

if TYPE_CHECKING:
    from rtbeam.head.stored import Kind, StoredHead

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_KINDS = {
    "sphere": "three-shell sphere",
    "template": "three-layer template (fsaverage)",
    "patient": "the patient's three-layer model",
    "forward": "forward solution",
}


@click.command(
    epilog="""\b
Example: rtbeam head --bem subjects/p01 --trans p01-trans.fif --montage p01.bvct --out p01.npz
         rtbeam process p01.edf --head p01.npz --out results"""
)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default="head.npz", show_default=True,
              help="The head file to write.")  # fmt: skip
@click.option("--sphere", is_flag=True, help="Three concentric shells, fitted to the electrodes.")
@click.option("--bem", type=click.Path(exists=True, path_type=Path), help="A -bem.fif file, or a FreeSurfer folder.")
@click.option("--trans", type=_FILE, help="With --bem: the head-to-MRI transform (-trans.fif).")
@click.option("--forward", type=_FILE, help="An MNE forward solution (-fwd.fif), such as a finite-element one.")
@click.option("--subject", type=click.Path(exists=True, file_okay=False, path_type=Path),
              help="The patient's FreeSurfer folder, for their cortex and MNI coordinates.")  # fmt: skip
@click.option(
    "--montage", metavar="NAME|FILE", help="Electrode positions to keep in the file. Default: the recording's."
)
@click.option(
    "--conductivity", metavar="BRAIN,SKULL,SCALP", help="In S/m. Default: 0.33,0.01,0.33; sphere: skull 1/80."
)
@click.option("--overwrite", is_flag=True, help="Replace a different file at --out.")
def command(
    out: Path,
    sphere: bool,
    bem: Path | None,
    trans: Path | None,
    forward: Path | None,
    subject: Path | None,
    montage: str | None,
    conductivity: str | None,
    overwrite: bool,
) -> None:
    """Build a head model, to give to --head.

    Without --sphere, --bem or --forward it is the template, which needs no building unless you change it.
    """
    if sphere + bool(bem) + bool(forward) > 1:
        raise click.UsageError("Choose one of --sphere, --bem and --forward.")
    if forward and (montage or conductivity or trans):
        raise click.UsageError("A forward solution has its own electrodes, conductivities and transform.")
    if (trans and not bem) or (subject and not (bem or forward)):
        raise click.UsageError("--trans goes with --bem, and --subject with --bem or --forward.")
    if out.name.lower().endswith((".fif", ".fif.gz", ".h5")):
        raise click.UsageError("A head file is not one of MNE's: end --out with .npz.")
    from rich.console import Console

    from rtbeam.head.build import Recipe, build_head
    from rtbeam.head.stored import write_head

    kind: Kind = "sphere" if sphere else "patient" if bem else "forward" if forward else "template"
    recipe = Recipe(
        kind=kind,
        source=bem or forward,
        trans=trans,
        subject_dir=subject,
        montage=montage,
        conductivities=_conductivities(conductivity) if conductivity else None,
    )
    head = _stored(out)
    if head and head.fingerprint == recipe.fingerprint() and not overwrite:
        click.echo(f"{out} is up to date.")
    elif out.exists() and not overwrite:
        raise RtbeamError(f"{out} exists, and was built from something else. Choose another --out, or add --overwrite.")
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        console = Console(stderr=True)
        with console.status("Reading") as status:

            def step(text: str) -> None:
                if console.is_terminal:
                    status.update(f"{text} (the whole build takes up to a few minutes)")
                else:
                    click.echo(f"{text} ...")

            head = build_head(recipe, step)
        write_head(out, head)
        click.echo(f"Wrote {out}.")
    _describe(head)
    click.echo(f"Use it with: --head {out}")


def _conductivities(text: str) -> tuple[float, float, float]:
    try:
        brain, skull, scalp = (float(part) for part in re.split(r"[,;\s]+", text.strip()))
    except ValueError:
        raise RtbeamError(f"--conductivity {text[:40]!r} is not three numbers. Write it as 0.33,0.01,0.33.") from None
    return brain, skull, scalp


def _stored(path: Path) -> "StoredHead | None":
    from rtbeam.head.stored import read_head

    try:
        return read_head(path) if path.is_file() else None
    except RtbeamError:
        return None


def _describe(head: "StoredHead") -> None:
    click.echo(f"  Model:           {_KINDS[head.kind]}")
    if head.conductivities:
        click.echo("  Conductivities:  brain {:g}, skull {:g}, scalp {:g} S/m".format(*head.conductivities))
        click.echo(f"  Electrodes:      {len(head.electrodes_mm) or 'those of each recording'}")
    if head.kind in ("patient", "forward"):
        folder = head.anatomy.subject_dir
        click.echo(f"  FreeSurfer data: {folder or 'none, so MNI coordinates are approximate (add --subject)'}")
