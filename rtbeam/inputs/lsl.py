"""Confine LSL to this machine."""

from collections.abc import Callable

_LOCAL = """
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[ports]
IPv6 = disable
PortRange = 256
[log]
level = -3
"""


def confine_lsl(configure: Callable[[str], None] | None = None) -> None:
    """Keep this process's LSL queries on this machine. It works only before any other LSL call.

    mne-lsl has a liblsl of its own: to confine that, pass its `set_config_content`.
    """
    import pylsl

    (configure or pylsl.set_config_content)(_LOCAL)
