"""Decide what each channel of an input is, and bring the electrodes to microvolts. Streams and files share this."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.head.montage_files import read_montage
from rtbeam.inputs.description import Channel, Description, is_cap_name, number
from rtbeam.inputs.devices import Profile, choose_profile, matches
from rtbeam.inputs.signal import Conversion, SignalInfo
from rtbeam.inputs.units import declared_unit, settle_units
from rtbeam.settings import MAX_CHANNELS, MAX_RATE_HZ, Settings

TRIGGER = "a trigger channel"
_TRIGGER_TYPE = re.compile(r"(?i)trig(ger)?s?|stim|markers?|din|events?")
_TRIGGER_LABEL = re.compile(r"(?i)(device|ste)?trig(ger)?s?(in|stream)?[ _]?\d*|status|sti ?\d+|stim|markers?|mkidx")
_ECG = re.compile(r"(?i)(?<![a-z])e[ck]g")
_AUX_TYPE = re.compile(
    r"(?i)aux.*|acc.*|gyr.*|.*counter|analog|[hv]?eog|emg|resp.*|gsr|eda|ppg|temp.*|misc|bio|imp.*|sync|stesync"
    r"|mag|grad|meg.*|ref_meg|chpi|ias|syst|exci|seeg|ecog|dbs|fnirs.*|hb[or]|eye.*|pupil|gaze|battery|time.*"
)
_AUX_LABEL = re.compile(
    r"(?i)(sample|packet)?[ _]?count(er)?|time[ _]?stamps?|interpolated?|battery|validation|(ste)?sync"
    r"|(.* )?aux[ _]?\d*|acc(el[a-z]*)?[ _]?([xyz]|\d+)|gyro?(scope)?[ _]?[xyz]|mkr.*|ergo.*"
)
_NO_UNIT = re.compile(r"(?i)|n/?a|none|unknown|counts?|raw|a\.?u\.?|adc|[?.-]+|.{1,2}v")  # the last: a garbled µ


def reason_to_leave_out(channel: Channel) -> str | None:
    """Say why a channel is neither EEG nor ECG, from its type, label and unit together."""
    if _TRIGGER_TYPE.fullmatch(channel.type) or _TRIGGER_LABEL.fullmatch(channel.label) or channel.unit == "code":
        return TRIGGER
    if is_ecg(channel):
        return None
    if _AUX_TYPE.fullmatch(channel.type):
        return f"its type is {channel.type}"
    if _AUX_LABEL.fullmatch(channel.label):
        return "a counter or an auxiliary channel"
    if declared_unit(channel.unit) is None and not _NO_UNIT.fullmatch(channel.unit):
        return f"its unit, {channel.unit}, is no voltage"
    return None


def is_ecg(channel: Channel) -> bool:
    return bool(_ECG.search(channel.label) or _ECG.fullmatch(channel.type))


def left_out_lines(reasons: dict[str, str]) -> list[str]:
    """Return a line for each reason, with the labels that it left out."""
    return [
        f"Left out ({reason}): {', '.join(label for label, own in reasons.items() if own == reason)}"
        for reason in dict.fromkeys(reasons.values())
    ]


class Selection:
    """The electrodes, the ECG and the triggers among an input's channels."""

    def __init__(self, description: Description, settings: Settings) -> None:
        self.description = description
        self.rate_hz = settings.rate_hz or description.rate_hz
        _check_size(description, self.rate_hz)
        self.profile = choose_profile(description, settings.device)
        self._channels = _named(description.channels, self.profile)
        reasons = [self._reason(channel) for channel in self._channels]
        self.columns = [column for column, reason in enumerate(reasons) if reason is None]
        self.triggers = {n: self._channels[n].label for n, reason in enumerate(reasons) if reason == TRIGGER}
        self.left_out = {c.label: reason for c, reason in zip(self._channels, reasons, strict=True) if reason}
        if not self.columns:
            label, reason = next(iter(self.left_out.items()))
            raise RtbeamError(
                f"{description.name} has no EEG channel ({label}: {reason}). Choose another input, "
                "or give a --device profile that declares the unit."
            )
        kept = [self._channels[column] for column in self.columns]
        self.labels = tuple(f"ECG {c.label}" if is_ecg(c) and not _ECG.search(c.label) else c.label for c in kept)
        self.positions_mm = {c.label: c.position_mm for c in kept if c.position_mm} or None
        self.settings = replace(settings, montage=self._montage(settings, sum(not is_ecg(c) for c in kept)))

    def _reason(self, channel: Channel) -> str | None:
        if matches(channel.label, self.profile.triggers):
            return TRIGGER
        if matches(channel.label, self.profile.ignore):
            return f"not an electrode on {self.profile.title or self.profile.name}"
        if self.description.source in ("replay", "demo"):
            return None
        if self.profile.unit and channel.unit != "code":
            channel = replace(channel, unit="")
        return reason_to_leave_out(channel)

    def _montage(self, settings: Settings, n_electrodes: int) -> str | None:
        by_count = self.profile.montage
        montage = settings.montage or self.description.cap or by_count.get(str(n_electrodes)) or by_count.get("*")
        # A list of labels may name the channels that are left out here, too.
        listed = read_montage(montage) if montage and self.left_out and not is_cap_name(montage) else None
        if isinstance(listed, list) and len(listed) == len(self._channels):
            return ",".join(listed[column] for column in self.columns)
        return montage

    def settle(self, first_second: NDArray[Any]) -> tuple[SignalInfo, Conversion]:
        """Settle the units on samples × all channels, and describe the result."""
        description, profile = self.description, self.profile
        kept = [self._channels[column] for column in self.columns]
        gains = np.array([number(channel.fields.get(profile.scale_field.lower()), 0.0) or 1.0 for channel in kept])
        override = self.settings.unit
        if description.source in ("replay", "demo") and override is None:
            microvolts, notes = [1.0] * len(kept), list[str]()  # the replay has settled them
        else:
            declared = [profile.unit or declared_unit(channel.unit) for channel in kept]
            values, is_known = first_second[:, self.columns] * gains, profile.name != "none"
            microvolts, notes = settle_units(values, self.rate_hz, declared, override, is_known=is_known)
        if profile.name != "none":
            notes.insert(0, f"Device profile: {profile.name}. {profile.note}".strip())
        if description.rate_hz not in (0, self.rate_hz):
            notes.append(f"Taking the rate as {self.rate_hz:g} Hz, where {description.rate_hz:g} Hz is declared.")
        conversion = Conversion(tuple(self.columns), tuple((gains * microvolts).tolist()))
        info = SignalInfo(
            name=description.name,
            source=description.source,
            rate_hz=self.rate_hz,
            labels=self.labels,
            positions_mm=self.positions_mm,
            settings=self.settings,
            left_out=self.left_out,
            notes=tuple(notes),
            start_time=description.start_time,
            conversion=conversion,
            speed=description.speed,
        )
        return info, conversion


def _check_size(description: Description, rate_hz: float) -> None:
    if not rate_hz > 0:
        unlabelled = not any(channel.label for channel in description.channels)
        labels = f", and its {len(description.channels)} labels with --montage Fp1,F3,..." if unlabelled else "."
        raise RtbeamError(f"{description.name} declares no sampling rate. Give it with --rate HZ{labels}")
    if not 1 <= rate_hz <= MAX_RATE_HZ:
        raise RtbeamError(
            f"{description.name} runs at {rate_hz:g} Hz; rtbeam takes 1 to {MAX_RATE_HZ} Hz. Resample it."
        )
    if len(description.channels) > MAX_CHANNELS:
        raise RtbeamError(
            f"{description.name} has {len(description.channels)} channels, and the limit is {MAX_CHANNELS}. Keep fewer."
        )


def _named(channels: tuple[Channel, ...], profile: Profile) -> list[Channel]:
    labels = [channel.label for channel in channels]
    if len(profile.labels) == len(channels) and not any(labels):
        labels = list(profile.labels)
    return [replace(c, label=label or f"Ch{n}") for n, (c, label) in enumerate(zip(channels, labels, strict=True), 1)]
