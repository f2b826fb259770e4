"""Lines that tell a person at a terminal why nothing seems to happen."""

import asyncio
import contextlib
import math
import termios
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

import click

from tcpnc_udp.cli.arguments.options import Flags
from tcpnc_udp.protocol.statistics import Statistics

_WAIT_SECONDS = 0.5  # a shorter wait needs no explanation
_SAMPLE_SECONDS = 0.5
_REPLY_SECONDS = 1.0  # what we send so soon after hearing the peer is an acknowledgement, and gets no answer
_UNANSWERED_SECONDS = 3.0


def say(flags: Flags, line: str) -> None:
    if flags.progress:
        with contextlib.suppress(OSError):
            click.echo(line, err=True)


@contextlib.contextmanager
def saying_if_slow(flags: Flags, line: str) -> Iterator[None]:
    timer = asyncio.get_running_loop().call_later(_WAIT_SECONDS, say, flags, line)
    try:
        yield
    finally:
        timer.cancel()


class Contact:
    """When the peer was last heard, judged from samples of a connection's figures."""

    def __init__(self) -> None:
        self.silence = 0.0  # seconds
        self._heard_at = self._now = 0.0
        self._asked_at = math.inf
        self._sent = self._received = -1

    def sample(self, statistics: Statistics, now: float) -> None:
        if statistics.wire_bytes_received != self._received:
            self._heard_at, self._asked_at = now, math.inf
        elif statistics.wire_bytes_sent != self._sent and now - self._heard_at > _REPLY_SECONDS:
            self._asked_at = min(self._asked_at, now)
        self._sent, self._received = statistics.wire_bytes_sent, statistics.wire_bytes_received
        self._now, self.silence = now, now - self._heard_at

    @property
    def unanswered(self) -> bool:
        """Whether the peer owes an answer. An idle one is silent too."""
        return self._now - self._asked_at >= _UNANSWERED_SECONDS


async def report_silence(flags: Flags, peer: object, statistics: Callable[[], Statistics | None]) -> NoReturn:
    """For commands without a progress bar: a line when the peer stops answering, and at each doubling of the time."""
    contact, told = Contact(), 0.0
    while True:
        await (asyncio.sleep(_SAMPLE_SECONDS) if flags.progress else asyncio.Future())
        if (figures := statistics()) is None:
            contact, told = Contact(), 0.0
            continue
        contact.sample(figures, time.monotonic())
        if contact.silence < told:
            told = 0.0
            say(flags, f"In contact with {peer} again")
        elif contact.unanswered and contact.silence >= 2 * told and _screen_is_free():
            told = contact.silence
            say(flags, f"No answer from {peer}; last contact {told:.0f} s ago")


def _screen_is_free() -> bool:
    """Not while a pager, or an ssh whose ProxyCommand this is, has the terminal in raw mode."""
    try:
        return bool(termios.tcgetattr(2)[3] & termios.ICANON)
    except termios.error:
        return False
