"""What real networks and kernels do to a connection."""

import asyncio
import errno
import os
import socket
import time

import pytest

import tcpnc_udp
from tcpnc_udp import Config, Emulation
from tcpnc_udp.aio.client import probe
from tcpnc_udp.aio.sockets import udp
from tests.aio.support import (
    HOST,
    Relay,
    accepting,
    connected,
    echo,
    exchange,
    fill,
    free_port,
    needs_ipv6,
    needs_linux,
    payload,
    resolve_to,
    serving,
    udp_socket,
)

DATA = payload(1 << 20)
IDLE_TIMEOUT = 3  # longer than a busy machine stalls
IMPATIENT = Config(idle_timeout=IDLE_TIMEOUT)
HASTY = Config(connect_timeout=0.3)  # only for a dial that must fail


async def transfer_with(near, far, event):
    """Move DATA each way, and call `event` when part of it has arrived and more is on its way."""
    for _, writer in near, far:
        writer.write(DATA[:400_000])
    heads = await asyncio.gather(near[0].readexactly(100_000), far[0].readexactly(100_000))
    result = event()
    tails = await asyncio.gather(exchange(*near, DATA[400_000:]), exchange(*far, DATA[400_000:]))
    assert heads[0] + tails[0] == heads[1] + tails[1] == DATA
    return result


def fail_sends(monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(socket.socket, "sendto", refuse)
    monkeypatch.setattr(socket.socket, "sendmsg", refuse)


@pytest.mark.parametrize("host", [HOST, pytest.param("127.0.0.5", marks=needs_linux)], ids=["port", "address"])
async def test_the_client_moves_in_mid_transfer(host):
    with Relay() as relay:
        async with connected(relay=relay) as (near, far):
            moved_to = await transfer_with(near, far, lambda: relay.rebind(host))
            assert far[1].get_extra_info("peername") == moved_to


async def test_keep_alives_hold_an_idle_connection_and_renew_its_mapping():
    with Relay() as relay:
        async with connected(IMPATIENT, IMPATIENT, relay=relay) as ((reader, _), (_, far_writer)):
            await asyncio.sleep(0.1)
            relay.rebind()
            await asyncio.sleep(IDLE_TIMEOUT + 0.3)
            far_writer.write(b"still here\n")
            assert await reader.readline() == b"still here\n"


@needs_linux
async def test_a_wildcard_listener_is_dialled_at_its_second_address():
    async with accepting(host="0.0.0.0") as (port, accepted):
        near = await tcpnc_udp.open_connection("127.0.0.2", port)
        far = await accepted.get()
        assert near[1].get_extra_info("peername") == far[1].get_extra_info("sockname") == ("127.0.0.2", port)
        await transfer_with(near, far, lambda: None)


@needs_linux
@pytest.mark.usefixtures("portable_sockets")
async def test_a_server_that_answers_from_another_address_still_works():
    async with serving(echo, "0.0.0.0") as port:
        assert await exchange(*await tcpnc_udp.open_connection("127.0.0.2", port), DATA) == DATA


@needs_ipv6
async def test_no_host_means_both_families_on_one_port():
    async with await tcpnc_udp.start_server(echo) as server:
        [port] = {sock.getsockname()[1] for sock in server.sockets}
        for host in HOST, "::1":
            assert await exchange(*await tcpnc_udp.open_connection(host, port), b"hello") == b"hello"


@needs_ipv6
@pytest.mark.parametrize("answering", [HOST, "::1"])
async def test_only_one_address_of_a_name_answers(monkeypatch, answering):
    resolve_to(monkeypatch, "::1", HOST)
    async with serving(echo, answering) as port:
        reader, writer = await tcpnc_udp.open_connection("both.test", port)
        assert writer.get_extra_info("peername")[0] == answering
        assert await exchange(reader, writer, b"hello") == b"hello"


@needs_ipv6
async def test_when_both_addresses_answer_only_one_is_confirmed(monkeypatch):
    resolve_to(monkeypatch, "::1", HOST)
    slow = Config(emulate=Emulation(delay=0.15))  # longer than the first address's head start
    async with accepting(host=[HOST, "::1"], config=slow) as (port, accepted):
        _, writer = await tcpnc_udp.open_connection("both.test", port)
        await accepted.get()
        await asyncio.sleep(0.3)
        assert accepted.empty()
        writer.transport.abort()


@needs_linux
@pytest.mark.parametrize("silent", ["127.0.0.2", pytest.param("::1", marks=needs_ipv6)])
async def test_a_fixed_local_port_serves_every_address_of_a_name(monkeypatch, silent):
    resolve_to(monkeypatch, silent, HOST)
    local_port = free_port()
    async with accepting() as (port, accepted):
        _, writer = await tcpnc_udp.open_connection("both.test", port, local_addr=(None, local_port))
        assert (await accepted.get())[1].get_extra_info("peername") == (HOST, local_port)
        writer.transport.abort()


@needs_linux
async def test_a_refusal_does_not_wait_for_a_silent_address(monkeypatch):
    resolve_to(monkeypatch, HOST, "127.0.0.2")
    async with accepting(config=Config(max_connections=1)) as (port, accepted):
        _, writer = await tcpnc_udp.open_connection(HOST, port)
        await accepted.get()
        with pytest.raises(ConnectionRefusedError):
            await tcpnc_udp.open_connection("both.test", port, config=Config(connect_timeout=3600, idle_timeout=3600))
        writer.close()


@needs_ipv6
async def test_an_ipv4_address_in_ipv6s_form():
    async with serving(echo) as port:
        assert await exchange(*await tcpnc_udp.open_connection(f"::ffff:{HOST}", port), DATA) == DATA


async def test_no_larger_size_is_tried_where_fragments_cannot_be_forbidden(monkeypatch):
    monkeypatch.setattr(udp, "IPV4_DONTFRAG", {})
    with Relay() as relay:
        async with connected(relay=relay) as (near, far):
            await transfer_with(near, far, lambda: None)
        assert max(len(datagram) for datagram, _ in relay.passed) == 1200


async def test_a_probe_is_answered_and_never_accepted():
    async with accepting() as (port, accepted):
        assert await probe(HOST, port, config=Config()) == (HOST, port)
        await asyncio.sleep(0.05)
        assert accepted.empty()


async def test_a_small_mtu_from_the_start():
    with Relay() as relay:
        relay.passes = lambda datagram, _: len(datagram) <= 1232
        async with connected(relay=relay) as (near, far):
            await transfer_with(near, far, lambda: None)
            assert near[1].get_extra_info("statistics").datagram_size <= 1232


async def test_the_mtu_falls_in_mid_transfer_with_no_icmp():
    with Relay() as relay:
        async with connected(relay=relay) as (near, far):
            while near[1].get_extra_info("statistics").datagram_size < 1400:
                near[1].write(DATA)
                await far[0].readexactly(len(DATA))
            await transfer_with(near, far, lambda: setattr(relay, "passes", lambda datagram, _: len(datagram) <= 1232))
            assert near[1].get_extra_info("statistics").datagram_size <= 1232


async def test_random_loss_is_not_taken_for_an_mtu_limit():
    async with connected(Config(emulate=Emulation(loss=0.2, seed=1))) as ((_, writer), (far_reader, _)):
        sizes = []
        while sizes.count(1472) < 4:
            writer.write(DATA)
            await far_reader.readexactly(len(DATA))
            sizes.append(writer.get_extra_info("statistics").datagram_size)
        assert sizes == sorted(sizes)


@pytest.mark.usefixtures("both_loops")
async def test_the_client_starts_before_the_server():
    with udp_socket() as reserved:
        port = reserved.getsockname()[1]
        reserved.connect((HOST, port))  # from anywhere else, the port now looks closed and draws ICMP errors
        dialling = asyncio.create_task(tcpnc_udp.open_connection(HOST, port))
        await asyncio.sleep(0.1)
    async with serving(echo, port=port):
        assert await exchange(*await dialling, b"early") == b"early"


async def test_nothing_listens():
    with udp_socket() as silent, pytest.raises(TimeoutError, match="nothing listens"):
        await tcpnc_udp.open_connection(*silent.getsockname(), config=HASTY)


@pytest.mark.parametrize("key", [None, bytes(range(1, 33))], ids=["missing", "wrong"])
async def test_only_key_holders_get_in(key, caplog):
    right = Config(key=bytes(range(32)))
    async with accepting(config=right) as (port, accepted):
        with pytest.raises(TimeoutError, match="key"):
            await tcpnc_udp.open_connection(HOST, port, config=Config(key=key, connect_timeout=1.5))
        assert accepted.empty()
        [warning] = caplog.messages
        assert warning.startswith(f"ignored a handshake from {HOST}:")
        _, writer = await tcpnc_udp.open_connection(HOST, port, config=right)
        writer.write(b"in\n")
        assert await (await accepted.get())[0].readline() == b"in\n"


async def test_a_full_server_refuses_at_once():
    async with accepting(config=Config(max_connections=1)) as (port, accepted):
        _, writer = await tcpnc_udp.open_connection(HOST, port)
        await accepted.get()
        with pytest.raises(ConnectionRefusedError):
            await tcpnc_udp.open_connection(HOST, port)
        writer.close()


async def test_a_failed_dial_names_the_kernels_error(monkeypatch):
    fail_sends(monkeypatch, errno.ENETUNREACH)
    with udp_socket() as silent, pytest.raises(TimeoutError, match=os.strerror(errno.ENETUNREACH)):
        await tcpnc_udp.open_connection(*silent.getsockname(), config=HASTY)


@pytest.mark.parametrize("code", ["ENETUNREACH", "ENOBUFS", "EMSGSIZE", "EAGAIN", "EPERM"])
async def test_the_kernel_refuses_to_send_for_a_while(code):
    def outage():
        fail_sends(monkeypatch, getattr(errno, code))
        asyncio.get_running_loop().call_later(0.15, monkeypatch.undo)

    with pytest.MonkeyPatch.context() as monkeypatch:
        async with connected() as (near, far):
            await transfer_with(near, far, outage)


@pytest.mark.parametrize("step", [-86400, 86400])
async def test_the_wall_clock_steps(monkeypatch, step):
    wall_clock = time.time
    lossy = Config(emulate=Emulation(loss=0.1, delay=0.005, seed=1))  # so that the transfer depends on its timers
    async with connected(lossy, lossy) as (near, far):
        await transfer_with(near, far, lambda: monkeypatch.setattr(time, "time", lambda: wall_clock() + step))


async def test_a_dead_link_is_an_error_at_both_ends():
    with Relay() as relay:
        async with connected(IMPATIENT, IMPATIENT, relay=relay) as ((reader, writer), (far_reader, _)):
            relay.passes = lambda *_: False
            writer.write(b"lost")
            writer.close()
            outcomes = await asyncio.gather(
                reader.read(), writer.wait_closed(), far_reader.read(), return_exceptions=True
            )
            assert [type(outcome) for outcome in outcomes] == [TimeoutError] * 3


async def test_a_restarted_server_never_looks_like_an_end_of_stream():
    with Relay() as relay:
        async with connected(IMPATIENT, relay=relay) as ((reader, writer), (_, far_writer)), serving(echo) as port:
            relay.passes = lambda *_: False
            far_writer.transport.abort()
            await asyncio.sleep(0.02)
            relay.passes = lambda *_: True
            front = relay.towards(port)
            writer.write(b"hello?")
            with pytest.raises((TimeoutError, ConnectionResetError)):
                await reader.read()
            assert await exchange(*await tcpnc_udp.open_connection(HOST, front), b"again") == b"again"


@pytest.mark.usefixtures("both_loops")
async def test_a_blocked_loop_does_not_time_out_on_answers_that_have_arrived():
    async with connected() as ((_, writer), (far_reader, _)):
        writer.write(b"x")
        await far_reader.readexactly(1)
        before_the_answer = writer.get_extra_info("statistics").timeouts  # a busy machine may have caused one
        time.sleep(0.4)
        writer.transport._on_timer()  # uvloop may run timers before it reads, depending on where it was blocked
        await asyncio.sleep(0.02)
        assert writer.get_extra_info("statistics").timeouts == before_the_answer


async def test_write_and_close_at_once_under_heavy_loss():
    async def once(seed):
        client, server = (
            Config(emulate=Emulation(loss=0.4, seed=2 * seed + end), connect_timeout=50) for end in (0, 1)
        )
        async with accepting(config=server) as (port, accepted):
            _, writer = await tcpnc_udp.open_connection(HOST, port, config=client)
            writer.write(DATA[:5000])
            writer.close()
            await writer.wait_closed()
            far_reader, _ = accepted.get_nowait()
            assert await far_reader.read() == DATA[:5000]

    await asyncio.gather(*(once(seed) for seed in range(20)))


async def test_a_large_late_reply_after_a_half_close():
    async with connected(IMPATIENT, IMPATIENT) as (near, (far_reader, far_writer)):
        request = asyncio.create_task(exchange(*near, b"request"))
        assert await far_reader.read() == b"request"
        await asyncio.sleep(IDLE_TIMEOUT + 0.2)
        far_writer.write(DATA)
        far_writer.close()
        assert await request == DATA


async def test_both_ends_close_together():
    async def once(seed):
        configs = (Config(emulate=Emulation(loss=0.2, delay=0.005, seed=2 * seed + end)) for end in (0, 1))
        async with connected(*configs) as ((_, near), (_, far)):
            near.close()
            far.close()
            assert await asyncio.gather(near.wait_closed(), far.wait_closed()) == [None, None]

    await asyncio.gather(*(once(seed) for seed in range(20)))


async def test_the_reader_stalls_beyond_the_idle_timeout_and_the_window_update_is_lost():
    config = Config(idle_timeout=IDLE_TIMEOUT, max_window=1 << 20)
    with Relay() as relay:
        async with connected(config, config, relay=relay) as ((_, writer), (far_reader, _)):
            written = await fill(writer)
            await asyncio.sleep(IDLE_TIMEOUT)
            relay.passes = lambda _, outbound: outbound
            asyncio.get_running_loop().call_later(0.1, setattr, relay, "passes", lambda *_: True)
            assert await far_reader.readexactly(written) == bytes(written)


async def test_old_packets_after_the_close_open_nothing():
    with Relay() as relay:
        async with accepting() as (port, accepted):
            near = await tcpnc_udp.open_connection(HOST, relay.towards(port))
            await asyncio.gather(exchange(*near, DATA[:20_000]), exchange(*await accepted.get(), b"ok"))
            for datagram, outbound in list(relay.passed):
                relay.inject(datagram, outbound)
            await asyncio.sleep(0.1)
            assert accepted.empty()


async def test_stray_datagrams_change_nothing():
    def noise():
        for seed in range(200):
            relay.inject(payload(seed * 7, seed), seed % 2)

    with Relay() as relay:
        async with connected(relay=relay) as (near, far):
            await transfer_with(near, far, noise)
