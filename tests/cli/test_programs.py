"""The recipes of docs/tunnel.md, with the real programs, over a bad link."""

import getpass
import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")

pytestmark = pytest.mark.slow


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {' and '.join(programs)}")


def free_tcp_port():
    with socket.create_server(("127.0.0.1", 0)) as reserved:
        return reserved.getsockname()[1]


@pytest.fixture
def run(tmp_path):
    def output_of(*words):
        done = subprocess.run(list(map(str, words)), cwd=tmp_path, input=b"", capture_output=True, timeout=120)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return output_of


@pytest.fixture
def daemon(tmp_path, until):
    """Starts a server, and waits until it says that it listens."""
    processes, log = [], tmp_path / "daemon.log"

    def start(*words):
        with log.open("wb") as file:
            processes.append(subprocess.Popen(list(map(str, words)), stdout=file, stderr=file))
        until(lambda: "listening" in log.read_text() or processes[-1].poll() is not None)
        assert processes[-1].poll() is None, log.read_text()

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def link(key):
    return [*key, "--emulate", "loss=10%,delay=40ms"]


@pytest.fixture
def serve(tcpnc, link):
    return lambda port: tcpnc("serve", "127.0.0.1", 0, "--to", f"127.0.0.1:{port}", *link).port


@pytest.fixture
def tunnel(tcpnc, serve, link):
    return lambda port: tcpnc("forward", 0, "127.0.0.1", serve(port), *link).port


@pytest.fixture
def web_server(tmp_path):
    class Roomy(ThreadingHTTPServer):
        request_queue_size = 256

    with Roomy(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server.server_port
        server.shutdown()


@needs("curl")
def test_curl_alone_and_two_hundred_at_once(run, tunnel, web_server, tmp_path, data):
    curl, site = ["curl", "-qsSf", "--noproxy", "*"], f"http://127.0.0.1:{tunnel(web_server)}"
    assert run(*curl, f"{site}/data") == data
    (tmp_path / "small").write_bytes(data[:20_000])
    run(*curl, "--parallel", "--parallel-immediate", "--parallel-max", 200, "-o", "copy-#1", f"{site}/small?[1-200]")
    assert [copy.read_bytes() for copy in tmp_path.glob("copy-*")] == [data[:20_000]] * 200


@needs("iperf3")
def test_iperf3(run, daemon, tunnel):
    port = free_tcp_port()
    daemon("iperf3", "--server", "--bind", "127.0.0.1", "--port", port, "--forceflush")
    report = json.loads(run("iperf3", "-c", "127.0.0.1", "-p", tunnel(port), "--reverse", "--bytes", "1M", "--json"))
    assert report["end"]["sum_received"]["bytes"] >= 1 << 20


@needs("ssh", "rsync")
@pytest.mark.skipif(not SSHD, reason="needs sshd")
@pytest.mark.skipif(os.geteuid() == 0 and not os.path.isdir("/run/sshd"), reason="root's sshd needs /run/sshd")
def test_ssh_and_rsync_with_a_proxy_command(run, daemon, serve, link, tmp_path, data):
    for name in "host", "user":
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name)
    port = free_tcp_port()
    (tmp_path / "sshd_config").write_text(f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {tmp_path}/host
        AuthorizedKeysFile {tmp_path}/user.pub
        AuthenticationMethods publickey
        SetEnv HOME={tmp_path}
        StrictModes no
        PidFile none
    """)
    daemon(SSHD, "-D", "-e", "-f", tmp_path / "sshd_config")
    proxy = shlex.join([sys.executable, "-m", "tcpnc_udp", *link]).replace("%", "%%")
    (tmp_path / "known_hosts").write_text("127.0.0.1 " + (tmp_path / "host.pub").read_text())
    (tmp_path / "ssh_config").write_text(f"""
        ProxyCommand {proxy} %h {serve(port)}
        User {getpass.getuser()}
        IdentityFile {tmp_path}/user
        IdentitiesOnly yes
        UserKnownHostsFile {tmp_path}/known_hosts
        BatchMode yes
    """)
    assert run("ssh", "-F", "ssh_config", "127.0.0.1", "echo hello") == b"hello\n"
    run("rsync", "-e", "ssh -F ssh_config", "data", f"127.0.0.1:{tmp_path}/copy")
    assert (tmp_path / "copy").read_bytes() == data
