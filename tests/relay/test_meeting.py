"""How two ends find each other."""

import asyncio
from dataclasses import replace

import pytest

import tcpnc_udp
from tcpnc_udp import Config, ConfigError, parse_emulation
from tcpnc_udp.aio.client import probe
from tcpnc_udp.aio.relayed.leg import Refused
from tcpnc_udp.wire.relay import Call, Kind, Message, Refusal, Rendezvous
from tests.aio.support import HOST, descriptors, echo, exchange, needs_linux, payload, port_of, until
from tests.relay.support import KEY, OTHER_KEY, RELAY_KEY, bare_leg, greeter, greeting, listening, relaying, through


@pytest.mark.usefixtures("both_loops")
async def test_data_passes_both_ways_under_loss_on_every_leg():
    lossy, data = parse_emulation("loss=15%,delay=2ms,seed=1"), payload(300_000)
    async with relaying(config=Config(key=RELAY_KEY, emulate=lossy)) as relay:
        config = through(relay, relay_key=RELAY_KEY, emulate=lossy)
        async with listening(config):
            reader, writer = await tcpnc_udp.open_connection(config=config)
            assert await exchange(reader, writer, data) == data
            figures = writer.get_extra_info("statistics")
            assert figures.bytes_acknowledged == len(data) and figures.packets_lost > 0


async def test_the_caller_may_come_first():
    async with relaying() as relay:
        call = asyncio.create_task(greeting(through(relay)))
        await until(lambda: relay.statistics())
        async with listening(through(relay), greeter(b"late\n")):
            assert await call == b"late\n"


async def test_names_and_keys_tell_listeners_apart():
    async with relaying() as relay:
        a, b, c = through(relay), through(relay, "web"), through(relay, key=OTHER_KEY)
        async with listening(a, greeter(b"a\n")), listening(b, greeter(b"b\n")), listening(c, greeter(b"c\n")):
            assert await asyncio.gather(*map(greeting, [c, b, a] * 5)) == [b"c\n", b"b\n", b"a\n"] * 5


@pytest.mark.parametrize("mistake", [{"key": OTHER_KEY}, {"name": "other"}])
async def test_a_caller_that_finds_nobody_says_so(mistake):
    async with relaying() as relay, listening(through(relay)):
        with pytest.raises(TimeoutError, match="nobody with this key and name listens"):
            await greeting(through(relay, **mistake, connect_timeout=0.7))


async def test_a_second_listener_is_told_and_the_first_goes_on():
    async with relaying() as relay, listening(through(relay), greeter(b"first\n")):
        with pytest.raises(ConnectionRefusedError, match="another listener"):
            await tcpnc_udp.start_server(echo, config=through(relay))
        assert await greeting(through(relay)) == b"first\n"


async def test_a_name_is_free_as_soon_as_its_listener_has_closed():
    async with relaying() as relay:
        for line in b"1\n", b"2\n":
            async with listening(through(relay), greeter(line)):
                assert await greeting(through(relay)) == line


async def test_knowing_a_name_or_an_old_proof_is_not_enough_to_listen_under_it():
    async with relaying() as relay:
        first, second = await bare_leg(relay), await bare_leg(relay)
        second.send(Rendezvous(KEY, "").claim(first.token))
        with pytest.raises(Refused) as refusal:
            await second.receive()
        assert refusal.value.code == Refusal.BAD_PROOF
        first.transport.abort()


@pytest.mark.parametrize(
    "request_", [b"\0\0", Message(99).encode(), Message(Kind.CALL, b"short").encode(), Message(Kind.LISTEN).encode()]
)
async def test_a_bad_request_ends_only_its_own_leg(request_):
    async with relaying() as relay, listening(through(relay), greeter(b"here\n")):
        leg = await bare_leg(relay)
        leg.write(request_)
        await leg.lost.wait()
        assert await greeting(through(relay)) == b"here\n"


async def test_an_answer_needs_the_ticket_of_a_waiting_call():
    async with relaying() as relay:
        caller, stranger = await bare_leg(relay), await bare_leg(relay)
        caller.send(Call(bytes(32)).message())
        await caller.expect(Kind.WAITING)
        stranger.send(Message(Kind.ANSWER, bytes(16)))
        with pytest.raises(Refused):
            await stranger.receive()
        caller.transport.abort()


async def test_a_client_that_asks_for_nothing_is_dropped():
    async with relaying(config=Config(connect_timeout=0.2)) as relay:
        await (await bare_leg(relay)).lost.wait()
        await until(lambda: not relay.statistics())


async def test_a_relay_with_a_key_admits_nobody_without_it():
    async with relaying(config=Config(key=RELAY_KEY)) as relay:
        with pytest.raises(TimeoutError, match="--relay-key-file"):
            await tcpnc_udp.start_server(echo, config=through(relay, connect_timeout=0.3))
        assert not relay.statistics()


async def test_a_full_relay_says_so():
    async with relaying(config=Config(max_connections=1)) as relay, listening(through(relay)):
        with pytest.raises(ConnectionRefusedError, match="no more connections"):
            await greeting(through(relay))


async def test_a_server_that_is_no_relay_is_named():
    async with await tcpnc_udp.start_server(echo, HOST, 0) as server:
        with pytest.raises(ConnectionRefusedError, match="not `tcpnc relay`"):
            await greeting(Config(relay=f"{HOST}:{port_of(server)}", key=KEY))


async def test_a_relay_needs_a_key_and_takes_the_place_of_an_address():
    config = Config(relay=f"{HOST}:9")
    with pytest.raises(ConfigError, match="by their key"):
        await tcpnc_udp.open_connection(config=config)
    with pytest.raises(ValueError, match="takes the place"):
        await tcpnc_udp.open_connection(HOST, 9, config=replace(config, key=KEY))
    with pytest.raises(TypeError, match="a host and a port"):
        await tcpnc_udp.open_connection()


async def test_a_probe_uses_up_no_connection():
    accepted = []
    async with relaying() as relay, listening(through(relay), lambda *pair: accepted.append(pair)):
        assert await probe(None, None, config=through(relay)) == (HOST, relay.port)
        await until(lambda: len(relay.statistics()) == 1)
    assert accepted == []


@needs_linux
async def test_nothing_is_left_once_both_ends_have_closed():
    async with relaying() as relay:
        before = descriptors()
        async with await tcpnc_udp.start_server(echo, config=through(relay)):
            assert await exchange(*await tcpnc_udp.open_connection(config=through(relay)), b"all") == b"all"
        await until(lambda: not relay.statistics() and descriptors() <= before + 1)  # the relay's alarm opens late
        assert asyncio.all_tasks() - relay._tasks == {asyncio.current_task()}
