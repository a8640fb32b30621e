"""Real-time adaptive beamforming of scalp EEG, with live spike and ripple alerts.

The names in `__all__` are the public interface. Subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, Focus, VirtualChannel
from rtbeam.settings import Settings
from rtbeam.version import __version__ as __version__

if TYPE_CHECKING:
    from rtbeam.live.client import Bed, Block, connect
    from rtbeam.outputs.as_raw import process_raw, read_results
    from rtbeam.pipeline import Pipeline, Result

__all__ = [
    "Alarm",
    "Bed",
    "Block",
    "Event",
    "Focus",
    "Pipeline",
    "Result",
    "RtbeamError",
    "Settings",
    "VirtualChannel",
    "connect",
    "process_raw",
    "read_results",
]

# Loaded on first use, so that `import rtbeam` stays quick.
_HOMES = {
    "Bed": "rtbeam.live.client",
    "Block": "rtbeam.live.client",
    "Pipeline": "rtbeam.pipeline",
    "Result": "rtbeam.pipeline",
    "connect": "rtbeam.live.client",
    "process_raw": "rtbeam.outputs.as_raw",
    "read_results": "rtbeam.outputs.as_raw",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbeam' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
