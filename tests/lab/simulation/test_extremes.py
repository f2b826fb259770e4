"""The whole control law on a route that grows much longer, and on links that lose most of what they carry."""

import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.lab.simulation.network import Flow
from tcpnc_udp.lab.simulation.testbed import Direction, Testbed
from tcpnc_udp.lab.simulation.traffic import Messages
from tests.marks import slow

FAR = Direction(20, 0.08, 0.1)
MESSAGE, INTERVAL = 200, 0.02


def message_p99(first_route, *, bulk_before):
    """Over ten seconds of small messages, from fifteen seconds after the route became FAR."""
    bed, reader = Testbed(first_route, first_route, seed=1), Messages(MESSAGE)
    network, written_at = bed.network, []
    client = Flow(network, [bed.forward], [bed.backward], Config(), server=reader).client
    network.run_until(2)

    def chat(seconds, count=1):
        for _ in range(round(seconds / INTERVAL)):
            written_at.extend([network.now] * count)
            client.connection.write(bytes(MESSAGE * count))
            client.wake()
            network.run_until(network.now + INTERVAL)

    chat(0.2, 500 if bulk_before else 1)
    chat(2)
    bed.forward.emulation, bed.backward.emulation = FAR.emulation(2), FAR.emulation(3)
    chat(15)
    first = len(written_at)
    chat(10)
    network.run_until(network.now + 2)
    delays = sorted(
        arrived - written for written, arrived in zip(written_at[first:], reader.arrivals[first:], strict=True)
    )
    return delays[len(delays) * 99 // 100]


@pytest.mark.parametrize("bulk_before", [False, *slow(True)])
def test_messages_on_a_route_that_grew_longer_are_as_quick_as_on_a_new_connection(bulk_before):
    changed = message_p99(Direction(20, 0.0004, queue_bdp=100), bulk_before=bulk_before)
    assert changed < message_p99(FAR, bulk_before=False) + FAR.rtt / 4


@pytest.mark.parametrize("seed", [1, *slow(2)])
@pytest.mark.parametrize("loss", [0.6, *slow(0.5, 0.55)])
def test_there_is_no_cliff_where_most_packets_are_lost(loss, seed):
    link = Direction(5, 0.1, loss)
    bed = Testbed(link, link, seed)
    reader, _ = bed.add_flow()
    bed.rates([], 10)
    outcome = bed.measure(reader, 15)
    assert outcome.of_capacity >= 0.6 and outcome.overflow < 0.05
