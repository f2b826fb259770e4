import errno
import os
import select
import socket
from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.aio.sockets import udp
from tcpnc_udp.aio.sockets.udp import Local, UdpSocket, local_address, segment_runs
from tcpnc_udp.protocol.route import Route
from tests.aio.support import HOST, needs_ipv6, needs_linux, payload

BATCH = [payload(size, seed) for seed, size in enumerate([1400] * 50 + [300, 1400, 1400, 20, 20, 0, 1472, 5])]


@pytest.fixture
def open_socket():
    with ExitStack() as stack:

        def opener(host=HOST, **options):
            sock = UdpSocket(socket.AF_INET6 if ":" in host else socket.AF_INET, (host, 0), **options)
            stack.enter_context(sock.raw)
            return sock

        yield opener


def route(sock, peer):
    return Route(peer, Local(sock))


def collect(sock, count):
    batches = {}
    while sum(map(len, batches.values())) < count and select.select([sock.raw], [], [], 5)[0]:
        for source, datagrams in sock.receive().items():
            batches.setdefault(source, []).extend(datagrams)
    return batches


class Faulty:
    """A socket whose sends fail with `code(size, segmented)`, unless that is None."""

    def __init__(self, raw, code):
        self._raw, self._code = raw, code
        self.segmented_sends = 0

    def _check(self, size, segmented):
        self.segmented_sends += segmented
        if code := self._code(size, segmented):
            raise OSError(code, os.strerror(code))

    def sendto(self, data, peer):
        self._check(len(data), False)
        self._raw.sendto(data, peer)

    def sendmsg(self, buffers, ancillary, flags, peer):
        self._check(len(buffers[0]), True)
        self._raw.sendmsg(buffers, ancillary, flags, peer)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from([0, 1, 40, 1200, 1472, 9000, 40_000]), st.integers(1, 130)), max_size=6))
def test_runs_keep_the_order_and_the_kernels_limits(groups):
    datagrams = [bytes([index]) * size for index, (size, count) in enumerate(groups) for _ in range(count)]
    runs = list(segment_runs(datagrams))
    assert [datagram for run in runs for datagram in run] == datagrams
    for run in runs:
        assert 1 <= len(run) <= 64 and sum(map(len, run)) <= 65507
        assert len(run) == 1 or ({len(d) for d in run[:-1]} == {len(run[0])} and 0 < len(run[-1]) <= len(run[0]))


def test_runs_are_as_long_as_they_can_be():
    assert [len(run) for run in segment_runs([bytes(1472)] * 50 + [b"tail"])] == [44, 7]


@pytest.mark.parametrize("host", [HOST, pytest.param("::1", marks=needs_ipv6)])
@pytest.mark.parametrize("linux_sender", [udp.LINUX, False])
@pytest.mark.parametrize("linux_receiver", [udp.LINUX, False])
def test_a_batch_arrives_as_it_was_sent(open_socket, monkeypatch, host, linux_sender, linux_receiver):
    monkeypatch.setattr(udp, "LINUX", linux_sender)
    sender = open_socket(host)
    monkeypatch.setattr(udp, "LINUX", linux_receiver)
    receiver = open_socket(host)
    sender.send(route(sender, receiver.address), BATCH)
    assert collect(receiver, len(BATCH)) == {route(receiver, sender.address): BATCH}


def test_reads_are_grouped_by_route_and_bounded(open_socket, monkeypatch):
    monkeypatch.setattr(udp, "READ_BUDGET", 6)
    receiver, first, second = open_socket(), open_socket(), open_socket()
    for number in range(5):
        for sender in first, second:
            sender.send(route(sender, receiver.address), [bytes([number])])
    assert receiver.receive() == {route(receiver, sender.address): [b"\0", b"\1", b"\2"] for sender in (first, second)}


@needs_linux
@pytest.mark.parametrize(
    ("wildcard", "dialled"), [("0.0.0.0", "127.0.0.2"), pytest.param("::", "::1", marks=needs_ipv6)]
)
def test_a_wildcard_listener_answers_from_the_dialled_address(open_socket, wildcard, dialled):
    listener, client = open_socket(wildcard, listening=True), open_socket(wildcard)
    client.send(route(client, (dialled, listener.address[1])), [b"hello"])
    [way_back] = collect(listener, 1)
    assert local_address(way_back)[:2] == (dialled, listener.address[1])
    listener.send(way_back, [b"one", b"two", b"three"])
    [answered_from] = collect(client, 3)
    assert answered_from.peer[0] == dialled


@needs_linux
@needs_ipv6
@pytest.mark.parametrize("linux", [True, False])
def test_datagrams_may_not_be_fragmented(open_socket, monkeypatch, linux):
    monkeypatch.setattr(udp, "LINUX", linux)
    assert open_socket().raw.getsockopt(socket.IPPROTO_IP, udp.IP_MTU_DISCOVER) == udp.PMTUDISC_PROBE
    assert open_socket("::1").raw.getsockopt(socket.IPPROTO_IPV6, udp.IPV6_DONTFRAG)


@needs_linux
@pytest.mark.parametrize("code", [errno.EIO, errno.EINVAL])
def test_a_device_that_cannot_segment_loses_nothing_and_is_not_asked_again(open_socket, code):
    sender, receiver = open_socket(), open_socket()
    sender.raw = Faulty(sender.raw, lambda size, segmented: code if segmented else None)
    sender.send(route(sender, receiver.address), BATCH)
    assert collect(receiver, len(BATCH)) == {route(receiver, sender.address): BATCH}
    assert sender.raw.segmented_sends == 1


@needs_linux
def test_datagrams_beyond_the_mtu_take_neither_their_neighbours_nor_segmentation_with_them(open_socket):
    sender, receiver = open_socket(), open_socket()
    sender.raw = Faulty(sender.raw, lambda size, _: errno.EINVAL if size > 1300 else None)
    sender.send(route(sender, receiver.address), [bytes(1400), b"small"])
    sender.send(route(sender, receiver.address), [b"one", b"two"])
    assert collect(receiver, 3) == {route(receiver, sender.address): [b"small", b"one", b"two"]}
    assert sender.raw.segmented_sends == 2


def test_a_kernel_error_is_a_loss(open_socket):
    sender, receiver = open_socket(), open_socket()
    sender.send(route(sender, receiver.address), [bytes(70_000), b"next"])
    assert collect(receiver, 1) == {route(receiver, sender.address): [b"next"]}
    assert sender.send_error.errno == errno.EMSGSIZE
