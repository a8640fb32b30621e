"""The report's closing tables: signal quality and settings."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from rtbeam.outputs.reader import Results
from rtbeam.report.summary import joined, length_text
from rtbeam.report.timeline import MOST_ROWS
from rtbeam.settings import FILE_SETTINGS, Settings


@dataclass(frozen=True)
class Fault:
    what: str
    why: str
    times: int
    total_s: float


def faults(results: Results) -> tuple[list[Fault], int]:
    """Return gaps by their reason and the longest-lasting electrode faults, and how many more of those there are."""

    def totals(spans: list[tuple[str, str, float]]) -> list[Fault]:
        lengths_s = defaultdict(list)
        for what, why, length_s in spans:
            lengths_s[what, why].append(length_s)
        found = [Fault(what, why, len(each), sum(each)) for (what, why), each in lengths_s.items()]
        return sorted(found, key=lambda fault: -fault.total_s)

    groups = [
        totals([("No signal", gap.reason, gap.stop_s - gap.start_s) for gap in results.gaps]),
        totals([("Not stored", gap.reason, gap.stop_s - gap.start_s) for gap in results.not_stored]),
        totals([(bad.name, bad.reason, bad.stop_s - bad.start_s) for bad in results.bad_channels]),
    ]
    return [f for group in groups for f in group[:MOST_ROWS]], sum(len(group[MOST_ROWS:]) for group in groups)


def recording_rows(results: Results) -> list[tuple[str, str]]:
    run = results.run
    channels, by_reason = run.get("channels", {}), defaultdict(list)
    for label, reason in channels.get("left_out", {}).items():
        by_reason[reason].append(label)
    mains_hz, used = run.get("mains_hz"), channels.get("used", [])
    rows = [
        ("Length", length_text(results.duration_s)),
        ("Sampling rate", f"{results.rate_hz:g} Hz"),
        ("Mains", f"{mains_hz:g} Hz" if mains_hz else "not found; 50 and 60 Hz removed"),
        ("Head model", run.get("head", "")),
        ("Lanes", joined(run["lanes"] or ["none"])),
        (f"Channels used ({len(used)})", ", ".join(used)),
        ("Left out", "; ".join(f"{', '.join(labels)} ({reason})" for reason, labels in by_reason.items())),
        ("Notes on the input", " ".join(run["input"].get("notes", ()))),
    ]
    return [(name, text) for name, text in rows if text]


def setting_rows(results: Results) -> list[tuple[str, str, bool]]:
    """Return each setting's name, its value, and whether that differs from the default."""
    defaults = asdict(Settings())
    return [(name, _shown(name, value), value != defaults[name]) for name, value in asdict(results.settings).items()]


def _shown(name: str, value: Any) -> str:
    if name in FILE_SETTINGS and value and ("/" in value or "\\" in value):
        return "a file"  # its name may be the patient's
    if isinstance(value, tuple):
        return "; ".join(", ".join(f"{mm:g}" for mm in v) if isinstance(v, tuple) else v for v in value) or "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    return "automatic" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
