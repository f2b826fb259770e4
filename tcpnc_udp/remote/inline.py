"""The session's packets in the login itself, where UDP does not get through. Each begins with its length."""

import asyncio
import contextvars
from collections.abc import Callable

from tcpnc_udp.coding.symbols import LENGTH_BYTES
from tcpnc_udp.config import Config
from tcpnc_udp.protocol.stream.multiplexer import TWO_WAY_VERSION, Multiplexer
from tcpnc_udp.remote.processes import Pipe
from tcpnc_udp.tunnel.session import Session

_PAYLOAD, _BATCH = 32 << 10, 2
_ROUND_TRIP = 0.2  # only sizes the streams' windows, and ssh's own is the narrower


class Inline:
    """The login loses and reorders nothing, so a packet counts as read once it is written."""

    def __init__(self, tunnel: Session, incoming: Pipe, outgoing: Pipe, config: Config, *, near: bool) -> None:
        self._tunnel, self._incoming, self._outgoing = tunnel, incoming, outgoing
        self._streams = Multiplexer(TWO_WAY_VERSION, config, lambda: _ROUND_TRIP, is_client=near)
        self._due = asyncio.Event()
        self.context = contextvars.copy_context()
        self.wake: Callable[[], None] = self._due.set
        self.on_turn: Callable[[], object] = lambda: None
        tunnel.begin(self, self._streams, lambda: "the login")

    def write_eof(self) -> None:
        self._outgoing.close()

    async def run(self) -> None:
        """Until the login ends."""
        sending = asyncio.create_task(self._send())
        error: OSError = ConnectionResetError("the login has ended")
        try:
            await self._receive()
        except OSError as failure:
            error = failure
        finally:
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)
            self._tunnel.end(error)

    async def _send(self) -> None:
        sent = 0
        while True:
            await self._due.wait()
            self._due.clear()
            self.on_turn()
            if self._streams.pending:
                packets = self._streams.symbols(_BATCH, _PAYLOAD)
                self._streams.on_decoded(sent := sent + len(packets))
                await self._outgoing.write(packets)
                self.wake()
                await asyncio.sleep(0)

    async def _receive(self) -> None:
        rest = b""
        while data := await self._incoming.read():
            rest, packets = rest + data, []
            while len(rest) >= (size := LENGTH_BYTES + int.from_bytes(rest[:LENGTH_BYTES])):
                packets.append(rest[:size])
                rest = rest[size:]
            self._streams.deliver(packets)
            self.on_turn()
            self.wake()
