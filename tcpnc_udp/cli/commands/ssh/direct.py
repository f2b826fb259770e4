"""The direct way, at the near end: the session's standard streams, its terminal and its forwards."""

import contextlib
import os
import signal
import socket
from functools import partial
from typing import NoReturn

from tcpnc_udp.cli.commands.ssh.console import Console, Quit
from tcpnc_udp.cli.commands.ssh.plan import FAILED
from tcpnc_udp.cli.commands.ssh.reaching import Meeting
from tcpnc_udp.cli.display.notices import report_silence
from tcpnc_udp.cli.failures import Failure, Interrupted, describe
from tcpnc_udp.cli.io.descriptors import Sink, Source
from tcpnc_udp.cli.records.monitor import Monitor
from tcpnc_udp.cli.running.signals import hold_if_interrupted
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import run_transfer
from tcpnc_udp.remote.agent import mark_as_forwarded
from tcpnc_udp.remote.channels import (
    ERRORS,
    INPUT,
    OUTPUT,
    Channels,
    FarFailure,
    Read,
    StandardStreams,
    Write,
    printable,
)
from tcpnc_udp.remote.forwarding import Forwarder, dial
from tcpnc_udp.remote.modes import read_size
from tcpnc_udp.remote.places import Place
from tcpnc_udp.remote.processes import detach, forever, show
from tcpnc_udp.remote.session import Work


def run(meeting: Meeting) -> int:
    target = meeting.plan.target
    session = _Session(meeting, _fork_until_ready() if target.goes_to_background else None)
    try:
        run_transfer(meeting.plan.flags, session.run)
    except Interrupted as interruption:
        if target.is_plain_command:
            raise
        return 0 if target.work is Work.NONE and interruption.signal == signal.SIGTERM else FAILED  # as ssh does
    return session.status


def _fork_until_ready() -> int:
    """Returns in the child, with a pipe. The parent succeeds once that is written to, or ends as the child does."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        os.close(reading)
        return writing
    os.close(writing)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child gets it too
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda received, _frame: os.kill(child, received))
    status = 0 if os.read(reading, 1) else os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os._exit(status if status >= 0 else FAILED)  # the login is the child's now, so nothing may be tidied up


class _Session:
    def __init__(self, meeting: Meeting, waiting_parent: int | None) -> None:
        self.status = FAILED
        self._meeting, self._waiting_parent = meeting, waiting_parent
        self._plan, self._target = meeting.plan, meeting.plan.target

    async def run(self, monitor: Monitor) -> None:
        if self._meeting.offer.version == 1:
            async with self._meeting.version_1(monitor) as streams:
                read = await self._open_input()
                streams.open()
                self._go_to_background()
                self.status = await self._attend_pipes(streams, read)
            return
        async with Forwarder(self._plan.flags.config, self._connect) as forwarder:
            await self._listen(forwarder)
            self._report_far_forwards()
            async with self._meeting.version_2(monitor, forwarder.accept) as channels:
                forwarder.start(channels.tunnel)
                try:
                    await self._attend(channels, forwarder)
                except Quit:
                    pass
                except FarFailure as failure:
                    raise Failure(str(failure)) from None
        if self._target.has_terminal:
            self._inform(f"Connection to {self._target.host} closed.")

    async def _attend(self, channels: Channels, forwarder: Forwarder) -> None:
        read = await self._open_input()
        channels.tell(start=True, **{"size": read_size(0)} if self._target.has_terminal else {})
        self._go_to_background()
        if self._target.work is Work.NONE:
            await first(channels.status(), self._report_silence())
        elif not self._target.has_terminal:
            self.status = await self._attend_pipes(channels, read)
        else:
            self.status = await self._attend_terminal(channels, read, forwarder)
        await _finish_forwards(channels, forwarder)

    async def _attend_pipes(self, streams: StandardStreams, read: Read) -> int:
        output, errors = Sink(1, "standard output"), Sink(2, "standard error")

        async def deliver_output() -> None:
            await streams.receive(OUTPUT, partial(_write, output))
            await output.finish()

        async def deliver() -> int:
            await together(deliver_output(), streams.receive(ERRORS, partial(_write, errors)))
            return await streams.status()

        return await first(deliver(), _feed(streams, read), self._report_silence())

    async def _attend_terminal(self, channels: Channels, read: Read, forwarder: Forwarder) -> int:
        write = partial(_write, Sink(1, "standard output"))

        async def deliver() -> int:
            await channels.receive(OUTPUT, console.writing(write))
            return await channels.status()

        with Console(channels, self._target, lambda: forwarder.connections) as console:
            return await first(deliver(), _feed(channels, console.reading(read)), self._report_outages(console, write))

    async def _open_input(self) -> Read:
        """Unless a prompt was answered, only now is standard input touched, so plain ssh would have found all of it."""
        wanted = self._target.reads_input and self._target.work is not Work.NONE
        source = await (Source.standard_or_empty() if wanted else Source.open(os.devnull))
        unread = list(filter(None, [self._meeting.login.unread_input]))

        async def read() -> bytes:
            if unread:
                return unread.pop()
            if not (data := await source.read()):
                await hold_if_interrupted()
            return data

        return read

    def _go_to_background(self) -> None:
        if self._waiting_parent is not None:
            os.setsid()
            logging = self._plan.flags.verbosity or self._target.invocation.has("v")
            detach(0, *() if self._target.work is not Work.NONE else (1,) if logging else (1, 2))
            show(self._waiting_parent, b"ready")
            os.close(self._waiting_parent)

    # Forwards

    async def _connect(self, place: Place) -> socket.socket:
        if not self._target.may_connect_to(place):
            raise PermissionError("no -R or -A names it")
        connection = await dial(place)
        with contextlib.ExitStack() as undo:
            undo.callback(connection.close)
            if place == self._target.agent:
                await mark_as_forwarded(connection)
            undo.pop_all()
        return connection

    async def _listen(self, forwarder: Forwarder) -> None:
        for forward in self._target.local_forwards:
            try:
                await forwarder.listen(forward, self._target.listening)
            except OSError as error:
                self._on_forward_failure(f"local port forwarding failed: {describe(error)}")

    def _report_far_forwards(self) -> None:
        for forward, outcome in zip(self._target.remote_forwards, self._meeting.offer.forwards, strict=False):
            place = forward.listen
            if isinstance(outcome, str):
                name = f"path {place}" if place.port is None else f"port {place.port}"
                self._on_forward_failure(f"remote port forwarding failed for listen {name}: {printable(outcome)}")
            elif place.port == 0:
                self._inform(f"Allocated port {outcome} for remote forward to {forward.destination or 'socks:0'}")

    def _on_forward_failure(self, message: str) -> None:
        if self._target.is_on("exitonforwardfailure"):
            raise Failure(message)
        self._plan.note(message)

    # Lines for the user

    def _inform(self, line: str) -> None:
        """In ssh's own words, which scripts look for."""
        if not self._target.quiet:
            show(2, os.fsencode(line) + b"\r\n")

    async def _report_silence(self) -> NoReturn:
        transport = self._meeting.transport
        if transport is None or self._waiting_parent is not None:
            await forever()
        await report_silence(self._plan.flags, self._target.host, transport.statistics)

    async def _report_outages(self, console: Console, write: Write) -> NoReturn:
        if (transport := self._meeting.transport) is None:
            await forever()

        def ping() -> None:
            transport.connection.ping()
            transport.wake()

        await console.report_outages(transport.statistics, ping, write)


async def _finish_forwards(channels: Channels, forwarder: Forwarder) -> None:
    """As with ssh, forwarded connections outlast the command. The far end may still be passing on what we sent."""
    if forwarder.used:
        await forwarder.until_idle()
        channels.tell(finish=True)
        while "finished" not in await channels.hear():
            pass


async def _feed(streams: StandardStreams, read: Read) -> NoReturn:
    """Whether a lost connection matters depends on the output alone, which may have arrived whole."""
    with contextlib.suppress(OSError):
        await streams.send(INPUT, read)
    await forever()


async def _write(sink: Sink, chunks: list[bytes]) -> None:
    try:
        await sink.write(chunks)
    except Failure as error:
        raise error.__cause__ if isinstance(error.__cause__, ConnectionError) else error from None
