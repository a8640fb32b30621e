"""Listens to the broker from a thread of its own. It never publishes."""

import asyncio
import logging
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import aiomqtt

from rtbeam.errors import RtbeamError
from rtbeam.monitor.notes import Note, read_note
from rtbeam.outputs.messages import Kind, check_bed
from rtbeam.outputs.mqtt_address import BrokerAddress

_KINDS: dict[str, Kind] = {"events": "alert", "status": "status", "alarms": "alarm", "foci": "foci"}
_RETRY_S = 0.5
_QUEUE_LIMIT = 20_000

logging.getLogger("mqtt").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Delivery:
    bed: str
    topic: str
    """What follows the bed's id, such as `alarms/rate`."""
    content: Note | RtbeamError | None
    """None when a retained message has been cleared."""
    retained: bool


class Subscriber:
    def __init__(self, address: BrokerAddress, bed: str | None) -> None:
        self.address = address
        self.connected = False
        self.problem: str | None = None
        """Why it is not connected; None while it is, and during the first try."""
        self.inbox: deque[Delivery] = deque(maxlen=_QUEUE_LIMIT)
        self._bed = bed
        # Windows' default loop cannot watch sockets.
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_exception_handler(lambda _loop, _context: None)
        self._task = self._loop.create_task(self._keep_listening())
        self._thread = threading.Thread(target=self._work, name="mqtt", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(1.0)

    def _work(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.close()

    async def _keep_listening(self) -> None:
        while True:
            try:
                async with self.address.client("monitor") as client:
                    await client.subscribe(f"rtbeam/{self._bed or '+'}/#", qos=1)
                    self.connected, self.problem = True, None
                    async for message in client.messages:
                        self._take(message)
            except aiomqtt.MqttError as error:
                self.problem = self.address.refusal(error) or f"No broker answers at {self.address}."
            self.connected = False
            await asyncio.sleep(_RETRY_S)

    def _take(self, message: aiomqtt.Message) -> None:
        root, bed, topic = [*message.topic.value.split("/", 2), "", ""][:3]
        kind = _KINDS.get(topic.partition("/")[0])
        if root != "rtbeam" or kind is None or self._bed not in (None, bed):
            return
        content: Note | RtbeamError | None
        try:
            check_bed(bed)
        except RtbeamError:
            return
        try:
            content = read_note(bytes(message.payload), kind, bed) if message.payload else None
        except RtbeamError as error:
            content = error
        self.inbox.append(Delivery(bed, topic, content, message.retain))
