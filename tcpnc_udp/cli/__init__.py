"""The `tcpnc` command."""

from tcpnc_udp.cli.entry import main

__all__ = ["main"]
