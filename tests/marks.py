import pytest


def slow(*cases):
    """Cases of a parametrized test that only `bin/test --all` takes. A tuple stands for several arguments."""
    return [pytest.param(*case if isinstance(case, tuple) else [case], marks=pytest.mark.slow) for case in cases]
