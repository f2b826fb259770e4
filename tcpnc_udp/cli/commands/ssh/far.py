"""What `tcpnc ssh` starts on the far machine."""

import asyncio
import os
import socket

from tcpnc_udp.cli.failures import failing_as
from tcpnc_udp.cli.io.descriptors import Source
from tcpnc_udp.cli.running.tasks import first, together
from tcpnc_udp.cli.running.transfer import run
from tcpnc_udp.remote.far import Command, one_client, patience, sshd_address
from tcpnc_udp.remote.messages import GOODBYE, Offer, Request
from tcpnc_udp.remote.processes import Pipe
from tcpnc_udp.remote.streams import ERRORS, INPUT, OUTPUT, Read, Streams


def serve() -> None:
    run(_serve_login())


async def _serve_login() -> None:
    login, heard = await Source.open(), bytearray()
    while b"\n" not in heard and (data := await login.read()):
        heard += data
    line, _, rest = bytes(heard).partition(b"\n")
    await first(_serve_client(Request.decode(line)), _goodbye(login, rest))


async def _goodbye(login: Source, heard: bytes) -> None:
    """The mere end of the login says nothing: the client may be asleep, or on another network."""
    while GOODBYE.encode() not in heard:
        heard = heard[-len(GOODBYE) :] + (await login.read() or await asyncio.Future())


async def _serve_client(request: Request) -> None:
    async with one_client(request, _announce) as streams:
        sshd = await _connect_to_sshd() if request.command is None else None
        streams.open()
        await asyncio.wait_for(streams.opened(), patience(request.config))
        if sshd is not None:
            await first(_join(streams, sshd), streams.lost())
        elif request.command is not None:
            with failing_as("cannot run the shell"):
                command = Command(request.command, noisy_shell=request.noisy_shell)
            try:
                await first(_attend(streams, command), streams.lost())
            finally:
                command.end()
        await streams.lost()  # the client ends the connection, when it has all that it wants


def _announce(offer: Offer) -> None:
    os.write(1, offer.encode())


async def _connect_to_sshd() -> Pipe:
    if (address := sshd_address()) is None:
        raise OSError("SSH_CONNECTION does not say where sshd listens")
    with failing_as(f"cannot reach sshd at {address[0]} port {address[1]}"):
        connection = await asyncio.to_thread(socket.create_connection, address, 5)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Pipe(connection.detach())


async def _join(streams: Streams, sshd: Pipe) -> None:
    async def upload() -> None:
        await streams.receive(INPUT, sshd.write)
        with socket.socket(fileno=os.dup(sshd.descriptor)) as connection:
            connection.shutdown(socket.SHUT_WR)

    await together(upload(), streams.send(OUTPUT, sshd.read))


async def _attend(streams: Streams, command: Command) -> None:
    async def feed() -> None:
        await streams.receive(INPUT, command.input.write)
        command.input.close()
        await asyncio.Future()

    async def drain(number: int, read: Read, pipe: Pipe) -> None:
        await streams.send(number, read)
        pipe.close()  # if the client wants no more, the command now gets SIGPIPE

    async def finish() -> None:
        output = drain(OUTPUT, command.read_output, command.output)
        await together(output, drain(ERRORS, command.errors.read, command.errors))
        streams.send_status(await command.status())

    await first(finish(), feed())
