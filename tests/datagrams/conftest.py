from tests.aio.conftest import both_loops, guarded, loop_errors, pytest_asyncio_loop_factories
from tests.cli.conftest import in_process, key, spawn, tcpnc, until

__all__ = [
    "both_loops",
    "guarded",
    "in_process",
    "key",
    "loop_errors",
    "pytest_asyncio_loop_factories",
    "spawn",
    "tcpnc",
    "until",
]
