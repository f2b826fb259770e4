"""The user's terminal while the far one stands in for it: raw keys, escapes, size changes and the outage notice."""

import asyncio
import contextlib
import io
import os
import shlex
import signal
import subprocess
import sys
import termios
import time
from collections.abc import Callable
from typing import Any, NoReturn, Self

from tcpnc_udp.protocol.statistics import Statistics
from tcpnc_udp.remote.channels import Channels, Read, Write
from tcpnc_udp.remote.escapes import Escape, Escapes
from tcpnc_udp.remote.modes import raw, read_size
from tcpnc_udp.remote.notice import Notice
from tcpnc_udp.remote.processes import Will, forever, show
from tcpnc_udp.remote.target import Target

OUTAGE_SECONDS = 3.0
_PING_AFTER = 1.0  # seconds of silence. So an idle far end was last heard half of that before an outage, on average
_TICK = 0.25


class Quit(Exception):
    """The user has typed the escape sequence that ends the session."""


class Console:
    def __init__(self, channels: Channels, target: Target, count_forwarded: Callable[[], int]) -> None:
        self._channels, self._escapes, self._count_forwarded = channels, Escapes(target.escape), count_forwarded
        self._has_keyboard = target.reads_input and os.isatty(0)
        self._notice = Notice()
        self._screen = asyncio.Lock()
        self._cooked: list[Any] | None = None
        self._restoration: Will | None = None
        self._loop = asyncio.get_running_loop()

    def __enter__(self) -> Self:
        if self._has_keyboard:
            self._enter_raw_mode()
            self._loop.add_signal_handler(signal.SIGWINCH, self._tell_size)
            self._loop.add_signal_handler(signal.SIGCONT, self._on_continued)
        return self

    def __exit__(self, *_: object) -> None:
        for number in signal.SIGWINCH, signal.SIGCONT:
            self._loop.remove_signal_handler(number)
        self._leave_raw_mode()

    # Keys

    def reading(self, read: Read) -> Read:
        async def without_escapes() -> bytes:
            while typed := await read():
                if keys := b"".join(map(self._obey, self._escapes.read(typed))):
                    return keys
            return b""

        return without_escapes

    def _obey(self, typed: bytes | Escape) -> bytes:
        match typed:
            case Escape.QUIT:
                raise Quit
            case Escape.SUSPEND:
                self._say("^Z [suspend tcpnc]\n")
                self._leave_raw_mode()
                os.kill(os.getpid(), signal.SIGTSTP)
                self._on_continued()
            case Escape.LIST:
                self._say(f"#\nForwarded connections that are open: {self._count_forwarded()}\n")
            case Escape.HELP:
                self._say(f"?\n{self._escapes.help}")
        return typed if isinstance(typed, bytes) else b""

    def _say(self, text: str) -> None:
        show(1, self._notice.hide())
        show(2, said := (self._escapes.name + text).replace("\n", "\r\n").encode())
        self._notice.follow(said)

    # The screen

    def writing(self, write: Write) -> Write:
        async def without_notice(chunks: list[bytes]) -> None:
            async with self._screen:
                removal = self._hide_notice()
                self._notice.follow(output := b"".join(chunks))
                await write([removal + output])

        return without_notice

    async def report_outages(
        self, statistics: Callable[[], Statistics], ping: Callable[[], None], write: Write
    ) -> NoReturn:
        heard_at, received, shown = time.monotonic(), -1, 0
        while os.isatty(1) and os.environ.get("TERM", "dumb") != "dumb":
            await asyncio.sleep(_TICK)
            figures, now = statistics(), time.monotonic()
            if figures.wire_bytes_received != received:
                heard_at, received = now, figures.wire_bytes_received
            if _PING_AFTER + figures.rtt <= now - heard_at < OUTAGE_SECONDS + figures.rtt:
                ping()
            outage = now - heard_at - figures.rtt - _PING_AFTER / 2
            seconds = int(outage) if outage >= OUTAGE_SECONDS else 0
            if seconds != shown or bool(seconds) != self._notice.showing:
                async with self._screen:
                    shown = seconds
                    await write([self._show_notice(seconds) if seconds else self._hide_notice()])
        await forever()

    def _show_notice(self, seconds: int) -> bytes:
        escape = self._escapes.name if self._escapes.name.isascii() else ""
        wordings = [
            f" tcpnc: no contact for {seconds} s{f'; Enter {escape}. to quit' if escape else ''} ",
            f" no contact {seconds} s{f'; {escape}. quits' if escape else ''} ",
        ]
        return self._notice.show(wordings, read_size(1).columns or 80)

    def _hide_notice(self) -> bytes:
        if self._notice.showing and self._notice.needs_redraw:
            self._channels.tell(redraw=True)
        return self._notice.hide()

    # Modes

    def _tell_size(self) -> None:
        self._channels.tell(size=read_size(0))

    def _on_continued(self) -> None:
        """The shell has had the terminal meanwhile."""
        if self._has_keyboard:
            self._enter_raw_mode()
            self._tell_size()

    def _enter_raw_mode(self) -> None:
        with contextlib.suppress(termios.error):  # it has hung up
            termios.tcdrain(0)  # which stops a background job until it has the terminal, whose modes are then final
            cooked, before = self._cooked or termios.tcgetattr(0), None if self._cooked else _stty()
            termios.tcsetattr(0, termios.TCSADRAIN, raw(cooked))
            self._cooked = cooked
            _end_lines_with("\r\n")
            if before:  # for SIGKILL; unless the shell has seen to it by then
                self._restoration = Will(f'exec <&1; test "$(stty -g)" = {_stty()} && stty {before}', 0)

    def _leave_raw_mode(self) -> None:
        show(1, self._notice.hide())
        if self._cooked:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(0, termios.TCSADRAIN, self._cooked)
            _end_lines_with("\n")
        if self._restoration:
            self._restoration.revoke()
        self._cooked = self._restoration = None


def _stty() -> str | None:
    """The terminal's modes as a word for the shell."""
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        modes = subprocess.run(["/bin/sh", "-c", "command -p stty -g"], capture_output=True, check=True).stdout
        return shlex.quote(os.fsdecode(modes).strip())
    return None


def _end_lines_with(newline: str) -> None:
    """Of the log, since a raw terminal does not return the carriage by itself."""
    if isinstance(sys.stderr, io.TextIOWrapper) and os.isatty(2):
        with contextlib.suppress(OSError):
            sys.stderr.reconfigure(newline=newline)
