import fcntl
import os
import pty
import re
import select
import subprocess
import termios
from types import SimpleNamespace

import pytest

from tcpnc_udp.cli.display.notices import Contact


class Terminal:
    def __init__(self):
        self.master, self.device = pty.openpty()
        self.screen = ""

    def type(self, text):
        os.write(self.master, text.encode())

    def shows(self, pattern):
        while not (match := re.search(pattern, re.sub(r"\x1b\[[\d;?]*\w", "", self.screen))):
            assert select.select([self.master], [], [], 60)[0], self.screen
            self.screen += os.read(self.master, 1 << 16).decode(errors="replace")
        return match


@pytest.fixture
def terminal():
    terminal = Terminal()
    yield terminal
    os.close(terminal.master)
    os.close(terminal.device)


def test_a_conversation_leaves_the_terminal_blocking(tcpnc, terminal):
    listener = tcpnc("-l", "127.0.0.1", 0)
    client = tcpnc("127.0.0.1", listener.port, stdin=terminal.device, stdout=terminal.device)
    terminal.type("hello\n")
    listener.expect(b"hello\n")
    listener.stdin.write(b"welcome\n")
    terminal.shows("welcome")
    assert os.get_blocking(terminal.device)
    terminal.type("\x04")
    assert listener.stdout.readall() == b""
    listener.succeeds()
    client.succeeds()


def test_a_listener_on_a_terminal_ends_with_its_peer(tcpnc, terminal):
    listener = tcpnc("-l", "127.0.0.1", 0, stdin=terminal.device)
    tcpnc("127.0.0.1", listener.port).succeeds(b"file")
    assert listener.succeeds() == b"file"


def test_one_can_go_on_typing_to_a_listener_with_nothing_to_say(tcpnc, terminal):
    listener = tcpnc("-l", "127.0.0.1", 0, stdin=subprocess.DEVNULL)
    client = tcpnc("127.0.0.1", listener.port, stdin=terminal.device)
    assert client.stdout.readall() == b""
    terminal.type("late\n\x04")
    assert listener.succeeds() == b"late\n"
    client.succeeds()


def test_send_shows_a_bar_and_a_summary(tcpnc, terminal, data):
    receiver = tcpnc("recv", "127.0.0.1", 0)  # unread for now, which keeps the bar up
    sender = tcpnc("send", "127.0.0.1", receiver.port, "data", stderr=terminal.device)
    terminal.shows(r"of 1\.50 MB .*bit/s .* left\s+RTT [\d.]+ ms, loss [\d.]+%, redundancy \d\.\d\d")
    assert receiver.succeeds() == data
    terminal.shows(r"Sent 1\.50 MB in [\d.]+ s")
    assert sender.succeeds() == b""


def test_recv_learns_the_size_for_its_bar(tcpnc, terminal, data):
    receiver = tcpnc("recv", "127.0.0.1", 0, stderr=terminal.device)
    sender = tcpnc("send", "127.0.0.1", terminal.shows(r"port=(\d+)\s")[1], "data", "--progress")
    terminal.shows(r"of 1\.50 MB")
    assert receiver.succeeds() == data
    terminal.shows(r"Received 1\.50 MB")
    sender.succeeds()
    assert sender.lines()[-1].startswith("Sent 1.50 MB")


def test_a_background_listener_receives_its_file_and_leaves_the_keyboard_alone(tcpnc, terminal, tmp_path, data):
    def take_the_terminal():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    job = {"stdin": terminal.device, "start_new_session": True, "preexec_fn": take_the_terminal}
    listener = tcpnc("-l", "127.0.0.1", 0, shell='set -m; "$@" > copy & wait $! && read line && echo $line', **job)
    terminal.type("for the shell\n")
    assert tcpnc("127.0.0.1", listener.port, shell='exec "$@" < data').succeeds() == b""
    assert listener.succeeds() == b"for the shell\n"
    assert (tmp_path / "copy").read_bytes() == data


def test_send_says_what_it_waits_for(tcpnc, terminal, silent_socket):
    tcpnc("send", *silent_socket.getsockname(), stdin=terminal.device, stderr=terminal.device)
    terminal.shows(r"Reading from the terminal.*\s+Connecting to 127\.0\.0\.1:\d+\.\.\.")


def test_the_bar_shows_a_check_and_a_silence(tcpnc, terminal, tmp_path):
    for name in "big", "copy.tcpnc-partial":
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(50 * 10**9)
    receiver = tcpnc("recv", "--resume", "-o", "copy", "127.0.0.1", 0)
    tcpnc("send", "127.0.0.1", receiver.port, "big", stderr=terminal.device)
    terminal.shows(r"Checking what was kept +[\d.]+ [MG]B of 50\.0 GB")
    receiver.kill()
    terminal.shows(r"last contact \d+ s ago")


def test_only_a_peer_that_owes_an_answer_is_reported():
    contact = Contact()

    def at(now, sent, received):
        contact.sample(SimpleNamespace(wire_bytes_sent=sent, wire_bytes_received=received), now)
        return contact.silence, contact.unanswered

    assert at(100, 1, 1) == (0, False)
    assert at(100.5, 2, 1) == (0.5, False)  # a late acknowledgement
    assert at(114, 2, 1) == (14, False)
    assert at(115, 3, 1) == (15, False)  # a keep-alive
    assert at(118, 3, 1) == (18, True)
    assert at(119, 4, 2) == (0, False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("serve 127.0.0.1:0 --to {}:{} --no-key", r"UDP 127\.0\.0\.1:\d+ for connections to TCP 127\.0\.0\.1:\d+"),
        ("forward 0 {}:{}", r"TCP 127\.0\.0\.1:\d+ for connections to carry to 127\.0\.0\.1:\d+"),
        ("perf -l 127.0.0.1:0", r"UDP 127\.0\.0\.1:\d+ for a test"),
    ],
)
def test_a_service_says_what_it_listens_on(tcpnc, terminal, silent_socket, line, words):
    tcpnc(*line.format(*silent_socket.getsockname()).split(), stderr=terminal.device)
    assert terminal.shows(f"Listening on {words}")


def test_recv_shows_text_but_refuses_binary_data(pair, terminal):
    receiver, sender = pair(stdout=terminal.device)
    sender.stdin.write("\x1b[1mcafé\x1b[0m\n".encode())
    terminal.shows("café")
    sender.stdin.write(b"\x7fELF\x02\x00")
    receiver.fails("'-o -'")
    sender.fails("cannot write the output")


def test_recv_shows_binary_data_when_asked(pair, terminal):
    receiver, sender = pair("-o", "-", stdout=terminal.device)
    sender.succeeds(b"\x00shown")
    terminal.shows("\x00shown")
    receiver.succeeds()
