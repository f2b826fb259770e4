"""Stream bytes waiting for the network or for the reader."""

from collections import deque

SMALL = 4096  # chunks below this are merged, so that their overhead stays in proportion to their bytes


class ByteQueue:
    def __init__(self) -> None:
        self.size = 0
        self._chunks: deque[bytes | memoryview] = deque()

    def add(self, data: bytes) -> None:
        self.size += len(data)
        if self._chunks and len(self._chunks[-1]) + len(data) < SMALL:
            self._chunks[-1] = b"".join((self._chunks[-1], data))
        elif data:
            self._chunks.append(data)

    def take(self, limit: int) -> bytes:
        parts: list[bytes | memoryview] = []
        wanted = min(limit, self.size)
        self.size -= wanted
        while wanted:
            chunk = self._chunks.popleft()
            if len(chunk) > wanted:
                view = memoryview(chunk)
                chunk = view[:wanted]
                self._chunks.appendleft(view[wanted:])
            parts.append(chunk)
            wanted -= len(chunk)
        return b"".join(parts)

    def clear(self) -> None:
        self.size = 0
        self._chunks.clear()
