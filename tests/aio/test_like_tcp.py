"""One suite for asyncio's TCP and for ours, on both loops, so that any difference shows."""

import array
import asyncio
import contextvars
import errno
import socket
from types import SimpleNamespace

import pytest
import uvloop

import tcpnc_udp
from tcpnc_udp.tunnel import tcp
from tests.aio.support import HOST, accepting, connected, echo, exchange, fill, payload, port_of, serving, until

pytestmark = pytest.mark.usefixtures("both_loops")


@pytest.fixture(params=[asyncio, tcpnc_udp], ids=["tcp", "tcpnc"])
def api(request):
    return request.param


def low_level(api):
    return asyncio.get_running_loop() if api is asyncio else api


def is_uvloops_own(api):
    return api is asyncio and isinstance(asyncio.get_running_loop(), uvloop.Loop)


class Recorder(asyncio.Protocol):
    def __init__(self, keep_open=False):
        self.events = []
        self.data = bytearray()
        self.lost = asyncio.get_running_loop().create_future()
        self._keep_open = keep_open

    def connection_made(self, transport):
        self.transport = transport
        self.events.append("made")

    def data_received(self, data):
        assert type(data) is bytes and data
        self.data += data
        if self.events[-1] != "data":
            self.events.append("data")

    def eof_received(self):
        self.events.append("eof")
        return self._keep_open

    def pause_writing(self):
        self.events.append("pause")

    def resume_writing(self):
        self.events.append("resume")

    def connection_lost(self, exc):
        self.events.append("lost")
        self.lost.set_result(exc)


async def test_streams_are_asyncios_own(api):
    async with connected(api=api) as ((reader, writer), (far_reader, far_writer)):
        assert {type(reader), type(far_reader)} == {asyncio.StreamReader}
        assert {type(writer), type(far_writer)} == {asyncio.StreamWriter}
        assert writer.can_write_eof() and not writer.is_closing()


async def test_lines_go_back_and_forth(api):
    async with serving(echo, api=api) as port:
        reader, writer = await api.open_connection(HOST, port)
        for number in range(20):
            writer.write(b"line %d\n" % number)
            assert await reader.readline() == b"line %d\n" % number
        assert await exchange(reader, writer, b"last") == b"last"
        assert reader.at_eof() and writer.is_closing()


async def test_the_server_may_speak_first(api):
    async with connected(api=api) as ((reader, _), (_, far_writer)):
        far_writer.write(b"220 ready\n")
        assert await reader.readline() == b"220 ready\n"


async def test_addresses(api):
    async with connected(api=api) as ((_, near), (_, far)):
        assert near.get_extra_info("peername") == far.get_extra_info("sockname")
        assert near.get_extra_info("sockname") == far.get_extra_info("peername")
        assert near.get_extra_info("sslcontext") is None
        assert near.get_extra_info("no such thing", 7) == 7


async def test_every_kind_of_buffer_is_written(api):
    async with connected(api=api) as ((_, writer), (far_reader, _)):
        reused = bytearray(b"b")
        writer.write(b"")
        writer.write(b"a")
        writer.write(reused)
        if not is_uvloops_own(api):  # its older releases keep the buffer without copying
            reused[0] = ord("X")
        writer.writelines([memoryview(b"-c-")[1:2], b"d"])
        writer.write(memoryview(array.array("H", [0x6565])))
        writer.write_eof()
        assert await far_reader.read() == b"abcdee"


async def test_misuse_raises(api):
    async with connected(api=api) as ((_, writer), _):
        with pytest.raises(TypeError):
            writer.write("text")
        with pytest.raises(ValueError):
            writer.transport.set_write_buffer_limits(high=1, low=2)
        writer.write_eof()
        writer.write_eof()
        with pytest.raises(RuntimeError):
            writer.write(b"late")


async def test_the_limit_bounds_a_line(api):
    async with accepting(api=api, limit=10) as (port, accepted):
        _, writer = await api.open_connection(HOST, port)
        writer.write(b"x" * 100 + b"\n")
        far_reader, far_writer = await accepted.get()
        with pytest.raises(ValueError, match="limit"):
            await far_reader.readline()
        writer.close()
        far_writer.close()


async def test_close_sends_what_was_written(api):
    data = payload(3 << 20)
    async with connected(api=api) as ((reader, writer), (far_reader, _)):
        writer.write(data)
        writer.close()
        writer.close()
        assert await far_reader.read() == data
        await writer.wait_closed()
        assert await reader.read() == b""
        with pytest.raises(ConnectionError):
            await writer.drain()


async def test_a_half_closed_connection_still_carries_the_reply(api):
    async with connected(api=api) as ((reader, writer), (far_reader, far_writer)):
        writer.write_eof()
        assert await far_reader.read() == b""
        assert not far_writer.is_closing()
        far_writer.write(b"reply")
        far_writer.close()
        assert await reader.read() == b"reply"


async def test_a_slow_reader_gets_everything_after_the_writer_has_gone(api):
    data = payload(50_000)
    async with connected(api=api) as ((reader, writer), (_, far_writer)):
        writer.transport.pause_reading()
        writer.write_eof()
        far_writer.write(data)
        far_writer.close()
        await far_writer.wait_closed()
        await asyncio.sleep(0.05)
        writer.transport.resume_reading()
        assert await reader.read() == data


async def test_drain_waits_for_the_reader(api):
    config = tcpnc_udp.Config(max_window=1 << 20) if api is tcpnc_udp else None
    async with connected(config, config, api=api) as ((_, writer), (far_reader, _)):
        written = await fill(writer)
        assert writer.transport.get_write_buffer_size() > writer.transport.get_write_buffer_limits()[0]
        await asyncio.gather(writer.drain(), far_reader.readexactly(written))
        assert writer.transport.get_write_buffer_size() == 0


async def test_a_reset_is_an_error_and_not_an_end(api):
    async with connected(api=api) as ((reader, writer), (_, far_writer)):
        far_writer.write(b"part")
        assert await reader.readexactly(4) == b"part"
        tcp.reset(far_writer.transport)
        await far_writer.wait_closed()
        for operation in reader.read, writer.drain, writer.wait_closed:
            with pytest.raises(ConnectionResetError):
                await operation()


async def test_a_reset_wakes_a_blocked_writer(api):
    async with connected(api=api) as ((_, writer), (_, far_writer)):
        writer.write(bytes(96 << 20))
        asyncio.get_running_loop().call_later(0.02, tcp.reset, far_writer.transport)
        with pytest.raises(ConnectionError):
            await writer.drain()


async def test_writing_to_a_closed_peer_fails(api):
    async with connected(api=api) as ((reader, writer), (_, far_writer)):
        far_writer.close()
        assert await reader.read() == b""
        with pytest.raises(ConnectionError):
            while not writer.is_closing():
                writer.write(b"anyone?")
                await writer.drain()
                await asyncio.sleep(0.005)
            await writer.drain()


async def test_a_cancelled_read_loses_nothing(api):
    async with connected(api=api) as ((reader, _), (_, far_writer)):
        far_writer.write(b"half")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(reader.readline(), 0.02)
        far_writer.write(b" a line\n")
        assert await reader.readline() == b"half a line\n"


@pytest.mark.parametrize("keep_open", [False, True])
async def test_the_order_of_protocol_callbacks(api, keep_open):
    far = Recorder(keep_open)
    async with await low_level(api).create_server(lambda: far, HOST, 0) as server:
        transport, near = await low_level(api).create_connection(Recorder, HOST, port_of(server))
        assert near.events == ["made"] and near.transport is transport and transport.get_protocol() is near
        transport.write(b"hello")
        transport.write_eof()
        await until(lambda: "eof" in far.events)
        assert far.transport.is_closing() != keep_open
        far.transport.close()
        assert await asyncio.gather(near.lost, far.lost) == [None, None]
        assert (near.events, far.events) == (["made", "eof", "lost"], ["made", "data", "eof", "lost"])


async def test_pause_and_resume_alternate(api):
    async with accepting(api=api) as (port, accepted):
        transport, near = await low_level(api).create_connection(Recorder, HOST, port)
        far_reader, far_writer = await accepted.get()
        transport.set_write_buffer_limits(high=1000)
        assert transport.get_write_buffer_limits() == (250, 1000)
        for _ in range(2):
            transport.write(bytes(8 << 20))
            transport.write(b"x")
            await far_reader.readexactly((8 << 20) + 1)
        transport.abort()
        assert "lost" not in near.events
        assert await near.lost is None
        assert near.events == ["made", "pause", "resume", "pause", "resume", "lost"]
        far_writer.close()


async def test_a_paused_protocol_gets_nothing_and_a_new_protocol_takes_over(api):
    async with accepting(api=api) as (port, accepted):
        transport, first = await low_level(api).create_connection(Recorder, HOST, port)
        transport.pause_reading()
        assert not transport.is_reading()
        _, far_writer = await accepted.get()
        far_writer.write(b"data")
        far_writer.close()
        await asyncio.sleep(0.05)
        second = Recorder()
        second.connection_made(transport)
        transport.set_protocol(second)
        transport.resume_reading()
        await second.lost
        assert (first.events, second.events, second.data) == (["made"], ["made", "data", "eof", "lost"], b"data")


async def test_a_buffered_protocol_that_pauses(api):
    data, state = payload(300_000), SimpleNamespace(received=bytearray(), paused=False, ended=asyncio.Event())

    class Sipper(asyncio.BufferedProtocol):
        buffer = bytearray(7000)

        def connection_made(self, transport):
            self.transport = transport

        def get_buffer(self, sizehint):
            return self.buffer

        def buffer_updated(self, nbytes):
            assert not state.paused
            state.received += self.buffer[:nbytes]
            state.paused = True
            self.transport.pause_reading()
            asyncio.get_running_loop().call_soon(self.resume)

        def resume(self):
            state.paused = False
            self.transport.resume_reading()

        def connection_lost(self, exc):
            state.ended.set()

    async with await low_level(api).create_server(Sipper, HOST, 0) as server:
        assert await exchange(*await api.open_connection(HOST, port_of(server)), data) == b""
        await state.ended.wait()
        assert state.received == data


@pytest.mark.parametrize("stage", ["factory", "connection_made", "data_received", "handler"])
async def test_each_connection_has_a_context_of_its_own(api, stage):
    user, seen = contextvars.ContextVar("user"), []

    def visit(here):
        if here == stage:
            seen.append(user.get())
            user.set("a client")

    class Visited(asyncio.Protocol):
        def __init__(self):
            visit("factory")

        def connection_made(self, transport):
            visit("connection_made")

        def data_received(self, data):
            visit("data_received")

    def handler(reader, writer):
        visit("handler")
        return echo(reader, writer)

    if is_uvloops_own(api):
        pytest.skip("uvloop's own TCP connections share the server's context")
    user.set("the server")
    start = api.start_server(handler, HOST, 0) if stage == "handler" else low_level(api).create_server(Visited, HOST, 0)
    async with await start as server:
        user.set("the test")
        for _ in range(3):
            await exchange(*await api.open_connection(HOST, port_of(server)), b"x")
    assert seen == ["the server"] * 3 and user.get() == "the test"


async def test_a_closed_server_keeps_its_connections(api):
    server = await api.start_server(echo, HOST, 0)
    port = port_of(server)
    assert server.is_serving() and server.get_loop() is asyncio.get_running_loop()
    reader, writer = await api.open_connection(HOST, port)
    writer.write(b"before\n")
    assert await reader.readline() == b"before\n"
    server.close()
    server.close()
    assert not server.is_serving() and not server.sockets
    with pytest.raises(ConnectionRefusedError):
        await api.open_connection(HOST, port)
    assert await exchange(reader, writer, b"after") == b"after"
    await server.wait_closed()


@pytest.mark.parametrize("ending", ["cancel", "close"])
async def test_serve_forever_ends_cancelled(api, ending):
    server = await api.start_server(echo, HOST, 0)
    if ending == "close" and type(server).__module__.startswith("uvloop"):
        server.close()
        pytest.skip("uvloop's own serve_forever() does not notice close()")
    task = asyncio.create_task(server.serve_forever())
    await asyncio.sleep(0)
    with pytest.raises(RuntimeError):
        await server.serve_forever()
    (task.cancel if ending == "cancel" else server.close)()
    await asyncio.wait([task])
    assert task.cancelled() and not server.is_serving()
    with pytest.raises(RuntimeError):
        await server.serve_forever()


async def test_a_port_in_use(api):
    async with serving(echo, api=api) as port:
        with pytest.raises(OSError) as caught:
            await api.start_server(echo, HOST, port)
        assert caught.value.errno == errno.EADDRINUSE


async def test_local_addr_and_family(api):
    async with accepting(api=api) as (port, accepted):
        _, writer = await api.open_connection("localhost", port, family=socket.AF_INET, local_addr=("127.0.0.3", 0))
        _, far_writer = await accepted.get()
        assert far_writer.get_extra_info("peername")[0] == "127.0.0.3"
        writer.close()
        far_writer.close()
