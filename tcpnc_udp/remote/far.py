"""The far end: one UDP port, one client, and a command or a connection to sshd."""

import asyncio
import contextlib
import errno
import os
import pwd
import random
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

from tcpnc_udp.aio.server import Server, listen
from tcpnc_udp.config import Config
from tcpnc_udp.config.settings import KEY_BYTES
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.remote.messages import BEGUN, Offer, Request
from tcpnc_udp.remote.processes import Child, Will
from tcpnc_udp.remote.streams import MAX_STATUS, Streams

SLACK = 20.0  # seconds beyond the client's own patience, since the offer may be slow to reach it
_END_GROUP = "for signal in HUP TERM KILL; do kill -s $signal -- -{group} || exit; sleep 1; done"


def sshd_address() -> tuple[str, int] | None:
    """Where sshd took this login. Behind port forwarding, that is not what the client dialled."""
    words = os.environ.get("SSH_CONNECTION", "").split()
    return (words[2], int(words[3])) if len(words) == 4 and words[3].isdecimal() else None


def patience(config: Config) -> float:
    """Seconds from the offer until the client must have opened its streams."""
    return 2 * config.connect_timeout + SLACK


@contextlib.asynccontextmanager
async def one_client(request: Request, announce: Callable[[Offer], None]) -> AsyncIterator[Streams]:
    key = os.urandom(KEY_BYTES)
    config = replace(request.config, key=key)
    accepted: asyncio.Future[Streams] = asyncio.get_running_loop().create_future()

    def admit(streams: Streams) -> None:
        if accepted.done():
            streams.transport.abort()
        else:
            accepted.set_result(streams)
            server.close()

    server = await _listen_within(request.ports, config, lambda: Streams(config, near=False, on_connect=admit))
    try:
        sshd = sshd_address()
        announce(Offer(server.sockets[0].getsockname()[1], key, sshd[0] if sshd else None))
        if not (await asyncio.wait([accepted], timeout=patience(config)))[0]:
            raise TimeoutError("no client came")
        yield accepted.result()
    finally:
        server.close()
        server.abort_clients()


async def _listen_within(ports: range, config: Config, factory: Callable[[], Streams]) -> Server:
    """In random order, so that a new run seldom meets what a firewall remembers of the last."""
    for port in random.sample(ports, len(ports)):
        try:
            return await listen(factory, None, port, config=config, options=introduce("ssh"))
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
    raise OSError(f"no UDP port from {ports[0]} to {ports[-1]} is free; choose others with --udp-ports")


class Command(Child):
    """Run by the account's shell, as sshd would run it. Unless it ends by itself, its process group is ended.

    The shell reads its start-up files once more, for the functions and aliases in them. If they print, a mark is put
    in front of the command to tell where their output ends.
    """

    def __init__(self, text: str, *, noisy_shell: bool) -> None:
        shell = _login_shell()
        os.environ.pop("SHLVL", None)  # bash reads .bashrc for sshd only at the top level
        self._noise: bytes | None = b"" if noisy_shell else None
        line = f"echo {BEGUN}; {text}" if noisy_shell else text
        super().__init__([os.path.basename(shell), "-c", line], executable=shell, own_session=True)
        self._ending = Will(_END_GROUP.format(group=self.process.pid))

    async def read_output(self) -> bytes:
        mark = f"{BEGUN}\n".encode()
        while (data := await self.output.read()) and self._noise is not None:
            self._noise = self._noise[-len(mark) :] + data
            if mark in self._noise:
                data, self._noise = self._noise.partition(mark)[2], None
                if data:
                    break
        return data

    async def status(self) -> int:
        """Call once its output has ended. What it has left in the background on purpose then stays, as with ssh."""
        status = await self.wait()
        self._ending.revoke()
        return status if status >= 0 else MAX_STATUS  # ssh's status for a command that a signal killed

    def end(self) -> None:
        """Its input stays open until it is dead, so that it never takes a part for the whole."""
        self._ending.execute()
        self.close()


def _login_shell() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_shell or "/bin/sh"
    except KeyError:
        return os.environ.get("SHELL", "/bin/sh")
