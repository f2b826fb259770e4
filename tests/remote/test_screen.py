"""Escape sequences, the outage notice and a terminal's modes, without a connection."""

import termios

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcpnc_udp.remote.escapes import Escape, Escapes
from tcpnc_udp.remote.modes import read_modes, set_modes
from tcpnc_udp.remote.notice import Notice
from tests.remote.conftest import Terminal


@pytest.mark.parametrize(
    ("typed", "meaning"),
    [
        (b"~.", [Escape.QUIT]),
        (b"ls\r~?~\x1a", [b"ls\r", Escape.HELP, Escape.SUSPEND]),
        (b"a~.", [b"a~."]),
        (b"~~.", [b"~."]),
        (b"~/bin\n", [b"~/bin\n"]),
        (b"~\r~.", [b"~\r", Escape.QUIT]),
    ],
)
def test_an_escape_counts_only_at_the_start_of_a_line(typed, meaning):
    assert list(Escapes(b"~").read(typed)) == meaning
    assert list(Escapes(b"").read(typed)) == [typed]


@given(st.lists(st.sampled_from([b"~", b".", b"\r", b"a", b"?"])))
def test_keys_mean_the_same_one_by_one_as_pasted(keys):
    def flat(parts):
        return [each for part in parts for each in (part if isinstance(part, bytes) else [part])]

    one_by_one = Escapes(b"~")
    assert flat(part for key in keys for part in one_by_one.read(key)) == flat(Escapes(b"~").read(b"".join(keys)))


@pytest.mark.parametrize(
    ("output", "moves"),
    [
        (b"x" * 500 + b"\r\n\x1b[1;32m\x1b]0;" + b"a long title " * 6 + b"\x07$ ", b""),
        (b"$ " + "é".encode() * 50, b""),
        (b"$ " + b"x" * 70, b"\r\x1b[B"),
        (b"$ " + b"x" * 70 + b"\b" * 60, b""),
        (b"\x1b[?1049h\x1b[3;75H", b"\r"),
        (b"\x1b[?1049h\x1b[?1049l\x1b[75G", b"\r\x1b[B"),
    ],
)
def test_the_notice_goes_to_the_cursor_if_it_fits_there(output, moves):
    notice = Notice()
    for byte in output:
        notice.follow(bytes([byte]))
    assert b"\x1b7" + moves + b"\x1b[10@" in notice.show(["0123456789"], 80)
    assert notice.hide() == b"\x1b7" + moves + b"\x1b[0m\x1b[10P\x1b8"
    assert notice.hide() == b""


def test_a_shorter_wording_is_used_where_only_that_fits():
    notice = Notice()
    notice.follow(b"x" * 70)
    assert b"\x1b7\x1b[5@\x1b[0;7mshort" in notice.show(["a much longer one", "short"], 80)


@pytest.mark.parametrize(
    ("output", "redraw"), [(b"$ ", False), (b"\x1b[?1049htext\x1b[H", True), (b"\x1b[?1049h:\x1b[K\x1b[m", False)]
)
def test_a_full_screen_is_painted_again_if_text_may_have_been_pushed_out(output, redraw):
    notice = Notice()
    notice.follow(output)
    notice.show(["wait"], 80)
    assert notice.needs_redraw == redraw


@pytest.mark.parametrize("unfinished", [b"\x1b", b"\x1b[38;5", b"\x1b]0;tit", "€".encode()[:2]])
def test_what_the_notice_has_interrupted_is_begun_again(unfinished):
    notice = Notice()
    notice.follow(b"\x1b[0mtext" + unfinished)
    notice.show(["wait"], 80)
    assert notice.hide().endswith(b"\x1b8" + unfinished)


def test_modes_pass_from_one_terminal_to_another(terminal):
    wanted = read_modes(terminal.theirs) | {"ECHO": 0, "IUTF8": 1, "VERASE": 8, "VINTR": 255, "OSPEED": 9600}
    set_modes(terminal.theirs, wanted | {"ISPEED": 9600, "UNHEARD_OF": 1})
    other = Terminal()
    set_modes(other.theirs, read_modes(terminal.theirs))
    assert termios.tcgetattr(other.theirs) == termios.tcgetattr(terminal.theirs)
    assert read_modes(other.theirs) == wanted | {"ISPEED": 9600}
    other.close()
