"""The whole control law where links or machines misbehave."""

from statistics import median

import pytest

from tcpnc_udp.config import Config, Emulation
from tcpnc_udp.config.capacity import CapacityTrace
from tcpnc_udp.emulation.droppers import Policer
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.simulation.machine import Machine
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed
from tests.protocol.tunnelled import Tunnelled


def started(link, seconds=3, seed=1):
    bed = Testbed(link, link, seed)
    reader, _ = bed.add_flow()
    bed.rates([], seconds)
    return bed, reader


@pytest.mark.parametrize(
    ("mbit", "kbit", "rtt", "buffer"),
    [(10, 256, 0.06, 300e3), (10, 64, 0.03, 100e3), (20, 512, 0.15, 2e6), (5, 128, 0.2, 50e3), (10, 1000, 0.01, 1e6)],
)
@pytest.mark.slow
def test_after_a_throttle_the_queue_comes_down_and_stays_down(mbit, kbit, rtt, buffer):
    bed, reader = started(Direction(mbit, rtt, queue_bdp=buffer / (mbit * 125_000 * rtt)))
    bed.forward.emulation = Emulation(rate=kbit * 1000, delay=rtt / 2, queue=bed.forward.emulation.queue)
    bed.rates([], 30)
    for _ in range(4):
        outcome = bed.measure(reader, 25 if kbit < 1000 else 5)
        assert outcome.queue_p95 < 1
        assert outcome.of_capacity > 0.85


@pytest.mark.parametrize(
    ("kbit", "bucket", "rtt"),
    [(64, 16e3, 0.1), (64, 16e3, 0.05), (64, 4e3, 0.03), (96, 16e3, 0.3), (128, 64e3, 0.1), (500, 16e3, 0.05)],
)
def test_a_slow_policer_is_not_flooded(kbit, bucket, rtt):
    size, link = 60 * kbit * 125 if kbit > 64 else 480_000, Direction(20, rtt)
    bed = Testbed(Link(link.emulation(1), policer=Policer(kbit * 1000, bucket)), link, seed=1)
    reader, _ = bed.add_flow()
    bed.network.run_until(1.5 * size / (kbit * 125), lambda: reader.received >= size)
    assert reader.received >= size
    assert bed.forward.bytes < 1.5 * size


@pytest.mark.parametrize("sender", [True, False])
@pytest.mark.parametrize("stops_clock", [True, False])
@pytest.mark.parametrize(("seconds", "rtt", "loss"), [(8, 0.06, 0), (0.5, 0.02, 0.02), (40, 0.15, 0), (0.04, 0.06, 0)])
@pytest.mark.slow
def test_the_rate_is_back_two_seconds_after_a_machine_was_paused(sender, stops_clock, seconds, rtt, loss):
    bed, reader = started(Direction(4, rtt, loss, queue_bdp=4))
    host = bed.flows[0].client if sender else bed.flows[0].server
    host.machine.pause(bed.network.now, seconds, stops_clock=stops_clock)
    bed.rates([], seconds + 2)
    assert bed.measure(reader, 3).of_capacity > 0.9
    bed.rates([], 100 * rtt)
    assert bed.measure(reader, 1).queue_seconds < 0.05


@pytest.mark.parametrize("drift", [50e-6, -50e-6, 500e-6])
@pytest.mark.slow
def test_the_rate_is_back_two_seconds_after_an_idle_hour_of_drifting_clocks(drift):
    link = Direction(5, 0.06, queue_bdp=10)
    bed = Testbed(link, link, seed=1)
    reader, writer = bed.add_flow()
    client = bed.flows[0].client
    client.machine = Machine(drift=drift)
    for sending, seconds in ((True, 3), (False, 3600), (True, 2)):
        writer.sending = sending
        client.wake()
        bed.rates([], seconds)
    outcome = bed.measure(reader, 5)
    assert outcome.of_capacity > 0.92
    assert outcome.queue_seconds < 0.03


def stalling(mbit, begin, seconds):
    slots = (slot * 12 / mbit for slot in range(1, round(20_000 * mbit / 12)))
    return CapacityTrace(time for time in slots if not begin < time / 1000 < begin + seconds)


@pytest.mark.parametrize(("data", "acks"), [(1.1, 0), (1.1, 4), (0, 4), (3, 3), (0.3, 1.5)])
@pytest.mark.parametrize("rtt", [0.03, 0.12])
def test_delivery_resumes_with_the_link_even_while_the_acks_are_stalled(data, acks, rtt):
    traces = stalling(4, 4.7, data), stalling(2, 4, acks)
    bed = Testbed(*(Link(Emulation(trace=trace, delay=rtt / 2, queue=250)) for trace in traces), seed=1)
    reader, _ = bed.add_flow()
    bed.rates([], 3)
    assert bed.measure(reader, max(1.7 + data, 1 + acks) + 1).longest_gap < data + 0.6
    assert bed.measure(reader, 2).of_capacity > 0.9


@pytest.mark.parametrize(("mbit", "rtt", "hiccups"), [(20, 0.06, 5), (10, 0.1, 2), (10, 0.06, 10)])
@pytest.mark.slow
def test_short_pauses_of_the_hosts_do_not_overflow_a_shallow_buffer(mbit, rtt, hiccups):
    bed, reader = started(Direction(mbit, rtt, queue_bdp=0.05), 0)
    bed.flows[0].client.machine = Machine(hiccups=hiccups, seed=1)
    bed.flows[0].server.machine = Machine(hiccups=hiccups, seed=2)
    bed.rates([], 4)
    outcome = bed.measure(reader, 10)
    assert outcome.of_capacity >= 0.85
    assert outcome.overflow <= 0.03


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_long_pauses_of_the_hosts_are_not_taken_for_a_slower_link(seed):
    bed, reader = started(Direction(30, 0.06, queue_bdp=4, rate_spread=0.2), 0, seed)
    bed.flows[0].client.machine = Machine(hiccups=12, longest_hiccup=0.025, seed=1)
    bed.flows[0].server.machine = Machine(hiccups=12, longest_hiccup=0.025, seed=2)
    bed.rates([], 4)
    assert bed.measure(reader, 8).of_capacity >= 0.85


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.slow
def test_a_long_path_whose_delay_wanders_is_soon_full(seed):
    bed, reader = started(Direction(12, 0.2, queue_bdp=2, delay_spread=0.02), 5, seed)
    assert bed.measure(reader, 3).of_capacity >= 0.85


@pytest.mark.parametrize("mode", ["adaptive", "paper"])
@pytest.mark.parametrize("cap", [100e3, 2e6])
def test_max_rate_caps_what_is_sent(mode, cap):
    link = Direction(20, 0.04, 0.02)
    bed = Testbed(link, link, seed=1)
    bed.add_flow(config=Config(mode=mode, max_rate=cap))
    bed.rates([], 3)
    before = bed.forward.bytes
    bed.rates([], seconds := 6e6 / cap)
    assert 0.9 * cap < (bed.forward.bytes - before) * 8 / seconds < 1.03 * cap


def echoes(pair, typist, seconds):
    """How long each keystroke takes to come back, at five a second."""
    typed_at, delays, before = [], [], typist.received

    def echo():
        if owed := typist.peer.received - len(typist.peer.written):
            typist.peer.write(owed)
        delays.extend(pair.now - at for at in typed_at[len(delays) : (typist.received - before) // 40])

    for _ in range(5 * seconds):
        typed_at.append(pair.now)
        typist.write(40)
        pair.run(0.2, echo)
    pair.run(5, echo)
    assert len(delays) == len(typed_at)
    return sorted(delays)


@pytest.mark.parametrize(("kbit", "rtt"), [(64, 0.2), (64, 0.6), (128, 0.05), (48, 0.1)])
def test_keystrokes_echo_beside_a_download_on_a_very_slow_link(kbit, rtt):
    pair = Tunnelled(link=Emulation(rate=kbit * 1000, delay=rtt / 2, queue=200)).connect()
    typist, download = pair.open_answered(), pair.open_answered()
    idle = median(echoes(pair, typist, 2))
    download.peer.write(1_000_000)
    busy = echoes(pair, typist, 40)
    assert median(busy) < idle + 0.8
    assert busy[-1] < 4 * max(64 / kbit, 1)
    assert download.received > 0.6 * 45 * kbit * 125
