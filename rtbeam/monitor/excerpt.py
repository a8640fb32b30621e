"""The moment of one event, cut from the signals: small enough to keep after they have scrolled away."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtbeam.events import Event, EventType
from rtbeam.head.geometry import Array
from rtbeam.head.layout import Layout
from rtbeam.monitor.bands import BROADBAND, GAMMA, RIPPLE, Band
from rtbeam.monitor.signals import Signals
from rtbeam.monitor.timeline import Block

HALF_SPAN_S: dict[EventType, float] = {"spike": 0.6, "gamma": 0.4, "ripple": 0.15}
_BANDS: dict[EventType, Band] = {"spike": BROADBAND, "gamma": GAMMA, "ripple": RIPPLE}
_BACKGROUND_S = 2.0
_WAVELET_CYCLES = 6


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Traces are centred on the event, in µV."""

    rate_hz: float
    before_uv: Block
    """The event's electrode against the average reference, in the event's band."""
    after_uv: Block
    """Its virtual channel."""
    before_ratio: float
    """The peak over the RMS of the two seconds before; NaN if they are missing."""
    after_ratio: float
    layout: Layout
    field_uv: Block
    """The input's potential at each electrode at the peak; NaN at bad ones."""

    @property
    def times_s(self) -> Array:
        return (np.arange(len(self.after_uv)) - len(self.after_uv) // 2) / self.rate_hz


def cut(signals: Signals, event: Event, at_s: float, bad: Mapping[str, str], mains_hz: tuple[float, ...]) -> Excerpt:
    rate_hz, layout = signals.rate_hz, signals.layout
    half, peak = round(HALF_SPAN_S[event.type] * rate_hz), round(_BACKGROUND_S * rate_hz)
    centre = round(at_s * rate_hz)
    start, stop = centre - peak, centre + half + 1
    reach = int(np.clip(event.duration_s / 2, 0.02, HALF_SPAN_S[event.type] / 2) * rate_hz)
    during, calm = slice(peak - reach, peak + reach + 1), slice(0, peak - 2 * reach)

    scalp_band = _BANDS[event.type].without_hum(mains_hz)
    before_uv = after_uv = np.full(stop - start, np.nan)
    if event.electrode in layout.electrodes:
        reference = signals.potentials(bad)[[layout.electrodes.index(event.electrode)]]
        before_uv = signals.mixed("scalp", reference, scalp_band, start, stop)[:, 0]
    selector = signals.pick([event.channel])
    if selector.any() and (event.type != "ripple" or signals.has_ripple):
        band = GAMMA if event.type == "gamma" else Band()
        after_uv = signals.mixed("ripple" if event.type == "ripple" else "virtual", selector, band, start, stop)[:, 0]

    # The filters delay the peak a little; the map is of the moment when it shows with the event's own sign.
    near = slice(peak - round(0.01 * rate_hz), peak + round(0.02 * rate_hz) + 1)
    moment = near.start + int(np.nan_to_num(before_uv[near] * np.sign(event.amplitude_uv), nan=-np.inf).argmax())
    return Excerpt(
        rate_hz=rate_hz,
        before_uv=before_uv[peak - half :].astype(np.float32),
        after_uv=after_uv[peak - half :].astype(np.float32),
        before_ratio=_ratio(before_uv[during], before_uv[calm]),
        after_ratio=_ratio(after_uv[during], after_uv[calm]),
        layout=layout,
        field_uv=signals.field_at(start + moment, scalp_band, bad).astype(np.float32),
    )


def _ratio(event_uv: Array, background_uv: Array) -> float:
    event_uv, background_uv = event_uv[np.isfinite(event_uv)], background_uv[np.isfinite(background_uv)]
    if len(event_uv) == 0 or len(background_uv) < 2 * len(event_uv) or not background_uv.any():
        return float("nan")
    return float(np.abs(event_uv).max() / np.sqrt(np.mean(background_uv**2)))


def time_frequency(excerpt: Excerpt, kind: EventType) -> tuple[Array, Array]:
    """Frequencies across the event's band, and the virtual channel's Morlet amplitude, (frequencies, times) in µV."""
    band = _BANDS[kind]
    frequencies_hz = np.linspace(band.low_hz or 1.0, min(band.high_hz or np.inf, 0.45 * excerpt.rate_hz), 48)[:, None]
    size = 2 * len(excerpt.after_uv)
    # A Morlet wavelet is a Gaussian about its frequency.
    gains = 2 * np.exp(-0.5 * ((np.fft.fftfreq(size, 1 / excerpt.rate_hz) / frequencies_hz - 1) * _WAVELET_CYCLES) ** 2)
    spectrum = np.fft.fft(np.nan_to_num(excerpt.after_uv), size)
    return frequencies_hz[:, 0], np.abs(np.fft.ifft(gains * spectrum))[:, : size // 2]
