"""No schedule of losses, deadlines and path failures yields a wrong, repeated or reordered datagram, or a stall."""

import os
import random
from collections import defaultdict
from dataclasses import replace

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tcpnc_udp.wire.datagrams import MAX_SIZE
from tests.datagrams.links import Ends, way

SIZES = st.sampled_from([0, 1, 100, 1316, 1421, 1422, 1452, 9000, MAX_SIZE]) | st.integers(0, 3000)
SEND = st.tuples(st.just("send"), st.booleans(), st.integers(0, 2), SIZES, st.integers(1, 12))
WAIT = st.tuples(st.just("wait"), st.sampled_from([0.001, 0.02, 0.15, 0.7, 2.5]))
TROUBLE = st.fixed_dictionaries(
    {
        "loss": st.sampled_from([0, 0.1, 0.3, 0.6, 1]),
        "burst": st.sampled_from([1, 5]),
        "delay": st.sampled_from([0.001, 0.02, 0.2]),
        "jitter": st.sampled_from([0, 0, 0.05]),
        "duplicate": st.sampled_from([0, 0.2]),
        "rate": st.sampled_from([3e5, 1e7]),
    }
)
SPOIL = st.tuples(st.just("spoil"), st.integers(0, 3), TROUBLE)
DROP_PATH = st.tuples(st.just("drop path"), st.integers(0, 1))


def is_subsequence(part, whole):
    rest = iter(whole)
    return all(item in rest for item in part)


@settings(
    max_examples=int(os.environ.get("TCPNC_SCHEDULES", 40)),
    deadline=None,
    derandomize="TCPNC_SCHEDULES" not in os.environ,
    suppress_health_check=list(HealthCheck),
)
@given(
    paths=st.integers(1, 2),
    latency=st.sampled_from([None, 0.005, 0.1, 1.0]),
    window=st.sampled_from([64 << 10, 64 << 20]),
    steps=st.lists(st.one_of(SEND, SEND, WAIT, SPOIL, DROP_PATH), min_size=8, max_size=30),
    seed=st.integers(0, 1000),
)
def test_any_schedule(paths, latency, window, steps, seed):
    ways = [way("delay=10ms,rate=10mbit", seed + number) for number in range(paths)]
    links = [link for each in ways for link in (each.forward, each.backward)]
    calm = links[0].emulation
    ends, draw, sent = Ends(ways, seed, latency=latency, max_window=window), random.Random(seed), defaultdict(list)
    directions = (ends.client, ends.server), (ends.server, ends.client)

    for step in steps:
        match step:
            case "send", backwards, flow, size, count:
                source, sink = directions[backwards]
                for _ in range(1 if size > 9000 else count):
                    sent[sink, flow].append(draw.randbytes(size))
                    ends.send(source, flow, sent[sink, flow][-1])
            case "wait", seconds:
                ends.run(seconds)
            case "spoil", link, trouble:
                links[link % len(links)].emulation = replace(calm, **trouble)
            case "drop path", slot:
                ends.client.connection.drop_path(slot)
                ends.client.wake()

    for link in links:
        link.emulation = calm
    ends.run(12)  # the longest default latency, and a lost path's return
    for (sink, flow), datagrams in sent.items():
        assert is_subsequence(ends.got(sink, flow), datagrams)

    for _ in range(20):  # a second of traffic, in which the estimates learn that the link has healed
        for source, _ in directions:
            ends.send(source, 3, b"again")
        ends.run(0.05)
    for source, sink in directions:
        for flow in range(3):
            ends.send(source, flow, b"alive")
        ends.run(0.5)
        assert [ends.got(sink, flow)[-1:] for flow in range(3)] == [[b"alive"]] * 3
        out, back = ends.figures(source), ends.figures(sink)
        assert out.offered == out.dropped + back.delivered + back.late
