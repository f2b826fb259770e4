"""The `tcpnc` command."""

from tcpnc_udp.cli.entry import main, ssh_main

__all__ = ["main", "ssh_main"]
