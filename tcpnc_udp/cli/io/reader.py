"""A channel's incoming stream, in pieces of chosen sizes."""

import collections

from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure


class Reader:
    """For a stream whose own contents say where it ends, so that any other end is a failure."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._chunks: collections.deque[bytes] = collections.deque()

    async def some(self, most: int) -> list[bytes]:
        """What has arrived, once there is any, up to `most` bytes."""
        if not self._chunks:
            self._chunks.extend(await self._channel.receive())
        if not self._chunks:
            raise ConnectionFailure(f"{self._channel.peer} ended its stream early")
        taken = []
        while self._chunks and most:
            if len(chunk := self._chunks.popleft()) > most:
                self._chunks.appendleft(chunk[most:])
            taken.append(chunk[:most])
            most -= len(taken[-1])
        return taken

    async def exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += b"".join(await self.some(size - len(data)))
        return data

    async def end(self) -> None:
        if self._chunks or await self._channel.receive():
            raise ConnectionFailure(f"{self._channel.peer} went on after the end of its stream")
