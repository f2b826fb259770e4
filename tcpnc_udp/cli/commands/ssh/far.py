"""What `tcpnc ssh` starts on the far machine."""

import asyncio
import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import NoReturn

from tcpnc_udp.aio.sockets.messages import explain
from tcpnc_udp.aio.transports.connection import Transport
from tcpnc_udp.cli.commands.ssh.attending import attend_pipes, attend_terminal, connect, connect_to_sshd, join, nothing
from tcpnc_udp.cli.failures import describe, failing_as
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import run
from tcpnc_udp.config.settings import KEY_BYTES
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.remote.channels import ERRORS, OUTPUT, Channels, StandardStreams
from tcpnc_udp.remote.far import open_door, patience
from tcpnc_udp.remote.forwarding import Forwarder, dial
from tcpnc_udp.remote.inline import Inline
from tcpnc_udp.remote.messages import GOODBYE, INLINE, REQUEST_START, Offer, Request, read_size
from tcpnc_udp.remote.places import Forward, Listening, Place
from tcpnc_udp.remote.processes import Pipe, forever
from tcpnc_udp.remote.programs import Environment, OnPipes, OnTerminal
from tcpnc_udp.remote.session import Session, Work
from tcpnc_udp.remote.sshd import Sshd
from tcpnc_udp.remote.streams import Streams
from tcpnc_udp.remote.vigil import until_dead

_MAX_REQUEST = 64 << 20  # a capacity trace travels in it


def serve() -> None:
    run(_serve_login())


async def _serve_login() -> None:
    login, unread = Pipe(0), 0
    while (line := await login.read_line(_MAX_REQUEST)) and REQUEST_START not in line:
        unread += len(line)  # it was meant for a prompt before the shell
    before, start, rest = line.rpartition(REQUEST_START)
    request = Request.decode(start + rest)
    session = request.session
    if session and session.work is Work.SUBSYSTEM:  # one that only sshd can run leaves version 1, and a way to sshd
        command = Sshd().subsystem(session.argument)
        session = replace(session, work=Work.COMMAND, argument=command) if command else None
    far_end = _Version2(login, request, session) if session else _Version1(login, request)
    await first(far_end.serve(unread + len(before)), far_end.follow_login())


class _FarEnd:
    def __init__(self, login: Pipe, request: Request) -> None:
        self._login, self._request = login, request
        self._login_ended = asyncio.Event()

    async def follow_login(self) -> None:
        """Returns if the client is gone. The mere end of the login says nothing: it may be on another network."""
        while line := await self._login.read_line():
            if GOODBYE.encode() in line:
                return
            if INLINE.encode() in line:
                return await self._go_inline()
        self._login_ended.set()
        await forever()

    async def _go_inline(self) -> None:
        raise ProtocolError("this version of the exchange cannot stay in the login")

    async def _until_gone(self, streams: StandardStreams, transport: Transport | None) -> None:
        async def login_ends() -> None:
            await self._login_ended.wait()

        await (first(streams.lost(), until_dead(transport, login_ends())) if transport else streams.lost())


class _Version1(_FarEnd):
    """A command on pipes, or a connection to sshd."""

    async def serve(self, unread: int) -> None:
        request, clients = self._request, asyncio.Queue[Streams]()
        server, offer = await open_door(
            request, 1, lambda: Streams(request.config, near=False, on_connect=clients.put_nowait)
        )
        try:
            os.write(1, replace(offer, unread=unread).encode())
            with _waiting_for_client():
                streams = await asyncio.wait_for(clients.get(), patience(request.config))
            server.close()
            await first(self._attend(streams), self._until_gone(streams, streams.transport))
        finally:
            server.close()
            server.abort_clients()

    async def _attend(self, streams: Streams) -> None:
        request = self._request
        sshd = await connect_to_sshd() if request.command is None else None
        streams.open()
        with _waiting_for_client():
            await asyncio.wait_for(streams.opened(), patience(request.config))
        if sshd is not None:
            await join(streams, sshd)
        else:
            with failing_as("cannot run the shell"):
                program = OnPipes(request.command, {}, noisy_shell=request.noisy_shell)
            await attend_pipes(streams, program)
        await forever()  # the client ends the connection, when it has all that it wants


class _Version2(_FarEnd):
    """The client may try several connections, and chooses the one on which it says `start`."""

    def __init__(self, login: Pipe, request: Request, session: Session) -> None:
        super().__init__(login, request)
        self._session = session
        self._forwarder = Forwarder(request.config, dial)
        self._chosen: asyncio.Future[Channels] = asyncio.get_running_loop().create_future()
        self._candidates: list[asyncio.Task[None]] = []
        self._inline: Channels | None = None
        self._terminal: OnTerminal | None = None

    async def serve(self, unread: int) -> None:
        async with contextlib.AsyncExitStack() as stack:
            environment = await self._forward_agent(stack)
            await stack.enter_async_context(self._forwarder)
            outcomes = await self._listen()
            with contextlib.ExitStack() as door:
                offer = await self._open_door(door, stack)
                os.write(1, replace(offer, forwards=outcomes, unread=unread).encode())
                with _waiting_for_client():
                    channels = await asyncio.wait_for(self._chosen, patience(self._request.config))
            self._forwarder.start(channels.tunnel)
            transport = None if channels is self._inline else channels.tunnel.transport
            await first(self._until_gone(channels, transport), self._work(channels, environment), self._obey(channels))

    async def _open_door(self, door: contextlib.ExitStack, session: contextlib.AsyncExitStack) -> Offer:
        """If UDP cannot be had, the session may still stay in the login."""
        try:
            server, offer = await open_door(self._request, 2, lambda: self._new_candidate().tunnel)
        except OSError as error:
            return Offer(None, bytes(KEY_BYTES), None, 2, obstacle=describe(error))
        door.callback(server.close)
        session.callback(server.abort_clients)
        return offer

    def _new_candidate(self) -> Channels:
        async def await_start() -> None:
            with contextlib.suppress(OSError):
                message = await channels.hear()
                if "start" in message and not self._chosen.done():
                    self._take_size(message)
                    self._chosen.set_result(channels)

        channels = Channels(self._forwarder.accept, near=False)
        self._candidates.append(asyncio.create_task(await_start()))
        return channels

    async def _go_inline(self) -> None:
        os.write(1, f"{INLINE}\n".encode())
        self._inline = self._new_candidate()
        await Inline(self._inline.tunnel, self._login, Pipe(1), self._request.config, near=False).run()

    async def _listen(self) -> tuple[int | str, ...]:
        outcomes: list[int | str] = []
        rules = Sshd().listening if self._session.forwards else Listening()
        for forward in self._session.forwards:
            try:
                outcomes.append(await self._forwarder.listen(forward, rules))
            except (OSError, ValueError) as error:
                outcomes.append(explain(error))
        return tuple(outcomes)

    async def _forward_agent(self, stack: contextlib.AsyncExitStack) -> Environment:
        """As with sshd, the session goes on without an agent if there is no place for its socket."""
        with contextlib.suppress(OSError):
            if self._session.agent:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tcpnc-", dir="/tmp"))
                place = Place(os.fsencode(f"{folder}/agent"))
                await self._forwarder.listen(Forward(place, self._session.agent), Listening())
                return {b"SSH_AUTH_SOCK": place.name}
        return {}

    async def _work(self, channels: Channels, environment: Environment) -> NoReturn:
        try:
            await self._start_work(channels, environment)
        except (OSError, ValueError) as error:
            channels.tell(error=describe(error))
            for number in OUTPUT, ERRORS:
                with contextlib.suppress(OSError):
                    await channels.send(number, nothing)
        await forever()

    async def _start_work(self, channels: Channels, environment: Environment) -> None:
        session = self._session
        command = session.argument if session.work is Work.COMMAND else None
        if session.work is Work.CONNECTION:
            await together(
                join(channels, await connect(Place.decode(session.argument))), channels.send(ERRORS, nothing)
            )
            channels.send_status(0)
        elif session.terminal:
            self._terminal = OnTerminal(command, environment, session.terminal)
            await attend_terminal(channels, self._terminal)
        elif session.work is not Work.NONE:
            await attend_pipes(channels, OnPipes(command, environment, noisy_shell=self._request.noisy_shell))

    async def _obey(self, channels: Channels) -> None:
        """Returns if the connection is lost."""
        with contextlib.suppress(OSError):
            while True:
                self._take_size(message := await channels.hear())
                if "redraw" in message and self._terminal:
                    await self._terminal.redraw()
                if "finish" in message:
                    await self._forwarder.until_idle()
                    channels.tell(finished=True)

    def _take_size(self, message: dict[str, object]) -> None:
        if "size" not in message or (terminal := self._session.terminal) is None:
            return
        with contextlib.suppress(ValueError, TypeError):
            self._session = replace(
                self._session, terminal=replace(terminal, size=(size := read_size(message["size"])))
            )
            if self._terminal:
                self._terminal.resize(size)


@contextlib.contextmanager
def _waiting_for_client() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise TimeoutError("no client came") from None
