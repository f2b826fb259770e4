"""What the far side says between authentication and our start line: noise of start-up files, or a forced command.

It is kept from the user, unless it stops at what looks like a prompt. Then it is shown, and a line of input answers it.
"""

import contextlib
import math
import os
import time
from collections import deque

from tcpnc_udp.remote.messages import BEGUN
from tcpnc_udp.remote.processes import Pipe, show

PROMPT_SECONDS = 1.0  # of silence after it
_MAX_LINES = 1000


class Preamble:
    def __init__(self, answers: Pipe, *, may_ask: bool) -> None:
        self.noisy = False  # it printed on standard output
        self.asked = self.typed = False
        self.took_input = False  # that the user cannot give again
        self.ran_without_shell = False  # a wrapper ran the start line as one `echo`, so it has done nothing of its own
        self.last_line = b""
        self.heard_at = -math.inf
        self.awaited_input: int | None = None
        self._answers, self._may_ask = answers, may_ask
        self._kept: deque[tuple[int, bytes]] = deque(maxlen=_MAX_LINES)
        self._asked_at = self._answered_at = -math.inf

    @property
    def is_whole(self) -> bool:
        return len(self._kept) < _MAX_LINES

    def is_ended_by(self, line: bytes) -> bool:
        """A forced command that only prints the start line has not run it, though the marker is in it."""
        before, marker, after = line.partition(BEGUN.encode())
        quoted = before.rstrip().endswith(b"echo") or self.last_line.rstrip().endswith(b"echo")
        if marker and not after.strip() and not (quoted and not before):
            self.noisy |= bool(before)
            if self.asked:
                show(1, before)
            return True
        self.ran_without_shell |= bool(marker) and not before and not quoted
        self.hear(1, line)
        return False

    def hear(self, descriptor: int, data: bytes) -> None:
        if data:
            self.noisy |= descriptor == 1
            self.last_line = data
            self._kept.append((descriptor, data))
        if self.asked:
            self.reveal()

    def reveal(self) -> None:
        while self._kept:
            show(*self._kept.popleft())

    def prompt_at(self, unfinished: bytes) -> float:
        """When what it has said is to count as a prompt, given what it has said since its last newline.

        A whole line may as well be noise. So it must look like a question, and the answer must come from a terminal:
        any other input may be the command's.
        """
        is_question = self.heard_at > self._asked_at and self.last_line.rstrip().endswith((b":", b"?"))
        if unfinished or (is_question and self._may_ask and os.isatty(0)):
            return self.heard_at + PROMPT_SECONDS
        return math.inf

    def waits_until(self, since: float, patience: float) -> float:
        """A person may take any time over the answer."""
        if self.awaited_input is not None and os.isatty(self.awaited_input):
            return math.inf
        return max(since, self._answered_at) + patience

    def ask(self, output: Pipe, errors: Pipe) -> None:
        self.asked, self._asked_at = True, time.monotonic()
        for descriptor, pipe in (1, output), (2, errors):
            self.hear(descriptor, pipe.unread)
            pipe.unread = b""
        self.awaited_input = 0 if self._may_ask else None

    def type_into_shell(self, line: str) -> None:
        self.typed, self._answered_at = True, time.monotonic()
        show(self._answers.descriptor, os.fsencode(f"{line}; exit\n"))

    def pass_answer(self) -> None:
        """One byte at a time, since what follows the line is the command's."""
        byte = b""
        with contextlib.suppress(OSError):
            byte = os.read(0, 1)
            os.write(self._answers.descriptor, byte)
        self.took_input |= bool(byte) and not os.isatty(0)
        if byte in (b"", b"\n"):
            self.awaited_input, self._answered_at = None, time.monotonic()
