import asyncio

import pytest

from tcpnc_udp.aio.timing.alarm import Alarm
from tcpnc_udp.aio.timing.clock import monotonic
from tcpnc_udp.aio.timing.timer import TICK, Timer
from tests.aio.support import descriptors, needs_linux, until

pytestmark = pytest.mark.usefixtures("both_loops")


async def test_requests_in_one_pass_share_a_call():
    calls = []
    timer = Timer(lambda: calls.append(1))
    timer.soon()
    timer.soon()
    timer.at(monotonic() - 1)
    await asyncio.sleep(0.01)
    assert calls == [1]


@pytest.mark.parametrize("earlier", [3600, 0.005, 0.0008])
async def test_only_the_last_deadline_counts(earlier):
    fired, alarm = asyncio.Event(), Alarm.acquire()
    timer = Timer(fired.set, alarm)
    timer.at(first := monotonic() + earlier)
    too_late_to_move = monotonic() >= first
    timer.at(deadline := monotonic() + 0.02)
    await fired.wait()
    alarm.release()
    assert monotonic() > deadline - 2 * TICK or too_late_to_move


async def test_a_deadline_under_a_millisecond_away_does_not_spin():
    wakeups = []

    def wake():
        wakeups.append(monotonic())
        timer.at(monotonic() + 0.0004)

    timer = Timer(wake)
    wake()
    await until(lambda: len(wakeups) > 50)
    timer.close()
    assert wakeups[-1] - wakeups[0] > len(wakeups) * 0.0003


@needs_linux
async def test_short_waits_share_an_alarm_and_never_end_early(monkeypatch):
    async def wait_often(delay):
        woken = asyncio.Event()
        timer = Timer(woken.set, alarm)
        for _ in range(20):
            woken.clear()
            timer.at(deadline := monotonic() + delay)
            await woken.wait()
            assert monotonic() >= deadline

    before, alarm = descriptors(), Alarm.acquire()
    assert Alarm.acquire() is alarm
    alarm.release()
    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "call_later", None)
        await asyncio.gather(wait_often(0.0002), wait_often(0.0007))
    assert descriptors() == before + 1
    alarm.release()
    assert descriptors() == before


async def test_a_closed_timer_never_runs():
    calls = []
    timer = Timer(lambda: calls.append(1))
    timer.soon()
    timer.at(monotonic() + 0.002)
    timer.close()
    timer.soon()
    timer.at(monotonic() + 0.001)
    await asyncio.sleep(0.02)
    assert calls == []
