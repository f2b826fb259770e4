from dataclasses import replace

import pytest

from tcpnc_udp.config import Emulation
from tcpnc_udp.emulation.link import Link
from tcpnc_udp.lab.paper.tcp import TcpFlow
from tcpnc_udp.lab.simulation.network import Network


@pytest.fixture
def running():
    """A flow with a full window, and a function that loses what it sends for some seconds and then runs on."""
    network = Network()
    forward, backward = (Link(Emulation(delay=0.1, rate=1e6, queue=200)) for _ in range(2))
    flow = TcpFlow(network, [forward], [backward], 1000, start=0)
    network.run_until(20)

    def interrupt(seconds, then):
        for loss, duration in ((1, seconds), (0, then)):
            forward.emulation = replace(forward.emulation, loss=loss)
            network.run_until(network.now + duration)
        return forward.lost

    return flow, interrupt


def test_one_loss_is_mended_by_fast_retransmit_and_costs_a_quarter_of_the_window(running):
    flow, interrupt = running
    window, acknowledged = flow.vegas.window, flow.acknowledged
    assert interrupt(0.008, then=1.2) == 1
    assert flow.fast_retransmits >= 1
    assert flow.timeouts == 0
    assert flow.acknowledged > acknowledged + 2 * window
    assert flow.vegas.window == pytest.approx(0.75 * window, abs=2)


def test_an_outage_is_mended_by_timeouts_that_back_off(running):
    flow, interrupt = running
    interrupt(10, then=20)
    assert 4 <= flow.timeouts <= 6
    assert flow.deliveries.rate(48, 50) == pytest.approx(125, abs=1)
