from hypothesis import given, settings
from hypothesis import strategies as st

from tcpnc_udp.protocol.stream.overtaking import Overtaking
from tests.protocol.pair import footprint


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=30), st.randoms())
def test_a_packet_goes_up_once_as_soon_as_its_own_stream_has_no_hole(streams, draw):
    symbols, last = [], {}
    for index, stream in enumerate(streams):
        symbols.append(bytes([0, 3, 0, index - last.get(stream, index), index]))
        last[stream] = index
    arrivals = [*range(len(streams)), *draw.choices(range(len(streams)), k=5)]
    draw.shuffle(arrivals)
    overtaking, arrived, decoded, given_out = Overtaking(), set(), 0, []
    for index in arrivals:
        arrived.add(index)
        first, decoded = decoded, min(set(range(len(streams) + 1)) - arrived)
        given_out += [
            symbol[4] for symbol in overtaking.release(first, symbols[first:decoded], [(index, symbols[index])])
        ]
        for stream in set(streams):
            own = [at for at, each in enumerate(streams) if each == stream]
            whole = next((count for count, at in enumerate(own) if at not in arrived), len(own))
            assert [at for at in given_out if streams[at] == stream] == own[:whole]


def test_all_that_wait_for_one_packet_go_up_with_it():
    symbols = [bytes([0, 3, 0, max(index - 1, 0), index]) for index in range(5)]
    overtaking = Overtaking()
    assert overtaking.release(0, [], list(enumerate(symbols))[2:]) == []
    first, *others = overtaking.release(0, [], [(1, symbols[1])])
    assert first == symbols[1] and sorted(others) == symbols[2:]


def test_scattered_links_leave_nothing_behind():
    overtaking, sizes = Overtaking(), []
    for first in range(0, 20_000, 100):
        symbols = [bytes([0, 2, 0, index * 7 % 120]) for index in range(100)]
        given_out = overtaking.release(first, [], list(enumerate(symbols, first))[1:])
        assert len(given_out + overtaking.release(first, symbols, [])) == 100
        sizes.append(footprint(overtaking))
    assert max(sizes[100:]) <= max(sizes[:100])


def test_repeating_a_packet_with_other_links_holds_no_more():
    window, overtaking = 87, Overtaking()

    def send_all(link):
        return overtaking.release(0, [], [(index, bytes([0, 3, 0, link, index])) for index in range(link, window)])

    assert send_all(1) == []
    once = footprint(overtaking)
    assert not any(send_all(link) for link in range(2, window))
    assert footprint(overtaking) == once
    assert [symbol[4] for symbol in overtaking.release(0, [bytes([0, 3, 0, 0, 0])], [])] == list(range(window))
