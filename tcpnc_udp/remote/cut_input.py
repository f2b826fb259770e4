"""Run when a command's input is cut short: hold the pipe open, so that no reader takes a part for the whole.

Standard output is that pipe. An argument names the command's process group, and says that some input was sent. If
all of that has been read, then the reader has ignored the hang-up and would wait for ever, so the group is ended.
It imports nothing of the package.
"""

import array
import contextlib
import fcntl
import os
import select
import signal
import sys
import termios

PIPE = 1
PAUSE_MS = 1000


def is_drained() -> bool:
    waiting = array.array("i", [0])
    fcntl.ioctl(PIPE, termios.FIONREAD, waiting)
    return not waiting[0]


def hold(group: int | None) -> None:
    last_reader_gone = select.poll()
    last_reader_gone.register(PIPE, select.POLLERR | select.POLLHUP)
    signals = [signal.SIGTERM, signal.SIGKILL]
    while not last_reader_gone.poll(PAUSE_MS):
        if group and signals and is_drained():
            with contextlib.suppress(OSError):
                os.killpg(group, signals.pop(0))


if __name__ == "__main__":
    hold(int(sys.argv[1]) if sys.argv[1:] else None)
