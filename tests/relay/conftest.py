from tests.aio.conftest import guarded, loop_errors, pytest_asyncio_loop_factories
from tests.cli.conftest import data, in_process, key, spawn, tcpnc

__all__ = ["data", "guarded", "in_process", "key", "loop_errors", "pytest_asyncio_loop_factories", "spawn", "tcpnc"]
