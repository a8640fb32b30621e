"""What has to be read from across the room: the bed, its state, its event rates and its alarms."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QWidget

from rtbeam.events import EventType
from rtbeam.monitor import theme
from rtbeam.monitor.bed import Bed, Ringing
from rtbeam.monitor.theme import Align, Text, button, column, row
from rtbeam.monitor.words import sentence

_STATES = {
    "good": ("●", theme.GOOD),
    "busy": ("◐", theme.TEXT),
    "fault": ("■", theme.TECHNICAL),
    "still": ("○", theme.MUTED),
}
_PLURALS: dict[EventType, str] = {"spike": "Spikes", "ripple": "Ripples", "gamma": "Gamma"}
_ALARM_ROWS = 2


def _restyle(widget: QWidget, style: str) -> None:
    if widget.styleSheet() != style:  # Setting one is slow, even the same one.
        widget.setStyleSheet(style)


class Badge(Text):
    """Where the signal comes from. It says LIVE only of a patient, and only while samples flow."""

    def refresh(self, bed: Bed, *, paused: bool = False, brief: bool = False) -> None:
        speed = "" if bed.speed == 1 else f" at {bed.speed:g}×"
        words = {
            "demo": ("DEMO", "simulated patient"),
            "replay": (f"REPLAY{speed}", "not a patient"),
            "file": ("REVIEW", "not live"),
        }
        if bed.source in words:
            text, colour = " · ".join(words[bed.source][: 1 if brief else 2]), theme.NOT_LIVE
        elif bed.condition().level in ("good", "busy") and not paused:
            text, colour = "LIVE", theme.GOOD
        else:
            text, colour = "NOT LIVE", theme.MUTED
        self.put(text)
        _restyle(
            self,
            f"background: {colour}; color: {theme.BACKGROUND}; font-weight: bold; border-radius: 4px; padding: 3px 8px",
        )


class State(Text):
    def refresh(self, bed: Bed) -> None:
        condition = bed.condition()
        sign, colour = _STATES[condition.level]
        self.put(f"{sign} {condition.words}", colour)


class Numbers(QWidget):
    """The count of each kind of event: in the last minute, or in a whole recording."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self.cells = {
            kind: (Text(role=role), Text(name, "title"), Text(role="caption")) for kind, name in _PLURALS.items()
        }
        self._boxes = {kind: QWidget() for kind in _PLURALS}
        for kind, (figure, name, unit) in self.cells.items():
            figure.setAlignment(Align.AlignRight | Align.AlignVCenter)
            self._boxes[kind].setLayout(row(figure, column(None, name, unit, None, gap=0), gap=7))
        self.setLayout(row(*self._boxes.values(), gap=22))

    def refresh(self, bed: Bed) -> None:
        numbers = bed.numbers()
        for kind, (figure, _, unit) in self.cells.items():
            self._boxes[kind].setVisible(kind in numbers)
            figure.put("–" if (number := numbers.get(kind)) is None else f"{number:.0f}")
            unit.put("in all" if bed.source == "file" else "last minute")


class Header(QWidget):
    def __init__(self, bed: Bed, back: Callable[[], None]) -> None:
        super().__init__()
        self._bed = bed
        self.badge, self.state, self.numbers = Badge(), State(role="large"), Numbers("huge")
        self.facts = [(Text(role="caption"), Text(role="value", elide=True)) for _ in bed.facts()]
        self.back = button("← Ward", "All beds (W)", back)
        layout = row(
            self.back,
            Text(bed.name, "large", elide=True),
            column(None, self.badge, None),
            self.state,
            None,
            row(*(column(None, *fact, None, gap=0) for fact in self.facts), gap=24),
            None,
            self.numbers,
            gap=18,
        )
        layout.setContentsMargins(4, 0, 8, 0)
        self.setLayout(layout)
        self.back.hide()

    def flag_others(self, n_ringing: int, n_beds: int) -> None:
        """Offer the way back to the ward if there is one, and say how many other beds need someone."""
        self.back.setVisible(n_beds > 1)
        self.back.setText(f"← Ward: {n_ringing} in alarm" if n_ringing else "← Ward")
        _restyle(
            self.back, f"background: {theme.TEXT}; color: {theme.BACKGROUND}; font-weight: bold" if n_ringing else ""
        )

    def refresh(self, *, paused: bool) -> None:
        self.badge.refresh(self._bed, paused=paused)
        self.state.refresh(self._bed)
        self.numbers.refresh(self._bed)
        for (name, value), fact in zip(self.facts, self._bed.facts(), strict=True):
            name.put(fact.name)
            value.put(fact.value, theme.TECHNICAL if fact.fault else "")


class AlarmLine(QFrame):
    """The patient's alarms are solid amber, with a triangle; the equipment's are outlined in cyan, with a square."""

    def __init__(self, role: str) -> None:
        super().__init__()
        self.setObjectName("alarm")
        self.kind, self.message = Text(role=role), Text(role=role)
        self.message.setWordWrap(True)
        self.message.setMinimumWidth(1)  # Or one long word would widen the window.
        layout = row(self.kind, (self.message, 1), gap=12)
        layout.setContentsMargins(10, 3, 10, 3)
        self.setLayout(layout)

    def refresh(self, ringing: Ringing, n_more: int = 0) -> None:
        alarm, patient = ringing.alarm, ringing.alarm.category == "physiological"
        colour = theme.PHYSIOLOGICAL if patient else theme.TECHNICAL
        if ringing.acknowledged:
            fill, edge, ink = theme.PANEL, theme.PANEL, colour
        else:
            fill, edge, ink = (colour, colour, theme.BACKGROUND) if patient else ("#0c2733", colour, colour)
        _restyle(self, f"#alarm {{ background: {fill}; border: 2px solid {edge}; border-radius: 6px }}")
        self.kind.put(("▲ PATIENT" if patient else "■ TECHNICAL") + (f" +{n_more}" if n_more else ""), ink)
        message = sentence(alarm.message)
        self.message.put(
            f"✓ {message}" if ringing.acknowledged else message, theme.MUTED if ringing.acknowledged else ink
        )


class AlarmBar(QWidget):
    """Two alarms at a time. When there are more, the second place shows the others in turn."""

    def __init__(self, bed: Bed) -> None:
        super().__init__()
        self._bed = bed
        self.lines = [AlarmLine("value") for _ in range(_ALARM_ROWS)]
        self.button = button("Acknowledge", "Quieten these alarms on this screen (Enter)", bed.acknowledge)
        self.setLayout(row((column(*self.lines, gap=4), 1), self.button))

    def refresh(self, now_s: float) -> None:
        alarms = self._bed.loudest()
        shown, n_more = alarms[:1], max(len(alarms) - _ALARM_ROWS, 0)
        if len(alarms) > 1:
            shown.append(alarms[1 + int(now_s / 4) % (len(alarms) - 1)])
        self.setVisible(bool(shown))
        self.button.setEnabled(any(not each.acknowledged for each in alarms))
        for index, line in enumerate(self.lines):
            line.setVisible(index < len(shown))
            if index < len(shown):
                line.refresh(shown[index], n_more if index else 0)
