"""What a run asks the broker before it publishes: is this bed taken, and what did earlier runs leave behind?"""

import asyncio
from contextlib import suppress

import aiomqtt

from rtbeam.errors import RtbeamError
from rtbeam.events import Alarm
from rtbeam.outputs.messages import Message, decode, to_alarm

_MISSED_BEATS = 3
_LONGEST_WAIT_S = 10.0


def taken(bed: str) -> RtbeamError:
    return RtbeamError(f"Bed '{bed}' is already live in another run. Stop that run, or choose another id with --bed.")


def read_status(message: aiomqtt.Message, bed: str) -> Message | None:
    """The message's content, if it is a status of this bed."""
    if message.topic.value == f"rtbeam/{bed}/status":
        with suppress(RtbeamError):
            status = decode(message.payload, "status")
            if isinstance(status.get("heartbeat_s"), int | float) and "state" in status:
                return status
    return None


async def claim(client: aiomqtt.Client, bed: str) -> list[Alarm]:
    """Return the alarms that an earlier run left active. Raise RtbeamError if a run is beating as this bed."""
    alarms = f"rtbeam/{bed}/alarms/+"
    await client.subscribe([(f"rtbeam/{bed}/status", 0), (alarms, 0)])
    # A broker answers in order, so once this is acknowledged every retained message is here.
    await client.unsubscribe(alarms)
    stale: dict[str, Alarm] = {}
    wait_s = 0.0
    for _ in range(len(client.messages)):
        message = await anext(client.messages)
        if status := read_status(message, bed):
            wait_s = 0.0 if status["state"] == "offline" else _MISSED_BEATS * status["heartbeat_s"]
        elif message.topic.matches(alarms):
            with suppress(RtbeamError):
                alarm = to_alarm(decode(message.payload, "alarm"))
                if alarm.active and message.topic.value == f"rtbeam/{bed}/alarms/{alarm.kind}":
                    stale[alarm.kind] = alarm
    if wait_s > 0:
        # A retained status may be all that is left of a run that lost power. Only a fresh beat shows life.
        with suppress(TimeoutError):
            async with asyncio.timeout(min(wait_s, _LONGEST_WAIT_S)):
                async for message in client.messages:
                    if not message.retain and (status := read_status(message, bed)):
                        if status["state"] != "offline":
                            raise taken(bed)
                        break
    return list(stale.values())
