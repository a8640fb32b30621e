"""`rtbeam replay`: play a recording as an amplifier."""

from pathlib import Path

import click

from rtbeam.cli.options import PATH, input_options, lsl_local_option
from rtbeam.errors import RtbeamError
from rtbeam.settings import Settings


@click.command(epilog="Example: rtbeam replay night.edf --speed 10 --wait")
@click.argument("file", type=PATH)
@click.option("--name", default="rtbeam-replay", show_default=True, help="The stream's name.")
@click.option("--speed", default=1.0, show_default=True, help="Times real time. It slows down for a busy 'rtbeam run'.")
@click.option("--loop", is_flag=True, help="Start again at the end, marking the seam.")
@click.option("--wait", is_flag=True, help="Hold the first sample until someone listens.")
@lsl_local_option
@input_options
def command(file: Path, name: str, speed: float, loop: bool, wait: bool, lsl_local: bool, settings: Settings) -> None:
    """Play a recording over LSL, as an amplifier would.

    The stream is in µV. Annotations and trigger codes go to the stream NAME-markers.
    """
    from rtbeam.cli.progress import progress_bar, say
    from rtbeam.inputs.lsl import confine_lsl
    from rtbeam.inputs.recording import open_recording
    from rtbeam.inputs.replay import looped, play
    from rtbeam.inputs.survey import electrodes

    if lsl_local:
        confine_lsl()
    with open_recording(file, settings) as recording:
        info = recording.info
        length_s = (info.n_samples or 0) / info.rate_hz
        for line in info.notes:
            say(line)
        try:
            for line in electrodes(info):
                say(line)
        except RtbeamError as error:  # other programs may still want the stream
            click.echo(f"'rtbeam run' cannot use it as it is: {error}", err=True)
        say(f"Playing {len(info.labels)} channels at {info.rate_hz:g} Hz, {length_s:.1f} s, as {name!r}.")
        if wait:
            say("It starts when someone listens.")
        with progress_bar() as bar:
            task = bar.add_task("0 s", total=length_s)

            def show(sent_s: float) -> None:
                bar.update(task, completed=sent_s % length_s, description=f"{sent_s:.0f} s")

            play(info, looped(recording) if loop else recording, name=name, speed=speed, wait=wait, progress=show)
    say("The replay has ended.")
