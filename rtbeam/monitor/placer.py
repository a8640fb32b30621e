"""Alerts and markers that wait for their samples, to be given a place on the axis of the traces."""

from collections import deque
from collections.abc import Iterator

from rtbeam.monitor.bed import Alert, Bed
from rtbeam.monitor.excerpt import HALF_SPAN_S, cut
from rtbeam.monitor.streams import Link

_LONGEST_WAIT_S = 60.0
"""A stamp further ahead of the newest sample than this is of another clock."""
_MOST_WAITING = 500


class Placer:
    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=_MOST_WAITING)
        self.markers: deque[tuple[float, str]] = deque(maxlen=_MOST_WAITING)
        """Stamp and text."""

    def place(self, link: Link, bed: Bed) -> None:
        """Place what has its samples now, and cut an alert's excerpt once all of it has come."""
        if link.newest_stamp is None:
            return
        bed.markers.extend(self._placed_markers(link))
        for alert in list(self.alerts):
            stamp = alert.event.lsl_time or 0.0
            if alert.at_s is None:
                alert.at_s = _place_s(link, stamp)
            if alert.at_s is None:
                if not _is_to_come(link, stamp):
                    self.alerts.remove(alert)
            elif link.signals.stop_s > alert.at_s + HALF_SPAN_S[alert.event.type] or not link.flowing:
                alert.excerpt = cut(link.signals, alert.event, alert.at_s, bed.bad, bed.notches_hz)
                self.alerts.remove(alert)
                return  # One a frame keeps the traces smooth.

    def _placed_markers(self, link: Link) -> Iterator[tuple[float, str]]:
        while self.markers and not _is_to_come(link, self.markers[0][0]):
            stamp, text = self.markers.popleft()
            if (at_s := _place_s(link, stamp)) is not None:
                yield at_s, text


def _place_s(link: Link, stamp: float) -> float | None:
    index = link.timeline.index_at(stamp)
    return None if index is None else index / link.timeline.rate_hz


def _is_to_come(link: Link, stamp: float) -> bool:
    newest = link.newest_stamp
    return newest is not None and newest < stamp < newest + _LONGEST_WAIT_S
