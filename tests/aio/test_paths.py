"""Several paths on loopback, and new paths in place of those that fail."""

import asyncio
import logging
import socket
import time
from contextlib import asynccontextmanager

import pytest

import tcpnc_udp
from tcpnc_udp import Config, ConfigError, Emulation
from tcpnc_udp.aio.dialing import pathfinder
from tcpnc_udp.aio.links.vias import Vias
from tcpnc_udp.aio.sockets.udp import UdpSocket
from tcpnc_udp.protocol import dialer, listener
from tcpnc_udp.protocol.path import contact
from tcpnc_udp.wire.handshake import OPTION_PATH
from tests.aio.support import (
    HOST,
    accepting,
    descriptors,
    echo,
    exchange,
    free_port,
    needs_ipv6,
    needs_linux,
    payload,
    ping,
    resolve_to,
    serving,
    until,
)

pytestmark = needs_linux  # for the addresses beyond 127.0.0.1

FIRST, SECOND = "127.0.0.2", "127.0.0.3"
DATA = payload(1 << 20)


@pytest.fixture(autouse=True)
def quick_to_lose_a_path(monkeypatch):
    monkeypatch.setattr(contact, "LOST", 0.3)


@pytest.fixture
def firewall(monkeypatch):
    """A set of hosts and ports. Nothing passes to or from any of them."""
    blocked, send = set(), UdpSocket.send

    def filtered(self, route, datagrams):
        if blocked.isdisjoint((*self.address[:2], *route.peer[:2])):
            send(self, route, datagrams)

    monkeypatch.setattr(UdpSocket, "send", filtered)
    return blocked


def paths(writer):
    return {path.name: path for path in writer.get_extra_info("statistics").paths}


@asynccontextmanager
async def echoed(name=HOST, listening=HOST, local_addr=None, **settings):
    async with serving(echo, listening) as port:
        reader, writer = await tcpnc_udp.open_connection(name, port, config=Config(**settings), local_addr=local_addr)
        await ping(reader, writer)
        try:
            yield reader, writer
        finally:
            writer.transport.abort()


@pytest.mark.parametrize("direction", ["up", "down"])
async def test_two_emulated_links_both_carry_a_stream(direction):
    links = {FIRST: Emulation(rate=8e6, delay=0.005), SECOND: Emulation(rate=8e6, delay=0.01, loss=0.02, seed=1)}
    async with accepting(config=Config(emulate_via=links)) as (port, accepted):
        near = await tcpnc_udp.open_connection(HOST, port, config=Config(via=[FIRST, SECOND], emulate_via=links))
        sender, receiver = (near, await accepted.get())[:: 1 if direction == "up" else -1]
        assert await asyncio.gather(exchange(*sender, DATA), exchange(*receiver, b"")) == [b"", DATA]
        sent = [path.wire_bytes_sent for path in sender[1].get_extra_info("statistics").paths]
        assert len(sent) == 2 and min(sent) > len(DATA) / 10


async def test_a_via_that_is_dead_at_first_delays_nothing_and_joins_later(firewall, monkeypatch, caplog):
    monkeypatch.setattr(pathfinder, "TICK", 0.05)
    monkeypatch.setattr(pathfinder, "ROUND", 0.1)
    firewall.add(FIRST)
    async with echoed(via=[FIRST, SECOND]) as (reader, writer):
        assert list(paths(writer)) == [SECOND]
        await until(lambda: f"does not answer via {FIRST}" in caplog.text)
        firewall.clear()
        await until(lambda: len(paths(writer)) == 2)
        firewall.add(SECOND)
        assert await exchange(reader, writer, DATA) == DATA


async def test_a_backup_idles_until_the_other_path_fails(firewall, monkeypatch):
    monkeypatch.setattr(contact, "LOST", 1.0)  # so that a busy machine does not look like a failure
    async with echoed(via=FIRST, backup=SECOND) as (reader, writer):
        await until(lambda: len(paths(writer)) == 2)
        writer.write(DATA)
        await reader.readexactly(len(DATA))
        backup = paths(writer)[SECOND]
        assert backup.state == "standby" and backup.wire_bytes_sent + backup.wire_bytes_received < 5000
        firewall.add(FIRST)
        assert await exchange(reader, writer, DATA) == DATA


async def test_an_idle_backup_does_not_hide_that_the_name_has_moved(firewall, monkeypatch):
    monkeypatch.setattr(contact, "KEEP_ALIVE", 3600)
    resolve_to(monkeypatch, HOST)
    settings = {"via": FIRST, "backup": SECOND, "idle_timeout": 86400}
    async with echoed("moving.test", [HOST, "127.0.0.4"], **settings) as (_, writer):
        await until(lambda: len(paths(writer)) == 2)
        await asyncio.sleep(0.1)  # for the backup's first ping to be answered
        firewall.add(HOST)
        resolve_to(monkeypatch, "127.0.0.4")
        writer.transport.connection.paths.in_slot(0).contact.ping()  # its next keep-alive
        writer.transport.wake()
        await until(lambda: writer.get_extra_info("peername")[0] == "127.0.0.4")


async def test_a_backup_makes_the_connection_if_nothing_else_does(firewall):
    firewall.add(FIRST)
    async with echoed(via=FIRST, backup=SECOND) as (_, writer):
        assert list(paths(writer)) == [SECOND]


@pytest.mark.parametrize("via", ["auto", "lo"])
async def test_a_peer_on_this_machine(via):
    async with echoed(via=via) as ends:
        assert await exchange(*ends, DATA) == DATA


@pytest.mark.parametrize("name", ["nosuch0", "192.0.2.77"])
async def test_an_only_link_that_does_not_exist_lists_those_that_do(name):
    with pytest.raises(ConfigError, match=f"via: .* no .* {name}; its interfaces are lo"):
        await tcpnc_udp.open_connection(HOST, free_port(), config=Config(via=name))


@pytest.mark.parametrize("name", ["0.0.0.0", "a-name-too-long-for-an-interface", "wwan*"])
async def test_a_link_that_can_never_exist_is_refused_even_beside_another(name):
    with pytest.raises(ConfigError, match=r"backup: .* its interfaces are lo"):
        await tcpnc_udp.open_connection(HOST, free_port(), config=Config(via=FIRST, backup=name))


@pytest.mark.parametrize(
    "settings",
    [
        {"backup": "nosuch0"},
        {"via": FIRST, "backup": "192.0.2.77"},
        {"via": ["nosuch0", FIRST]},
        {"via": "nosuch0", "backup": FIRST},
    ],
)
async def test_a_link_that_is_not_there_yet_gets_a_warning(settings, caplog):
    async with echoed(**settings):
        [(_, level, message)] = caplog.record_tuples
    assert level == logging.WARNING and "its interfaces are lo" in message and "when it comes" in message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_rate_via": {"lo": 1e6}}, "the cap on lo does nothing"),
        ({"via": FIRST, "max_rate_via": {SECOND: 1e6}}, f"the cap on {SECOND} does nothing"),
        ({"via": "auto", "max_rate_via": {"nosuch0": 1e6}}, "no interface nosuch0"),
    ],
)
async def test_a_cap_on_no_link_in_use_gets_a_warning(settings, message, caplog):
    async with echoed(**settings):
        assert message in caplog.text


async def test_a_peer_that_cannot_be_told_a_cap_gets_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(listener, "decode_rate", lambda _: None)
    async with echoed(via=[FIRST, SECOND], max_rate_via={FIRST: 1e6, SECOND: 1e6}) as (_, writer):
        await until(lambda: len(paths(writer)) == 2)
    assert [f"the cap on {name} holds only for sending" in caplog.text for name in (FIRST, SECOND)] == [True, True]


async def test_a_link_joins_although_its_answer_comes_rounds_later(monkeypatch):
    monkeypatch.setattr(pathfinder, "TICK", 0.02)
    monkeypatch.setattr(pathfinder, "ROUND", 0.05)
    async with echoed(via=FIRST, backup=SECOND, emulate_via={SECOND: Emulation(delay=0.5)}) as (_, writer):
        await until(lambda: len(paths(writer)) == 2)
        await until(lambda: len(writer.transport._network.sockets) == 2)


async def test_vias_that_cannot_work_are_named():
    with pytest.raises(ConfigError, match="at most 8"):
        await tcpnc_udp.open_connection(HOST, free_port(), config=Config(via=[f"127.0.0.{n}" for n in range(1, 10)]))
    with pytest.raises(ConfigError, match="name it in via"):
        await tcpnc_udp.open_connection(HOST, free_port(), config=Config(via=FIRST), local_addr=(SECOND, 0))
    with pytest.raises(OSError, match="leads to ::1"):
        await tcpnc_udp.open_connection("::1", free_port(), config=Config(via=FIRST))


async def test_a_server_that_takes_one_path_gets_one_and_the_client_says_so(monkeypatch, caplog):
    class WithoutPaths(dialer.ClientHandshake):
        def __init__(self, key, options, entropy):
            super().__init__(key, {kind: value for kind, value in options.items() if kind != OPTION_PATH}, entropy)

    monkeypatch.setattr(dialer, "ClientHandshake", WithoutPaths)
    async with echoed(via=[FIRST, SECOND]) as (reader, writer):
        assert await exchange(reader, writer, DATA) == DATA
        [name] = paths(writer)
    [(_, level, message)] = caplog.record_tuples
    assert level == logging.WARNING and f"only {name}" in message


@pytest.mark.usefixtures("both_loops")
async def test_a_flow_that_a_firewall_drops_is_replaced_and_its_socket_closed(firewall):
    async with echoed() as (reader, writer):
        for _ in range(2):
            firewall.add(writer.get_extra_info("sockname")[1])
            await ping(reader, writer)
        await until(lambda: len(writer.transport._network.sockets) == 1)


@pytest.mark.parametrize("fixed", [False, True], ids=["any port", "fixed port"])
@pytest.mark.parametrize("new_home", [SECOND, pytest.param("::1", marks=needs_ipv6)])
async def test_the_name_moves_to_another_of_the_servers_addresses(firewall, monkeypatch, new_home, fixed):
    resolve_to(monkeypatch, FIRST)
    local_port = free_port() if fixed else 0
    async with echoed("moving.test", [FIRST, new_home], (None, local_port)) as (reader, writer):
        firewall.add(FIRST)
        resolve_to(monkeypatch, new_home)
        await ping(reader, writer)
        assert writer.get_extra_info("peername")[0] == new_home
        assert not fixed or writer.get_extra_info("sockname")[1] == local_port


@pytest.mark.parametrize("resolver", ["hangs", "fails"])
async def test_known_addresses_do_not_wait_for_the_resolver(firewall, monkeypatch, resolver):
    async def broken(*arguments, **options):
        asked.set()
        if resolver == "hangs":
            await asyncio.Future()
        raise socket.gaierror(socket.EAI_AGAIN, "no network")

    asked, before = asyncio.Event(), asyncio.all_tasks()
    resolve_to(monkeypatch, FIRST)
    async with echoed("far.test", FIRST) as (reader, writer):
        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", broken)
        firewall.update([FIRST, writer.get_extra_info("sockname")[1]])
        writer.write(b"x")
        await asked.wait()
        firewall.remove(FIRST)
        assert await reader.readexactly(1) == b"x"
    await until(lambda: asyncio.all_tasks() == before)


async def test_a_closed_server_still_takes_new_paths(firewall):
    server = await tcpnc_udp.start_server(echo, HOST, 0)
    reader, writer = await tcpnc_udp.open_connection(*server.sockets[0].getsockname())
    await ping(reader, writer)
    server.close()
    firewall.add(writer.get_extra_info("sockname")[1])
    assert await exchange(reader, writer, b"still") == b"still"
    await server.wait_closed()


async def test_a_server_that_was_killed_and_is_back_resets_the_connection(firewall):
    config = Config(key=bytes(32), idle_timeout=3600)
    before = descriptors()
    async with serving(echo, config=config) as port:
        reader, writer = await tcpnc_udp.open_connection(HOST, port, config=config)
        await ping(reader, writer)
        firewall.add(port)
    firewall.clear()
    async with serving(echo, port=port, config=config):
        with pytest.raises(ConnectionResetError, match="restarted"):
            await ping(reader, writer)
    assert descriptors() <= before


async def test_a_connection_whose_one_path_works_is_left_alone(monkeypatch):
    monkeypatch.setattr(contact, "LOST", 3600)
    monkeypatch.setattr(pathfinder, "TICK", 0.001)
    surveys = []
    async with echoed():
        monkeypatch.setattr(Vias, "survey", lambda *_: surveys.append(1) or {})
        await asyncio.sleep(0.02)
    assert surveys == []


async def test_a_machine_that_wakes_elsewhere_opens_a_path_unasked(firewall, monkeypatch):
    monkeypatch.setattr(contact, "LOST", 3600)
    wall_clock = time.time
    async with echoed(idle_timeout=86400) as (reader, writer):
        firewall.add(old_port := writer.get_extra_info("sockname")[1])
        monkeypatch.setattr(time, "time", lambda: wall_clock() + 7200)
        await until(lambda: writer.get_extra_info("sockname")[1] != old_port)
        await ping(reader, writer)
