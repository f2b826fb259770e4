"""A plain tcpnc connection joined to a TCP connection, byte for byte."""

import asyncio
from typing import cast

from tcpnc_udp.tunnel import tcp


class Half(asyncio.Protocol):
    """The protocol of one of the two connections. Whatever happens to it is passed to the other."""

    other: "Half"

    def __init__(self, open_halves: set["Half"]) -> None:
        self._open_halves = open_halves
        self._transport: asyncio.Transport | None = None
        self._eof = False
        self._broken = False

    @classmethod
    def pair(cls, open_halves: set["Half"]) -> tuple["Half", "Half"]:
        near, far = cls(open_halves), cls(open_halves)
        near.other, far.other = far, near
        return near, far

    def reset(self) -> None:
        for half in self, self.other:
            half._broken = True
            if half._transport is not None:
                tcp.reset(half._transport)

    @property
    def _outlet(self) -> asyncio.Transport | None:
        transport = self.other._transport
        return None if transport is None or transport.is_closing() else transport

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._open_halves.add(self)
        tcp.guard(self._transport)
        if self._broken:
            self.reset()
        elif self._outlet is None:
            self._transport.pause_reading()
        else:
            self._outlet.resume_reading()

    def data_received(self, data: bytes) -> None:
        if self._outlet is not None:
            self._outlet.write(data)

    def eof_received(self) -> bool:
        self._eof = True
        if (outlet := self._outlet) is None or not tcp.half_close(outlet):
            self.reset()
        elif self.other._eof:
            tcp.close(outlet)
            tcp.close(cast(asyncio.Transport, self._transport))
        return True

    def pause_writing(self) -> None:
        if self._outlet is not None and not self.other._eof:
            self._outlet.pause_reading()

    def resume_writing(self) -> None:
        if self._outlet is not None and not self.other._eof:
            self._outlet.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._open_halves.discard(self)
        if exc is not None or not (self._eof and self.other._eof):
            self.reset()
