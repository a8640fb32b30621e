"""Sends one bed's messages to the broker, from a thread of its own. No method but `close` ever waits."""

import asyncio
import subprocess
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import aiomqtt

from rtbeam.errors import RtbeamError
from rtbeam.outputs.broker import start_broker
from rtbeam.outputs.messages import Message, Sender, Status, encode
from rtbeam.outputs.mqtt_address import BrokerAddress
from rtbeam.outputs.mqtt_claim import claim, read_status, taken

HEARTBEAT_S = 1.0
QUEUE_LIMIT = 10_000
_RETRY_S = 0.5
_EMBEDDED_START_S = 10.0
_UNHEARD_BEATS = 5
_RIVAL_S = 3 * HEARTBEAT_S


class Publisher:
    """Alerts and alarms wait in one bounded queue and arrive in order. Of `status` and `foci` the latest counts."""

    def __init__(self, address: BrokerAddress, sender: Sender, queue_limit: int = QUEUE_LIMIT) -> None:
        self.address = address
        self.settled = threading.Event()
        """Set once it is known whether the bed is free, or that the broker cannot tell for now."""
        self.failure: RtbeamError | None = None
        """Why this run must not start: the bed is taken, or the login or the certificate was refused."""
        self.connected = False
        self.n_dropped = 0
        """Alerts that were pushed out of a full queue."""
        self._sender = sender
        self._own_runs = {sender.run}
        self._queue_limit = queue_limit
        self._lock = threading.Lock()
        self._queue: deque[tuple[str, str]] = deque()
        self._retained: dict[str, str] = {}
        self._changed: set[str] = set()
        self._fault: str | None = None
        self._claimed = self._closing = False
        self._unheard = 0
        self._rival_until = 0.0
        self._broker: subprocess.Popen[bytes] | None = None
        self._started_at = self._embed_at = time.monotonic()
        # Windows' default loop cannot watch sockets.
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_default_executor(_DaemonThreads())
        self._loop.set_exception_handler(lambda _loop, _context: None)
        self._more_queued, self._more_changed = asyncio.Event(), asyncio.Event()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._work, name="mqtt", daemon=True)
        self._thread.start()

    def __repr__(self) -> str:
        return f"<Publisher {self.address} {'connected' if self.connected else 'not connected'}>"

    @property
    def n_queued(self) -> int:
        """Alerts that the broker has not yet acknowledged."""
        with self._lock:
            return sum(topic.startswith("events/") for topic, _ in self._queue)

    @property
    def problem(self) -> str | None:
        """Why messages are not getting through, or cannot be trusted, if that is so."""
        if self._fault:
            return self._fault
        if self._task.done() and not (self._closing or self.failure):
            return "Sending to the broker has failed for good. Start the run again."
        bed = self._sender.bed
        if self._unheard > _UNHEARD_BEATS:
            return (
                f"The broker at {self.address} does not pass messages on. Let this user read and write rtbeam/{bed}/#."
            )
        if time.monotonic() < self._rival_until:
            return f"Another run also publishes as bed '{bed}'. Stop one of them, or give it another --bed."
        return None

    def set_sender(self, sender: Sender) -> None:
        """Follow a change of source or run id. The last will is renewed to match."""
        self._own_runs.add(sender.run)
        self._sender = sender
        self._wake()

    def alert(self, message: Message) -> None:
        self._enqueue(f"events/{message['type']}", encode(message))

    def alarm(self, message: Message) -> None:
        self._enqueue(f"alarms/{message['kind']}", encode(message))

    def retain(self, topic: str, message: Message) -> None:
        payload = encode(message)
        with self._lock:
            self._retained[topic] = payload
            self._changed.add(topic)
        self._wake()

    def close(self, timeout_s: float) -> None:
        """Send what is left, for as long as allowed, and then the `offline` status."""
        self._closing = True
        self._wake()
        if self.n_queued or (self._claimed and not self._fault):
            self._thread.join(timeout_s)
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)

    def _enqueue(self, topic: str, payload: str) -> None:
        with self._lock:
            if topic.startswith("alarms/"):
                self._retained[topic] = payload
            self._queue.append((topic, payload))
            if len(self._queue) > self._queue_limit:
                # The first is on its way; the next is the oldest that can be spared.
                dropped, _ = self._queue[1]
                del self._queue[1]
                if dropped in self._retained:
                    self._changed.add(dropped)
                else:
                    self.n_dropped += 1
        self._wake()

    def _wake(self) -> None:
        with suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(self._more_queued.set)
            self._loop.call_soon_threadsafe(self._more_changed.set)

    def _work(self) -> None:
        # The runner ends aiomqtt's own tasks before it closes the loop.
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._task]))

    async def _keep_connected(self) -> None:
        while True:
            try:
                if not self._claimed:
                    await self._claim()
                if await self._serve():
                    return
                continue
            except* RtbeamError as errors:
                self.failure = RtbeamError(str(errors.exceptions[0]))
            except* (aiomqtt.MqttError, OSError) as errors:
                self._note_fault(errors.exceptions[0])
            finally:
                self.connected = False
            self.settled.set()
            if self.failure:
                return
            await asyncio.sleep(_RETRY_S if self._fault else 0.1)

    def _note_fault(self, error: Exception) -> None:
        refusal = self.address.refusal(error)
        if refusal and not self.settled.is_set():
            self.failure = RtbeamError(refusal)
        if self.address.may_embed and not refusal and not self._closing:
            self._embed()
            if not self._claimed and time.monotonic() < self._started_at + _EMBEDDED_START_S:
                return
        self._fault = refusal or (
            f"The broker at {self.address} does not answer ({error}). Alerts wait here, and are sent when it is back."
        )

    def _embed(self) -> None:
        """Start the embedded broker, but not over and over while some other program holds its port."""
        if (self._broker is None or self._broker.poll() is not None) and time.monotonic() >= self._embed_at:
            self._embed_at = time.monotonic() + _EMBEDDED_START_S
            with suppress(OSError):
                self._broker = start_broker(self.address.port)

    async def _claim(self) -> None:
        # Without a will: if this run is refused, it must not mark the live one offline.
        async with _connection(self.address.client("run")) as client:
            try:
                stale = await claim(client, self._sender.bed)
            except RtbeamError:
                # A run that has long gone on without a broker is not stopped for this; `problem` tells of the rival.
                if not self._fault:
                    raise taken(self._sender.bed) from None
                stale = []
        for alarm in stale:
            if f"alarms/{alarm.kind}" not in self._retained:
                self.alarm(self._sender.alarm(replace(alarm, active=False, message="A new run has begun.")))
        self._claimed = True
        self.settled.set()

    async def _serve(self) -> bool:
        """Publish over one connection. Return True when closed, and False when the will needs renewing."""
        sender = self._sender
        will = aiomqtt.Will(f"rtbeam/{sender.bed}/status", self._offline(), qos=1, retain=True)
        async with _connection(self.address.client("run", will)) as client, asyncio.TaskGroup() as group:
            await client.subscribe(will.topic)
            self.connected, self._fault, self._unheard, self._embed_at = True, None, 0, 0.0
            with self._lock:
                # A restarted broker has forgotten them. An alarm that is still queued will come in its turn.
                self._changed = self._retained.keys() - {topic for topic, _ in self._queue}
            listener = group.create_task(self._listen(client))
            await asyncio.wait(
                [group.create_task(send(client, sender)) for send in (self._send_queued, self._send_changed)]
            )
            if finished := self._closing and sender is self._sender and not self._queue:
                await client.publish(will.topic, self._offline(), qos=1, retain=True)
            listener.cancel()
        return finished

    def _offline(self) -> str:
        return encode(self._sender.status(Status(state="offline", heartbeat_s=HEARTBEAT_S)))

    async def _send_queued(self, client: aiomqtt.Client, sender: Sender) -> None:
        while sender is self._sender and (self._queue or not self._closing):
            self._more_queued.clear()
            if not self._queue:
                await self._more_queued.wait()
                continue
            # It leaves the queue only once acknowledged, so a broken connection loses nothing.
            topic, payload = self._queue[0]
            await client.publish(f"rtbeam/{sender.bed}/{topic}", payload, qos=1, retain=topic in self._retained)
            with self._lock:
                self._queue.popleft()

    async def _send_changed(self, client: aiomqtt.Client, sender: Sender) -> None:
        while sender is self._sender and (self._changed or not self._closing):
            self._more_changed.clear()
            with self._lock:
                topics, self._changed = self._changed, set()
            if not topics:
                await self._more_changed.wait()
            for topic in topics:
                self._unheard += topic == "status"
                await client.publish(f"rtbeam/{sender.bed}/{topic}", self._retained[topic], qos=1, retain=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        """Read this bed's status back: MQTT 3.1.1 acknowledges even what the broker's access rules throw away."""
        async for message in client.messages:
            if not message.retain and (status := read_status(message, self._sender.bed)):
                if status["state"] == "offline":
                    continue
                if status.get("run") in self._own_runs:
                    self._unheard = 0
                else:
                    self._rival_until = time.monotonic() + _RIVAL_S


@asynccontextmanager
async def _connection(client: aiomqtt.Client) -> AsyncIterator[aiomqtt.Client]:
    """As `async with client`, but it also hangs up a connection that was never answered, and never waits long."""
    try:
        yield await client.__aenter__()
    except asyncio.CancelledError:
        raise  # Not hanging up makes the broker send the last will.
    except BaseException:
        await _hang_up(client)
        raise
    await _hang_up(client)


async def _hang_up(client: aiomqtt.Client) -> None:
    with suppress(aiomqtt.MqttError, TimeoutError):
        async with asyncio.timeout(0.3):
            await client.__aexit__(None, None, None)


class _DaemonThreads(ThreadPoolExecutor):
    """Runs aiomqtt's blocking connect. Python joins a pool's threads at exit, so a dead network would delay Ctrl-C."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def call() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except Exception as error:
                    future.set_exception(error)

        threading.Thread(target=call, name="mqtt-connect", daemon=True).start()
        return future
