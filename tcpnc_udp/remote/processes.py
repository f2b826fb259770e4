"""Pipes and child processes on the event loop.

uvloop's own children get sockets in place of pipes, and a shell cannot open a socket as /dev/stdout.
"""

import asyncio
import concurrent.futures
import contextlib
import errno
import os
import subprocess
import threading
from collections.abc import Mapping, Sequence
from typing import NoReturn

_READ = 256 << 10
_MAX_LINE = 64 << 10


def show(descriptor: int, data: bytes) -> None:
    """Write what is not worth a failure."""
    with contextlib.suppress(OSError):
        while data:
            data = data[os.write(descriptor, data) :]


async def forever() -> NoReturn:
    """Until it is cancelled."""
    while True:
        await asyncio.Future()


async def until_ready(descriptor: int, *, writing: bool = False) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    watch, unwatch = (loop.add_writer, loop.remove_writer) if writing else (loop.add_reader, loop.remove_reader)
    watch(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        unwatch(descriptor)


class Pipe:
    """A descriptor that no other process reads or writes: our end of a pipe, or a socket."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.unread = b""  # what came behind the last line
        os.set_blocking(descriptor, False)

    def read_now(self) -> bytes | None:
        try:
            return os.read(self.descriptor, _READ)
        except BlockingIOError:
            return None
        except OSError as error:
            if error.errno in (errno.ECONNRESET, errno.EIO):  # the second is how a terminal ends
                return b""
            raise

    async def read(self) -> bytes:
        await asyncio.sleep(0)  # a writer that never pauses must not keep the loop from turning
        if self.unread:
            unread, self.unread = self.unread, b""
            return unread
        return await self._read_more()

    async def read_line(self, limit: int = _MAX_LINE) -> bytes:
        """b"" at the end. A line beyond the limit loses its beginning."""
        while b"\n" not in self.unread and (data := await self._read_more()):
            self.unread = self.unread[-limit:] + data
        line, newline, self.unread = self.unread.partition(b"\n")
        return line + newline

    async def _read_more(self) -> bytes:
        while (data := self.read_now()) is None:
            await until_ready(self.descriptor)
        return data

    def write_now(self, data: bytes) -> int:
        """How much of it has gone, which is all if nobody reads."""
        try:
            return os.write(self.descriptor, data)
        except BlockingIOError:
            return 0
        except BrokenPipeError:
            return len(data)

    async def write(self, chunks: list[bytes]) -> None:
        pending = memoryview(b"".join(chunks))
        while pending:
            try:
                pending = pending[os.write(self.descriptor, pending) :]
            except BlockingIOError:
                await until_ready(self.descriptor, writing=True)

    def close(self) -> None:
        if self.descriptor >= 0:
            os.close(self.descriptor)
            self.descriptor = -1


class Child:
    """A process with a pipe on each of its standard streams."""

    def __init__(
        self,
        words: Sequence[str | bytes],
        *,
        executable: str | None = None,
        environment: Mapping[bytes, bytes] | None = None,
        own_session: bool = False,
    ) -> None:
        (its_input, ours), (output, its_output), (errors, its_errors) = os.pipe(), os.pipe(), os.pipe()
        self.input, self.output, self.errors = Pipe(ours), Pipe(output), Pipe(errors)
        try:
            self.process = subprocess.Popen(
                words,
                executable=executable,
                env=environment,
                stdin=its_input,
                stdout=its_output,
                stderr=its_errors,
                start_new_session=own_session,
            )
        finally:
            for descriptor in its_input, its_output, its_errors:
                os.close(descriptor)

    def close(self) -> None:
        for pipe in self.input, self.output, self.errors:
            pipe.close()


def exit_of(process: subprocess.Popen[bytes]) -> asyncio.Future[int]:
    status: concurrent.futures.Future[int] = concurrent.futures.Future()
    status.set_running_or_notify_cancel()
    # Not an executor's thread, which would hold up the exit.
    threading.Thread(target=lambda: status.set_result(process.wait()), daemon=True).start()
    return asyncio.wrap_future(status)


class Will:
    """A shell script that runs when this process ends in any way, SIGKILL included, unless it has been revoked."""

    def __init__(self, script: str, output: int = subprocess.DEVNULL) -> None:
        self._executor = subprocess.Popen(
            ["/bin/sh", "-c", f"read -r revoked && exit; PATH=$PATH:{os.defpath}; {script}"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._executor.stdin is not None
        self._orders = self._executor.stdin

    def revoke(self) -> None:
        if not self._orders.closed:
            self._executor.communicate(b"\n")

    def execute(self) -> None:
        """Have it run now."""
        self._orders.close()


def detach(*descriptors: int) -> None:
    """Let go of these standard streams, and of all other inherited descriptors: somebody may wait for them to close."""
    with open(os.devnull, "r+b") as nothing:
        for descriptor in descriptors:
            os.dup2(nothing.fileno(), descriptor)
        with contextlib.suppress(OSError):
            for descriptor in map(int, os.listdir("/dev/fd")):
                with contextlib.suppress(OSError):
                    if descriptor > 2 and os.get_inheritable(descriptor):  # none that Python opens is
                        os.dup2(nothing.fileno(), descriptor, inheritable=False)


def mend_shell() -> None:
    """ssh runs its helpers, ours too, with $SHELL. That of a service account may refuse to run anything."""
    try:
        os.getcwd()
    except OSError:  # it has been removed, of which every shell would complain
        os.chdir("/")
    with contextlib.suppress(OSError):
        trial = [os.environ.get("SHELL") or "/bin/sh", "-c", "echo works"]
        if b"works" in subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True).stdout:
            return
    os.environ["SHELL"] = "/bin/sh"


def restore_locale() -> None:
    """Python replaces a plain C locale in its own environment (PEP 538). ssh and the far command must not see that."""
    with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
        original = dict(entry.partition(b"=")[::2] for entry in file.read().split(b"\0"))
        os.environb.pop(b"LC_CTYPE", None)
        if b"LC_CTYPE" in original:
            os.environb[b"LC_CTYPE"] = original[b"LC_CTYPE"]
