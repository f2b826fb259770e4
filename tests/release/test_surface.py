"""What a release made public stays as it is. To add the present surface: `python tests/release/surface.py`."""

import pytest

from tests.release import surface


def test_the_released_surface_is_all_there():
    assert surface.broken_promises(surface.recorded(), surface.present()) == []


def test_the_list_holds_all_that_the_release_made_public(python, released):
    """So a line cannot be deleted to make the test above pass."""
    script = f"import runpy; print(*runpy.run_path({surface.__file__!r})['present'](), sep='\\n')"
    facts = set(python(released, "-c", script).succeeds().decode().splitlines())
    assert {"open_connection exists", "tcpnc send --key-file takes a value"} <= facts
    assert surface.broken_promises(facts, surface.recorded()) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda host, port=0, *, limit=1, more=None: None, True),
        (lambda host=None, port=0, limit=1: None, True),
        (lambda host, port=0: None, False),
        (lambda host, port=0, *, limit=2: None, False),
        (lambda host, port=0, *, limit=1, more: None, False),
        (lambda host, more=None, port=0, *, limit=1: None, False),
        (lambda host, *, port=0, limit=1: None, False),
        (lambda name, port=0, *, limit=1: None, False),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_reported(changed, compatible):
    old, new = (set(surface.api_facts("f", each)) for each in (lambda host, port=0, *, limit=1: None, changed))
    assert (not surface.broken_promises(old, new)) == compatible
