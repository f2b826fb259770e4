"""Pipes and child processes on the event loop.

uvloop's own children get sockets in place of pipes, and a shell cannot open a socket as /dev/stdout.
"""

import asyncio
import concurrent.futures
import contextlib
import os
import subprocess
import threading

_READ = 256 << 10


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
        os.set_blocking(descriptor, False)

    def _read_now(self) -> bytes | None:
        try:
            return os.read(self.descriptor, _READ)
        except BlockingIOError:
            return None
        except ConnectionResetError:
            return b""

    async def read(self) -> bytes:
        await asyncio.sleep(0)  # a writer that never pauses must not keep the loop from turning
        while (data := self._read_now()) is None:
            await until_ready(self.descriptor)
        return data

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

    def __init__(self, words: list[str], *, executable: str | None = None, own_session: bool = False) -> None:
        (its_input, ours), (output, its_output), (errors, its_errors) = os.pipe(), os.pipe(), os.pipe()
        self.input, self.output, self.errors = Pipe(ours), Pipe(output), Pipe(errors)
        try:
            self.process = subprocess.Popen(
                words,
                executable=executable,
                stdin=its_input,
                stdout=its_output,
                stderr=its_errors,
                start_new_session=own_session,
            )
        finally:
            for descriptor in its_input, its_output, its_errors:
                os.close(descriptor)
        self._status: concurrent.futures.Future[int] = concurrent.futures.Future()
        self._status.set_running_or_notify_cancel()
        # Not an executor's thread, which would hold up the exit.
        threading.Thread(target=lambda: self._status.set_result(self.process.wait()), daemon=True).start()

    async def wait(self) -> int:
        return await asyncio.wrap_future(self._status)

    def close(self) -> None:
        for pipe in self.input, self.output, self.errors:
            pipe.close()


class Will:
    """A shell script that runs when this process ends in any way, SIGKILL included, unless it has been revoked."""

    def __init__(self, script: str, output: int = subprocess.DEVNULL) -> None:
        self._executor = subprocess.Popen(
            ["/bin/sh", "-c", f"read -r revoked && exit; {script}"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def revoke(self) -> None:
        assert self._executor.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._executor.stdin.write(b"\n")

    def execute(self) -> None:
        """Blocks until the script is through, so that no cancellation cuts the wait short."""
        self._executor.communicate()


def restore_locale() -> None:
    """Python replaces a plain C locale in its own environment (PEP 538). ssh and the far command must not see that."""
    with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
        original = dict(entry.partition(b"=")[::2] for entry in file.read().split(b"\0"))
        os.environb.pop(b"LC_CTYPE", None)
        if b"LC_CTYPE" in original:
            os.environb[b"LC_CTYPE"] = original[b"LC_CTYPE"]
