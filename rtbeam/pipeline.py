"""Samples in, virtual channels and events out. It is causal, and has no I/O, thread or clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.beam.arrays import Double, Single
from rtbeam.beam.lane import BANDS, Lane
from rtbeam.engine import Engine
from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm, Event, Focus, Position, VirtualChannel
from rtbeam.head.display import MontageKind, display_montage
from rtbeam.head.layout import Layout, resolve_layout
from rtbeam.head.model import Head, load_head
from rtbeam.settings import MAX_RATE_HZ, Settings


@dataclass(slots=True, eq=False)
class Result:
    """What one block gave. Signals have a row for each of its samples, and columns as in `Pipeline.channels`."""

    virtual: Single
    """1-70 Hz, in µV."""
    virtual_ripple: Single | None
    """80-250 Hz, in µV; None where the rate is too low for it."""
    events: list[Event]
    """The events decided during this block. Their peaks lie up to 0.7 s before its end."""
    bad_channels: dict[str, str]
    """The reason, by name, for each channel that is dropped at present."""
    state: Literal["adapting", "running"]
    """No event is found while the weights first adapt."""
    alarms: list[Alarm]
    """The alarms that began, changed or ended during this block."""
    components: Single | None = None
    """If asked for: each channel's three orthogonal outputs, (samples, channels, 3), in nAm along x, y and z.
    A focus channel has one, in µV."""


class Pipeline:
    """The beamformer and its detectors. No result depends on how the input is cut into blocks.

    `labels` names every column of the input, the ECG and unused ones included. `positions_mm` gives measured
    electrode positions by label, in the head frame.
    """

    def __init__(
        self,
        labels: Sequence[str],
        rate_hz: float,
        settings: Settings | None = None,
        *,
        positions_mm: Mapping[str, Position] | None = None,
    ) -> None:
        lowest_hz = BANDS["broadband"].min_rate_hz
        if not (isinstance(rate_hz, Real) and lowest_hz <= rate_hz <= MAX_RATE_HZ):
            raise RtbeamError(
                f"the rate is {rate_hz} Hz, and it must be {lowest_hz:g} to {MAX_RATE_HZ} Hz. Record within that range."
            )
        self.rate_hz: float = float(rate_hz)
        settings = settings or Settings()
        self.settings: Settings = settings
        self.layout: Layout = resolve_layout(
            labels, montage=settings.montage, exclude=settings.exclude, positions_mm=positions_mm
        )
        self.head: Head = load_head(settings.head, self.layout)
        self.lanes_off: dict[str, str] = {
            name: f"it needs {band.min_rate_hz:g} Hz, and the rate is {rate_hz:g} Hz"
            for name, band in BANDS.items()
            if rate_hz < band.min_rate_hz
        }
        """The reason, by name, for each lane that is off."""
        if not settings.gamma:
            self.lanes_off["gamma"] = "it was not asked for"
        self.lanes: tuple[str, ...] = tuple(name for name in BANDS if name not in self.lanes_off)
        self._engine: Engine = Engine(self.layout, self.head, self.rate_hz, self.lanes, settings)
        self._broadband: Lane = self._engine.lanes["broadband"]
        self._ripple: Lane | None = self._engine.lanes.get("ripple")

    def __repr__(self) -> str:
        sizes = f"{len(self.layout.picks)} channels at {self.rate_hz:g} Hz to {len(self.channels)} virtual"
        return f"<Pipeline: {sizes}, {self.settings.canceller}, {self._state()}>"

    @property
    def channels(self) -> tuple[VirtualChannel, ...]:
        """Focus channels, then targets, then the grid. Only the focus channels' positions ever change."""
        return self._engine.alerts.channels

    @property
    def foci(self) -> tuple[Focus, ...]:
        return self._engine.alerts.foci

    @property
    def mains_hz(self) -> float | None:
        """None until a hum has been found; until then both 50 and 60 Hz are removed."""
        return self._engine.mains_hz

    @property
    def frozen(self) -> bool:
        """Set this to stop all adaptation: from the next quarter second the output is one fixed linear filter."""
        return self._engine.frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        self._engine.frozen = frozen

    def process(
        self,
        block_uv: ArrayLike,
        *,
        components: bool = False,
        on_virtual: Callable[[Single, Single | None], None] | None = None,
    ) -> Result:
        """Take the next samples, (samples, labels) in µV. NaN marks a lost sample; no event is found next to one.

        `on_virtual` is handed the virtual channels as soon as they exist, before any detection or adaptation.
        """
        engine, broadband, ripple = self._engine, self._broadband, self._ripple
        used_uv = self._checked(block_uv)[:, engine.columns]
        shape = len(used_uv), len(engine.alerts.channels)
        virtual = np.empty(shape, np.float32)
        virtual_ripple = np.empty(shape, np.float32) if ripple else None
        moments = np.empty((*shape, 3), np.float32) if components else None
        start = 0
        while start < len(used_uv):
            if start:
                engine.work()
            piece = slice(start, start := start + engine.room)
            filtered_uv = engine.push(used_uv[piece])
            np.matmul(filtered_uv["broadband"], broadband.filters, out=virtual[piece])
            if ripple and virtual_ripple is not None:
                np.matmul(filtered_uv["ripple"], ripple.filters, out=virtual_ripple[piece])
            if moments is not None:
                moments[piece] = np.tensordot(filtered_uv["broadband"], broadband.weights, (1, 2))
        if on_virtual:
            on_virtual(virtual, virtual_ripple)
        engine.work()
        events, alarms, engine.events, engine.alarms = engine.events, engine.alarms, [], []
        return Result(virtual, virtual_ripple, events, dict(engine.quality.bad), self._state(), alarms, moments)

    def gap(self, n_samples: int) -> None:
        """Note that `n_samples` were lost before the next block. They count towards later events' times."""
        if not isinstance(n_samples, Integral) or n_samples < 0:
            raise RtbeamError(f"a gap of {n_samples!r} samples makes no sense. Give a whole number, 0 or more.")
        self._engine.cut(int(n_samples))

    def finish(self) -> list[Event]:
        """Return the events that were still waiting for the signal after them."""
        self._engine.flush()
        events, self._engine.events = self._engine.events, []
        return events

    def back_project(
        self, result: Result, channel: str, montage: MontageKind = "average"
    ) -> tuple[tuple[str, ...], Double]:
        """Return Ward's projection of one virtual channel back to the scalp: names, and (samples, names) in µV.

        `result` must hold components. `montage` is `average`, `bipolar` or `referential` (against infinity,
        or for a focus the average). The projection is dipolar whatever went in, artefacts included.
        """
        index = next((index for index, other in enumerate(self.channels) if other.name == channel), None)
        if index is None:
            raise RtbeamError(f"there is no virtual channel {channel!r}. See Pipeline.channels for their names.")
        if result.components is None:
            raise RtbeamError("this result has no components. Call process(block, components=True).")
        fields = np.zeros((3, len(self.layout.electrodes)))
        if self.channels[index].kind != "focus":
            fields = self.head.lead_fields(np.array([self.channels[index].position_mm]))[0].T
        elif focus := next((focus for focus in self.foci if focus.channel == channel), None):
            fields[0] = list(focus.field.values())
        names, matrix = display_montage(self.layout.electrodes, montage, self.layout.positions_mm)
        return names, result.components[:, index] @ (fields @ matrix.T)

    def _state(self) -> Literal["adapting", "running"]:
        return "running" if self._broadband.beamformer.settled else "adapting"

    def _checked(self, block_uv: ArrayLike) -> Double:
        try:
            block = np.asarray(block_uv, np.float64)
        except (TypeError, ValueError) as error:
            raise RtbeamError(f"a block must be an array of numbers: {error}") from None
        if block.ndim != 2 or block.shape[1] != len(self.layout.labels):
            raise RtbeamError(
                f"the block's shape is {block.shape}. Give (samples, {len(self.layout.labels)}): a column a label."
            )
        return block
