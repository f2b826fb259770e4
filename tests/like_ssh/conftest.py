"""`tcpnc ssh` beside ssh.

A test that takes `ssh` runs once with each, so whatever it expects is shown to be what ssh does. One that takes `alike`
runs a command line through both and compares. One that takes `tcpnc` is about what ssh has no part in.
"""

import os
import pwd
import shutil
import subprocess

import pytest

from tests.like_ssh.machines import PASSPHRASE, SSHD, Client, Far
from tests.like_ssh.terminals import Terminal


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    if not (SSHD and shutil.which("ssh") and os.path.isdir("/proc/self")):
        pytest.skip("needs ssh, sshd and /proc")
    if os.geteuid() == 0 and not os.path.isdir("/run/sshd"):
        pytest.skip("root's sshd needs /run/sshd")
    if os.path.basename(pwd.getpwuid(os.getuid()).pw_shell) != "bash":
        pytest.skip("needs an account whose shell is bash")
    folder = tmp_path_factory.mktemp("keys")
    for name, passphrase in ("host", ""), ("user", ""), ("locked", PASSPHRASE):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-a1", "-N", passphrase, "-f", folder / name], check=True)
    return folder


@pytest.fixture
def far(keys, tmp_path_factory):
    yield (far := Far(tmp_path_factory.mktemp("ssh"), keys))  # short, as it will hold Unix sockets
    far.stop()


@pytest.fixture
def plain(far):
    yield (client := Client("plain", far))
    client.stop()


@pytest.fixture
def tcpnc(far):
    yield (client := Client("tcpnc", far))
    client.stop()


@pytest.fixture(params=["plain", "tcpnc"])
def ssh(request, far):
    """Whatever a test does with it, it may authenticate only once."""
    yield (client := request.getfixturevalue(request.param))
    assert client.may_fall_back or far.logins() <= 1


@pytest.fixture
def alike(far, plain, tcpnc):
    """Compares status, output and errors after `tidy`, and the logins. Neither may leave anything running."""

    def compare(*words, tidy=lambda outcome: outcome, settings=(), environment=None, same_logins=True, **options):
        outcomes = []
        for client in plain, tcpnc:
            client.settings += settings
            client.environment |= environment or {}
            far.start()
            before = far.logins()
            outcomes.append((tidy(client.run(*words, **options)), same_logins and far.logins() - before))
            far.settles_to()
            client.settles_to()
        assert outcomes[1] == outcomes[0]
        return outcomes[0][0]

    return compare


@pytest.fixture
def terminal():
    yield (terminal := Terminal())
    terminal.close()
