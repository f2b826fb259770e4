"""Cancellation, exceptions in callbacks, and the end of the program."""

import asyncio
import gc
import logging
import subprocess
import sys
import threading

import pytest
import uvloop

import tcpnc_udp
from tcpnc_udp import Config, Emulation
from tcpnc_udp.aio.sockets import endpoint
from tcpnc_udp.aio.timing.timer import Timer
from tcpnc_udp.wire.frames import Reason
from tests.aio.support import (
    HOST,
    accepting,
    connected,
    descriptors,
    echo,
    exchange,
    needs_linux,
    payload,
    port_of,
    serving,
    udp_socket,
    until,
)

DATA = payload(500_000)
DELAYED = Config(emulate=Emulation(delay=0.02, loss=0.05, seed=1))


def live(kind):
    gc.collect()
    return sum(issubclass(type(thing), kind) for thing in gc.get_objects())  # isinstance fails on a dead weak proxy


async def cancel_after(passes, work):
    """Return whether `work` finished within that many passes of the loop."""
    task = asyncio.create_task(work)
    for _ in range(passes):
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    return not task.cancelled() and task.result() is None


@needs_linux
@pytest.mark.usefixtures("both_loops")
async def test_cancelling_at_any_await_leaks_no_task_timer_or_socket():
    async def whole_life():
        async with await tcpnc_udp.start_server(echo, HOST, 0) as server:
            reader, writer = await tcpnc_udp.open_connection(HOST, port_of(server))
            try:
                assert await exchange(reader, writer, b"hello") == b"hello"
            finally:
                writer.transport.abort()

    before = descriptors(), asyncio.all_tasks(), live(Timer)
    for passes in range(40):
        await cancel_after(passes, whole_life())
    await until(lambda: (descriptors(), asyncio.all_tasks()) == before[:2])
    await asyncio.sleep(0.01)
    assert live(Timer) <= before[2]


@needs_linux
async def test_cancelling_an_unanswered_dial_closes_its_socket():
    with udp_socket() as silent:
        before = descriptors()
        await cancel_after(10, tcpnc_udp.open_connection(*silent.getsockname()))
        assert descriptors() == before


async def test_cancelling_one_wait_closed_leaves_the_server_whole():
    server = await tcpnc_udp.start_server(echo, HOST, 0)
    port = port_of(server)
    assert not await cancel_after(3, server.wait_closed())
    assert await exchange(*await tcpnc_udp.open_connection(HOST, port), b"hello") == b"hello"
    server.close()
    await server.wait_closed()
    udp_socket(HOST, port).close()


async def test_cancelling_serve_forever_resets_its_clients_without_waiting_for_them():
    server = await tcpnc_udp.start_server(echo, HOST, 0)
    reader, writer = await tcpnc_udp.open_connection(HOST, port_of(server))
    writer.write(b"x")
    await reader.readexactly(1)

    async def main():
        async with server:
            await server.serve_forever()

    await cancel_after(3, main())
    with pytest.raises(ConnectionResetError):
        await reader.read()


async def test_close_clients_ends_each_stream_in_order():
    async with await tcpnc_udp.start_server(lambda _, writer: writer.write(b"bye"), HOST, 0) as server:
        reader, writer = await tcpnc_udp.open_connection(HOST, port_of(server))
        await reader.readexactly(1)
        server.close_clients()
        assert await reader.read() == b"ye"
        writer.close()


@pytest.mark.parametrize("stage", ["factory", "connection_made", "data_received", "eof_received"])
async def test_an_exception_in_a_protocol_resets_only_its_connection(loop_errors, stage):
    armed = False

    def check(here):
        if armed and here == stage:
            raise KeyError(stage)

    class Echo(asyncio.Protocol):
        def __init__(self):
            check("factory")

        def connection_made(self, transport):
            check("connection_made")
            self.transport = transport

        def data_received(self, data):
            check("data_received")
            self.transport.write(data)

        def eof_received(self):
            check("eof_received")

    async with await tcpnc_udp.create_server(Echo, HOST, 0) as server:
        reader, writer = await tcpnc_udp.open_connection(HOST, port_of(server))
        writer.write(b"x")
        await reader.readexactly(1)
        armed = True
        with pytest.raises(ConnectionResetError):
            await exchange(*await tcpnc_udp.open_connection(HOST, port_of(server)), b"doomed")
        armed = False
        assert await exchange(reader, writer, b"fine") == b"fine"
    assert loop_errors.pop()["exception"].args == (stage,)


async def test_a_handler_that_fails_in_mid_reply_resets_its_client(loop_errors):
    async def handler(reader, writer):
        writer.write(b"half a reply")
        if await reader.read() == b"fail":
            raise KeyError
        writer.close()

    async with serving(handler) as port:
        bystander = await tcpnc_udp.open_connection(HOST, port)
        with pytest.raises(ConnectionResetError):
            await exchange(*await tcpnc_udp.open_connection(HOST, port), b"fail")
        assert await exchange(*bystander, b"") == b"half a reply"
    assert isinstance(loop_errors.pop()["exception"], KeyError)


@needs_linux
async def test_a_client_protocol_that_cannot_be_made_leaves_nothing_behind():
    async with accepting() as (port, accepted):
        before = descriptors()
        with pytest.raises(ZeroDivisionError):
            await tcpnc_udp.create_connection(lambda: 1 / 0, HOST, port)
        assert descriptors() == before and accepted.empty()


async def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="65535"):
        await tcpnc_udp.start_server(echo, HOST, 70_000)
    with pytest.raises(ValueError, match="port 0"):
        await tcpnc_udp.open_connection(HOST, 0)
    with pytest.raises(TypeError, match="Config"):
        await tcpnc_udp.start_server(echo, HOST, 0, config={"mode": "paper"})
    with pytest.raises(ValueError, match="limit"):
        await tcpnc_udp.start_server(echo, HOST, 0, limit=0)
    with pytest.raises(ValueError, match="host"):
        await tcpnc_udp.start_server(echo, [], 0)


async def test_a_write_after_close_is_reported(caplog):
    async with connected() as ((_, writer), (far_reader, _)):
        writer.close()
        writer.write(b"late")
        assert await far_reader.read() == b""
    assert "write() after close()" in caplog.text


async def test_a_reset_goes_out_through_a_delayed_link():
    async with connected(Config(emulate=Emulation(delay=0.03))) as ((_, writer), (far_reader, _)):
        writer.transport.abort()
        with pytest.raises(ConnectionResetError):
            await far_reader.read()


async def test_a_reset_gives_its_reason_and_leaves_what_had_arrived_to_be_taken():
    async with connected() as ((_, writer), (far_reader, far_writer)):
        far_writer.transport.pause_reading()
        writer.write(DATA)
        await until(lambda: not writer.transport.unacknowledged)
        writer.transport.reset(Reason.INPUT_FAILED)
        with pytest.raises(ConnectionResetError, match="input failed"):
            await far_reader.read()
        assert far_writer.transport.take_unread() == (DATA, False)


async def test_a_peer_that_closes_altogether_is_told_from_one_that_half_closes():
    async with connected() as ((reader, writer), (_, far_writer)):
        calls = []
        writer.transport.on_peer_closed = lambda: calls.append(writer.transport.peer_closed)
        far_writer.write_eof()
        assert await reader.read() == b"" and not writer.transport.peer_closed
        far_writer.close()
        await until(lambda: calls)
        writer.close()
        await writer.wait_closed()
        assert calls == [True]


def test_the_transport_works_without_asyncios_private_names():
    code = """if True:
        import asyncio, tcpnc_udp, uvloop
        del asyncio.transports._FlowControlMixin, asyncio.constants._SendfileMode

        async def main():
            server = await tcpnc_udp.start_server(lambda _, w: (w.write(bytes(1 << 20)), w.close()), "127.0.0.1")
            reader, writer = await tcpnc_udp.open_connection(*server.sockets[0].getsockname())
            print(len(await reader.read()))

        uvloop.run(main())
    """
    assert int(subprocess.check_output([sys.executable, "-c", code])) == 1 << 20


async def run_program(main, loop_factory):
    """Run `main` to its end on a loop of its own, as `asyncio.run` does."""

    def run():
        with asyncio.Runner(loop_factory=loop_factory) as runner:
            runner.run(main)

    await asyncio.to_thread(run)


@pytest.mark.parametrize("loop_factory", [uvloop.new_event_loop, asyncio.SelectorEventLoop], ids=["uvloop", "stock"])
@pytest.mark.parametrize("ending", ["close", "write_eof", "close when cancelled", "none"])
async def test_a_program_that_ends_without_waiting(loop_factory, ending):
    async def close_when_cancelled(writer):
        try:
            await asyncio.Event().wait()
        finally:
            writer.close()

    async def main(port):
        _, writer = await tcpnc_udp.open_connection(HOST, port, config=DELAYED)
        await asyncio.to_thread(has_accepted.wait)
        writer.write(DATA)
        kept.append(writer)
        if ending == "close when cancelled":
            kept.append(asyncio.create_task(close_when_cancelled(writer)))
            await asyncio.sleep(0)
        elif ending != "none":
            getattr(writer, ending)()

    kept, has_accepted = [], threading.Event()
    async with accepting() as (port, accepted):
        program = asyncio.create_task(run_program(main(port), loop_factory))
        far_reader, _ = await accepted.get()
        has_accepted.set()
        [outcome] = await asyncio.gather(far_reader.read(), return_exceptions=True)
        await program
    assert isinstance(outcome, ConnectionResetError) if ending == "none" else outcome == DATA


async def test_the_linger_is_bounded_and_says_what_it_lost(monkeypatch, caplog):
    async def main(port):
        _, writer = await tcpnc_udp.open_connection(HOST, port)
        writer.write(bytes(8 << 20))
        writer.close()

    monkeypatch.setattr(endpoint, "LINGER", 0.2)
    async with accepting(config=Config(max_window=1 << 20)) as (port, accepted):
        await run_program(main(port), uvloop.new_event_loop)
        with pytest.raises(ConnectionResetError):
            await (await accepted.get())[0].read()
    [record] = caplog.records
    assert record.levelno == logging.WARNING and "unacknowledged" in record.message


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, tcpnc_udp; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "rich", "structlog", "cryptography", "asyncio"} & set(loaded)


def test_every_public_name_exists():
    assert all(hasattr(tcpnc_udp, name) and name in dir(tcpnc_udp) for name in tcpnc_udp.__all__)
    assert not hasattr(tcpnc_udp, "open_unix_connection")
