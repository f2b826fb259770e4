"""Reading and writing any kind of file without blocking the event loop.

An inherited descriptor shares its flags with the shell and with other processes, so it is never made
non-blocking. On Linux a pipe can be opened a second time with flags of our own, and the loop then serves it
directly. Everything else (files, terminals, sockets, pipes elsewhere) goes through a thread, in large pieces.
"""

import asyncio
import contextlib
import errno
import fcntl
import os
import select
import signal
import socket
import stat
import sys
import time

from tcpnc_udp.cli.failures import reading, writing
from tcpnc_udp.cli.io.changes import check_for_changes
from tcpnc_udp.cli.running.tasks import Worker
from tcpnc_udp.remote.processes import until_ready

_PIPE_READ = 256 << 10  # small enough to stay in the processor's cache until it is sent
_THREAD_READ = 1 << 20
_DEFAULT_PIPE, _BULK_PIPE = 64 << 10, 1 << 20
_MAX_VECTORS = 1024  # IOV_MAX on Linux and macOS
_POLL_SECONDS = 0.2  # for what no event announces, such as the shell giving a running job the terminal


class _PrivatePipe:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._grown = False

    @classmethod
    def reopen(cls, shared: int, access: int) -> "_PrivatePipe | None":
        if sys.platform != "linux" or not stat.S_ISFIFO(os.fstat(shared).st_mode):
            return None
        if fcntl.fcntl(shared, fcntl.F_GETFL) & os.O_ACCMODE not in (access, os.O_RDWR):
            return None
        try:
            return cls(os.open(f"/proc/self/fd/{shared}", access | os.O_NONBLOCK))
        except OSError:  # another user's pipe, or no /proc
            return None

    def moved(self, count: int) -> None:
        """Grow the pipe once it carries bulk data, and no sooner: each user has a quota of pipe memory."""
        if count >= _DEFAULT_PIPE and not self._grown and sys.platform == "linux":
            self._grown = True
            with contextlib.suppress(OSError):
                if fcntl.fcntl(self.descriptor, fcntl.F_GETPIPE_SZ) < _BULK_PIPE:
                    fcntl.fcntl(self.descriptor, fcntl.F_SETPIPE_SZ, _BULK_PIPE)


class Source:
    def __init__(self, descriptor: int, name: str) -> None:
        self.name = name
        self.is_terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._at_first = os.fstat(descriptor)
        self._pipe = _PrivatePipe.reopen(descriptor, os.O_RDONLY)
        self._worker = Worker()
        self._reading: asyncio.Future[bytes] | None = None
        self._ended = False

    @classmethod
    async def open(cls, path: str = "-") -> "Source":
        name = "standard input" if path == "-" else path
        with reading(name):
            descriptor = 0 if path == "-" else await Worker().call(os.open, path, os.O_RDONLY | os.O_NOCTTY)
            if stat.S_ISDIR(os.fstat(descriptor).st_mode):
                raise OSError(f"it is a directory; try 'tar c {path} | tcpnc send HOST PORT'")
            return cls(descriptor, name)

    @classmethod
    async def standard_or_empty(cls) -> "Source":
        """Standard input, for a command that can do without: one that was never meant to be read counts as empty."""
        return await cls.open(os.devnull if _not_for_reading(0) else "-")

    def size(self) -> int | None:
        """How much is left, if that can be known."""
        status = self._at_first
        if not stat.S_ISREG(status.st_mode) or not status.st_size:
            return None
        return max(status.st_size - os.lseek(self._descriptor, 0, os.SEEK_CUR), 0)

    def bookmark(self) -> tuple[int, int] | None:
        """The descriptor and its position, if what follows can be read twice: a file or a disk."""
        if stat.S_ISREG(self._at_first.st_mode) or stat.S_ISBLK(self._at_first.st_mode):
            with contextlib.suppress(OSError):  # some files in /proc and /sys cannot seek
                return self._descriptor, os.lseek(self._descriptor, 0, os.SEEK_CUR)
        return None

    async def read(self) -> bytes:
        """Whatever is there, as soon as there is anything; b"" at the end. Cancelling it loses nothing."""
        with reading(self.name):
            if self._pipe:
                data = await self._read_pipe(self._pipe)
            else:
                self._reading = self._reading or self._worker.call(self._read_blocking)
                data = await asyncio.shield(self._reading)
                self._reading = None
        self._ended = not data
        return data

    async def until_idle(self) -> None:
        """Returns at a moment when more may come but nothing is there, which for a file is never."""
        while self._ended or select.select([self._descriptor], [], [], 0)[0]:
            await asyncio.sleep(_POLL_SECONDS)

    async def _read_pipe(self, pipe: _PrivatePipe) -> bytes:
        while True:
            try:
                data = os.read(pipe.descriptor, _PIPE_READ)
            except BlockingIOError:
                await until_ready(pipe.descriptor)
            else:
                pipe.moved(len(data))
                return data

    def _read_blocking(self) -> bytes:
        data = self._read_terminal() if self.is_terminal else self._read_some()
        if not data and stat.S_ISREG(self._at_first.st_mode):
            check_for_changes(self._descriptor, self.name, self._at_first)
        return data

    def _read_terminal(self) -> bytes:
        """A background job waits for its turn. With SIGTTIN blocked, its read fails and does not stop the process."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTIN])
        while True:
            try:
                return self._read_some()
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
                if not _has_jobs(self._descriptor):  # it has hung up
                    return b""
            time.sleep(_POLL_SECONDS)

    def _read_some(self) -> bytes:
        while True:
            try:
                return os.read(self._descriptor, _THREAD_READ)
            except BlockingIOError:  # someone else left it non-blocking
                select.select([self._descriptor], [], [])


def _has_jobs(terminal: int) -> bool:
    try:
        return os.tcgetpgrp(terminal) > 0
    except OSError:
        return False


def _not_for_reading(descriptor: int) -> bool:
    """Whether it is closed or write-only, as nohup leaves it, or the listening socket of a service manager."""
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:
        return True
    if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        return False
    with socket.socket(fileno=os.dup(descriptor)) as inherited:
        return bool(inherited.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN))


class Sink:
    def __init__(self, descriptor: int, name: str) -> None:
        self.name = name
        self.is_terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._pipe = _PrivatePipe.reopen(descriptor, os.O_WRONLY)
        self.busy = False
        self._worker = Worker()

    async def write(self, chunks: list[bytes]) -> None:
        """Returns once the system has taken every byte."""
        pending: list[bytes | memoryview] = list(chunks)
        self.busy = True
        try:
            with writing(self.name):
                if self._pipe:
                    await self._write_pipe(self._pipe, pending)
                else:
                    await self._worker.call(self._write_blocking, pending)
        finally:
            self.busy = False

    async def finish(self) -> None:
        """The stream is whole: let whoever reads it see the end, while this process goes on."""
        with writing(self.name):
            if self._pipe:
                os.close(self._pipe.descriptor)
                self._pipe = None
            await self._worker.call(self._release)

    async def _write_pipe(self, pipe: _PrivatePipe, pending: list[bytes | memoryview]) -> None:
        while True:
            with contextlib.suppress(BlockingIOError):
                pipe.moved(_write_some(pipe.descriptor, pending))
            if not pending:
                return
            await until_ready(pipe.descriptor, writing=True)

    def _write_blocking(self, pending: list[bytes | memoryview]) -> None:
        while pending:
            try:
                _write_some(self._descriptor, pending)
            except BlockingIOError:  # someone else left it non-blocking
                select.select([], [self._descriptor], [])

    def _release(self) -> None:
        status = os.fstat(self._descriptor)
        if stat.S_ISSOCK(status.st_mode) and os.path.samestat(status, os.fstat(0)):
            # Standard input holds the same socket open, so closing this descriptor would say nothing.
            with contextlib.suppress(OSError), socket.socket(fileno=os.dup(self._descriptor)) as both_ways:
                both_ways.shutdown(socket.SHUT_WR)
        last = os.dup(self._descriptor)
        with open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), self._descriptor)
        os.close(last)  # where a network file system reports a failed write


def _write_some(descriptor: int, pending: list[bytes | memoryview]) -> int:
    """Write once, and take what was written off the front of `pending`."""
    written = left = os.writev(descriptor, pending[:_MAX_VECTORS])
    whole = 0
    while whole < len(pending) and left >= len(pending[whole]):
        left -= len(pending[whole])
        whole += 1
    del pending[:whole]
    if left:
        pending[0] = memoryview(pending[0])[left:]
    return written
