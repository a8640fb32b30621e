"""run.json: what was run, on what, and what happened to the signal on the way."""

import json
import platform
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.events import Focus
from rtbeam.inputs.signal import SignalInfo
from rtbeam.outputs.directory import INPUT, RUN
from rtbeam.outputs.disk import replace_file
from rtbeam.outputs.messages import Sender, to_plain, utc_text
from rtbeam.settings import plain_settings
from rtbeam.version import __version__

if TYPE_CHECKING:
    from rtbeam.pipeline import Pipeline

FORMAT_VERSION = 1
_NEEDED = (
    "run", "state", "settings", "input", "rate_hz", "n_samples", "lanes", "gaps", "not_stored", "bad_electrodes",
    "foci",
)  # fmt: skip


class RunRecord:
    """Gathers the content of run.json. It grows with the faults and the foci of a run, not with its length."""

    def __init__(self, folder: Path, info: SignalInfo, pipeline: "Pipeline", sender: Sender, input_path: Path | None):
        self._path, self._pipeline = folder / RUN, pipeline
        self._started = utc_text()
        self._sender, self._info = sender, info
        self._input_path = input_path
        self._rate_hz = info.rate_hz
        self.n_samples = 0
        self.counts: Counter[str] = Counter()
        self.gaps: list[dict[str, Any]] = []
        self.not_stored: list[dict[str, Any]] = []
        self._not_numbers: list[dict[str, int]] = []
        self._bad: list[dict[str, Any]] = []
        self._bad_now: dict[tuple[str, str], dict[str, Any]] = {}
        self._foci: dict[int, Focus] = {}

    def add_span(self, spans: list[dict[str, Any]], n_samples: int, reason: str, *, join: bool = False) -> None:
        """Note that the next samples are missing, and move on past them."""
        last = spans[-1] if spans else None
        if join and last and last["reason"] == reason and last["sample"] + last["n_samples"] == self.n_samples:
            last["n_samples"] += int(n_samples)
        else:
            spans.append({"sample": self.n_samples, "n_samples": int(n_samples), "reason": reason})
        self.n_samples += int(n_samples)

    def lose_since(self, sample: int, reason: str) -> None:
        """Note that the disk refused what was on its way to it."""
        self.not_stored.append({"sample": sample, "n_samples": self.n_samples - sample, "reason": reason})

    def inspect(self, first: int, data_uv: NDArray[np.float32]) -> None:
        """Note where a channel in use is NaN or infinite. Stretches less than a second apart count as one."""
        if (finite := np.isfinite(data_uv)).all():
            return
        for sample in (first + np.flatnonzero(~finite[:, self._pipeline.layout.picks].all(axis=1))).tolist():
            last = self._not_numbers[-1] if self._not_numbers else None
            if last and sample - last["sample"] - last["n_samples"] < self._rate_hz:
                last["n_samples"] = sample + 1 - last["sample"]
            else:
                self._not_numbers.append({"sample": sample, "n_samples": 1})

    def watch(self, bad_channels: Mapping[str, str]) -> None:
        """Note which electrodes are bad as of the latest sample."""
        now_s = round(self.n_samples / self._rate_hz, 3)
        for key in self._bad_now.keys() - bad_channels.items():
            self._bad_now.pop(key)["stop_s"] = now_s
        for name, reason in sorted(bad_channels.items() - self._bad_now.keys()):
            self._bad_now[name, reason] = {"name": name, "reason": reason, "start_s": now_s, "stop_s": None}
            self._bad.append(self._bad_now[name, reason])

    def save(self, state: str, **more: object) -> None:
        info, pipeline = self._info, self._pipeline
        self._merge_foci(pipeline.foci)
        layout = pipeline.layout
        content = {
            "format_version": FORMAT_VERSION,
            "software": _software(),
            "run": self._sender.run,
            "bed": self._sender.bed,
            "source": self._sender.source,
            "state": state,
            "started": self._started,
            "updated": utc_text(),
            "settings": plain_settings(pipeline.settings),
            "input": {
                "path": str(self._input_path or INPUT),
                "start_time": info.start_time and utc_text(info.start_time),
                "n_samples": info.n_samples,
                "labels": info.labels,
                "positions_mm": info.positions_mm,
                "notes": info.notes,
            },
            "rate_hz": info.rate_hz,
            "n_samples": self.n_samples,
            "channels": {"used": layout.names, "left_out": info.left_out | layout.left_out},
            "head": pipeline.head.name,
            "mains_hz": pipeline.mains_hz,
            "lanes": pipeline.lanes,
            "lanes_off": pipeline.lanes_off,
            "alerts": self.counts,
            **more,
            "gaps": self.gaps,
            "not_stored": self.not_stored,
            "not_numbers": self._not_numbers,
            "bad_electrodes": self._bad,
            "foci": [to_plain(focus) for focus in self._foci.values()],
        }
        replace_file(self._path, "{\n" + ",\n".join(_entry(key, value) for key, value in content.items()) + "\n}\n")

    def _merge_foci(self, foci: Iterable[Focus]) -> None:
        """Keep the foci that the pipeline has forgotten too: alerts refer to them."""
        self._foci = {
            n: focus if focus.channel is None else replace(focus, channel=None) for n, focus in self._foci.items()
        }
        self._foci |= {focus.number: focus for focus in foci}


def _software() -> dict[str, str]:
    loaded = {name: sys.modules[name].__version__ for name in ("numpy", "scipy", "mne") if name in sys.modules}
    return {"name": "rtbeam", "version": __version__, "python": platform.python_version()} | loaded


def _entry(key: str, value: object) -> str:
    """Lay out one field with an item to a line, which reads well and is far quicker than json's own indenting."""
    if isinstance(value, list) and value:
        return f'  "{key}": [\n    ' + ",\n    ".join(map(json.dumps, value)) + "\n  ]"
    if isinstance(value, dict) and value:
        return f'  "{key}": {{\n    ' + ",\n    ".join(json.dumps({k: v})[1:-1] for k, v in value.items()) + "\n  }"
    return f'  "{key}": {json.dumps(value)}'


def read_record(folder: Path) -> dict[str, Any]:
    """Return the content of a folder's run.json."""
    path = folder / RUN
    rebuild = f"Rebuild it with: rtbeam process {folder / INPUT} --out {folder} --overwrite"
    remedy = rebuild if (folder / INPUT).exists() else "Give the --out folder of 'rtbeam run' or 'rtbeam process'."
    if not path.is_file():
        raise RtbeamError(f"{folder} {f'has no {RUN}' if folder.is_dir() else 'is not a folder'}. {remedy}")
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError):
        raise RtbeamError(f"{path} is damaged, or rtbeam did not write it. {remedy}") from None
    if version > FORMAT_VERSION:
        raise RtbeamError(
            f"{folder} has format version {version}, and this rtbeam reads {FORMAT_VERSION}. Upgrade rtbeam."
        )
    if missing := [key for key in _NEEDED if key not in content]:
        raise RtbeamError(f"{path} has no {missing[0]!r}. {remedy}")
    return content
