"""The commands through a real `tcpnc relay`."""

import signal
import socket
import time

import pytest

from tcpnc_udp.config.keys import create_key_file
from tests.cli.conftest import PATIENCE, free_port, wait_until


@pytest.fixture
def relay(tcpnc, tmp_path):
    create_key_file(tmp_path / "relay.key")
    return tcpnc("relay", "127.0.0.1", 0, "--key-file", "relay.key")


@pytest.fixture
def meet(relay, key):
    return ["--relay", f"127.0.0.1:{relay.port}", "--relay-key-file", "relay.key", *key]


def test_send_and_recv_with_a_config_file_and_two_links(tcpnc, relay, meet, data, tmp_path):
    (tmp_path / "meet.toml").write_text(f'relay = "{meet[1]}"\nrelay_key_file = "relay.key"\nkey_file = "key"\n')
    sender = tcpnc("send", *meet, "data")
    tcpnc("recv", "--config", "meet.toml", "--via", "127.0.0.1,127.0.0.2", "-o", "copy").succeeds()
    sender.succeeds()
    assert (tmp_path / "copy").read_bytes() == data
    assert [sum(words in line for line in relay.lines()) for words in ("listens as", "calls", "is joined")] == [1, 1, 1]


def test_an_interrupted_sender_is_known_at_once(tcpnc, meet):
    receiver, sender = tcpnc("recv", *meet), tcpnc("send", *meet)
    sender.stdin.write(b"first\n")
    receiver.expect(b"first\n")
    sender.send_signal(signal.SIGINT)
    receiver.fails("it was interrupted")


@pytest.mark.slow
def test_netcat_and_perf(tcpnc, meet):
    listener = tcpnc("-l", *meet)
    listener.stdin.write(b"answer")
    listener.stdin.close()
    assert tcpnc(*meet).succeeds(b"question") == b"answer"
    listener.expect(b"question")
    assert listener.wait(PATIENCE) == 0
    far = tcpnc("perf", "-l", "--once", *meet)
    assert b"total" in tcpnc("perf", "-t", "0.3", *meet).succeeds()
    far.succeeds()


@pytest.mark.slow
def test_a_tunnel(tcpnc, meet):
    with socket.create_server(("127.0.0.1", 0)) as service:
        service.settimeout(PATIENCE)
        tcpnc("serve", *meet, "--to", f"127.0.0.1:{service.getsockname()[1]}")
        with socket.create_connection(("127.0.0.1", tcpnc("forward", 0, *meet).port), PATIENCE) as near:
            near.sendall(b"question")
            with service.accept()[0] as far:
                far.sendall(far.recv(100).upper())
                assert near.recv(100) == b"QUESTION"


@pytest.mark.slow
def test_a_transfer_goes_on_after_its_relay_is_killed_and_restarted(tcpnc, relay, meet, data, tmp_path):
    receiver = tcpnc("recv", *meet, "--resume", "-o", "copy")
    sender = tcpnc("send", *meet, "--max-rate", "4mbit", "data")
    wait_until(lambda: any(path.stat().st_size > 100_000 for path in tmp_path.glob("copy*")))
    relay.kill()
    relay.wait()
    tcpnc("relay", "127.0.0.1", relay.port, "--key-file", "relay.key")
    sender.succeeds()
    receiver.succeeds()
    assert (tmp_path / "copy").read_bytes() == data


@pytest.mark.slow
def test_an_end_that_sleeps_for_longer_than_the_relay_waits_goes_on(tcpnc, key):
    relay = tcpnc("relay", "127.0.0.1", 0, "--no-key", "--idle-timeout", 1)
    meet = ["--relay", f"127.0.0.1:{relay.port}", *key]
    receiver, sender = tcpnc("recv", *meet), tcpnc("send", *meet)
    for sleeper in sender, receiver:
        sender.stdin.write(b"before\n")
        receiver.expect(b"before\n")
        sleeper.send_signal(signal.SIGSTOP)
        time.sleep(3)
        sleeper.send_signal(signal.SIGCONT)
    sender.succeeds(b"after\n")
    assert receiver.succeeds() == b"after\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("relay 9000", "--no-key"),
        ("relay 9000 --no-key --key-file key", "so was a key"),
        ("relay 9000 --no-key --next localhost:9000", "loop"),
        ("relay 9000 --no-key --next far", "HOST:PORT"),
        ("relay 9000 --no-key --next far:9000/name", "only HOST:PORT"),
        ("relay 9000 --no-key --next-key-file key", "needs --next"),
        ("send --relay far --key-file key", "HOST:PORT/NAME"),
        ("send --relay ::1:9000 --key-file key", "brackets"),
        ("send --relay localhost:9 --key-file key far 9000 file", "leave out 'far 9000'"),
        ("recv --relay localhost:9 --key-file key 9000", "leave out '9000'"),
        ("recv --relay localhost:9", "--key-file"),
        ("-l --relay localhost:9 -d", "--key-file"),
    ],
)
def test_mistakes_get_advice(in_process, key, words, cause):
    status, _, errors = in_process(*words.split())
    assert status == 2 and cause in errors


def test_a_relay_that_is_not_there_and_one_taken_for_a_listener(tcpnc, key):
    absent = f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    receiver = tcpnc("recv", "--relay", absent, *key, "--connect-timeout", 0.2)
    tcpnc("send", "127.0.0.1", tcpnc("relay", "127.0.0.1", 0, "--no-key").port).fails("--relay")
    receiver.fails(f"cannot listen at the relay {absent}")


@pytest.mark.slow
def test_the_demo_shows_a_chain_without_relays_and_with(tcpnc):
    output = tcpnc("demo", "--hops", 3, "--size", "300KB").succeeds().decode()
    without, _, with_relays = output.partition("With a relay")
    assert "3 in a row" in without and "identical" in without and "identical" in with_relays
