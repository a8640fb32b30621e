"""The progress bar and the plain lines of the commands that work on files."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from rtbeam.cli.words import harmless


def progress_bar() -> Progress:
    """Return a bar that is drawn only on a terminal, and leaves no trace."""
    console = Console()
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False))
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4)


def say(text: str) -> None:
    """Print a line in which a label or a file's name cannot steer the terminal."""
    print(harmless(text), flush=True)
