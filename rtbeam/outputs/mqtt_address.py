"""Where the MQTT broker is, and how to log in to it.

Secrets come from the environment or a file, never from the command line, which every user of a machine can read.
"""

import logging
import os
import secrets
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from rtbeam.errors import RtbeamError
from rtbeam.textfile import read_text

if TYPE_CHECKING:
    import aiomqtt

LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S = 10
_TIMEOUT_S = 5.0
_EXAMPLE = "Write it as mqtt://HOST[:PORT], or mqtts://USER@HOST[:PORT] for TLS."

# Its users say what is wrong in their own words; the library's lines would tear the terminal's display.
logging.getLogger("mqtt").addHandler(logging.NullHandler())


@dataclass(frozen=True, kw_only=True)
class BrokerAddress:
    """One broker. Neither `str` nor `repr` shows the password."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    may_embed: bool = False
    """No broker was named, so a run starts the embedded one here if none answers."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def client(self, role: str, will: "aiomqtt.Will | None" = None) -> "aiomqtt.Client":
        """A client for one connection. Call it on a running selector loop."""
        import aiomqtt

        return aiomqtt.Client(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            # A broker drops the older of two clients with one id, so no id is used twice.
            identifier=client_prefix(role) + secrets.token_hex(6),
            will=will,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def refusal(self, error: Exception) -> str | None:
        """The line for a connection error that trying again will not mend; None for any other."""
        text = str(error).lower()
        if "not authorized" in text or "bad user name" in text:
            who = f"user '{self.username}'" if self.username else "a client without a user name"
            return (
                f"The broker at {self} refused {who}. Name the user as in --mqtt mqtt://USER@HOST, and put the "
                "password in RTBEAM_MQTT_PASSWORD or in the file named by RTBEAM_MQTT_PASSWORD_FILE."
            )
        if "certificate verify failed" in text:
            why = text.partition("certificate verify failed:")[2].partition("(_ssl")[0].strip(" .")
            return (
                f"The certificate of the broker at {self} is not trusted ({why}). Use the host name on the "
                "certificate, and name its authority's certificate file in RTBEAM_MQTT_CA_FILE."
            )
        return None


def client_prefix(role: str) -> str:
    """How the ids of clients with this role ("run", "monitor") begin."""
    return f"rtbeam-{role}-"


def parse_broker(url: str | None) -> BrokerAddress:
    """The broker that `--mqtt` names, or this machine's if it names none."""
    if url is None:
        return BrokerAddress(host=LOOPBACK, port=_local_port(), may_embed=True)
    # No message repeats the URL: a mistyped one may hold a password.
    login, _, _ = url.split("://", 1)[-1].rpartition("@")
    if ":" in login:
        raise RtbeamError(
            "--mqtt holds a password, which other users could read in the process list. Leave it out, and put it in "
            "RTBEAM_MQTT_PASSWORD or in the file named by RTBEAM_MQTT_PASSWORD_FILE."
        )
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise RtbeamError(f"--mqtt has a bad host or port. {_EXAMPLE}") from None
    extra = parts.path.strip("/") or parts.query or parts.fragment
    if parts.scheme not in _DEFAULT_PORTS or not host or " " in host or port == 0 or extra:
        raise RtbeamError(f"--mqtt is not a broker's address. {_EXAMPLE}")
    return BrokerAddress(
        host=host,
        port=port or _DEFAULT_PORTS[parts.scheme],
        username=unquote(parts.username) if parts.username else None,
        password=_password() if parts.username else None,
        tls=_tls_context() if parts.scheme == "mqtts" else None,
    )


def _local_port() -> int:
    text = os.environ.get("RTBEAM_MQTT_PORT") or str(_DEFAULT_PORTS["mqtt"])
    if not (text.isdecimal() and len(text) <= 5 and 0 < int(text) < 65536):
        raise RtbeamError(f"RTBEAM_MQTT_PORT is '{text}'. Set it to a port from 1 to 65535, or unset it.")
    return int(text)


def _password() -> str | None:
    if path := os.environ.get("RTBEAM_MQTT_PASSWORD_FILE"):
        return read_text(Path(path)).rstrip("\r\n")
    return os.environ.get("RTBEAM_MQTT_PASSWORD")


def _tls_context() -> ssl.SSLContext:
    path = os.environ.get("RTBEAM_MQTT_CA_FILE") or None
    try:
        return ssl.create_default_context(cafile=path)
    except OSError:
        raise RtbeamError(
            f"RTBEAM_MQTT_CA_FILE names {path}, which is missing or holds no certificate. Name a PEM file."
        ) from None
