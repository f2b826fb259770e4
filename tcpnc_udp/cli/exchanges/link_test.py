"""The two ends of a link test. docs/applications.md specifies the exchange.

The receiver keeps the time and the count, so the figures are of bytes delivered, not of bytes sent.
"""

import asyncio
import contextlib
import json
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from tcpnc_udp.cli.io.channel import Channel, ConnectionFailure
from tcpnc_udp.cli.running.tasks import first

VERSION = 1
MAX_SECONDS = 3600
_NAME = "tcpnc-perf"
_GREETING_SECONDS = 30
_MAX_LINE = 4096
_FILLER = bytes(128 << 10)


class Report(NamedTuple):
    """Totals since the first byte arrived."""

    seconds: float
    delivered: int


class LinkTest:
    def __init__(self, channel: Channel, on_report: Callable[[Report], None]) -> None:
        self.sending = False
        self._channel, self._on_report = channel, on_report
        self._unread = b""

    async def request(self, seconds: float, *, reverse: bool) -> None:
        await self._write({_NAME: VERSION, "seconds": seconds, "reverse": reverse})
        if error := (await self._greeting()).get("error"):
            raise self._fault(f"refused the test: {error!r}")
        await self._run(seconds, sending=not reverse)

    async def answer(self) -> None:
        request = await self._greeting()
        seconds, reverse = request.get("seconds", 0), request.get("reverse")
        if request[_NAME] != VERSION:
            error = f"only version {VERSION} is spoken here"
        elif not (_within(seconds, MAX_SECONDS) and seconds and isinstance(reverse, bool)):
            error = f"a test needs a direction and lasts at most {MAX_SECONDS} s"
        else:
            await self._write({_NAME: VERSION})
            await self._run(seconds, sending=reverse)
            return
        await self._write({_NAME: VERSION, "error": error})
        await self._channel.linger()
        raise self._fault(f"was refused: {error}")

    async def _run(self, seconds: float, *, sending: bool) -> None:
        self.sending = sending
        await (first(self._flood(), self._take_reports()) if sending else self._measure(seconds))

    async def _flood(self) -> None:
        while True:
            await self._channel.send(_FILLER)

    async def _take_reports(self) -> None:
        while True:
            message = await self._read()
            seconds, delivered = message.get("seconds", -1), message.get("delivered", -1)
            if not (_within(seconds, 1 << 32) and _within(delivered, 1 << 63)):
                raise self._fault("sent a report that makes no sense")
            self._on_report(Report(seconds, delivered))
            if message.get("last"):
                return

    async def _measure(self, seconds: float) -> None:
        if not self._unread:
            await self._receive()
        began, before = time.monotonic(), self._channel.bytes_received

        async def discard() -> None:
            while True:
                await self._receive()

        async def report() -> None:
            for tick in range(1, math.ceil(seconds) + 1):
                await asyncio.sleep(began + min(tick, seconds) - time.monotonic())
                totals = Report(round(time.monotonic() - began, 6), self._channel.bytes_received - before)
                self._on_report(totals)
                await self._write(totals._asdict() | {"last": tick >= seconds})

        await first(report(), discard())

    async def finish(self) -> None:
        """The sender resets the connection on the last report: what it has queued could take long to drain."""
        if not self.sending:
            with contextlib.suppress(ConnectionFailure, TimeoutError):
                async with asyncio.timeout(self._channel.patience()):
                    await self._channel.download(None)

    async def _greeting(self) -> dict[str, Any]:
        try:
            message = await asyncio.wait_for(self._read(), _GREETING_SECONDS)
        except TimeoutError:
            message = {}
        if _NAME not in message:
            raise self._fault("is not a tcpnc perf")
        return message

    async def _read(self) -> dict[str, Any]:
        while b"\n" not in self._unread and len(self._unread) <= _MAX_LINE:
            self._unread += b"".join(await self._receive())
        line, _, self._unread = self._unread.partition(b"\n")
        with contextlib.suppress(ValueError, RecursionError):
            if len(line) <= _MAX_LINE and isinstance(message := json.loads(line), dict):
                return message
        raise self._fault("is not a tcpnc perf")

    async def _receive(self) -> list[bytes]:
        if not (chunks := await self._channel.receive()):
            raise self._fault("ended its stream early; is it a tcpnc perf?")
        return chunks

    async def _write(self, message: dict[str, Any]) -> None:
        await self._channel.send(json.dumps(message).encode() + b"\n")

    def _fault(self, what: str) -> ConnectionFailure:
        return ConnectionFailure(f"{self._channel.peer} {what}")


def _within(value: object, most: float) -> bool:
    return isinstance(value, int | float) and 0 <= value <= most
