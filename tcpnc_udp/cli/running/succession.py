"""Letting a new `send` take the place of one that has vanished, without a wait for the idle timeout."""

import asyncio
from collections.abc import Awaitable, Callable

from tcpnc_udp.cli.display import logs
from tcpnc_udp.cli.exchanges import resume
from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure


async def until_one_is_through(accepted: asyncio.Queue[Channel], receive: Callable[[Channel], Awaitable[None]]) -> None:
    """`receive` is never cancelled for a successor, so none of its writes is under way when the next call begins."""
    channel = await accepted.get()
    while True:
        successor = asyncio.create_task(_replace(channel, accepted))
        try:
            return await receive(channel)
        except ConnectionFailure:
            if not successor.done():
                raise
            channel = successor.result()
        finally:
            successor.cancel()


async def _replace(channel: Channel, accepted: asyncio.Queue[Channel]) -> Channel:
    """Reset `channel` for the first newcomer that can resume, and that finds it silent. Others are refused."""
    while True:
        newcomer = await accepted.get()
        if resume.agreed(newcomer) and not await channel.transport.answers():
            logs.warning(f"{channel.peer} no longer answers, so {newcomer.peer} takes its place")
            channel.transport.abort()
            return newcomer
        logs.warning(f"refused {newcomer.peer}, because {channel.peer} is sending")
        newcomer.transport.abort()
