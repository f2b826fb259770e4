from tests.aio.conftest import both_loops, guarded, loop_errors, pytest_asyncio_loop_factories

__all__ = ["both_loops", "guarded", "loop_errors", "pytest_asyncio_loop_factories"]
