"""A live bed's condition, from what its run says and what its samples do. Either may be missing."""

import time
from dataclasses import dataclass, replace

from rtbeam.monitor.bed import Condition
from rtbeam.monitor.streams import Link
from rtbeam.monitor.subscriber import Subscriber
from rtbeam.monitor.words import span_text
from rtbeam.outputs.messages import Status

_LATE_S = 3.0
_MISSED_BEATS = 3


@dataclass(frozen=True)
class Beat:
    """A status, and when it was sent, on this machine's monotonic clock."""

    status: Status
    sent_at: float

    @property
    def current(self) -> bool:
        """Whether the run can be taken to be alive, and still as it said."""
        status = self.status
        return status.state != "offline" and time.monotonic() - self.sent_at < _MISSED_BEATS * status.heartbeat_s


def condition_of(bed: str, beat: Beat | None, link: Link | None, subscriber: Subscriber, searching: str) -> Condition:
    """`searching` says why a bed that is at work has no traces yet."""
    state, beating = beat.status.state if beat else None, beat is not None and beat.current
    working = Condition("Running", "good") if state == "running" else Condition("Adapting", "busy")
    if link and link.flowing and not (beating and state == "lost"):
        wall_s = None if link.newest_stamp is None else link.wall_s(link.newest_stamp)
        if wall_s is not None and (late_s := time.time() - wall_s) > _LATE_S:
            return Condition("Delayed", "fault", f"The newest sample is {span_text(late_s)} old.", moving=True)
        return working if beating else Condition("Receiving", "busy")
    started = link is not None and link.timeline.stop > 0
    since = f"The last sample came {span_text(time.monotonic() - link.heard_at)} ago. " if started and link else ""
    if state is None and not started:
        where = subscriber.problem or f"Start it with: rtbeam run --bed {bed}"
        return Condition("Waiting", "still", f"Nothing has been heard from {bed}. {where}")
    if state == "offline" or (not beating and subscriber.connected):
        return Condition("Offline", "fault", f"{since}rtbeam is not running on this bed, so nothing is detected.")
    if not beating and not started:
        return Condition("No contact", "fault", "The broker does not answer, so this bed's state is unknown.")
    if state == "waiting":
        return Condition("Waiting", "still", "rtbeam is waiting for the amplifier's stream.")
    if state == "lost" or started:
        return Condition("Signal lost", "fault", f"{since}Check the amplifier and the network.")
    return replace(working, why=searching)
