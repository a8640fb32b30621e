"""What a live run shows: a line for each alert, alarm and note, above a status that stays in place.

Where the output is not a terminal, the lines are plain, and the status is one of them.
"""

import os
import re
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from functools import partial
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from rtbeam.cli.words import alerts_text, harmless
from rtbeam.events import Alarm, Event
from rtbeam.live.job import LiveJob
from rtbeam.live.plan import Tell
from rtbeam.live.stamps import utc_of
from rtbeam.live.worker import Worker

_REDRAW_S = 0.5
_PLAIN_STATUS_S = 60.0
_MAX_WAITING_LINES = 5000
_MAX_FOCI = 4
_STDERR = 2
_LIBLSL_CHATTER = re.compile(r"\.cpp:\d+ +(INFO\||.*transmission broke off)")
_STATES = {
    "waiting": ("waiting for a signal", "bold reverse"),
    "adapting": ("adapting", "bold black on cyan"),
    "running": ("running", "bold black on green"),
    "lost": ("SIGNAL LOST", "bold white on red"),
    "offline": ("stopped", "bold reverse"),
}
_EVENT_STYLES = {"spike": "bold yellow", "ripple": "bold magenta", "gamma": "bold blue"}
_ALARM_STYLES = {"technical": "bold cyan", "physiological": "bold red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Whoever read the output has gone. Rich would exit; the run goes on."""
        self.quiet = True


class Terminal:
    """It writes from a thread of its own, so that a paused terminal or a full pipe holds up nothing."""

    def __init__(self) -> None:
        self.job: LiveJob | None = None
        self._console = _Console(markup=False, emoji=False, highlight=False)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )
        self._shown_at, self._shown_state = 0.0, ""
        self._n_unshown = 0
        self._stderr = ExitStack()
        self._worker = Worker("terminal", when_idle=self._show_status)

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
            if os.isatty(_STDERR):
                self._stderr.enter_context(_stderr_as_notes(self.tell))
        return self

    def __exit__(self, *_: object) -> None:
        self.job = None
        self._stderr.close()
        self._own_up()
        self._worker.put(self._live.stop)
        self._worker.close(time.monotonic() + 1.0)

    def tell(self, news: str | Alarm | Event) -> None:
        if self._worker.n_waiting < _MAX_WAITING_LINES:
            self._own_up()
            self._worker.put(partial(self._show, news, datetime.now()))
        else:
            self._n_unshown += 1

    def _own_up(self) -> None:
        if n_unshown := self._n_unshown:
            self._n_unshown = 0
            notice = f"{n_unshown} lines were not shown while this output was paused."
            self._worker.put(partial(self._show, notice, datetime.now()))

    def _show(self, news: str | Alarm | Event, when: datetime) -> None:
        if isinstance(news, Event):
            self._print(event_line(news), utc_of(news.lsl_time).astimezone() if news.lsl_time else when)
        else:
            self._print(alarm_line(news) if isinstance(news, Alarm) else _text(news), when)
        self._show_status()

    def _print(self, line: Text, when: datetime) -> None:
        with suppress(OSError):
            if self._console.is_interactive:
                self._wait_for_lull()
                row = Table.grid(padding=(0, 2))
                row.add_column(style="dim", no_wrap=True, min_width=8)
                row.add_column(overflow="fold")
                row.add_row(f"{when:%H:%M:%S}", line)
                self._console.print(row)
            else:
                encoding = self._console.encoding
                plain = f"{when:%Y-%m-%d %H:%M:%S}  {line.plain}\n".encode(encoding, "replace").decode(encoding)
                self._console.file.write(plain)
                self._console.file.flush()

    def _wait_for_lull(self) -> None:
        if (job := self.job) and not self._worker.n_waiting:
            job.loop.wait_for_lull()

    def _show_status(self) -> None:
        if (job := self.job) is None:
            return
        is_interactive, state = self._console.is_interactive, job.status.state
        period_s = _REDRAW_S if is_interactive else _PLAIN_STATUS_S
        if state == self._shown_state and time.monotonic() < self._shown_at + period_s:
            return
        self._shown_at, self._shown_state = time.monotonic(), state
        if is_interactive:
            self._wait_for_lull()
            self._live.update(Group(Rule(style="dim"), *status_lines(job)), refresh=True)
        elif state != "offline":
            self._print(Text(" ".join(status_lines(job)[0].plain.split())), datetime.now())


@contextmanager
def _stderr_as_notes(tell: Tell) -> Iterator[None]:
    """liblsl writes straight to the descriptor, through the middle of the status."""
    original, (reading, writing) = os.dup(_STDERR), os.pipe()

    def forward() -> None:
        with os.fdopen(reading, errors="replace") as lines:
            for line in lines:
                if (text := re.sub(r"\x1b\[[\d;]*m", "", line).strip()) and not _LIBLSL_CHATTER.search(text):
                    tell(text)

    threading.Thread(target=forward, name="stderr", daemon=True).start()
    os.dup2(writing, _STDERR)
    os.close(writing)
    try:
        yield
    finally:
        os.dup2(original, _STDERR)
        os.close(original)


def _text(text: str, style: str = "") -> Text:
    return Text(harmless(text), style)


def event_line(event: Event) -> Text:
    size = f"{event.frequency_hz:.0f} Hz" if event.frequency_hz else f"{event.amplitude_uv:+.0f} µV"
    focus = "" if event.focus is None else f"  focus {event.focus}"
    rest = f" {event.region:<15} {event.electrode:<4} {size:>7} {event.peak_s:7.2f} s  score {event.score:.2f}{focus}"
    return Text.assemble((f"{event.type:<6}", _EVENT_STYLES[event.type]), _text(rest))


def alarm_line(alarm: Alarm) -> Text:
    if alarm.active:
        return Text.assemble((f"ALARM {alarm.kind}: ", _ALARM_STYLES[alarm.category]), _text(alarm.message))
    return _text(f"Cleared {alarm.kind}: {alarm.message}", "dim")


def status_lines(job: LiveJob) -> list[Text]:
    """The bed at a glance, then its foci, then what is wrong."""
    status, loop, session = job.status, job.loop, job.loop.session
    words, style = _STATES[status.state]
    head = Text.assemble((job.plan.bed, "bold"), " ", (f" {words} ", style))
    if loop.sender.source != "live":
        speed = f" {session.info.speed:g}×" if session and session.info.speed != 1 else ""
        head += Text.assemble(" ", (f" {loop.sender.source.upper()}{speed} ", "bold black on yellow"))
    facts = []
    if status.signal_s is not None:
        minutes, seconds = divmod(round(status.signal_s), 60)
        facts += [f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}", alerts_text(job.counts.most_common())]
    if status.delay_ms is not None:
        facts.append(f"delay {status.delay_ms:.0f} ms")
    lines = [head + Text("  " + " | ".join(facts))]
    foci = sorted(session.foci if session else (), key=lambda focus: -sum(focus.counts.values()))
    for focus in sorted(foci[:_MAX_FOCI], key=lambda focus: focus.number):
        counts = alerts_text((+Counter(focus.counts)).most_common())
        recent = sum(focus.per_minute.values())
        lines.append(Text(f"Focus {focus.number}  {focus.region:<15} {counts} ({recent:.0f} in the last minute)"))
    lines += [alarm_line(alarm) for alarm in loop.alarms.active]
    broker = f"{'sending to' if loop.publisher.connected else 'NOT connected to'} {loop.publisher.address}"
    lines.append(Text(f"{'Storing' if job.plan.out else 'Not storing'} | {broker} | Ctrl-C stops", "dim"))
    return lines
