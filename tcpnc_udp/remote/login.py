"""The ssh login that starts the far end.

It stays open while the session lasts, so that the far machine keeps the user's tickets and mounts, and so that either
end hears at once if the other is killed. Nothing depends on it after the offer: it may die when the network changes.
"""

import asyncio
import contextlib
import os
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import Self

from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.remote.errors import LoginFailed, Unavailable
from tcpnc_udp.remote.messages import BEGUN, FAILED, GOODBYE, OFFER, Offer, Request, start_line
from tcpnc_udp.remote.processes import Child, Pipe, Will
from tcpnc_udp.remote.target import Target

START_SECONDS = 30.0  # from authentication to the offer: a slow machine starts Python, and a lossy link backs TCP off
LAST_WORDS_SECONDS = 2.0
_AUTHENTICATED = "tcpnc-ssh-authenticated"  # printed on this machine, by ssh's LocalCommand
# A login that the network has broken would linger for as long as TCP tries to deliver the goodbye.
_END_SOON = "(for i in 1 2 3 4 5 6 7 8; do sleep 1; kill -0 {pid} || exit; done; kill {pid}) >/dev/null &"
_MAX_LINE = 64 << 10


class Login:
    """`show` gets what ssh says up to authentication, such as banners and warnings, and its debugging lines."""

    def __init__(self, target: Target, remote_command: str, show: Callable[[bytes], None]) -> None:
        self._name, self._show = target.invocation.destination, show
        self._ssh = Child(target.login_words(start_line(remote_command), f"/bin/sh -c 'echo {_AUTHENTICATED} >&2'"))
        # A master must stay, for other sessions may have joined it.
        self._ending = "" if target.is_on("controlmaster") else _END_SOON.format(pid=self._ssh.process.pid)
        self._output = _lines(self._ssh.output)
        self._authenticated = target.shared  # ssh runs no LocalCommand on a shared connection
        self._patience: asyncio.Timeout | None = None
        self._said: deque[bytes] = deque(maxlen=1)
        self._goodbye: Will | None = None  # once the far shell has taken our line
        self._offered = False

    async def __aenter__(self) -> Self:
        self._listening = asyncio.create_task(self._listen())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listening.cancel()
        await asyncio.wait([self._listening])
        if self._goodbye:
            self._goodbye.execute()
        if not self._offered:  # otherwise it ends with the far end
            self._ssh.process.terminate()
        self._ssh.close()

    async def start(self, request: Request) -> Offer:
        status = None
        try:
            async with asyncio.timeout(START_SECONDS if self._authenticated else None) as self._patience:
                if offer := await self._exchange(request):
                    self._offered = True
                    return offer
                status = await self._ssh.wait()
        except TimeoutError:
            reason = f"no answer in {START_SECONDS:g} s"
        except ProtocolError as error:
            reason = str(error)
        else:
            reason = await self._last_words() or f"exit status {status}"
        finally:
            self._patience = None
        raise self._diagnose(status, reason)

    async def far_end_failed(self) -> OSError:
        """Returns the reason, if the far end exits with an error while the login is still there to say so."""
        async for line in self._output:
            if FAILED.encode() in line:
                return ConnectionAbortedError(f"the far tcpnc has failed ({await self._last_words() or 'killed'})")
        return await asyncio.Future()

    async def _exchange(self, request: Request) -> Offer | None:
        noisy = False
        async for line in self._output:
            if self._goodbye is None and BEGUN.encode() in line:
                self._goodbye = Will(f"echo {GOODBYE}; {self._ending}", self._ssh.input.descriptor)
                noisy = noisy or not line.startswith(BEGUN.encode())
                with contextlib.suppress(BrokenPipeError):
                    await self._ssh.input.write([replace(request, noisy_shell=noisy).encode()])
            elif self._goodbye is None:
                noisy = True
                self._said.append(line)
            elif OFFER.encode() in line:
                return Offer.decode(line)
        return None

    def _diagnose(self, status: int | None, reason: str) -> Exception:
        if self._goodbye:
            remedy = "install or upgrade it there, or name it with --remote-command"
            return Unavailable(f"cannot start tcpnc on {self._name} ({reason}); {remedy}")
        if not self._authenticated:
            return LoginFailed()
        if status:
            return Unavailable(f"{self._name} refuses to run tcpnc ({reason}); it needs an account with a shell")
        # That may have been the very thing that the user meant to run, so it must not run again.
        return OSError(f"{self._name} seems to run a forced command in place of tcpnc ({reason}); use plain ssh there")

    async def _listen(self) -> None:
        async for line in _lines(self._ssh.errors):
            if _AUTHENTICATED.encode() in line and not line.startswith(b"debug"):
                self._authenticated = True
                if self._patience:
                    self._patience.reschedule(asyncio.get_running_loop().time() + START_SECONDS)
            elif not self._authenticated or line.startswith(b"debug"):
                self._show(line)
            elif line.strip():
                self._said.append(line)

    async def _last_words(self) -> str:
        await asyncio.wait([self._listening], timeout=LAST_WORDS_SECONDS)  # a ProxyCommand may hold the pipe open
        return os.fsdecode(b"".join(self._said)).strip().removeprefix("tcpnc: ")[:200]


async def _lines(pipe: Pipe) -> AsyncIterator[bytes]:
    rest = b""
    while data := await pipe.read():
        *lines, rest = (rest[-_MAX_LINE:] + data).split(b"\n")
        for line in lines:
            yield line + b"\n"
    if rest:
        yield rest
