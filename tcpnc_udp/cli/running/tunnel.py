"""What `serve` and `forward` have in common."""

import asyncio
from collections.abc import Awaitable, Callable

from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.transfer import announce, run_transfer
from tcpnc_udp.tunnel import Service


def run_tunnel(flags: Flags, address: Address, start: Callable[[], Awaitable[Service]]) -> None:
    """Run one end of a tunnel until a signal stops it."""

    async def service(monitor: Monitor) -> None:
        async with await start() as tunnel:
            announce(tunnel.sockets, address)
            monitor.follow(tunnel.statistics)
            try:
                await asyncio.Future()
            finally:
                monitor.sample()  # while the connections are still there

    run_transfer(flags, service)
