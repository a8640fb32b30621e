"""The embedded MQTT broker.

It is a process of its own, so that it outlives the run that started it: last wills fire, and other beds carry on.
"""

import asyncio
import logging
import math
import subprocess
import sys
import time

from rtbeam.outputs.mqtt_address import LOOPBACK, client_prefix

_SILENT_S = 20.0
"""How long it waits for a run's heartbeat, the first one too."""
_LINGER_S = 3.0
"""How long it stays after the last run, for subscribers to hear the last will."""


def start_broker(port: int) -> "subprocess.Popen[bytes]":
    """Start the broker on 127.0.0.1. If another has taken the port meanwhile, it exits quietly."""
    return subprocess.Popen(
        # -P: a file in the working folder must not be imported in place of a module.
        [sys.executable, "-P", "-m", "rtbeam.outputs.broker", str(port)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        # Ctrl-C in the run's terminal must not reach it: the first is for POSIX, the second for Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


async def _serve(port: int) -> None:
    from amqtt.broker import Broker

    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    leave_at, heard_at, beats = math.inf, time.monotonic(), set[bytes]()
    while time.monotonic() < min(leave_at, heard_at + _SILENT_S):
        await asyncio.sleep(0.1)
        # amqtt can list a killed run as connected for ever, so its heartbeat must be heard as well.
        before, beats = beats, {bytes(message.data) for message in broker.retained_messages.values()}
        if beats != before:
            heard_at = time.monotonic()
        # A closed session is listed for up to a second more, so even a brief run is seen.
        if any(client_id.startswith(client_prefix("run")) for client_id in broker.sessions):
            leave_at = time.monotonic() + _LINGER_S


if __name__ == "__main__":
    logging.disable()
    # Not asyncio.run, which would wait for subscribers to leave: ending the process closes their sockets.
    asyncio.new_event_loop().run_until_complete(_serve(int(sys.argv[1])))
