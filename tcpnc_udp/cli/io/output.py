"""Output files that appear whole or not at all."""

import contextlib
import errno
import os
import re
import stat
from collections.abc import AsyncIterator, Iterator

from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.io.descriptors import Sink
from tcpnc_udp.cli.running.tasks import Worker

_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}


class Output:
    """Creating one fails at once if `path` cannot be written. A file there stays as it is until `commit`.

    A symbolic link is followed. A device, a FIFO or an inherited descriptor is written in place.
    """

    def __init__(self, path: str) -> None:
        self.name = "standard output" if path == "-" else path
        self._path = path
        self._staged: _StagedFile | None = None
        with failing_as(f"cannot write {self.name}"):
            self._descriptor = _inherited(path)
            if self._descriptor is None and _replaceable(path):
                self._staged = _StagedFile(os.path.realpath(path))
                self._descriptor = self._staged.descriptor

    def open(self) -> int:
        """Blocks until a FIFO has its reader."""
        if self._descriptor is None:
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_NOCTTY)
        return self._descriptor

    def commit(self) -> None:
        if self._staged:
            self._staged.commit()

    def discard(self) -> None:
        if self._staged:
            self._staged.discard()

    @contextlib.asynccontextmanager
    async def sink(self) -> AsyncIterator[Sink]:
        """For a stream. Leaving the block without an error commits it."""
        worker = Worker()
        with failing_as(f"cannot write {self.name}"):
            sink = Sink(await worker.call(self.open), self.name)
        yield sink
        with failing_as(f"cannot write {self.name}"):
            await (worker.call(self.commit) if self._staged else sink.finish())

    def write_whole(self, data: bytes) -> None:
        """For a small document."""
        with failing_as(f"cannot write {self.name}"):
            with open(self.open(), "wb", closefd=False) as file:
                file.write(data)
            self.commit()


@contextlib.contextmanager
def prepare_output(path: str) -> Iterator[Output]:
    output = Output(path)
    try:
        yield output
    finally:
        output.discard()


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


class _StagedFile:
    """The new contents, beside the target. Where the system allows they have no name, so even SIGKILL leaves none."""

    def __init__(self, target: str) -> None:
        self._target = target
        self._directory = os.path.dirname(target)
        self._temporary = os.path.join(self._directory, f".tcpnc-{os.urandom(6).hex()}.part")
        mode = 0o600 if os.path.exists(target) else 0o666
        nameless = _open_nameless(self._directory, mode)
        self._named = nameless is None
        creating = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        self.descriptor = os.open(self._temporary, creating, mode) if nameless is None else nameless

    def commit(self) -> None:
        self._inherit_permissions()
        os.fsync(self.descriptor)
        if not self._named:
            # Naming a descriptor makes Python use linkat(), which follows the link in /proc.
            os.link(f"/proc/self/fd/{self.descriptor}", self._temporary, src_dir_fd=self.descriptor)
        os.replace(self._temporary, self._target)
        with contextlib.suppress(OSError):  # not every directory can be opened or synced
            directory = os.open(self._directory, os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self._temporary)

    def _inherit_permissions(self) -> None:
        with contextlib.suppress(OSError):  # there is no old file, or the file system has no such thing
            old = os.stat(self._target)
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with contextlib.suppress(OSError):
                    os.fchown(self.descriptor, *owner)
            os.fchmod(self.descriptor, old.st_mode & 0o777)


def _open_nameless(directory: str, mode: int) -> int | None:
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(directory, os.O_WRONLY | os.O_TMPFILE, mode)
    except OSError:
        return None
