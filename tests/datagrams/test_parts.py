"""The decoder that gives up, the odds of spares, the format, and the tunnel's table and outlet."""

import asyncio
import random
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.coding.encoder import Encoder
from tcpnc_udp.coding.expiring import ExpiringDecoder
from tcpnc_udp.coding.symbols import coefficients, cut
from tcpnc_udp.control.loss import Tally
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.datagrams.door import Door
from tcpnc_udp.protocol.datagrams.flows import Flows
from tcpnc_udp.protocol.datagrams.odds import spares_for
from tcpnc_udp.tunnel.udp import outlet, table
from tcpnc_udp.wire import datagrams
from tcpnc_udp.wire.datagrams import FIRST, NO_LINK, Fragment, Packet
from tcpnc_udp.wire.frames import Kind


def encoder_of(count):
    encoder, draw = Encoder(), random.Random(count)
    for _ in range(count):
        encoder.add(cut(draw.randbytes(draw.randint(1, 30)), 30))
    return encoder


def mix(decoder, encoder, first, end):
    seed, symbol = encoder.mix(first, end)
    decoder.add_combination(first, coefficients(first, end - first, seed), symbol)


def test_a_recovered_packet_is_given_out_while_an_earlier_one_is_missing():
    encoder, decoder = encoder_of(6), ExpiringDecoder(100)
    for index in 1, 2, 4, 5:
        decoder.add_packet(index, encoder.symbol(index))
    decoder.take_known()
    mix(decoder, encoder, 1, 6)
    assert decoder.take_known() == [(3, encoder.symbol(3))]
    assert (decoder.decoded, decoder.deficit) == (0, 1)
    decoder.give_up(1)
    assert (decoder.take_known(), decoder.decoded, decoder.deficit) == ([], 6, 0)


def test_a_jump_far_ahead_takes_no_memory():
    decoder = ExpiringDecoder(100)
    decoder.add_packet(1 << 30, b"\0\1x")
    assert decoder.take_known() == [(1 << 30, b"\0\1x")]
    assert decoder.end - decoder.decoded == 100


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("ppmmg"), st.integers(0, 19), st.integers(1, 8)), max_size=60))
def test_the_decoder_gives_each_wanted_packet_once_and_unchanged(steps):
    encoder, decoder, known, given_up = encoder_of(20), ExpiringDecoder(100), [], 0
    for kind, index, count in [*steps, *(("p", index, 1) for index in range(20))]:
        if kind == "p":
            decoder.add_packet(index, encoder.symbol(index))
        elif kind == "m":
            mix(decoder, encoder, index, min(index + count, 20))
        else:
            decoder.give_up(given_up := max(given_up, index))
            decoder.release(given_up - count)
        fresh = decoder.take_known()
        assert all(index >= given_up and symbol == encoder.symbol(index) for index, symbol in fresh)
        known += [index for index, _ in fresh]
    assert len(set(known)) == len(known)
    assert set(known) >= set(range(given_up, 20))


@pytest.mark.parametrize(("packets", "rate", "burst"), [(1, 0.25, 4 / 3), (18, 0.1, 1 / 0.9), (30, 0.05, 4)])
def test_the_spares_fall_short_about_as_often_as_asked(packets, rate, burst):
    spares = spares_for(packets, Tally(1e6, 1e6 * rate, 1e6 * rate / burst), 0.05)
    draw, onset = random.Random(1), rate / burst / (1 - rate)

    def losses():
        count = 0
        for _ in range(packets):
            chance = onset
            while draw.random() < chance:
                count, chance = count + 1, 1 - 1 / burst
        return count

    trials = sorted(losses() for _ in range(3000))
    assert trials[round(0.93 * 3000)] - 1 <= spares <= trials[round(0.97 * 3000)]


def test_the_example_in_the_specification():
    page = (Path(__file__).parents[2] / "docs/wire.md").read_text()
    example = page.partition("## Example of datagrams")[2].split("```")[1]
    golden = {name: bytes.fromhex(digits) for name, digits in re.findall(r"^(\S.*?) {2,}(.+)", example, re.M)}
    door, flows = Door(), Flows(1 << 20)
    for flow, data in (1, b"hi"), (2, b""), (1, b"a longer one, of 30 characters"):
        door.put(flow, data, 0)
    for index in 0, 1:
        begun = door.begun
        symbol = Packet(1_000_000, 0.1, begun, door.fill(index, 40)[0]).encode()
        assert symbol == golden[f"symbol {index}"]
        flows.add(index, Packet.decode(symbol).fragments, late=False)
    assert flows.ready == [(1, b"hi"), (2, b""), (1, b"a longer one, of 30 characters")]
    assert datagrams.offer(0.1) == {6: golden["option 6"]}
    assert datagrams.REPORT.pack(Kind.REPORT, 3) == golden["REPORT frame"]


def test_a_truncated_packet_and_an_endless_datagram_are_violations():
    symbol = Packet(0, 0.1, 0, [Fragment(1, NO_LINK, FIRST, b"data")]).encode()
    for size in 5, 12, len(symbol) - 1:
        with pytest.raises(ProtocolError):
            Packet.decode(symbol[:size])
    flows = Flows(1 << 20)
    flows.add(0, [Fragment(1, NO_LINK, FIRST, bytes(1000))], late=False)
    with pytest.raises(ProtocolError, match="more than 65507"):
        for index in range(1, 70):
            flows.add(index, [Fragment(1, 1, 0, bytes(1000))], late=False)


def test_the_idlest_flow_gives_way_and_idle_ones_expire():
    forgotten = []
    flows = table.FlowTable(forgotten.append)
    for number in range(table.MAX_FLOWS):
        flows.add(number, f"flow {number}", 0)
    flows.use(0, 100)
    flows.add(-1, "newcomer", 100)
    assert forgotten == ["flow 1"]
    flows.expire(table.IDLE + 1)
    assert len(forgotten) == table.MAX_FLOWS - 1
    assert (flows.use(0, 200), flows.use(2, 200)) == ("flow 0", None)


async def test_the_outlet_passes_a_few_datagrams_at_once_and_spreads_many():
    batches, many = [], [bytes([number]) * 1400 for number in range(200)]
    flow = outlet.Outlet(batches.append)
    flow.put(many[:10])
    assert batches == [many[:10]]
    flow.put(many[10:])
    while sum(map(len, batches)) < len(many):
        await asyncio.sleep(0.001)
    assert [data for batch in batches for data in batch] == many
    assert max(map(len, batches)) < 45  # half of a usual socket's buffer
