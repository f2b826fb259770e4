"""A tunnel's streams: independent of each other, and bounded whatever the peer does."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.errors import ProtocolError
from tcpnc_udp.protocol.stream import multiplexer
from tcpnc_udp.protocol.stream.credit import MIN_WINDOW
from tcpnc_udp.protocol.stream.multiplexer import Multiplexer
from tcpnc_udp.wire.frames import Kind as FrameKind
from tcpnc_udp.wire.frames import Reason
from tcpnc_udp.wire.records import MAX_DESTINATION, Kind, LinkedRecords, OrderedRecords, Record
from tests.protocol.pair import both_modes, footprint
from tests.protocol.tunnelled import Half, Tunnelled

both_versions = pytest.mark.parametrize("version", [1, 2])
KEY = 40


def tunnel(*configs, version=2, **options):
    return Tunnelled(*configs, versions=(2, version), **options).connect()


def keystrokes(pair, count, pause, *, beside_download=True):
    """Each one's delay in order of size, without the first third, and the download."""
    keys, download, written_at, delays = pair.open_answered(), pair.open_answered(), [], []

    def attend():
        delays.extend(pair.now - at for at in written_at[len(delays) : keys.peer.received // KEY])
        if beside_download and download.stream.buffered < 100_000:
            download.write(100_000)

    for _ in range(count):
        written_at.append(pair.now)
        keys.write(KEY)
        pair.run(pause, attend)
    assert pair.run(30, lambda: attend() or len(delays) == count)
    return sorted(delays[count // 3 :]), download


@pytest.mark.parametrize(("loss", "burst", "delay"), [(0.1, 1, 0.075), (0.05, 4, 0.05), (0.2, 1, 0.05)])
def test_keystrokes_beside_a_download_wait_for_no_retransmission(loss, burst, delay):
    link = Emulation(loss=loss, burst=burst, delay=delay, rate=5e6)
    pair = tunnel(link=link)
    delays, download = keystrokes(pair, 150, 0.05)
    assert delays[len(delays) // 2] < delay + 0.03 and delays[len(delays) * 95 // 100] < 2 * delay
    assert download.peer.received > 0.7 * (1 - loss) * link.rate / 8 * 7.5


@pytest.mark.parametrize(("rate", "delay"), [(64e3, 0.1), (48e3, 0.05), (128e3, 0.3)])
def test_keystrokes_beside_a_download_on_a_very_slow_link(rate, delay):
    delays, _ = keystrokes(tunnel(link=Emulation(delay=delay, rate=rate)), 120, 0.5)
    assert delays[len(delays) // 2] < delay + 0.8 and delays[-1] < 4


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_download_that_waits_for_credit_is_not_taken_to_have_filled_the_link(seed):
    link = Emulation(delay=0.075, rate=50e6, queue=625, loss=0.1, seed=seed)
    pair = tunnel(link=replace(link, loss=0), seed=seed)
    keys, download = pair.open_answered(), pair.open_answered()
    pair.set_link(link)

    def feed():
        if download.stream.buffered < 200_000:
            download.write(200_000)

    for _ in range(60):
        keys.write(KEY)
        pair.run(0.05, feed)
    assert pair.client.path.governor.delivery_rate > link.rate / 8 / 2


def test_a_hole_that_is_never_filled_holds_up_only_its_own_stream():
    pair = tunnel(link=Emulation(delay=0.02, rate=2e7))
    keys, download = pair.open_answered(), pair.open_answered()
    pair.drop = lambda packet: packet.sender is pair.client and len(packet.datagram) > 200 and packet.kind is not None
    download.write(MIN_WINDOW)
    for count in range(1, 20):
        keys.write(KEY)
        assert pair.run(0.5, lambda count=count: keys.peer.received == count * KEY)
    assert download.peer.received == 0


def test_a_hole_that_fills_the_coding_window_leaves_room_for_light_streams():
    pair = tunnel(Config(max_window=64 << 10))
    keys, download = pair.open_answered(), pair.open_answered()
    download.write(MIN_WINDOW)
    stuck = download.written[:20]
    pair.drop = lambda packet: packet.kind is FrameKind.DATA and (stuck in packet.frame or packet.frame[7:9] != b"\0\0")
    pair.run(1)
    keys.write(KEY)
    assert pair.run(0.03, lambda: keys.peer.has_all) and download.peer.received == 0


@both_modes
@both_versions
def test_many_streams_are_half_closed_and_leave_nothing_behind(config, version):
    pair = tunnel(config, version=version, link=Emulation(loss=0.1, delay=0.01))
    near = [pair.open() for _ in range(40)]
    for half in near:
        half.write(3000)
        half.write_eof()
    assert pair.run(30, lambda: all(half.peer and half.peer.saw_eof for half in near))
    for half in near:
        half.peer.write(5000)
        half.peer.write_eof()
        half.peer.stream.release()
    assert pair.run(30, lambda: all(half.saw_eof for half in near))
    for half in near:
        half.stream.release()
    assert [len(end.connection.streams) for end in pair.ends] == [0, 0]
    pair.finish_cleanly()


@both_versions
def test_a_stalled_reader_holds_one_window_and_stops_no_other_stream(version):
    pair = tunnel(version=version)
    stalled, other = pair.open_answered(), pair.open_answered()
    stalled.peer.reading = False
    stalled.write(3 * MIN_WINDOW)
    other.write(3 * MIN_WINDOW)
    assert pair.run(10, lambda: other.peer.has_all)
    pair.run(100)
    assert stalled.stream.buffered == 2 * MIN_WINDOW
    stalled.peer.resume()
    assert pair.run(10, lambda: stalled.peer.has_all)


@both_versions
def test_a_reset_follows_what_was_written_and_gives_its_reason(version):
    pair = tunnel(version=version, link=Emulation(loss=0.2, delay=0.02))
    half = pair.open_answered()
    half.peer.write(50_000)
    half.peer.reset(Reason.SERVICE_DOWN)
    assert pair.run(30, lambda: half.error)
    assert half.has_all and not half.saw_eof and half.error.reason is Reason.SERVICE_DOWN


@both_versions
def test_a_stream_that_the_peer_resets_stops_within_a_round_trip(version):
    pair = tunnel(version=version, link=Emulation(delay=0.02, rate=4e6))
    half = pair.open_answered()
    half.peer.write(2_000_000)
    pair.run(1)
    half.abort()
    pair.run(0.021)
    pair.log.clear()
    pair.run(5)
    assert half.peer.error and sum(len(packet.datagram) for packet in pair.log) < 3000


def test_many_light_streams_do_not_starve_a_busy_one():
    streams = Multiplexer(2, Config(), lambda: 0.1, is_client=False)
    streams.deliver(symbols_of(LinkedRecords(), *(Record(Kind.OPEN, number, 1 << 30) for number in range(1, 50))))
    busy, *light = streams.take_news()
    busy.write(bytes(1_000_000))
    for _ in range(1000):
        for stream in light:
            stream.write(bytes(10 * (not stream.buffered)))
        streams.symbols(1, 1400)
    assert busy.buffered < 990_000


@both_versions
def test_small_records_of_many_streams_share_packets(version):
    pair = tunnel(version=version, link=Emulation(delay=0.02))
    sender, streams = pair.client.connection.sender, [pair.client.connection.streams.open() for _ in range(100)]
    for stream in streams:
        pair.client.halves[stream.number] = half = Half(pair.client, stream)
        half.written += b"GET"
        half.ended = True
        stream.write(b"GET")
        stream.write_eof()
    pair.client.wake()
    assert pair.run(1, lambda: all(half.peer and half.peer.saw_eof for half in pair.client.halves.values()))
    assert sender.encoder.end < 10 and pair.server.connection.sender.encoder.end < 10


@pytest.mark.parametrize(("decoded", "links"), [(0, [1, 2]), (1, [0])])
def test_streams_share_a_packet_only_if_none_of_them_has_to_wait(decoded, links):
    streams = Multiplexer(2, Config(), lambda: 0.1, is_client=True)
    both, symbols = [streams.open(), streams.open()], []
    assert len(streams.symbols(1, 1400)) == 1 and not streams.pending
    for stream in both:
        stream.on_record(Record(Kind.CREDIT, stream.number, 100))
        stream.write(b"key")
    while streams.pending:
        streams.on_decoded(decoded)
        symbols += streams.symbols(1, 1400)
    assert [int.from_bytes(symbol[2:4]) for symbol in symbols] == links
    assert [record.number for record in LinkedRecords().read(symbols)] == [1, 2]


def symbols_of(records, *each):
    return [symbol for record in each for symbol in records.write(record, 0, 1400)]


@both_versions
def test_streams_beyond_the_limit_are_refused_at_once(version):
    pair = tunnel(Config(), Config(max_connections=3), version=version)
    halves = [pair.open() for _ in range(5)]
    pair.run(0.05)
    assert [half.error is not None for half in halves] == [False] * 3 + [True] * 2
    assert pair.server.connection.streams.refused == 2


def test_abandoned_streams_count_until_they_are_read_and_cannot_grow_memory():
    streams, sizes = Multiplexer(2, Config(max_connections=4), lambda: 0.1, is_client=False), []
    for number in range(1, 201):
        data = Record(Kind.DATA, number, data=bytes(50_000))
        streams.deliver(symbols_of(LinkedRecords(), Record(Kind.OPEN, number, 1), data, Record(Kind.RESET, number)))
        streams.take_news()
        while streams.size:
            streams.symbols(1, 1400)
        sizes.append(footprint(streams))
    assert len(streams) == 4 and sizes[-1] < sizes[10] + 1024


def test_a_peer_that_opens_without_end_and_takes_no_refusal_is_reset():
    streams = Multiplexer(2, Config(max_connections=1), lambda: 0.1, is_client=False)
    with pytest.raises(ProtocolError, match="does not take the answers"):
        for number in range(1, multiplexer.MAX_NOTICES + 10):
            streams.deliver(symbols_of(LinkedRecords(), Record(Kind.OPEN, number)))


OPEN = Record(Kind.OPEN, 5, 1)


@pytest.mark.parametrize(
    ("version", "records", "words"),
    [
        *[(version, [OPEN, OPEN], "out of turn") for version in (1, 2)],
        *[(version, [Record(Kind.OPEN, 0)], "out of turn") for version in (1, 2)],
        *[(version, [OPEN, Record(Kind.DATA, 5, data=bytes(MIN_WINDOW + 1))], "credit") for version in (1, 2)],
        *[(version, [OPEN, Record(Kind.END, 5), Record(Kind.DATA, 5, data=b"x")], "its end") for version in (1, 2)],
        (1, [OPEN, Record(Kind.OPEN, 4)], "out of turn"),
        (1, [Record(Kind.END, 5)], "never opened"),
    ],
)
def test_a_violation_is_refused(version, records, words):
    streams = Multiplexer(version, Config(), lambda: 0.1, is_client=False)
    with pytest.raises(ProtocolError, match=words):
        streams.deliver(symbols_of((OrderedRecords, LinkedRecords)[version - 1](), *records))


def test_only_the_client_opens():
    with pytest.raises(ProtocolError, match="out of turn"):
        Multiplexer(2, Config(), lambda: 0.1, is_client=True).deliver(symbols_of(LinkedRecords(), OPEN))


def two_way_ends(**settings):
    return [Multiplexer(3, Config(**settings), lambda: 0.1, is_client=is_client) for is_client in (True, False)]


def pass_on(sender, receiver, payload_size=500):
    while sender.pending:
        symbols = sender.symbols(4, payload_size)
        assert all(len(symbol) <= 2 + payload_size for symbol in symbols)
        receiver.deliver(symbols)


@given(st.lists(st.tuples(st.booleans(), st.binary(max_size=MAX_DESTINATION)), max_size=12))
def test_in_version_3_either_end_opens_streams_to_destinations(openings):
    client, server = two_way_ends()
    opened = [(client if by_client else server).open(destination) for by_client, destination in openings]
    for stream in opened:
        stream.write(b"%d" % stream.number)
    for _ in range(2):
        pass_on(client, server)
        pass_on(server, client)
    accepted = {stream.number: stream for stream in client.take_news() + server.take_news() if stream not in opened}
    assert len(accepted) == len(opened)
    for stream, (by_client, destination) in zip(opened, openings, strict=True):
        assert stream.number % 2 == by_client
        assert (accepted[stream.number].destination, accepted[stream.number].read(0)) == (
            destination,
            b"%d" % stream.number,
        )


def test_streams_that_the_server_opens_are_limited_too():
    client, server = two_way_ends(max_connections=2)
    opened = [server.open(b"host:1") for _ in range(3)]
    pass_on(server, client)
    pass_on(client, server)
    assert [stream.peer_reset for stream in opened] == [False, False, True]


@pytest.mark.parametrize(
    ("version", "record", "words"),
    [
        (2, Record(Kind.OPEN, 1, 1, b"host:1"), "unknown kind"),
        (3, Record(Kind.OPEN, 2, 1, b"host:1"), "out of turn"),
        (3, Record(Kind.OPEN, 1, 1, bytes(MAX_DESTINATION + 1)), "malformed"),
    ],
)
def test_a_forbidden_opening_is_refused(version, record, words):
    with pytest.raises(ProtocolError, match=words):
        Multiplexer(version, Config(), lambda: 0.1, is_client=False).deliver(LinkedRecords().write(record, 0, 1400))


def test_stream_numbers_wrap_past_those_in_use():
    streams = Multiplexer(2, Config(), lambda: 0.1, is_client=True)
    streams.open()
    streams._last_opened = LinkedRecords.max_number - 1
    assert [streams.open().number for _ in range(2)] == [LinkedRecords.max_number, 2]
