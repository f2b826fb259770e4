"""Output files that appear whole or not at all."""

import contextlib
import errno
import os
import re
import stat
from collections.abc import AsyncIterator, Callable, Iterator

from tcpnc_udp.cli.failures import writing
from tcpnc_udp.cli.io.descriptors import Sink
from tcpnc_udp.cli.io.staging import StagedFile, TemporaryFile
from tcpnc_udp.cli.running.tasks import Worker

_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}

Staging = Callable[[str], StagedFile]


class Output:
    """Creating one fails at once if `path` cannot be written. A file there stays as it is until `commit`.

    A symbolic link is followed. A device, a FIFO or an inherited descriptor is written in place.
    """

    def __init__(self, path: str, staging: Staging) -> None:
        self.name = "standard output" if path == "-" else path
        self._path = path
        self.staged: StagedFile | None = None
        with writing(self.name):
            self._descriptor = _inherited(path)
            if self._descriptor is None and _replaceable(path):
                self.staged = staging(os.path.realpath(path))
                self._descriptor = self.staged.descriptor

    def open(self) -> int:
        """Blocks until a FIFO has its reader."""
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_NOCTTY)
        return self._descriptor

    def commit(self) -> None:
        if self.staged:
            self.staged.commit()

    def leave(self) -> None:
        if self.staged:
            self.staged.leave()

    @contextlib.asynccontextmanager
    async def sink(self) -> AsyncIterator[Sink]:
        """For a stream. Leaving the block without an error commits it."""
        worker = Worker()
        with writing(self.name):
            sink = Sink(await worker.call(self.open), self.name)
        yield sink
        with writing(self.name):
            await (worker.call(self.commit) if self.staged else sink.finish())

    def write_whole(self, data: bytes) -> None:
        """For a small document."""
        with writing(self.name):
            with open(self.open(), "wb", closefd=False) as file:
                file.write(data)
            self.commit()


@contextlib.contextmanager
def prepare_output(path: str, staging: Staging = TemporaryFile) -> Iterator[Output]:
    output = Output(path, staging)
    try:
        yield output
    finally:
        output.leave()


def _inherited(path: str) -> int | None:
    """The descriptor that `path` is a name for. Replacing the file behind it would undo a shell's `>>`."""
    match = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,6})", path)
    if (descriptor := int(match[1]) if match else _STANDARD.get(path)) is None:
        return None
    os.fstat(descriptor)
    return os.dup(descriptor) if descriptor == 2 else descriptor  # the log still needs standard error


def _replaceable(path: str) -> bool:
    """Whether it is a regular file, or will be one."""
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        if not os.path.basename(path):
            raise
        return True
    if stat.S_ISDIR(mode):
        raise OSError("it is a directory; give the name of a file")
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return stat.S_ISREG(mode)
