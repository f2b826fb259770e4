"""The parts of forwarding that no comparison with ssh reaches: bad clients, sshd's settings and the agent's limits."""

import asyncio
import socket

import pytest

from tcpnc_udp.remote import socks, sshd
from tcpnc_udp.remote.places import Place
from tests.remote.conftest import needs


async def negotiated(request):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        theirs.sendall(request)
        theirs.shutdown(socket.SHUT_WR)
        return await socks.negotiate(ours), await asyncio.get_running_loop().sock_recv(ours, 100)


@pytest.mark.parametrize(
    ("request_", "host"),
    [
        (b"\4\1\0\x50\x7f\0\0\1me\0", b"127.0.0.1"),
        (b"\4\1\0\x50\0\0\0\1\0name\0", b"name"),
        (b"\5\2\2\0\5\1\0\3\4name\0\x50", b"name"),
        (b"\5\1\0\5\1\0\4" + bytes(15) + b"\1\0\x50", b"::1"),
    ],
)
async def test_socks_leaves_what_follows_the_request(request_, host):
    assert await negotiated(request_ + b"GET") == (Place(host, 80), b"GET")


@pytest.mark.parametrize(
    "request_",
    [
        *(b"", b"GET / HTTP/1.0\r\n", b"\5\1\2", b"\5\1\0\5\2\0\1\0\0\0\0\0\0", b"\5\1\0\5\1\0\3\4na"),
        *(b"\5\1\0\5\1\0\3\4/a/b\0\x50", b"\5\1\0\5\1\0\3\1\0\0\x50", b"\4\1\0\x50\1\1\1\1" + b"x" * 999),
    ],
)
async def test_socks_refuses_all_else(request_):
    with pytest.raises(ValueError):
        await negotiated(request_)


@pytest.fixture
def configured(monkeypatch, tmp_path):
    def settings(text, call="sshd: /usr/sbin/sshd -D -f {} [listener] 0 of 10-100 startups"):
        if text is not None:
            (tmp_path / "config").write_text(text)
        monkeypatch.setattr(sshd, "_call_of_sshd", lambda: call.format(tmp_path / "config"))
        monkeypatch.setattr(sshd, "_SFTP_SERVERS", ["/there"])
        monkeypatch.setattr(sshd.os, "access", lambda *_: True)
        return sshd.Sshd()

    return settings


@pytest.mark.parametrize(
    ("text", "choice"),
    [
        (None, "no"),
        ("#GatewayPorts yes", "no"),
        ("gatewayports=Yes # why not\nGatewayPorts no", "yes"),
        ("Match User other\n GatewayPorts yes", "no"),
        ("GatewayPorts yes\nMatch User other\n GatewayPorts clientspecified", "clientspecified"),
    ],
)
def test_a_far_forward_listens_no_wider_than_sshd_would(configured, text, choice):
    assert configured(text).listening.gateway_ports == choice


@pytest.mark.parametrize(
    ("text", "command"),
    [
        (None, b"/there/sftp-server"),
        ("", None),
        ("Subsystem\tsftp\t/own/server -l INFO", b"/own/server -l INFO"),
        ("Subsystem sftp internal-sftp -R", b"/there/sftp-server -R"),
        ("Subsystem sftp internal-sftp\nMatch User other\nSubsystem sftp internal-sftp -R", None),
    ],
)
def test_a_subsystem_is_run_as_sshd_is_set_to_run_it(configured, text, command):
    assert configured(text).subsystem(b"sftp") == command


def test_sshds_command_line_and_included_files_count(configured, tmp_path):
    (tmp_path / "more.conf").write_text("Subsystem other cat\nGatewayPorts no")
    call = "sshd -Def {} -oGatewayPorts=yes -o Subsystem=sftp internal-sftp -R -p 22"
    settings = configured(f"Include {tmp_path}/*.conf", call)
    assert (settings.subsystem(b"other"), settings.subsystem(b"sftp")) == (b"cat", b"/there/sftp-server -R")
    assert settings.listening.gateway_ports == "yes"


@pytest.mark.slow
@needs("ssh-agent", "ssh-add")
def test_a_key_that_the_agent_limits_to_some_hosts_is_kept_from_the_far_machine(ssh, far, spawn, run, until):
    agent = far.home / "agent"
    spawn("ssh-agent", "-D", "-a", agent)
    until(agent.exists)
    environment = {"SSH_AUTH_SOCK": str(agent)}
    run("ssh-add", far.home / "user", env=environment)
    run("ssh-add", "-H", far.home / "known_hosts", "-h", "far-key", far.home / "host", env=environment)
    assert run("ssh-add", "-L", env=environment).count(b"\n") == 2
    seen = ssh(f"-oForwardAgent={agent}", "far", "ssh-add -L").succeeds()
    assert seen == (far.home / "user.pub").read_bytes()
