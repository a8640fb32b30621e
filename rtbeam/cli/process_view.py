"""What `rtbeam process` shows: what it made of the input, a progress bar, and a summary."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from rtbeam.cli.progress import progress_bar, say
from rtbeam.cli.stopping import on_stop
from rtbeam.cli.words import alerts_text, counted
from rtbeam.inputs.signal import SignalInfo
from rtbeam.live.intro import bad_electrodes_text, remarks
from rtbeam.live.offline import Observer
from rtbeam.outputs.disk import duration_text
from rtbeam.pipeline import Pipeline

MAX_FOCI = 8


class ProcessView(Observer):
    """Once the work has begun, Ctrl-C and SIGTERM end it between two blocks, with whole files."""

    def __init__(self) -> None:
        self._bar = progress_bar()
        self._task = self._bar.add_task("")
        self._stop = threading.Event()
        self._stack = ExitStack()
        self._began = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def begin(self, info: SignalInfo, pipeline: Pipeline) -> None:
        self._stack.enter_context(on_stop(lambda *_: self._stop.set()))
        length = duration_text((info.n_samples or 0) / info.rate_hz)
        say(f"{info.name}: {len(pipeline.layout.names)} channels at {info.rate_hz:g} Hz, {length}.")
        for remark in remarks(info, pipeline):
            say(remark)
        self._bar.update(self._task, total=info.n_samples)
        self._stack.enter_context(self._bar)

    def note(self, text: str) -> None:
        say(text)

    def advance(self, n_samples: int, n_alerts: int) -> None:
        self._bar.update(self._task, completed=n_samples, description=counted(n_alerts, "alert"))

    def should_stop(self) -> bool:
        return self._stop.is_set()

    def summary(self, run: dict[str, Any], out: Path) -> None:
        length_s = run["n_samples"] / run["rate_hz"]
        kinds = ["spike" if lane == "broadband" else lane for lane in run["lanes"]]
        found = alerts_text((kind, run["alerts"].get(kind, 0)) for kind in kinds)
        stopped = "" if run["state"] == "finished" else "Interrupted. "
        say(f"{stopped}Found {found} in {duration_text(length_s)} (took {time.monotonic() - self._began:.1f} s).")
        foci = sorted(run["foci"], key=lambda focus: -sum(focus["counts"].values()))
        for focus in foci[:MAX_FOCI]:
            place = ", ".join(f"{mm:.0f}" for mm in focus["position_mm"])
            events = counted(sum(focus["counts"].values()), "event")
            say(f"  Focus {focus['number']}: {focus['region']} ({place} mm), {events}")
        if len(foci) > MAX_FOCI:
            say(f"  and {len(foci) - MAX_FOCI} more in run.json")
        if gaps := run["gaps"]:
            missing_s = sum(gap["n_samples"] for gap in gaps) / run["rate_hz"]
            lacking = f"{missing_s:.2g} s" if missing_s < 10 else duration_text(missing_s)
            say(f"The input breaks in {counted(len(gaps), 'place')}, and lacks {lacking} in all.")
        if lost := run["not_numbers"]:
            say(f"The input is NaN or infinite in {counted(len(lost), 'place')}; no event is sought there.")
        if bad := {each["name"]: each["reason"] for each in run["bad_electrodes"]}:
            say(f"Bad at times: {bad_electrodes_text(bad)}. run.json says when.")
        if clipped := sum(run["clipped_samples"].values()):
            say(f"{counted(clipped, 'value')} lay beyond the range of the EDF files, and were clipped there.")
        say(f"Results are in {out}. See them with 'rtbeam monitor' or 'rtbeam report'.")
