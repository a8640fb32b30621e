"""What a live run is asked to do, and what it tells whoever watches."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, Source
from rtbeam.outputs.directory import check_out
from rtbeam.outputs.messages import check_bed
from rtbeam.outputs.mqtt_address import BrokerAddress
from rtbeam.settings import Settings

Tell = Callable[[str | Alarm | Event], None]
"""Takes a note, an alarm or an alert. It is called from the sample path, so it must not wait."""
TIME = "{time}"


@dataclass(frozen=True, kw_only=True)
class Plan:
    bed: str
    broker: BrokerAddress
    settings: Settings = field(default_factory=Settings)
    stream: str | None = None
    markers: str | None = None
    out: Path | None = None
    """`{time}` in it stands for the time at which the signal begins."""
    overwrite: bool = False
    duration_s: float = math.inf
    source: Source = "live"
    """What messages say until a stream tells better."""

    def __post_init__(self) -> None:
        check_bed(self.bed)
        if not self.duration_s > 0:
            raise RtbeamError(f"--duration must be more than 0 seconds, not {self.duration_s:g}.")
        if self.out and TIME not in str(self.out):
            check_out(self.out, self.overwrite)
        if self.out:
            # Now, and not hours later when the amplifier is switched on.
            nearest = next(path for path in (self.out, *self.out.absolute().parents) if path.exists())
            if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
                raise RtbeamError(f"{nearest} is not a folder that this user can write to. Give another --out.")

    def folder(self, is_first: bool) -> Path | None:
        """Where a signal that begins now is stored. A stream that returns changed gets a folder of its own."""
        if self.out is None or (is_first and TIME not in str(self.out)):
            return self.out
        pattern = str(self.out if TIME in str(self.out) else self.out / f"from-{TIME}")
        now = datetime.now().strftime("%Y-%m-%d_%H%M%S")
        paths = (Path(pattern.replace(TIME, now if n == 1 else f"{now}-{n}")) for n in count(1))
        return next(path for path in paths if not path.exists())
