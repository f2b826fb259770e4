"""Where a file's new contents wait, beside it, until they are whole."""

import contextlib
import errno
import fcntl
import hashlib
import os
import stat
from abc import ABC, abstractmethod

_PARTIAL_SUFFIX = b".tcpnc-partial"


class StagedFile(ABC):
    descriptor: int
    path: str

    def __init__(self, target: str) -> None:
        self._target = target
        self._directory = os.path.dirname(target)
        self._mode = 0o600 if os.path.exists(target) else 0o666

    def commit(self) -> None:
        self._inherit_permissions()
        os.fsync(self.descriptor)
        self._take_name()
        os.replace(self.path, self._target)
        with contextlib.suppress(OSError):  # not every directory can be opened or synced
            directory = os.open(self._directory, os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)

    @abstractmethod
    def leave(self) -> None:
        """Tidy up, with or without a commit before."""

    @abstractmethod
    def _take_name(self) -> None:
        """See to it that `path` names these contents."""

    def _inherit_permissions(self) -> None:
        with contextlib.suppress(OSError):  # there is no old file, or the file system has no such thing
            old = os.stat(self._target)
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with contextlib.suppress(OSError):
                    os.fchown(self.descriptor, *owner)
            os.fchmod(self.descriptor, old.st_mode & 0o777)


class TemporaryFile(StagedFile):
    """Gone unless committed. Where the system allows it has no name, so even SIGKILL leaves nothing."""

    def __init__(self, target: str) -> None:
        super().__init__(target)
        self.path = os.path.join(self._directory, f".tcpnc-{os.urandom(6).hex()}.part")
        nameless = _open_nameless(self._directory, self._mode)
        self._named = nameless is None
        creating = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        self.descriptor = os.open(self.path, creating, self._mode) if nameless is None else nameless

    def leave(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.path)

    def _take_name(self) -> None:
        if not self._named:
            # Naming a descriptor makes Python use linkat(), which follows the link in /proc.
            os.link(f"/proc/self/fd/{self.descriptor}", self.path, src_dir_fd=self.descriptor)


class PartialFile(StagedFile):
    """Outlives a broken transfer. Only the holder of its lock writes, renames or removes it.

    What it holds beyond the position is dropped only for data that differs from it, or for a whole file.
    """

    def __init__(self, target: str) -> None:
        super().__init__(target)
        self.path = partial_path(target)
        while not self._claim():
            pass

    def size(self) -> int:
        return os.fstat(self.descriptor).st_size

    @property
    def position(self) -> int:
        """Where the next write goes. The new contents end here."""
        return os.lseek(self.descriptor, 0, os.SEEK_CUR)

    def seek(self, position: int) -> None:
        os.lseek(self.descriptor, position, os.SEEK_SET)

    def make_way(self, data: bytes) -> bytes:
        """Move past as much of `data` as is here already, or drop what contradicts it. Gives what is left to write."""
        position = self.position
        kept = os.pread(self.descriptor, len(data), position)
        if not data.startswith(kept):
            os.ftruncate(self.descriptor, position)
            return data
        self.seek(position + len(kept))
        return data[len(kept) :]

    def commit(self) -> None:
        if self.position or not self.size():
            os.ftruncate(self.descriptor, self.position)
            super().commit()
            return
        empty = TemporaryFile(self._target)  # an empty stream brings nothing to replace what was kept
        try:
            empty.commit()
        finally:
            empty.leave()
            os.close(empty.descriptor)

    def leave(self) -> None:
        with contextlib.suppress(OSError):
            if not self.size() and self._has_its_name():
                os.unlink(self.path)

    def _take_name(self) -> None:
        if not self._has_its_name():
            raise OSError(f"{self.path} was removed or replaced meanwhile")

    def _claim(self) -> bool:
        """False if the lock's last holder renamed or removed the file just after we had opened it."""
        self._refuse_a_foreign_file()
        self.descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_NOCTTY, self._mode)
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"another recv is using {self.path}") from None
        if not (claimed := self._has_its_name()):
            os.close(self.descriptor)
        return claimed

    def _refuse_a_foreign_file(self) -> None:
        """The name is easy to guess, so in a directory like /tmp anyone could have put something there."""
        try:
            status = os.lstat(self.path)
        except FileNotFoundError:
            return
        planted = status.st_uid != os.geteuid() and os.stat(self._directory).st_mode & stat.S_ISVTX
        if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1 or planted:
            raise OSError(f"{self.path} is a link, a special file or another user's; move it away")
        if not os.access(self.path, os.R_OK | os.W_OK):
            raise OSError(f"{self.path}: {os.strerror(errno.EACCES)}")

    def _has_its_name(self) -> bool:
        try:
            return os.path.samestat(os.lstat(self.path), os.fstat(self.descriptor))
        except FileNotFoundError:
            return False


def partial_path(target: str) -> str:
    """A name too long for the suffix is shortened, with a hash that keeps it apart from its neighbours."""
    directory, name = os.path.split(os.path.realpath(target))
    whole = os.fsencode(name)
    if len(whole) > (room := 255 - len(_PARTIAL_SUFFIX)):
        mark = b"-" + hashlib.sha256(whole).hexdigest()[:16].encode()
        whole = whole[: room - len(mark)].decode(errors="ignore").encode() + mark
    return os.path.join(directory, os.fsdecode(whole + _PARTIAL_SUFFIX))


def _open_nameless(directory: str, mode: int) -> int | None:
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(directory, os.O_WRONLY | os.O_TMPFILE, mode)
    except OSError:
        return None
