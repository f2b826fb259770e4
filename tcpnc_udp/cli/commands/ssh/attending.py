"""At the far end: joining the session's standard streams to a program or a connection."""

import asyncio
import contextlib
import os
import socket

from tcpnc_udp.aio.sockets.messages import explain
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.remote.channels import ERRORS, INPUT, OUTPUT, Channels, Read, StandardStreams
from tcpnc_udp.remote.forwarding import dial
from tcpnc_udp.remote.places import Place
from tcpnc_udp.remote.processes import Pipe, forever
from tcpnc_udp.remote.programs import OnPipes, OnTerminal
from tcpnc_udp.remote.sshd import sshd_address
from tcpnc_udp.tunnel.tcp import reset_on_close


async def nothing() -> bytes:
    return b""


async def connect_to_sshd() -> Pipe:
    if (address := sshd_address()) is None:
        raise OSError("SSH_CONNECTION does not say where sshd listens")
    return await asyncio.wait_for(connect(address), 5)


async def connect(place: Place) -> Pipe:
    try:
        return Pipe((await dial(place)).detach())
    except OSError as error:
        raise OSError(f"the far machine cannot connect to {place}: {explain(error)}") from None


async def join(streams: StandardStreams, connection: Pipe) -> None:
    async def upload() -> None:
        await streams.receive(INPUT, connection.write)
        with contextlib.suppress(OSError), socket.socket(fileno=os.dup(connection.descriptor)) as sock:
            sock.shutdown(socket.SHUT_WR)
            reset_on_close(sock, False)

    await together(upload(), streams.send(OUTPUT, connection.read))


async def attend_pipes(streams: StandardStreams, program: OnPipes) -> None:
    async def feed() -> None:
        await streams.receive(INPUT, program.write_input)
        program.end_input()
        await forever()

    async def drain(number: int, read: Read, pipe: Pipe) -> None:
        await streams.send(number, read)
        pipe.close()  # if the client wants no more, the command now gets SIGPIPE

    async def finish() -> None:
        output = drain(OUTPUT, program.read_output, program.output)
        await together(output, drain(ERRORS, program.errors.read, program.errors))
        streams.send_status(await program.status())

    with contextlib.closing(program):
        await first(finish(), feed())


async def attend_terminal(channels: Channels, program: OnTerminal) -> None:
    async def feed() -> None:
        await channels.receive(INPUT, program.write_input)  # a terminal has no way to pass on the end of input
        await forever()

    with contextlib.closing(program):
        await channels.send(ERRORS, nothing)
        await first(channels.send(OUTPUT, program.read_output), feed())
        if program.has_output:  # which nobody reads any more
            program.close()
        channels.send_status(await program.status())
