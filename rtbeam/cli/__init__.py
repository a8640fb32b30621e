"""The `rtbeam` command. Each subcommand is the `command` of the module that bears its name."""

import io
import sys
from importlib import import_module
from typing import NoReturn

import click

from rtbeam.errors import RtbeamError
from rtbeam.version import __version__

COMMANDS = (
    "demo", "streams", "run", "replay", "process", "batch", "monitor",
    "localize", "report", "simulate", "head", "doctor",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"rtbeam.cli.{cmd_name}").command
        return command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Example: rtbeam demo",
)
@click.version_option(__version__, prog_name="rtbeam")
def root() -> None:
    """Enhance scalp EEG with an adaptive beamformer, and alert on spikes and ripples.

    Research software: not a medical device.
    """


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"rtbeam: {' '.join(message.split())}", err=True)
    sys.exit(status)


def main(args: list[str] | None = None) -> None:
    """Run a subcommand, turning each fault that a user can mend into one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a code page may lack µ, or the letters of a label
    try:
        sys.exit(root.main(args, prog_name="rtbeam", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.UsageError as error:
        _fail(f"{error.format_message()} See '{error.ctx.command_path if error.ctx else 'rtbeam'} --help'.", 2)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 130)
    except RtbeamError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(
            f"{error.filename or 'system error'}: {error.strerror or error}. Check the path, permissions and space.", 1
        )
