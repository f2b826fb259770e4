"""What someone without the keys can do to a connection: nothing."""

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.protocol.route import Route
from tests.protocol.pair import both_modes, connected

STRANGER = Route(("stranger", 1))
LOSSY = Emulation(loss=0.2, delay=0.02)


def busy_pair(config, **options):
    pair = connected(config, **options)
    for end in pair.ends:
        end.write(20_000)
    pair.deliver_all()
    pair.run(2)
    return pair


def state(pair):
    return [(end.connection.statistics(), end.connection.deadline(), end.connection.route) for end in pair.ends]


@both_modes
def test_replayed_altered_truncated_and_reflected_datagrams_change_nothing(config):
    pair = busy_pair(config)
    before, sent = state(pair), len(pair.log)
    for packet in [packet for packet in pair.log if packet.kind]:
        datagram, at = packet.datagram, pair.random.randrange(len(packet.datagram))
        altered = datagram[:at] + bytes([datagram[at] ^ 0x40]) + datagram[at + 1 :]
        packet.sender.peer.take([datagram, altered, datagram[:at], datagram[:-1], datagram + b"\0"], STRANGER)
        packet.sender.take([packet.sender.path.id + datagram[4:]], STRANGER)
    assert state(pair) == before and len(pair.log) == sent
    pair.finish_cleanly()


def test_replays_do_not_keep_a_dead_connection_alive():
    pair = busy_pair(Config(idle_timeout=10))
    pair.client.alive = False
    recorded = [packet.datagram for packet in pair.log if packet.sender is pair.client]
    for _ in range(10):
        pair.server.take(recorded, pair.address)
        pair.run(1)
    assert isinstance(pair.server.error, TimeoutError)


def test_a_recorded_session_cannot_be_played_to_another_server():
    config = Config(key=bytes(32))
    recorded, fresh = busy_pair(config), connected(config, seed=1)
    for packet in recorded.log:
        if packet.sender is recorded.client:
            assert fresh.server.listener.receive([packet.datagram], STRANGER, fresh.now) == []


@both_modes
def test_no_nonce_is_reused_and_no_plaintext_shows_whatever_is_sent(config):
    pair = connected(config, link=LOSSY)
    for end in pair.ends:
        end.write(100_000)
    pair.run(5, lambda: pair.server.received > 10_000)
    pair.limit_mtu(600)
    pair.roam("mobile", 1)
    pair.finish_cleanly()
    assert {packet.kind.name for packet in pair.log if packet.kind} >= {
        "DATA",
        "ACK",
        "PROBE",
        "ECHO",
        "PIECE",
        "CLOSE",
    }
    for end in pair.ends:
        datagrams = {packet.datagram for packet in pair.log if packet.sender is end and packet.kind}
        assert len({datagram[4:8] for datagram in datagrams}) == len(datagrams)
        assert not any(end.written[:16] in datagram for datagram in datagrams)
