"""A peer that holds the keys and breaks the rules is refused at once. One that is merely newer is not."""

import pytest

from tcpnc_udp.coding import kernel
from tcpnc_udp.coding.symbols import MAX_SPAN
from tcpnc_udp.config import Config
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol import liveness
from tcpnc_udp.wire.frames import CLOSE, DATA, LOW_32, PIECE, Ack, Kind, Reason
from tests.protocol.pair import both_modes, connected

X = b"\0\1x"


def data(first, count, seed=0, symbol=X, kind=Kind.DATA):
    return DATA.pack(kind, first, count, seed) + symbol


def ack(seen=0, largest=0, deficit=0):
    return Ack(seen, 0, 100, deficit, largest, largest, largest - 1, 0, 0, 1, 0).encode()


def granted(pair):
    """The limit in the server's latest ACK."""
    return pair.latest_ack(pair.server).limit


def widened(packets):
    """A pair whose server lacks packet 0, and has made room for that many more."""
    pair = connected()
    pair.client.alive = False
    for _ in range(10):
        if granted(pair) < packets:
            pair.client.forge(data(0, granted(pair)), data=True)
            pair.client.forge(data(0, 0, symbol=b""), data=True)
    assert granted(pair) >= packets
    return pair


@pytest.mark.parametrize(
    ("frames", "on_data_lane", "reason"),
    [
        ([data(0, 1)[:8]], True, "truncated"),
        ([data(0, 1, kind=0x18)], True, "malformed"),
        ([ack()], True, "malformed"),
        ([data(LOW_32, 2)], True, "malformed"),
        ([data(0, 0xFFFF)], True, "beyond the receive window"),
        ([data(0, 0, seed=1)], True, "combination of 0"),
        ([data(0, 1, seed=1, symbol=b"\1\2")], True, "shorter than its length"),
        ([data(0, 1, symbol=b"\0\0"), data(0, 2)], True, "after the end"),
        ([data(0, 1, symbol=b"\0\2x")], True, "length is wrong"),
        ([data(0, 1, symbol=b"\0\1xy")], True, "length is wrong"),
        ([data(0, 1, symbol=b"")], True, "length is wrong"),
        ([data(0, 1, symbol=b"\0")], True, "length is wrong"),
        ([data(0, 0)], True, "length is wrong"),
        ([data(0, 1, seed=1, symbol=b"\0")], True, "truncated"),
        ([bytes([Kind.PROBE]) + bytes(7)], False, "truncated"),
        ([bytes([Kind.ECHO]) + bytes(7)], False, "truncated"),
        ([PIECE.pack(Kind.PIECE, 1, 0, 3), PIECE.pack(Kind.PIECE, 1, 1, 2)], False, "malformed piece"),
        ([Ack(0, -1, 100, 0, 0, 0, -1, 0, 0, 1, 0).encode()], False, "contradicts itself"),
        ([Ack(0, 0, 100, 0, 0, 0, -2, 0, 0, 1, 0).encode()], False, "contradicts itself"),
        ([ack()[:10]], False, "truncated"),
        ([ack(seen=1)], False, "packet that was never sent"),
        ([ack(largest=5)], False, "transmission that was never sent"),
        ([PIECE.pack(Kind.PIECE, 1, 0, 5)], False, "malformed piece"),
        ([bytes([Kind.CLOSE])], False, "truncated"),
        ([CLOSE.pack(Kind.CLOSE, 1)], False, "never sent"),
        ([CLOSE.pack(Kind.CLOSE, 0)], False, "before its stream was whole"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_violation_resets_the_connection(frames, on_data_lane, reason):
    pair = connected()
    pair.client.ended = True
    pair.server.reading = False
    pair.client.forge(*frames, data=on_data_lane)
    assert isinstance(pair.server.error, ProtocolError) and reason in str(pair.server.error)
    assert pair.log[-1].kind is Kind.RESET and pair.server.connection.finished


def test_the_limit_is_exact():
    pair = connected()
    pair.client.forge(data(granted(pair) - 1, 1), data=True)
    assert pair.server.error is None
    pair.client.forge(data(granted(pair), 1), data=True)
    assert isinstance(pair.server.error, ProtocolError)


def test_the_span_of_a_combination_is_limited():
    pair = widened(2 * MAX_SPAN)
    pair.client.forge(data(0, MAX_SPAN, seed=1), data=True)
    assert pair.server.error is None
    pair.client.forge(data(0, MAX_SPAN + 1, seed=1), data=True)
    assert "the limit is 1024" in str(pair.server.error)


@pytest.mark.parametrize("seed", [1, 0], ids=["combination", "uncoded"])
def test_short_frames_that_run_through_many_rows_are_rationed(monkeypatch, seed):
    rows, eliminate, calls = 1500, kernel.eliminate, []
    pair = widened(2 * rows)
    pair.client.forge(*(data(first, 8, seed=1) for first in range(1, rows)), data=True)
    pair.run(0.1)
    monkeypatch.setattr(kernel, "ROWS_PER_TURN", 1000)
    monkeypatch.setattr(kernel, "eliminate", lambda *arguments: calls.append(pair.now) or eliminate(*arguments))
    pair.client.forge(*(data(first, 1, seed) for first in range(1, 7)), data=True)
    pair.run(0.1)
    assert len(calls) == 6 and max(map(calls.count, calls)) <= 2  # a turn has one ration to receive and one to poll


@both_modes
def test_a_deficit_with_nothing_unseen_does_no_harm(config):
    pair = connected(config)
    pair.client.alive = False
    pair.server.write(100)
    pair.run(0.001)
    pair.client.forge(ack(seen=1, largest=pair.server.path.ledger.next - 1, deficit=1))
    pair.run(1)
    assert pair.server.error is None


def test_a_peer_that_talks_and_never_acknowledges_is_given_up():
    pair = connected(Config(idle_timeout=10))
    pair.drop = lambda packet: packet.sender is pair.client and packet.kind is Kind.ACK
    pair.server.write(100)
    for _ in range(11):
        pair.client.write(1)
        pair.run(1)
    assert isinstance(pair.server.error, TimeoutError) and "acknowledged nothing new" in str(pair.server.error)


def test_the_record_of_unanswered_transmissions_is_limited(monkeypatch):
    monkeypatch.setattr(liveness, "MAX_UNSETTLED", 100)
    pair = connected()
    pair.drop = lambda packet: packet.kind is Kind.ACK
    while pair.client.error is None and pair.now < 60:
        pair.client.path.contact.ping()
        pair.server.forge(bytes([Kind.PROBE]) + bytes(8))
        pair.run(1)
    assert "none of 100 transmissions" in str(pair.client.error)


def test_unknown_control_frames_and_added_fields_are_ignored():
    pair = connected()
    known = range(Kind.ACK, Kind.RESET + 1)
    pair.client.forge(*(bytes([kind]) + b"from a later version" for kind in range(256) if kind not in known))
    pair.client.forge(bytes([Kind.CLOSED]), bytes([Kind.ECHO]) + bytes(9), bytes([Kind.PROBE]) + b"any8byte and more")
    assert pair.log[-1].frame == bytes([Kind.ECHO]) + b"any8byte"
    pair.client.write(5000)
    pair.client.write_eof()
    pair.run(1)
    pair.client.forge(CLOSE.pack(Kind.CLOSE, 0) + b"a reason")
    assert pair.server.saw_eof and pair.server.connection.finished and pair.server.error is None


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        (None, "the peer reset the connection"),
        (Reason.INTERRUPTED, "interrupted"),
        (Reason.OUTPUT_FAILED, "cannot write the output"),
        (Reason.INPUT_FAILED, "input failed"),
        (Reason.SERVICE_DOWN, "is down"),
        (Reason.WRONG_SERVICE, "another service"),
    ],
)
def test_a_reset_carries_its_reason(reason, words):
    pair = connected()
    pair.client.connection.abort(reason)
    pair.client.wake()
    pair.run(1)
    assert isinstance(pair.server.error, ConnectionResetError) and str(pair.server.error).endswith(words)


def test_a_reset_may_give_a_reason_from_a_later_release():
    pair = connected()
    pair.client.forge(bytes([Kind.RESET]) + b"a reason")
    assert isinstance(pair.server.error, ConnectionResetError)
