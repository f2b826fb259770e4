import asyncio
import inspect
from contextlib import ExitStack

import pytest
import uvloop

from tcpnc_udp.aio.sockets import udp
from tests.aio.namespaces import World

TEST_TIMEOUT = 60  # only turns a hang into a failure


def pytest_asyncio_loop_factories(config, item):
    """Tests run on uvloop, and those that use the `both_loops` fixture on the stock loop too."""
    factories = {"uvloop": uvloop.new_event_loop, "stock": asyncio.SelectorEventLoop}
    marks = [name for mark in item.iter_markers("usefixtures") for name in mark.args]
    return factories if "both_loops" in marks else {"uvloop": factories["uvloop"]}


@pytest.fixture
def both_loops():
    """See `pytest_asyncio_loop_factories`."""


@pytest.fixture
def portable_sockets(monkeypatch):
    """Open UDP sockets as on a system without Linux's options."""
    monkeypatch.setattr(udp, "LINUX", False)


@pytest.fixture
def family():
    """The IP version of `world`, unless a test is parametrized with another."""
    return 4


@pytest.fixture
def world(family):
    with ExitStack() as stack:
        yield World(stack, family)


@pytest.fixture
def loop_errors():
    """What reached the loop's exception handler. A test that expects something here must take it out."""
    return []


@pytest.fixture(autouse=True)
def guarded(request, loop_errors, monkeypatch):
    """Fail an asynchronous test that hangs, or that lets an exception reach the loop."""
    test = request.node.obj
    if not inspect.iscoroutinefunction(test):
        return

    async def run(**arguments):
        asyncio.get_running_loop().set_exception_handler(lambda _, context: loop_errors.append(context))
        try:
            async with asyncio.timeout(TEST_TIMEOUT) as limit:
                await test(**arguments)
        except TimeoutError:
            assert not limit.expired(), "the test hung"
            raise
        assert loop_errors == []

    monkeypatch.setattr(request.node, "obj", run)
