"""What `run` and `demo` share: a live job in a terminal, and the monitor beside it."""

import atexit
import gc
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence

from rtbeam.cli.stopping import on_stop
from rtbeam.cli.terminal import Terminal
from rtbeam.cli.words import alerts_text
from rtbeam.live.job import LiveJob
from rtbeam.live.plan import Plan, Tell
from rtbeam.monitor import display


def run_job(plan: Plan, terminal: Terminal, tell: Tell | None = None) -> LiveJob:
    """Run the job to its end, and sum it up."""
    # Collecting every module's objects on the way out would take much of the 2 s that stopping is allowed.
    atexit.register(gc.freeze)
    terminal.job = job = LiveJob(plan, tell or terminal.tell)
    with on_stop(lambda *_: job.stop()):
        job.run()
    where = f" Results are in {', '.join(map(str, job.loop.folders))}." if job.loop.folders else ""
    terminal.tell(f"Stopped, with {alerts_text(job.counts.most_common())}.{where}")
    return job


class Window:
    """`rtbeam monitor` as a process of its own. Whatever becomes of it, the run only says so."""

    def __init__(self, flags: Sequence[str], tell: Tell) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        self._lock = threading.Lock()
        threading.Thread(target=self._show, args=(flags, tell), name="window", daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process:
                self._process.terminate()

    def _show(self, flags: Sequence[str], tell: Tell) -> None:
        if problem := display.problem():
            tell(f"No monitor window: {problem}")
            return
        with tempfile.TemporaryFile() as complaints:
            with self._lock:
                if self._is_closed:
                    return
                command = [sys.executable, "-P", "-m", "rtbeam", "monitor", *flags]
                self._process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=complaints
                )
            if self._process.wait() and not self._is_closed:
                complaints.seek(0)
                last = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
                tell(f"The monitor has closed; the run goes on. {last}".strip())
