"""What passes between authentication and our start line: noise of start-up files, or a talk with a forced command.

It is kept from the user, unless it stops at what looks like a prompt. Then it is shown, and a line of input answers it.
The guess may be wrong, so the input is remembered, and the far end says how much of it nobody read.
"""

import contextlib
import math
import os
import time
from collections import deque

from tcpnc_udp.remote.messages import BEGUN
from tcpnc_udp.remote.processes import Pipe, show

PROMPT_SECONDS = 1.0  # of silence after it
_JOINED_SECONDS = 0.05  # for which an unfinished line is held back, as it may be the start of our marker
_MAX_LINES = 1000
_READ = 64 << 10
_MAX_UNREAD = 8 << 20  # more than ssh and sshd hold for a program that does not read


class Preamble:
    """What the far side says."""

    def __init__(self) -> None:
        self.noisy = False  # it printed on standard output
        self.shown = False
        self.ran_without_shell = False  # a wrapper ran the start line as one `echo`, so it has done nothing of its own
        self.last_line = b""
        self.heard_at = -math.inf
        self._kept: deque[tuple[int, bytes]] = deque(maxlen=_MAX_LINES)
        self._shown_at = -math.inf

    @property
    def is_whole(self) -> bool:
        return len(self._kept) < _MAX_LINES

    def is_ended_by(self, line: bytes) -> bool:
        """A forced command that only prints the start line has not run it, though the marker is in it."""
        before, marker, after = line.partition(BEGUN.encode())
        quoted = self.last_line.rstrip() == b"echo"
        if marker and not after.strip() and not quoted:
            self.hear(1, before)
            return True
        self.ran_without_shell |= bool(marker) and not before and not quoted
        self.hear(1, line)
        return False

    def hear(self, descriptor: int, data: bytes) -> None:
        if data:
            self.noisy |= descriptor == 1
            self.last_line = data
            self._kept.append((descriptor, data))
        while self.shown and self._kept:
            show(*self._kept.popleft())

    def reveal(self, output: Pipe, errors: Pipe) -> None:
        """Show what has been said, with the unfinished lines, and all that is said from now on."""
        self.shown, self._shown_at = True, time.monotonic()
        for descriptor, pipe in (1, output), (2, errors):
            self.hear(descriptor, pipe.unread)
            pipe.unread = b""

    def prompt_at(self, unfinished: bytes, *, joined: bool) -> float:
        """When what has been said is to count as a prompt, given what has been said since the last newline."""
        is_question = self.heard_at > self._shown_at and self.last_line.rstrip().endswith((b":", b"?"))
        if unfinished or (is_question and os.isatty(0)):
            return self.heard_at + (_JOINED_SECONDS if joined else PROMPT_SECONDS)
        return math.inf


class Answers:
    """What the far side is told."""

    def __init__(self, pipe: Pipe, *, has_input: bool) -> None:
        self.joined = False  # all input goes there, and not just a line
        self.probed = False
        self.took_input = False  # that the user cannot give again
        self.unsent = b""
        self.answered_at = -math.inf
        self._pipe, self._has_input = pipe, has_input
        self._wanted = False
        self._sent = self._probe = b""

    @property
    def awaited_input(self) -> int | None:
        return 0 if self._wanted and not self.unsent else None

    @property
    def may_take_long(self) -> bool:
        return self.joined or (self._wanted and os.isatty(0))

    def ask(self) -> None:
        self._wanted = self._has_input

    def join(self) -> None:
        self.joined, self._wanted = True, self._has_input
        if not self._has_input:
            self._pipe.close()

    def probe(self, start_line: str) -> None:
        """A shell that ignores our command may still run it if it is typed."""
        self.probed, self.answered_at = True, time.monotonic()
        self._probe = os.fsencode(f"{start_line}; exit\n")
        self.unsent += self._probe

    def read_input(self) -> None:
        """An answer is read byte by byte, since what follows its line is the command's."""
        with contextlib.suppress(OSError):
            self.unsent = os.read(0, _READ if self.joined else 1)
        self.took_input |= bool(self.unsent) and not os.isatty(0)
        if not self.unsent or (self.unsent == b"\n" and not self.joined):
            self._wanted, self._has_input, self.answered_at = False, bool(self.unsent), time.monotonic()
            if self.joined:
                self._pipe.close()

    def send(self) -> None:
        count = self._pipe.write_now(self.unsent) if self.unsent else 0
        self._sent, self.unsent = self._sent[-_MAX_UNREAD:] + self.unsent[:count], self.unsent[count:]

    def left_over(self, unread: int) -> bytes:
        """The user's input that nobody has read, if the far end found that many bytes before the request."""
        return (self._sent[len(self._sent) - unread :] + self.unsent).replace(self._probe, b"")
