"""Run when a command's input is cut short: hold the pipe open, so that no reader takes a part for the whole.

Standard output is that pipe, and the argument is the command's process group. If a process has ignored the hang-up and
is blocked reading the pipe, it would wait for ever, so the group is ended. It imports nothing of the package.
"""

import contextlib
import os
import select
import signal
import stat
import sys
from pathlib import Path

PIPE = 1
PAUSE_MS = 1000


def waits_for_input(process: Path, group: int) -> bool:
    """Linux tells that a process is reading a pipe, but not which, so ours must be the only one that it could."""
    try:
        if os.getpgid(int(process.name)) != group or "pipe_read" not in (process / "wchan").read_text():
            return False
        readable = [link.stat() for link in (process / "fd").iterdir() if link.lstat().st_mode & stat.S_IRUSR]
    except OSError:
        return False
    pipes = [file for file in readable if stat.S_ISFIFO(file.st_mode)]
    return bool(pipes) and all(os.path.samestat(pipe, os.fstat(PIPE)) for pipe in pipes)


def hold(group: int) -> None:
    last_reader_gone = select.poll()
    last_reader_gone.register(PIPE, select.POLLERR | select.POLLHUP)
    signals = [signal.SIGTERM, signal.SIGKILL]
    while not last_reader_gone.poll(PAUSE_MS):
        if signals and any(waits_for_input(process, group) for process in Path("/proc").glob("[0-9]*")):
            with contextlib.suppress(OSError):
                os.killpg(group, signals.pop(0))


if __name__ == "__main__":
    hold(int(sys.argv[1]))
