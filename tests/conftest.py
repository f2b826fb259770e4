import signal

import pytest


@pytest.fixture(scope="session", autouse=True)
def signals_reach_children():
    """nohup and a shell's `&` ignore these. Processes that tests start would inherit that, but not a handler."""
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGQUIT:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
