import pytest

from tcpnc_udp.config import Config
from tcpnc_udp.protocol.dialer import Dialer
from tcpnc_udp.protocol.listener import Listener
from tcpnc_udp.protocol.services import introduce
from tcpnc_udp.wire.handshake import OPTION_SERVICE, OPTION_TUNNEL
from tests.protocol.pair import HOME, SERVER

TUNNEL = {OPTION_TUNNEL: b"\1"}
FORWARD, SERVE = introduce("forward") | TUNNEL, introduce("serve") | TUNNEL


def meet(client, server):
    """Gives the client's connection, if it gets one, and its error."""
    dialer, listener = Dialer(Config(), SERVER, 0, options=client), Listener(Config(), options=server)
    listener.receive(dialer.poll_transmit(0)[0][1], HOME, 0)
    answers = [dialer.receive(datagram, 0.1) for _, (datagram,) in listener.poll_transmit(0)]
    return next(iter(answers), None), dialer.error


@pytest.mark.parametrize(
    ("client", "server", "words"),
    [
        (introduce("perf"), introduce("recv"), "is `tcpnc recv`, not `tcpnc perf -l`"),
        (introduce("perf"), SERVE, "is `tcpnc serve`, not `tcpnc perf -l`"),
        (FORWARD, introduce("netcat"), "is `tcpnc -l`, not `tcpnc serve`"),
        (FORWARD, {}, "is not `tcpnc serve`"),
        (TUNNEL, introduce("recv"), "is not `tcpnc serve`"),
        (introduce("send"), introduce("perf"), "is `tcpnc perf -l`, which takes no plain stream"),
        (introduce("ssh"), introduce("recv"), "not `tcpnc ssh`"),
    ],
)
def test_commands_that_cannot_work_together_are_refused_by_name(client, server, words):
    connection, error = meet(client, server)
    assert connection is None and isinstance(error, ConnectionRefusedError) and str(error).endswith(words)


@pytest.mark.parametrize(
    ("client", "server"),
    [
        (introduce("send"), introduce("netcat")),
        (introduce("netcat"), SERVE),
        (FORWARD, TUNNEL),
        ({}, introduce("perf")),
        (introduce("perf"), {}),
        (introduce("perf"), {OPTION_SERVICE: b"\x1b[2J"}),
    ],
)
def test_others_connect(client, server):
    connection, error = meet(client, server)
    assert connection is not None and error is None
