from tcpnc_udp.control.rounds import MIN_SAMPLES, Round
from tests.control.support import sample


def test_a_round_lasts_until_its_own_packets_are_back_and_keeps_the_extremes_of_the_queue():
    current = Round(1.0, 0)
    queues = {0.96: 0.02, 0.97: 0.01, 0.98: 0.04, 0.99: 0.03, 1.0: 0.03}
    assert [current.add(sample(sent_at, 0.02), queue) for sent_at, queue in queues.items()] == [False] * 4 + [True]
    assert (current.shortest_queue, current.longest_queue) == (0.01, 0.04)


def test_samples_behind_a_loss_count_for_less_and_set_no_longest_queue():
    current = Round(0, 0)
    ended = [current.add(sample(step, 0.02, after_loss=True), 0.5) for step in range(3 * MIN_SAMPLES)]
    assert not ended[MIN_SAMPLES] and ended[-1]
    assert current.longest_queue == 0
