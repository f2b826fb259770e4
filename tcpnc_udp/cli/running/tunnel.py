"""What `serve` and `forward` have in common."""

import asyncio
import contextlib
import gc
import resource
from collections.abc import Awaitable, Callable

from tcpnc_udp.cli.arguments.addresses import Address
from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.cli.display.notices import report_silence
from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.transfer import announce, run_transfer
from tcpnc_udp.tunnel import Service

_DESCRIPTORS = (1 << 20, 10240)  # to try where the hard limit is infinite: the usual ceilings of Linux and macOS


def run_tunnel(
    flags: Flags, address: Address, start: Callable[[], Awaitable[Service]], purpose: str, peer: Address | None = None
) -> None:
    """Run one end of a tunnel until a signal stops it. `peer` is the other end, if there is only one."""

    async def started() -> Service:
        relay = None if peer else flags.config.relay
        with failing_as(f"cannot listen at the relay {relay}") if relay else contextlib.nullcontext():
            return await start()

    async def service(monitor: Monitor) -> None:
        async with await started() as tunnel:
            announce(flags, tunnel.sockets, address, purpose)
            monitor.follow(tunnel.statistics)
            gc.freeze()  # or a burst of connections pauses for the collector to walk every loaded module
            try:
                if peer:
                    await report_silence(flags, peer, lambda: next(reversed(tunnel.statistics().values()), None))
                await asyncio.Future()
            finally:
                monitor.sample()  # while the connections are still there

    _raise_descriptor_limit()
    run_transfer(flags, service)


def _raise_descriptor_limit() -> None:
    """Each tunnelled connection takes a descriptor, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _DESCRIPTORS if hard == resource.RLIM_INFINITY else [hard]:
        with contextlib.suppress(OSError, ValueError):
            if 0 <= soft < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return
