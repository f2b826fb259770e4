"""TCP clients and services on either side of `forward` and `serve`."""

import asyncio
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest

import tcpnc_udp
from tcpnc_udp import Config, Emulation
from tcpnc_udp.tunnel import forward as forward_module
from tcpnc_udp.tunnel import start_forward, start_serve, tcp, tcp_dialer
from tests.aio.support import (
    HOST,
    Relay,
    descriptors,
    echo,
    exchange,
    fill,
    needs_linux,
    payload,
    ping,
    port_of,
    serving,
    udp_socket,
    until,
)

DATA = payload(2_000_000)
SMALL_WINDOW = Config(max_window=1 << 20)


@pytest.fixture(autouse=True)
def quick_redial(monkeypatch):
    monkeypatch.setattr(forward_module, "MIN_SILENCE", 0.2)


@pytest.fixture(params=["forwarded", "forwarded in version 1", "plain"])
def way_in(request, monkeypatch):
    """Clients come through `forward`, or straight to `serve` as ssh's ProxyCommand does."""
    if request.param.endswith("version 1"):
        monkeypatch.setattr(forward_module, "VERSION", 1)
    return request.param


@asynccontextmanager
async def tunnel(handler=None, config=None, way_in="forwarded", relay=None):
    """With no handler, the service's ends of its connections are queued in `accepted`."""
    accepted, writers = asyncio.Queue(), []

    def on_client(reader, writer):
        writers.append(writer)
        return handler(reader, writer) if handler else accepted.put_nowait((reader, writer))

    async def dial():
        if way_in == "plain":
            reader, writer = await tcpnc_udp.open_connection(HOST, port, config=config)
        else:
            reader, writer = await asyncio.open_connection(HOST, port_of(forward))
        writers.append(writer)
        return reader, writer

    async with (
        serving(on_client, api=asyncio, backlog=512) as target,
        await start_serve(HOST, 0, target=(HOST, target), config=config) as serve,
    ):
        port = relay.towards(port_of(serve)) if relay else port_of(serve)
        async with await start_forward(HOST, 0, remote=(HOST, port), config=config) as forward:
            yield SimpleNamespace(dial=dial, accepted=accepted, serve=serve, forward=forward, target=(HOST, target))
    for writer in writers:
        if not writer.is_closing():
            writer.transport.abort()
    await asyncio.sleep(0.01)


async def expect_reset(service, api=asyncio, match=None):
    with pytest.raises(ConnectionResetError, match=match):
        reader, _writer = await api.open_connection(HOST, port_of(service))
        await reader.read()


@pytest.mark.usefixtures("both_loops")
async def test_streams_cross_a_lossy_link(way_in):
    async with tunnel(echo, Config(emulate=Emulation(loss=0.1, jitter=0.001)), way_in) as ends:
        for data in b"", b"x", DATA:
            assert await exchange(*await ends.dial(), data) == data


@pytest.mark.parametrize("first", ["client", "service"])
async def test_half_close_then_a_large_reply(way_in, first):
    async with tunnel(way_in=way_in) as ends:
        pair = [await ends.dial(), await ends.accepted.get()]
        asking, (reader, writer) = pair if first == "client" else pair[::-1]
        request = asyncio.create_task(exchange(*asking, b"request"))
        assert await reader.read() == b"request"
        writer.write(DATA)
        writer.close()
        assert await request == DATA


@pytest.mark.usefixtures("both_loops")
@pytest.mark.parametrize("first", ["client", "service"])
async def test_a_reset_carries_through_and_harms_no_other(way_in, first):
    async with tunnel(way_in=way_in) as ends:
        bystanders = [await ends.dial(), await ends.accepted.get()]
        pair = [await ends.dial(), await ends.accepted.get()]
        (_, writer), (reader, _) = pair if first == "client" else pair[::-1]
        tcp.reset(writer.transport)
        with pytest.raises(ConnectionResetError):
            await reader.read()
        assert await asyncio.gather(*(exchange(*end, b"fine") for end in bystanders)) == [b"fine"] * 2


@pytest.mark.parametrize("first", ["client", "service"])
async def test_backpressure_carries_through_and_a_stalled_stream_holds_up_no_other(way_in, first):
    async with tunnel(config=SMALL_WINDOW, way_in=way_in) as ends:
        pair = [await ends.dial(), await ends.accepted.get()]
        (_, writer), (stalled_reader, _) = pair if first == "client" else pair[::-1]
        written = await fill(writer, limit=64 << 20)
        others = [await ends.dial(), await ends.accepted.get()]
        assert await asyncio.gather(*(exchange(*end, DATA) for end in others)) == [DATA] * 2
        writer.write_eof()
        assert await stalled_reader.read() == bytes(written)


async def test_a_short_exchange_overtakes_a_bulk_transfer():
    async with tunnel(config=Config(emulate=Emulation(rate=4e6, queue=20))) as ends:
        (_, bulk), (bulk_reader, _) = await ends.dial(), await ends.accepted.get()
        bulk.write(DATA)
        await bulk_reader.readexactly(50_000)
        before = ends.serve.statistics()[1].bytes_delivered
        (_, writer), (reader, _) = await ends.dial(), await ends.accepted.get()
        writer.write(b"key")
        await reader.readexactly(3)
        assert ends.serve.statistics()[1].bytes_delivered - before < 200_000


async def test_bulk_streams_share_equally():
    received = {}

    async def count(reader, writer):
        received[writer] = 0
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                received[writer] += len(data)

    async with tunnel(count, Config(emulate=Emulation(rate=20e6))) as ends:
        writers = [(await ends.dial())[1] for _ in range(3)]
        await until(lambda: len(received) == 3)
        for writer in writers:
            writer.write(DATA)
        await until(lambda: sum(received.values()) > 1_500_000)
        assert min(received.values()) > 0.6 * max(received.values())


@needs_linux
async def test_two_hundred_at_once_share_one_connection_and_leave_nothing_behind():
    async def client(number):
        data = payload(10_000, number)
        assert await exchange(*await ends.dial(), data) == data

    async with tunnel(echo, Config(emulate=Emulation(loss=0.1, delay=0.005))) as ends:
        await client(0)
        before = descriptors()
        await asyncio.gather(*(client(number) for number in range(200)))
        assert len(ends.forward.statistics()) == 1
        await until(lambda: descriptors() <= before and not ends.serve._splices and not ends.forward._splices)


async def test_a_service_that_is_down_resets_the_client(way_in, caplog):
    with socket.socket() as closed:
        closed.bind((HOST, 0))
        async with (
            await start_serve(HOST, 0, target=closed.getsockname()) as serve,
            await start_forward(HOST, 0, remote=(HOST, port_of(serve))) as forward,
        ):
            if way_in == "plain":
                await expect_reset(serve, tcpnc_udp, "service behind it is down")
            else:
                await expect_reset(forward)
                assert "service behind it is down" in caplog.text
    assert "Connection refused" in caplog.text


async def test_no_serve_resets_the_client_and_says_why(caplog):
    with udp_socket() as silent:
        async with await start_forward(HOST, 0, remote=silent.getsockname(), config=Config(connect_timeout=0.1)) as end:
            await expect_reset(end)
    assert "no tunnel to" in caplog.text


async def test_a_server_that_is_not_serve_gets_no_frames(caplog):
    received = []

    async def handler(reader, _):
        received.extend(await asyncio.gather(reader.read(1), return_exceptions=True))

    async with serving(handler) as port, await start_forward(HOST, 0, remote=(HOST, port)) as forward:
        await expect_reset(forward)
    assert "not `tcpnc serve`" in caplog.text
    assert all(isinstance(outcome, OSError) for outcome in received)


@pytest.mark.parametrize("which", ["serve", "forward"])
async def test_closing_an_end_resets_both_sides(which, caplog):
    async with tunnel() as ends:
        pair = [await ends.dial(), await ends.accepted.get()]
        getattr(ends, which).close()
        for reader, _ in pair:
            with pytest.raises(ConnectionResetError):
                await reader.read()
        await until(lambda: not ends.forward.statistics() and not ends.serve.statistics())
    assert "it was interrupted" in caplog.text


@pytest.mark.parametrize("farewell", [True, False], ids=["stopped", "killed"])
async def test_forward_carries_on_after_serve_restarts(farewell):
    patient = Config(idle_timeout=3600)
    with Relay() as relay:
        async with tunnel(echo, patient, relay=relay) as ends:
            old_reader, old_writer = await ends.dial()
            await ping(old_reader, old_writer)
            relay.passes = lambda *_: farewell
            ends.serve.close()
            await asyncio.sleep(0.02)
            relay.passes = lambda *_: True
            async with await start_serve(HOST, 0, target=ends.target, config=patient) as restarted:
                relay.towards(port_of(restarted))
                assert await exchange(*await ends.dial(), b"again") == b"again"
                with pytest.raises(ConnectionResetError):
                    await old_reader.read()
                await until(lambda: list(ends.forward.statistics()) == [2])


async def test_a_request_that_moves_to_a_new_session_is_delivered_once_and_old_streams_go_on():
    requests = []

    async def handler(reader, writer):
        while line := await reader.readline():
            requests.append(line)
            writer.write(line)
        writer.close()

    async def recording(reader, writer):
        await asyncio.gather(handler(reader, writer), return_exceptions=True)

    async with tunnel(recording) as ends:
        old = await ends.dial()
        await ping(*old)
        await asyncio.sleep(0.1)
        # `serve` still hears the first session, and so opens the stream, but `forward` does not hear it.
        first = ends.forward._session.transport.connection
        first.receive = lambda *_: False
        assert await exchange(*await ends.dial(), b"pay\n") == b"pay\n"
        assert list(ends.forward.statistics()) == [1, 2]
        del first.receive
        assert await exchange(*old, b"ping\n") == b"ping\n"
        await until(lambda: list(ends.forward.statistics()) == list(ends.serve.statistics()) == [2])
    assert requests.count(b"pay\n") == 1


async def test_a_blackout_breaks_nothing():
    with Relay() as relay:
        async with tunnel(echo, relay=relay) as ends:
            old = await ends.dial()
            await ping(*old)
            relay.passes = lambda *_: False
            asyncio.get_running_loop().call_later(0.15, setattr, relay, "passes", lambda *_: True)
            await asyncio.gather(ping(*old), ping(*await ends.dial()))


async def test_streams_beyond_the_limit_are_refused(caplog):
    async with tunnel(echo, replace(SMALL_WINDOW, max_connections=1)) as ends:
        first = await ends.dial()
        await ping(*first)
        with pytest.raises(ConnectionResetError):
            await ping(*await ends.dial())
        await ping(*first)
    assert "refused a connection" in caplog.text


async def test_streams_that_are_abandoned_leave_no_dial_behind(monkeypatch):
    monkeypatch.setattr(tcp_dialer, "dial", lambda *_: asyncio.Future())
    async with tunnel() as ends:
        writers = [(await ends.dial())[1] for _ in range(5)]
        await until(lambda: len(ends.serve._tasks) == 5)
        for writer in writers:
            tcp.reset(writer.transport)
        await until(lambda: not ends.serve._tasks and not ends.serve._splices)


async def test_forward_dials_by_the_links_that_are_left(monkeypatch):
    monkeypatch.setattr(forward_module, "check_vias", lambda _: None)  # it was still plugged in then
    async with tunnel(echo, Config(via=["unplugged0", HOST])) as ends:
        await ping(*await ends.dial())


async def test_forward_names_a_via_that_does_not_exist_before_any_client_comes():
    with pytest.raises(tcpnc_udp.ConfigError, match="no interface nosuch0"):
        await start_forward(HOST, 0, remote=(HOST, 9), config=Config(via="nosuch0"))
