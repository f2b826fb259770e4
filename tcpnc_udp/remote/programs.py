"""The far shell or command, run as sshd would run it: on pipes, or on a terminal."""

import asyncio
import errno
import fcntl
import os
import pwd
import shlex
import subprocess
import sys
import termios
from collections.abc import Mapping

from tcpnc_udp.remote import cut_input
from tcpnc_udp.remote.channels import MAX_STATUS
from tcpnc_udp.remote.messages import BEGUN
from tcpnc_udp.remote.modes import read_size, set_modes, set_size
from tcpnc_udp.remote.processes import Child, Pipe, Will, exit_of
from tcpnc_udp.remote.session import Size, Terminal
from tcpnc_udp.remote.sshd import Sshd

Environment = Mapping[bytes, bytes]

_MARK = f"{BEGUN}\n".encode()
_REDRAW_SECONDS = 0.1  # for the program to see the other size
_LAST_READS = 64  # of a terminal whose program has ended: more than it holds, so only a background job is cut off


class OnPipes:
    """Unless it ends by itself, its process group is hung up on. What ignores that stays.

    The shell reads its start-up files once more, for the functions and aliases in them. If they print, a mark is put
    in front of the command to tell where their output ends.
    """

    def __init__(self, command: bytes | None, environment: Environment, *, noisy_shell: bool) -> None:
        self._noise: bytes | None = None
        if noisy_shell and command is not None:
            self._noise, command = b"", f"echo {BEGUN}; ".encode() + command
        shell, words = _shell_call(command)
        self._child = Child(words, executable=shell, environment=_inherited(environment), own_session=True)
        self.output, self.errors = self._child.output, self._child.errors
        self._exit, self._group = exit_of(self._child.process), self._child.process.pid
        self._hang_up = Will(f"kill -s HUP -- -{self._group}; kill -s CONT -- -{self._group}")
        holder = shlex.join([sys.executable, "-IS", cut_input.__file__, str(self._group)])
        self._holder = Will(f"exec {holder}", self._child.input.descriptor)

    async def write_input(self, chunks: list[bytes]) -> None:
        await self._child.input.write(chunks)

    def end_input(self) -> None:
        self._holder.revoke()
        self._child.input.close()

    async def read_output(self) -> bytes:
        while (data := await self.output.read()) and self._noise is not None:
            self._noise = self._noise[-len(_MARK) :] + data
            if _MARK in self._noise:
                data, self._noise = self._noise.partition(_MARK)[2], None
                if data:
                    break
        return data

    async def status(self) -> int:
        """Call once its output has ended. What it has left in the background on purpose then stays, as with ssh."""
        status = await _status(self._exit)
        self._hang_up.revoke()
        self._holder.revoke()
        return status

    def close(self) -> None:
        self._hang_up.execute()
        self._holder.execute()
        self._child.close()


class OnTerminal:
    """When this process lets go of the terminal in any way, the system hangs up on the program."""

    def __init__(self, command: bytes | None, environment: Environment, terminal: Terminal) -> None:
        ours, theirs = os.openpty()
        self._terminal = Pipe(ours)
        try:
            set_modes(theirs, terminal.modes)
            set_size(theirs, terminal.size)
            own = {b"SSH_TTY": os.fsencode(os.ttyname(theirs)), **({b"TERM": terminal.name} if terminal.name else {})}
            shell, words = _shell_call(command)
            process = subprocess.Popen(
                words,
                executable=shell,
                env=_inherited({**environment, **own}),
                stdin=theirs,
                stdout=theirs,
                stderr=theirs,
                start_new_session=True,
                preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
            )
        finally:
            os.close(theirs)
        self._exit = exit_of(process)
        self._reads_left = _LAST_READS
        self.has_output = True
        self._greeting = Sshd().message_of_the_day().replace(b"\n", b"\r\n") if command is None else b""

    async def write_input(self, chunks: list[bytes]) -> None:
        try:
            await self._terminal.write(chunks)
        except OSError as error:
            raise BrokenPipeError if error.errno == errno.EIO else error from None

    async def read_output(self) -> bytes:
        """It ends with the program, even if a background job still holds the terminal."""
        data, self._greeting = self._greeting or await self._read(), b""
        self.has_output = bool(data)
        return data

    async def _read(self) -> bytes:
        loop, descriptor = asyncio.get_running_loop(), self._terminal.descriptor
        await asyncio.sleep(0)
        while not self._exit.done():
            if (data := self._terminal.read_now()) is not None:
                return data
            readable = loop.create_future()
            loop.add_reader(descriptor, _settle, readable)
            try:
                await asyncio.wait([readable, self._exit], return_when=asyncio.FIRST_COMPLETED)
            finally:
                loop.remove_reader(descriptor)
        self._reads_left -= 1
        return (self._terminal.read_now() or b"") if self._reads_left >= 0 else b""

    def resize(self, size: Size) -> None:
        set_size(self._terminal.descriptor, size)

    async def redraw(self) -> None:
        """A program that fills the screen paints all of it again only if the size has changed."""
        size = read_size(self._terminal.descriptor)
        self.resize(size._replace(columns=max(size.columns - 1, 0)))
        await asyncio.sleep(_REDRAW_SECONDS)
        self.resize(size)

    async def status(self) -> int:
        return await _status(self._exit)

    def close(self) -> None:
        self._terminal.close()


def _settle(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


async def _status(exit_code: asyncio.Future[int]) -> int:
    status = await asyncio.shield(exit_code)
    return status if status >= 0 else MAX_STATUS  # ssh's status for a command that a signal killed


def _inherited(own: Environment) -> Environment:
    # bash reads .bashrc for sshd only at the top level.
    return {name: value for name, value in os.environb.items() if name != b"SHLVL"} | dict(own)


def _shell_call(command: bytes | None) -> tuple[str, list[str | bytes]]:
    """The account's shell and its arguments. With no command, the dash in its name makes it a login shell."""
    try:
        shell = pwd.getpwuid(os.getuid()).pw_shell or "/bin/sh"
    except KeyError:
        shell = os.environ.get("SHELL", "/bin/sh")
    name = os.path.basename(shell)
    return shell, [f"-{name}"] if command is None else [name, "-c", command]
