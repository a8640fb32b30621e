"""Confine LSL to this machine."""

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


def confine_lsl() -> None:
    """Keep this process's LSL queries on this machine. It works only before any other LSL call."""
    import pylsl

    pylsl.set_config_content(_LOCAL)
