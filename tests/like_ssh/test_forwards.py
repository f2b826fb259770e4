"""Forwards, the agent, going into the background, and the programs that copy files."""

import contextlib
import os
import random
import signal
import socket
import socketserver
import subprocess
import threading
from pathlib import Path

import pytest

from tests.cli.conftest import free_port
from tests.like_ssh.machines import PATIENCE, Outcome, eventually, finish, needs, write_tcpnc

slow = pytest.mark.slow
DATA = random.Random(2).randbytes(200_000)


class Reverser(socketserver.StreamRequestHandler):
    """Answers only after the end of the request, so half-closing has to work."""

    def handle(self):
        with contextlib.suppress(ConnectionError):
            self.wfile.write(self.rfile.read()[::-1])


@contextlib.contextmanager
def serving(kind, address):
    with kind(address, Reverser) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server.server_address
        server.shutdown()


@pytest.fixture
def service():
    with serving(socketserver.ThreadingTCPServer, ("127.0.0.1", 0)) as (_, port):
        yield f"127.0.0.1:{port}"


@pytest.fixture
def port():
    return free_port()


def try_to_connect(where):
    connection = socket.socket(socket.AF_UNIX if isinstance(where, Path) else socket.AF_INET)
    connection.settimeout(PATIENCE)
    if connection.connect_ex(str(where) if isinstance(where, Path) else ("127.0.0.1", where)) == 0:
        return connection
    connection.close()
    return None


def connect(where):
    return eventually(lambda: try_to_connect(where))


def answer(connection, request=DATA):
    with connection, connection.makefile("rb") as stream:
        connection.sendall(request)
        connection.shutdown(socket.SHUT_WR)
        return stream.read()


def listening_addresses(port):
    """As /proc/net writes them."""
    tables = [path.read_text() for path in Path("/proc/net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table.splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"}


@pytest.mark.parametrize("flag", ["-L", pytest.param("-R", marks=slow)])
def test_a_forward_on_loopback(ssh, far, service, port, flag):
    session = ssh.start("-N", flag, f"{port}:{service}", "far")
    idle = connect(port)
    assert answer(connect(port)) == DATA[::-1]
    assert answer(idle, b"abc") == b"cba"
    assert listening_addresses(port) <= {"0100007F", "00000000000000000000000001000000"}
    session.terminate()
    session.wait(PATIENCE)
    far.settles_to()
    eventually(lambda: not listening_addresses(port))


@slow
@pytest.mark.parametrize("setting", ["LocalForward", "RemoteForward"])
def test_a_forward_in_the_config_file_beside_a_command(ssh, service, port, setting):
    ssh.settings.append(f"{setting} {port} {service}")
    session = ssh.start("far", "cat; exit 3")
    assert answer(connect(port)) == DATA[::-1]
    assert finish(session, b"input") == Outcome(3, b"input")


@slow
@pytest.mark.parametrize("flag", ["-L", "-R"])
def test_unix_sockets_at_both_ends(ssh, far, flag):
    with serving(socketserver.ThreadingUnixStreamServer, str(far.folder / "service")) as service:
        ssh.start("-N", flag, f"{far.folder}/door:{service}", "far")
        assert answer(connect(far.folder / "door")) == DATA[::-1]
    assert (far.folder / "door").stat().st_mode & 0o077 == 0


@slow
def test_a_local_forward_on_a_named_address(ssh, service, port):
    ssh.start("-N", "-L", f"127.0.0.7:{port}:{service}", "far")
    assert eventually(lambda: listening_addresses(port)) == {"0700007F"}


@slow
def test_the_far_side_chooses_a_port(ssh, service):
    session = ssh.start("-N", "-R", f"0:{service}", "far")
    said = session.stderr.readline().split()
    assert said[:2] == [b"Allocated", b"port"]
    assert answer(connect(int(said[2]))) == DATA[::-1]


def through_socks(connection, version, port):
    port = port.to_bytes(2, "big")
    loopback = socket.inet_aton("127.0.0.1")
    if version.startswith("4"):
        destination = loopback + b"user\0" if version == "4" else b"\0\0\0\1user\0localhost\0"
        connection.sendall(b"\4\1" + port + destination)
        assert connection.recv(8, socket.MSG_WAITALL)[1] == 90
    else:
        connection.sendall(b"\5\1\0")
        assert connection.recv(2, socket.MSG_WAITALL) == b"\5\0"
        connection.sendall(b"\5\1\0" + (b"\1" + loopback if version == "5" else b"\3\x09localhost") + port)
        assert connection.recv(10, socket.MSG_WAITALL)[:2] == b"\5\0"
    return connection


@slow
def test_socks(ssh, service, port):
    ssh.start("-N", "-D", port, "far")
    with contextlib.suppress(ConnectionError), connect(port) as refused:
        refused.sendall(b"GET / HTTP/1.0\r\n\r\n")
        assert refused.recv(1) == b""
    for version in "4", "4a", "5", "5 by name":
        assert answer(through_socks(connect(port), version, int(service.partition(":")[2]))) == DATA[::-1]


@slow
def test_socks_for_the_far_side(ssh, service, port):
    ssh.may_fall_back = True  # rare enough for any way that works
    ssh.start("-N", "-R", port, "far")
    assert answer(through_socks(connect(port), "5", int(service.partition(":")[2]))) == DATA[::-1]


@slow
def test_standard_streams_as_a_forward(alike, service):
    assert alike("-W", service, "far", data=DATA) == Outcome(0, DATA[::-1])


@slow
def test_standard_streams_to_a_closed_port(ssh, port):
    outcome = ssh.run("-W", f"127.0.0.1:{port}", "far")
    assert outcome.status == 255 and b"refused" in outcome.errors


@slow
def test_a_refused_connection_harms_no_other(ssh, service, port):
    closed, door = free_port(), free_port()
    ssh.start("-N", "-L", f"{door}:127.0.0.1:{closed}", "-L", f"{port}:{service}", "far")
    with contextlib.suppress(ConnectionError), connect(door) as refused:
        assert refused.recv(1) == b""
    assert answer(connect(port)) == DATA[::-1]


@slow
@pytest.mark.parametrize(("flag", "strict"), [("-L", "no"), ("-D", "yes"), ("-R", "yes"), ("-R", "no")])
def test_a_port_that_is_taken(ssh, far, service, flag, strict):
    far.settings.append("AddressFamily inet")
    forward = service if flag == "-D" else f"{service}:{service}"
    outcome = ssh.run(f"-oExitOnForwardFailure={strict}", flag, forward, "far", "echo ran")
    assert (outcome.status, outcome.output) == ((255, b"") if strict == "yes" else (0, b"ran\n"))
    assert service.partition(":")[2].encode() in outcome.errors


@slow
def test_an_open_connection_outlives_the_command(ssh, service, port):
    session = ssh.start("-L", f"{port}:{service}", "far", "read -r line; echo bye; exit 3")
    connection = connect(port)
    assert answer(connect(port), b"abc") == b"cba"
    session.stdin.write(b"\n")
    assert session.stdout.readline() == b"bye\n"
    with pytest.raises(subprocess.TimeoutExpired):
        session.wait(0.5)
    assert answer(connection) == DATA[::-1]
    assert session.wait(PATIENCE) == 3


@slow
@pytest.mark.parametrize("forced", ["exit 0", "exit 1", "sleep 300", "echo Only forwarding here; cat"])
def test_a_key_that_may_only_forward(ssh, far, service, port, forced):
    ssh.may_fall_back = True
    far.restrict(f'restrict,port-forwarding,command="{forced}"')
    ssh.start("-N", "-L", f"{port}:{service}", "far")
    assert answer(eventually(lambda: try_to_connect(port), 15)) == DATA[::-1]


@slow
def test_in_the_background_once_the_forward_listens(ssh, far, service, port):
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    session = ssh.start("-fN", "-oExitOnForwardFailure=yes", "-L", f"{port}:{service}", "far", **quiet)
    assert session.wait(PATIENCE) == 0
    with contextlib.suppress(ProcessLookupError):
        os.killpg(session.pid, signal.SIGHUP)  # as when its window closes
    assert answer(try_to_connect(port)) == DATA[::-1]
    ssh.signal_all(signal.SIGTERM)
    ssh.settles_to()
    far.settles_to()


@slow
@needs("flock")
def test_the_background_releases_a_lock_and_the_pipes(ssh, service, port):
    assert finish(ssh.spawn("flock", "lock", *ssh.words("-fN", "-L", f"{port}:{service}", "far"))) == Outcome(0)
    assert finish(ssh.spawn("flock", "-n", "lock", "true")) == Outcome(0)
    assert answer(connect(port)) == DATA[::-1]


@slow
def test_a_command_in_the_background_still_prints(ssh, far):
    session = ssh.start("-f", "far", "until [ -e ~/go ]; do sleep 0.1; done; echo late; exit 3")
    assert session.wait(PATIENCE) == 0
    (far.home / "go").touch()
    assert session.stdout.readline() == b"late\n"
    ssh.settles_to()


@slow
def test_a_failure_comes_before_the_background(ssh, service):
    assert ssh.run("-fN", "-oExitOnForwardFailure=yes", "-L", f"{service}:{service}", "far").status == 255
    ssh.settles_to()


@slow
@needs("ssh-agent")
@pytest.mark.parametrize("flag", ["-A", "-oForwardAgent=agent", "-a"])
def test_the_agent(ssh, far, flag):
    ssh.environment["SSH_AUTH_SOCK"] = str(ssh.home / "agent")
    flag = flag.replace("=agent", f"={ssh.home}/agent")
    ssh.spawn("ssh-agent", "-D", "-a", ssh.home / "agent").stdout.readline()
    assert finish(ssh.spawn("ssh-add", far.keys / "host")).status == 0
    outcome = ssh.run(flag, "far", 'echo "$SSH_AUTH_SOCK"; stat -c %a "${SSH_AUTH_SOCK%/*}"; ssh-add -L')
    if flag == "-a":
        assert (outcome.status, outcome.output) == (2, b"\n")
        return
    path, mode, key = outcome.output.decode().splitlines()
    assert (mode, key) == ("700", (far.keys / "host.pub").read_text().strip())
    eventually(lambda: not Path(path).parent.exists())


@slow
@needs("scp", "sftp")
@pytest.mark.parametrize("program", ["scp", "scp -O", "sftp"])
def test_a_copy(ssh, far, program):
    through = ["-S", write_tcpnc(ssh.home / "tcpnc-ssh", "ssh_main") if ssh.is_tcpnc else "ssh", "-F", ssh.config()]
    (ssh.home / "file").write_bytes(DATA)
    if program == "sftp":
        batch = f"put file {far.home}/copy\nget {far.home}/copy back\n".encode()
        outcome = finish(ssh.spawn("sftp", *through, "-b", "-", "far"), batch)
        assert (ssh.home / "back").read_bytes() == DATA
    else:
        outcome = finish(ssh.spawn(*program.split(), *through, "file", f"far:{far.home}/copy"))
    assert (outcome.status, outcome.errors) == (0, b"")  # a fallback would have said so
    assert (far.home / "copy").read_bytes() == DATA
    far.settles_to()


@slow
@pytest.mark.parametrize("master", ["yes", "auto"])
def test_a_shared_connection_in_the_background_ends_on_request(ssh, far, service, port, master):
    ssh.may_fall_back = True
    ssh.settings.append("ControlPath shared")
    assert ssh.run(f"-oControlMaster={master}", "-fN", "-L", f"{port}:{service}", "far") == Outcome(0)
    assert answer(connect(port)) == DATA[::-1]
    assert ssh.run("-O", "exit", "far").status == 0
    ssh.settles_to()
    far.settles_to()
